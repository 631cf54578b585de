"""Replacing masked pixels, so that they affect nothing and the mask's outline is no edge."""

import itertools

import numpy as np

from .._base import checks
from .._base.arrays import Array, Mask
from .._base.jit import compiled

_OUTSIDE = np.iinfo(np.uint16).max


def fill_masked(frame: Array, valid: Mask | None, layers: int, wraps: bool = False) -> Array:
    """Continue a frame (channels × spatial axes) `layers` pixels into its masked parts.

    A filled value depends only on valid pixels within `layers` of it. Deeper pixels become 0.
    """
    if valid is None or valid.all():
        return frame
    if wraps:
        frame = np.pad(frame, [(0, 0)] + [(layers, layers)] * valid.ndim, "wrap")
        filled = fill_masked(frame, np.pad(valid, layers, "wrap"), layers)
        return filled[(slice(None), *[slice(layers, -layers)] * valid.ndim)]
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
    _fill_layers(
        values.reshape(len(frame), -1), layer_of.ravel(), neighbours, queue, len(first), layers
    )
    return values[(slice(None), *inner)]


def grown(pixels: Mask) -> Mask:
    """Return the pixels and all that touch them, corners too."""
    for axis in range(pixels.ndim):
        source = np.moveaxis(pixels, axis, 0)
        pixels = pixels.copy()
        target = np.moveaxis(pixels, axis, 0)
        target[1:] |= source[:-1]
        target[:-1] |= source[1:]
    return pixels


@compiled
def _fill_layers(
    values: Array, layer_of: Array, neighbours: Array, queue: Array, queued: int, layers: int
) -> None:
    """Fill `values` (channels × pixels) outwards from the known pixels, a layer at a time.

    `layer_of` is 1 for known pixels, 2 for the `queued` ones beside them, 0 for the rest, and
    larger than any layer on a frame around the image. `neighbours` is symmetric about its middle.
    A layer reads only earlier layers, so the order within it does not matter.
    """
    done = 0
    for layer in range(2, layers + 2):
        stop = queued
        while done < stop:
            pixel = queue[done]
            done += 1
            # Between two known pixels, interpolate along the direction that changes least. That
            # restores a lone missing pixel on a straight edge or a ramp exactly.
            flattest, least = 0, np.inf
            for k in range(len(neighbours) // 2):
                a, b = pixel + neighbours[k], pixel - neighbours[k]
                if 0 < layer_of[a] < layer and 0 < layer_of[b] < layer:
                    change = 0.0
                    for c in range(len(values)):
                        change += abs(np.float64(values[c, a]) - values[c, b])
                    if change < least:
                        flattest, least = neighbours[k], change
            for c in range(len(values)):
                total, count = 0.0, 0
                for k in range(len(neighbours)):
                    other = pixel + neighbours[k]
                    if layer_of[other] == 0:
                        layer_of[other], queue[queued] = layer + 1, other
                        queued += 1
                    elif layer_of[other] < layer and (
                        flattest == 0 or abs(neighbours[k]) == abs(flattest)
                    ):
                        total += values[c, other]
                        count += 1
                values[c, pixel] = total / count
