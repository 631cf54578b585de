"""Keeping the weak ridge pixels that are connected to a strong one, 64 pixels at a time.

A bitmap has an empty word after each row, empty rows around the image, and WORDS more words at
its end, so that a word's neighbours need no bounds checks.
"""

import functools
import math

import numpy as np

from .._base.arrays import Array, Floats, Integers, Mask
from .._base.jit import compiled, inline, stage
from .._base.simd import WORDS, Pointer, Vec, advance, bits, expand_bits, load_words, pointer, store
from .._base.threads import run_rows

_ONE, _LAST = np.uint64(1), np.uint64(63)
#: Passes over the bitmap before edges are followed one by one. Found by timing on photographs.
_PASSES = 3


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

    def restrict(self, valid: Mask) -> None:
        """Drop the candidates outside `valid`."""
        self.packed &= pack(valid)

    def link(self) -> None:
        """Make strong each weak pixel that a chain of them joins to a strong one, corners too."""
        weak, strong = self._words[0], self._words[1]
        offsets = _neighbour_rows(self._row_words, self._slab_words)
        _spread(weak, strong, offsets, np.zeros(len(weak), np.int32))

    def write(
        self, out: Array, on: int = 1, *, weak: bool = False, workers: int | None = 1
    ) -> Array:
        """Write the strong pixels, or the `weak` ones, into `out` as 0 and `on`."""
        direct = out.flags.c_contiguous and out.itemsize == 1
        pixels = out.view(np.uint8) if direct else np.empty(self.shape, np.uint8)
        volume = pixels if pixels.ndim == 3 else pixels.reshape(self.shape[0], 1, self.shape[1])
        words = self._words[0 if weak else 1]

        def unpack(part: slice) -> None:
            first = self._first + part.start * self._slab_words
            _unpack(words, first, self._row_words, self._slab_words, on, volume[part])

        run_rows(unpack, len(volume), volume.size // 4, workers)
        if not direct:
            out[...] = pixels
        return out


@functools.lru_cache(maxsize=64)
def _neighbour_rows(row_words: int, slab_words: int) -> Integers:
    """Return the rising offsets from a word to itself, and to those beside it in touching rows."""
    rows = (0,) if row_words == slab_words else (-row_words, 0, row_words)
    return np.array([k * slab_words + row for k in (-1, 0, 1) for row in rows], np.int64)


def pack(pixels: Mask) -> Array:
    """Pack booleans as `Bitmaps.packed` holds them."""
    return np.packbits(pixels, axis=-1, bitorder="little")


def candidates_above(ridges: Floats, low: float, high: float) -> Bitmaps:
    """Return the candidates in a map of ridge strengths, such as `Detector.ridges` gives."""
    bitmaps = Bitmaps(ridges.shape)
    for packed, threshold in zip(bitmaps.packed, (low, high), strict=True):
        with np.errstate(over="ignore"):
            packed[...] = pack(ridges > ridges.dtype.type(threshold))
    return bitmaps


@inline
def _touching(strong: Pointer, offsets: Pointer, rows: int) -> Vec:
    """Return the pixels that touch a strong one in the `rows` that `offsets` lead to."""
    row = advance(strong, offsets[0])
    before, near, after = load_words(row, -1), load_words(row, 0), load_words(row, 1)
    k = 1
    while k < rows:
        row = advance(strong, offsets[k])
        before, after = before | load_words(row, -1), after | load_words(row, 1)
        near = near | load_words(row, 0)
        k += 1
    return near | near << 1 | near >> 1 | before >> 63 | after << 63


@inline
def _along_runs(seeds: Vec, weak: Vec) -> Vec:
    """Extend `seeds` along runs of `weak` bits: up by the carry of a sum, and 7 down by shifts."""
    seeds = seeds | ((weak + seeds) ^ weak) & weak
    seeds, runs = seeds | seeds >> 1 & weak, weak & weak >> 1
    seeds, runs = seeds | seeds >> 2 & runs, runs & runs >> 2
    return seeds | seeds >> 4 & runs


@inline
def _carry(
    weak: Pointer, strong: Pointer, offsets: Pointer, rows: int, word: int, step: int, count: int
) -> None:
    """Carry edges on from the `rows` that lie behind, through `count` vectors."""
    while count > 0:
        candidates, here = load_words(weak, word), advance(strong, word)
        if bits(candidates != 0):
            seeds = load_words(here, 0) | _touching(here, offsets, rows) & candidates
            store(here, 0, _along_runs(seeds, candidates))
        word, count = word + step, count - 1


@stage
def _follow(
    word: int, weak: Pointer, strong: Pointer, offsets: Pointer, rows: int, link: Pointer
) -> None:
    """Follow the edges from one word to their ends.

    A word that gains pixels goes on a stack, which is threaded through `link`. Each visit to a word
    adds a pixel, so the time is linear however the edges wind.
    """
    link[word] = -1
    while word >= 0:
        top, link[word] = link[word], 0
        seeds = strong[word]
        reach = seeds | seeds << _ONE | seeds >> _ONE
        while weak[word] & reach & ~seeds:
            seeds |= weak[word] & reach
            reach = seeds | seeds << _ONE | seeds >> _ONE
        strong[word] = seeds
        side, last = (-1 if seeds & _ONE else 0), (1 if seeds >> _LAST else 0)
        while side <= last:
            touched = reach if side == 0 else _ONE << _LAST if side < 0 else _ONE
            k = 0
            while k < rows:
                other = word + offsets[k] + side
                gained = weak[other] & touched & ~strong[other]
                strong[other] |= gained
                if gained and not link[other]:
                    link[other], top = top, other
                k += 1
            side += 1
        word = top


@compiled
def _spread(weak_words: Array, strong_words: Array, row_offsets: Array, links: Array) -> None:
    """Add to `strong_words` every weak pixel that is connected to a strong one.

    `links` has a zero for each word. Following an edge takes branches that the processor can't
    predict, so passes forwards and backwards first do most of the work without them.
    """
    weak, strong, link = pointer(weak_words), pointer(strong_words), pointer(links)
    offsets, rows = pointer(row_offsets), len(row_offsets)
    first = offsets[rows - 1] + 1
    count, behind = (len(strong_words) - 2 * first) // WORDS, rows >> 1
    stop, turn = first + count * WORDS, 0
    while turn < _PASSES:
        others, start, step = offsets, first, WORDS
        if turn & 1:
            others, start, step = advance(offsets, behind + 1), stop - WORDS, -WORDS
        _carry(weak, strong, others, behind, start, step, count)
        turn += 1
    word = first
    while word < stop:
        here = advance(strong, word)
        old = load_words(here, 0)
        new = old | _touching(here, offsets, rows) & load_words(weak, word)
        changed, at = bits(new != old), word
        if changed:
            store(here, 0, new)
        while changed:
            if changed & 1:
                _follow(at, weak, strong, offsets, rows, link)
            changed, at = changed >> 1, at + 1
        word += WORDS


@compiled
def _unpack(words: Array, first: int, row_words: int, slab_words: int, on: int, out: Array) -> None:
    """Write a bitmap to a contiguous 3D array of bytes, as 0 and `on`."""
    line = pointer(out)
    slabs, rows, columns = out.shape
    for z in range(slabs):
        for y in range(rows):
            row = advance(pointer(words), first + z * slab_words + y * row_words)
            for k in range(columns >> 6):
                store(line, k << 6, expand_bits(row[k], on))
            for x in range(columns & -64, columns):
                line[x] = on if row[x >> 6] >> np.uint64(x & 63) & _ONE else 0
            line = advance(line, columns)
