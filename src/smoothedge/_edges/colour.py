"""Photographs in CIELAB, where distances are close to perceived differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._gradient.plan import Array
from .._loops.records import MOST_LANES, VIEW
from .._strips.schedule import readable, view_of

#: Changes of colour mark the outlines of objects more reliably than changes of lightness do.
CHROMA_WEIGHT = 2.0


def white_level(dtype: np.dtype[Any], greatest: Callable[[], float]) -> float:
    """Return the value of white: 1, 255 or 65535, whichever the `greatest` value suggests."""
    if dtype == np.uint8:
        return 255.0
    peak = greatest()
    # Noise and resampling overshoot white a little.
    return next((white for white in (1.0, 255.0, 65535.0) if peak <= 2 * white), peak)


def to_lab(values: Array, ndim: int, white: float) -> Array:
    """Convert looped axes × RGB × spatial axes to L, and a and b times CHROMA_WEIGHT."""
    from .._loops import lab as loops

    rgb = np.moveaxis(readable(values), -ndim - 1, 0)
    count = rgb[0].size
    pixels = rgb.reshape(3, 1, count)
    if count < MOST_LANES:
        pixels = np.pad(pixels, [(0, 0), (0, 0), (0, MOST_LANES - count)])
    lab = np.empty((3, pixels.shape[-1]), np.float32)
    loops.to_lab(np.array([view_of(pixels)], VIEW), 1 / white, CHROMA_WEIGHT, lab)
    return np.moveaxis(lab[:, :count].reshape(rgb.shape), 0, -ndim - 1)
