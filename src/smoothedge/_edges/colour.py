"""Photographs in CIELAB, where distances are close to perceived differences.

The conversion is from sRGB under D65, as in IEC 61966-2-1 and CIE 15.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Mask
from .._base.jit import compiled, inline
from .._base.simd import LANES, MOST_LANES, Vec, fma, pointer, read_strided, sqrt, store, where
from .._gradient.records import VIEW
from .._gradient.sweep import readable, view_of

#: Changes of colour mark the outlines of objects more reliably than changes of lightness do.
CHROMA_WEIGHT = 2.0
#: Of floats, and of 8, 12 and 16 bits. A camera's 12 bits come in `uint16`.
_WHITES = (1.0, 255.0, 4095.0, 65535.0)
#: The least whose inverse is a `float32`.
_LEAST_WHITE = 2.0**-120
#: No sensor has more hot values than this, or a picture of it would not pass for a photograph.
_MOST_HOT = 4096


class Highlights(NamedTuple):
    """The greatest of some values. Those of an image's chunks add up to those of the whole."""

    #: In falling order.
    greatest: Array
    #: How many values there were.
    among: int

    @classmethod
    def of(cls, values: Array, valid: Mask | None, ndim: int) -> "Highlights":
        """Take them from the valid pixels of looped axes × channels × spatial axes."""
        if valid is not None:
            values = np.moveaxis(values, -ndim - 1, 0)[:, valid]
        flat = values.ravel(order="K")
        # The highlights of a few of the values are a bound that spares ranking most of the others.
        some = np.sort(flat[::61])[-_MOST_HOT:]
        if len(some) == _MOST_HOT:
            flat = np.append(flat[flat > some[0]], np.full(_MOST_HOT, some[0]))
        return cls(np.sort(flat)[::-1][:_MOST_HOT].copy(), values.size)

    @classmethod
    def join(cls, *parts: "Highlights") -> "Highlights":
        """Return those of all the parts together."""
        ranked = np.sort(np.concatenate([part.greatest for part in parts]))
        return cls(ranked[::-1][:_MOST_HOT], sum(part.among for part in parts))

    def peak(self) -> float:
        """Return the greatest value, but for hot pixels: a cluster, and one in ten thousand."""
        lit = self.greatest[self.greatest > 0]
        hot = min(48 + self.among // 10_000, self.among // 100, len(lit) - 1)
        return float(lit[hot]) if len(lit) else 0.0


def white_of(values: Array, valid: Mask | None, ndim: int) -> float:
    """Return the value of white in looped axes × RGB × spatial axes."""
    return white_level(values.dtype, lambda: Highlights.of(values, valid, ndim).peak())


def white_level(dtype: np.dtype[Any], greatest: Callable[[], float]) -> float:
    """Return the value of white that the `greatest` value suggests, or else that value itself."""
    if dtype == np.uint8:
        return 255.0
    peak = greatest()
    if peak <= 0:
        return 1.0
    # Noise and resampling overshoot white a little.
    usual = (white for white in _WHITES if white / 16 <= peak <= 2 * white)
    return next(usual, max(peak, _LEAST_WHITE))


def to_lab(values: Array, ndim: int, white: float) -> Array:
    """Convert looped axes × RGB × spatial axes to L, and a and b times CHROMA_WEIGHT."""
    rgb = np.moveaxis(readable(values), -ndim - 1, 0)
    count = rgb[0].size
    pixels = rgb.reshape(3, 1, count)
    if count < MOST_LANES:
        pixels = np.pad(pixels, [(0, 0), (0, 0), (0, MOST_LANES - count)])
    lab = np.empty((3, pixels.shape[-1]), np.float32)
    _convert(np.array([view_of(pixels)], VIEW), 1 / white, CHROMA_WEIGHT, lab)
    return np.moveaxis(lab[:, :count].reshape(rgb.shape), 0, -ndim - 1)


@inline
def _guess(x: Vec) -> Vec:
    """Return x^⅜, from which two of Halley's steps reach x^⅓ or x^⅖ in float32."""
    fourth = sqrt(sqrt(x))
    return fourth * sqrt(fourth)


@inline
def _linear(encoded: Vec) -> Vec:
    t = (encoded + 0.055) * (1 / 1.055)
    square, root = t * t, _guess(t)
    for _ in range(2):
        fifth = root * root * (root * root) * root
        root = root * fma(fifth, 2, square * 3) / fma(fifth, 3, square * 2)
    return where(encoded > 0.04045, square * root, encoded * (1 / 12.92))


@inline
def _lightness(t: Vec) -> Vec:
    root = _guess(t)
    for _ in range(2):
        cube = root * root * root
        root = root * fma(t, 2, cube) / fma(cube, 2, t)
    return where(t > (6 / 29) ** 3, root, fma(t, 841 / 108, 4 / 29))


@compiled
def _convert(views: Array, gain: float, chroma: float, lab: Array) -> None:
    """Fill `lab` (3 × at least LANES pixels) from a view of RGB pixels. `gain` takes white to 1."""
    view, out, count = views[0], pointer(lab), lab.shape[1]
    stride, kind = view.column_stride, view.pixel_type
    for start in range(0, count, LANES):
        i = start if start + LANES <= count else count - LANES
        address = view.address + i * stride
        r = _linear(read_strided(address, stride, kind, gain, out))
        g = _linear(read_strided(address + view.channel_stride, stride, kind, gain, out))
        b = _linear(read_strided(address + 2 * view.channel_stride, stride, kind, gain, out))
        # Each row of the matrix sums to 1 once divided by white. In this form greys stay grey.
        r, b = r - g, b - g
        x = _lightness(fma(r, 0.433953, fma(b, 0.189828, g)))
        y = _lightness(fma(r, 0.212671, fma(b, 0.072169, g)))
        z = _lightness(fma(r, 0.017758, fma(b, 0.872766, g)))
        store(out, i, fma(y, 116, -16))
        store(out, i + count, (x - y) * (500 * chroma))
        store(out, i + 2 * count, (y - z) * (200 * chroma))
