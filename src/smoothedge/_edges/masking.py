"""Replacing masked pixels, so that they affect nothing and the mask's outline is no edge."""

import itertools

import numpy as np

from .._base import checks
from .._base.arrays import Array

_OUTSIDE = np.iinfo(np.uint16).max


def fill_masked(frame: Array, valid: Array | None, layers: int, wraps: bool = False) -> Array:
    """Continue a frame (channels × spatial axes) `layers` pixels into its masked parts.

    A filled value depends only on valid pixels within `layers` of it. Deeper pixels become 0.
    """
    if valid is None or valid.all():
        return frame
    if wraps:
        frame = np.pad(frame, [(0, 0)] + [(layers, layers)] * valid.ndim, "wrap")
        filled = fill_masked(frame, np.pad(valid, layers, "wrap"), layers)
        return filled[(slice(None), *[slice(layers, -layers)] * valid.ndim)]
    from .fill import fill_layers

    inner = (slice(1, -1),) * valid.ndim
    shape = tuple(length + 2 for length in valid.shape)
    values = np.zeros((len(frame), *shape), checks.float_type(frame.dtype))
    np.copyto(values[(slice(None), *inner)], frame, where=valid)
    layer_of = np.full(shape, _OUTSIDE, np.uint16)
    layer_of[inner] = grown(valid).view(np.uint8) * np.uint8(2) - valid
    first = np.flatnonzero(layer_of == 2)
    queue = np.empty(valid.size - np.count_nonzero(valid), np.int64)
    queue[: len(first)] = first
    steps = np.array(
        [step for step in itertools.product((-1, 0, 1), repeat=valid.ndim) if any(step)]
    )
    neighbours = steps @ (np.array(layer_of.strides) // layer_of.itemsize)
    fill_layers(
        values.reshape(len(frame), -1), layer_of.ravel(), neighbours, queue, len(first), layers
    )
    return values[(slice(None), *inner)]


def grown(pixels: Array) -> Array:
    """Return the pixels and all that touch them, corners too."""
    for axis in range(pixels.ndim):
        source = np.moveaxis(pixels, axis, 0)
        pixels = pixels.copy()
        target = np.moveaxis(pixels, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return pixels
