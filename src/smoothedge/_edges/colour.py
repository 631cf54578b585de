"""Photographs in CIELAB, where distances are close to perceived differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.records import MOST_LANES, VIEW
from .._gradient.schedule import readable, view_of

#: Changes of colour mark the outlines of objects more reliably than changes of lightness do.
CHROMA_WEIGHT = 2.0
#: Of floats, and of 8, 12 and 16 bits. A camera's 12 bits come in `uint16`.
_WHITES = (1.0, 255.0, 4095.0, 65535.0)
#: The least whose inverse is a `float32`.
_LEAST_WHITE = 2.0**-120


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
    from . import lab as loops

    rgb = np.moveaxis(readable(values), -ndim - 1, 0)
    count = rgb[0].size
    pixels = rgb.reshape(3, 1, count)
    if count < MOST_LANES:
        pixels = np.pad(pixels, [(0, 0), (0, 0), (0, MOST_LANES - count)])
    lab = np.empty((3, pixels.shape[-1]), np.float32)
    loops.to_lab(np.array([view_of(pixels)], VIEW), 1 / white, CHROMA_WEIGHT, lab)
    return np.moveaxis(lab[:, :count].reshape(rgb.shape), 0, -ndim - 1)
