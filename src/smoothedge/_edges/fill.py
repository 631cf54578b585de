"""Continuing an image into its masked pixels, so that the mask's outline is no step."""

import numpy as np

from .._base.arrays import Array
from .._base.jit import jit


@jit
def fill_layers(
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
