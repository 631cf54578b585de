"""The range of values that shows an image well."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from ..io._image import ImageData

#: Level 40 HU and width 400 HU, the usual window for soft tissue.
SOFT_TISSUE = (-160.0, 240.0)

_SAMPLES = 1 << 16
_PLANES = 8


def display_window(image: ImageData) -> tuple[float, float]:
    """Return the values to show as black and as white. The first is always the lower.

    That is the file's own window, or soft tissue for a CT, if it shows a fair part of the image.
    Otherwise it spans all but the extreme values, leaving out padding and NaN.
    """
    if image.rgb and image.data.dtype == np.uint8:
        return 0.0, 255.0
    values = _sample(image)
    if values.size == 0:
        return 0.0, 1.0
    for window in (image.window, SOFT_TISSUE if image.value_unit == "HU" else None):
        if window and np.mean((values > window[0]) & (values < window[1])) >= 0.02:
            return float(window[0]), float(window[1])
    low, high = np.percentile(values, [0.5, 99.5]).tolist()
    if low == high:  # A few small objects on a flat ground.
        low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (low, low + max(1.0, abs(low)))


def _sample(image: ImageData) -> NDArray[np.float64]:
    """Return the finite, unmasked values on a grid over a few planes."""
    shape = image.data.shape[: image.channel_axis]
    count = math.prod(shape[:-2])
    planes = min(count, _PLANES)
    step = max(1, math.isqrt(planes * shape[-2] * shape[-1] // _SAMPLES))
    mask = None if image.mask is None else np.broadcast_to(image.mask, shape)
    parts: list[Array] = [np.empty(0)]
    for number in range(planes):
        place = np.unravel_index((2 * number + 1) * count // (2 * planes), shape[:-2])
        index: tuple[Any, ...] = (*map(int, place), *[slice(None, None, step)] * 2)
        plane = np.asarray(image.data[index])
        parts.append((plane if mask is None else plane[mask[index]]).ravel())
    values = np.concatenate(parts, dtype=np.float64)
    return values[np.isfinite(values)]
