"""Keeping the weak ridge pixels that are connected to a strong one."""

import math

import numpy as np

from .._base.arrays import Array
from .._base.records import WORDS


class Bitmaps:
    """One bit for each pixel of a frame that is a weak candidate, and one if it is strong."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._row_words = row = (shape[-1] + 63) // 64 + 1
        self._slab_words = slab = row * (shape[1] + 1) if len(shape) == 3 else row
        self._first = slab + row + 1
        self._words = np.zeros((2, slab * shape[0] + 2 * self._first + WORDS), np.uint64)
        strides = (self._words.strides[0], 8 * slab, 8 * row)[: len(shape)]
        #: Weak and strong × the frame's shape, with eight pixels to a byte.
        self.packed: Array = np.ndarray(
            (2, *shape[:-1], math.ceil(shape[-1] / 8)),
            np.uint8,
            self._words,
            8 * self._first,
            (*strides, 1),
        )

    def cleared(self) -> "Bitmaps":
        """Drop every candidate, so that the next frame can use the same memory."""
        self._words.fill(0)
        return self

    def restrict(self, valid: Array) -> None:
        """Drop the candidates outside `valid`."""
        self.packed &= pack(valid)

    def link(self) -> None:
        """Make strong each weak pixel that a chain of them joins to a strong one, corners too."""
        from .hysteresis_loops import spread

        rows = (-self._row_words, 0, self._row_words) if len(self.shape) == 3 else (0,)
        offsets = np.array(
            [k * self._slab_words + row for k in (-1, 0, 1) for row in rows], np.int64
        )
        spread(self._words[0], self._words[1], offsets, np.zeros(self._words.shape[1], np.int64))

    def write(self, out: Array, on: int = 1, *, weak: bool = False) -> Array:
        """Write the strong pixels, or the `weak` ones, into `out` as 0 and `on`."""
        from .hysteresis_loops import unpack

        direct = out.flags.c_contiguous and out.itemsize == 1
        pixels = out.view(np.uint8) if direct else np.empty(self.shape, np.uint8)
        volume = pixels if pixels.ndim == 3 else pixels.reshape(self.shape[0], 1, self.shape[1])
        words = self._words[0 if weak else 1]
        unpack(words, self._first, self._row_words, self._slab_words, on, volume)
        if not direct:
            out[...] = pixels
        return out


def pack(pixels: Array) -> Array:
    """Pack booleans as `Bitmaps.packed` holds them."""
    return np.packbits(pixels, axis=-1, bitorder="little")


def candidates_above(ridges: Array, low: float, high: float) -> Bitmaps:
    """Return the candidates in a map of ridge strengths, such as `Detector.ridges` gives."""
    bitmaps = Bitmaps(ridges.shape)
    for packed, threshold in zip(bitmaps.packed, (low, high), strict=True):
        with np.errstate(over="ignore"):
            packed[...] = pack(ridges > ridges.dtype.type(threshold))
    return bitmaps


def hysteresis(ridges: Array, low: float, high: float) -> Array:
    """Return the edges in a map of ridge strengths."""
    bitmaps = candidates_above(ridges, low, high)
    bitmaps.link()
    return bitmaps.write(np.empty(ridges.shape, bool))
