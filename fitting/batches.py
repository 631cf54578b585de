"""Batches of features and their truth, cut from a pool of scenes that is renewed as it is used."""

import collections
import itertools

import numpy as np

from smoothedge._edges.automatic.inputs import describe, find_standard

from .fields import Grid
from .scenes import SIDE, make_scene

#: The scenes that the pool of grey ones starts with, and the most that it holds.
_FIRST, _POOL = 600, 3000
#: One batch in this many is in colour.
_COLOUR = 7
#: The pixels of a batch, and the new scenes that each batch adds.
_PIXELS, _RENEWED = 130_000, 1
#: The side of a batch's crops. Small ones stand for small images, and large ones for the inside.
_SIDES = {32: 0.6, 64: 1.4, 112: 5, SIDE: 3}


def batches(seed, last=False):
    """Yield features, their truth, and which pixels count, without end."""
    grid = Grid(SIDE, 1, np.random.default_rng(seed))
    sources = {colour: _examples(seed, colour, last) for colour in (False, True)}
    pools = {
        colour: collections.deque(
            itertools.islice(sources[colour], _FIRST // share), _POOL // share
        )
        for colour, share in ((False, 1), (True, 3))
    }
    for step in itertools.count(1):
        colour, side = step % _COLOUR == 0, grid.pick(_SIDES)
        pool = pools[colour]
        pool.extend(itertools.islice(sources[colour], _RENEWED))
        chosen = grid.rng.integers(len(pool), size=round(_PIXELS / side**2))
        images, truths, smallness = zip(*(_crop(grid, *pool[k], side) for k in chosen), strict=True)
        images = np.stack(images, axis=1)
        yield (
            describe(images, smallness),
            np.array(truths, np.float32),
            np.isfinite(images[0, :, None]).astype("f4"),
        )


def _examples(seed, colour, last):
    """Yield scenes in standard values, with their truth."""
    for number in itertools.count():
        image, truth, smallness = make_scene([seed, colour, number], None, colour, last)
        valid = np.isfinite(image[0])
        if standard := find_standard(image[:, None], valid[None], valid.shape):
            yield standard.apply(image, valid), truth.astype(np.float16), smallness


def _crop(grid, image, truth, smallness, side):
    """Return a part of a scene, turned at random, as if it were a part of a larger image."""
    y, x = grid.rng.integers(SIDE - side + 1, size=2)
    down, along, turned = grid.sign(), grid.sign(), grid.chance(0.5)
    parts = (each[:, y : y + side, x : x + side][:, ::down, ::along] for each in (image, truth))
    part, line = (each.swapaxes(1, 2) if turned else each for each in parts)
    # The rest of that image may have far more contrast, or be nearly empty.
    elsewhere = 0.07 + 0.1 * smallness if truth[0, ::3, ::3].any() else 0.55
    gain = grid.pick({grid.between(0.7, 1.4): 1 - elsewhere, grid.between(0.04, 1): elsewhere})
    gain *= grid.between(1, 8) if grid.chance(0.06) else 1
    offset = grid.rng.normal(size=(len(part), 1, 1)) * grid.pick({0.05: 3, 0.8: 1})
    return (part * gain + offset.astype(np.float32)).clip(-(2.0**50), 2.0**50), line, smallness
