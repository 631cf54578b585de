"""The outline of the object in a box, on a coarse grid.

It is the minimum cut of an energy, as in GrabCut (C. Rother, V. Kolmogorov and A. Blake, 2004).
A boundary costs little on an edge and much elsewhere, so it crosses a gap by the shortest way.
A cell gains by looking like the object, by lying near the box's middle, and by nearby clicks.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._gradient.plan import Array
from .appearance import Appearance, principal_components
from .boxes import Box, bounds
from .graph import Graph
from .grid import Grid, blur
from .inputs import gradient


class Weights(NamedTuple):
    """The terms of the energy."""

    boundary: float = 0.5
    flat: float = 0.08
    uphill: float = 0.5
    edge_scale: float = 1.0
    sigma: float = 0.03
    prior: float = 4.0
    radius: float = 0.76
    prior_cap: float = 0.5
    floor: float = 0.03
    smoothing: float = 0.8
    texture: float = 1.0
    pull: float = 6.0
    reach: float = 1.0
    least_reach: float = 0.08
    memory: float = 0.2
    rounds: float = 3
    iters: float = 40
    fill: float = 1
    like: float = 0.0
    pre: float = 0.0
    local: float = 0.0


WEIGHTS = Weights()
_CERTAIN = 1000.0
_MOST_PULLS = 24


class Outline(NamedTuple):
    """The cells of an object, and how clear its boundary is."""

    mask: Array
    #: The gradient's magnitude at each cell.
    strength: Array


def find_outline(
    cells: Array, grid: Grid, box: Box, inside: Array, outside: Array, w: Weights, guided=False
) -> Outline:
    """Outline the object in `cells`, channels × grid. The box and points count pixels."""
    ndim = len(grid.shape)
    starts, stops = bounds(box)
    sides = (stops - starts) / grid.zoom * grid.steps
    steps = (
        grid.steps / (np.exp(np.log(sides[np.array(grid.shape) > 1]).mean()) / 2)
        if max(grid.shape) > 1
        else np.ones(ndim)
    )
    colours = principal_components(cells, 3)
    slopes = gradient(colours, w.sigma, tuple(steps), 1)
    strength = np.sqrt(np.square(slopes).sum(axis=(0, 1)))
    radius, in_box = _box_radius(grid, starts, stops)
    typical = w.edge_scale * strength[in_box].mean() + 1e-4
    sample = np.sort(strength[in_box][::3])
    typical = w.edge_scale * (sample[int(0.6 * len(sample))] + 0.1 * sample.mean()) + 1e-4
    cost = w.flat + 1 / (1 + np.square(strength / np.float32(typical)))
    uphill = cost + w.uphill * (1 + w.flat - cost)
    scale = w.boundary / (ndim - 1)
    appearance = Appearance(
        blur(colours, 0.5 * w.sigma / steps),
        blur(np.sqrt(strength), 0.08 / steps),
        w.smoothing,
        w.texture,
    )
    graph = Graph(grid.shape, steps)
    prior = w.prior * np.clip(w.radius - radius, -w.prior_cap, w.prior_cap)
    barred = np.where(in_box, 0, -_CERTAIN).astype(np.float32)

    clicks = [
        np.unique(grid.cells_of(points), axis=0) if len(points) else points
        for points in (inside, outside)
    ]
    pulls = np.zeros(grid.shape, np.float32)

    def pull(cell, sign, depth):
        reach = w.reach * depth + w.least_reach
        axes = np.ix_(
            *[
                np.square((np.arange(n, dtype="f4") - c) * np.float32(h / reach))
                for n, c, h in zip(grid.shape, cell, steps, strict=False)
            ]
        )
        d = sum(axes)
        if w.like:
            d = d + w.like * np.square(
                colours - colours[(slice(None), *cell)].reshape(-1, *[1] * ndim)
            ).sum(0) / colours[0][in_box].var().clip(1e-9)
        pulls[...] += sign * w.pull * np.exp(-np.minimum(d, 30))

    def solve(belief):
        odds = appearance.log_odds(belief * in_box, 1 - belief * in_box, w.floor)
        graph.set_costs(scale * cost, scale * uphill, blur(odds, np.maximum(w.sigma / steps, 0.5)))
        field = graph.cut(odds + prior + pulls + barred, int(w.iters))
        mask = field > 0
        if not mask.any():
            mask = field > (field.max() + np.median(field[in_box])) / 2 - 1e-6
        return mask

    def believe(mask):
        return (1 - w.memory) * mask + w.memory * start

    start = np.clip(0.5 + (w.radius - radius) * 2, 0, 1)
    belief = start
    pending = [
        (cell, sign)
        for points, sign in zip(clicks, (1, -1), strict=False)
        for cell in points[:: 1 + len(points) // _MOST_PULLS]
    ]
    for _ in range(int(w.rounds)):
        mask = solve(belief)
        belief = believe(mask)
    none = np.empty((0, ndim), int)
    mask = keep_object(mask, none, none, w.fill)
    done = [[], []]
    for turn in range(5):
        wrong = [k for k, (cell, sign) in enumerate(pending) if mask[tuple(cell)] != (sign > 0)]
        if not wrong:
            break
        rim = {1: np.argwhere(mask), -1: np.argwhere(~mask)}
        depths = np.array(
            [
                np.sqrt(
                    np.square((rim[pending[k][1]] - pending[k][0]) * steps).sum(1).min(initial=4)
                )
                for k in wrong
            ]
        )
        chosen = [
            k
            for k, d in zip(wrong, depths, strict=False)
            if d >= depths.max() * (0.8 if turn < 3 else 0)
        ]
        for k, d in zip(wrong, depths, strict=False):
            if k in chosen:
                pull(*pending[k], d)
                done[pending[k][1] < 0].append(pending[k][0])
                barred[tuple(pending[k][0])] = pending[k][1] * _CERTAIN
        pending = [p for k, p in enumerate(pending) if k not in chosen]
        belief = np.clip(believe(mask) + pulls / w.pull, 0, 1)
        mask = keep_object(
            solve(belief), *[np.array(d, int).reshape(-1, ndim) for d in done], w.fill
        )
    if pending:
        for cell, sign in pending:
            pull(cell, sign, w.pre)
        barred[tuple(clicks[1].T)] = -_CERTAIN
        barred[tuple(clicks[0].T)] = _CERTAIN
        mask = keep_object(solve(believe(mask)), *clicks, w.fill)
    return Outline(mask, strength)


def _box_radius(grid: Grid, starts: Array, stops: Array) -> tuple[Array, Array]:
    """Return how far out each cell is, where the ellipse in the box has 1, and the box's cells."""
    squares, in_box = np.zeros(grid.shape, np.float32), np.ones(grid.shape, bool)
    for centres, start, stop, length, zoom in zip(
        grid.centres(), starts.tolist(), stops.tolist(), grid.pixels, grid.zoom, strict=True
    ):
        in_box &= (centres > start - zoom / 2) & (centres < stop + zoom / 2)
        # Where the image's border stops the box, the box says less about where the object ends.
        slack = 0.08 * (stop - start)
        start, stop = start - slack * (start == 0), stop + slack * (stop == length)
        squares += np.square((2 * centres - start - stop) / (stop - start))
    return np.sqrt(squares), in_box


def keep_object(mask: Array, inside: Array, outside: Array, fill=1) -> Array:
    """Keep the largest part and those with an inside point. Fill holes with no outside point."""
    parts, count = ndimage.label(mask, np.ones((3,) * mask.ndim))
    if count > 1:
        keep = np.zeros(count + 1, bool)
        keep[1 + np.bincount(parts[mask])[1:].argmax()] = True
        keep[parts[tuple(inside.T)]] = True
        keep[0] = False
        mask = keep[parts]
    if fill:
        parts, count = ndimage.label(~mask)
        if count > 1:
            keep = np.ones(count + 1, bool)
            for axis in range(mask.ndim):
                keep[parts.take([0, -1], axis)] = False
            keep[parts[tuple(outside.T)]] = False
            keep[0] = True
            mask = keep[parts]
    return mask
