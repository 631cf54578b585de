"""One outline from ranked candidates and the user's clicks."""

import numpy as np

from .._base.arrays import Array
from .energy import CERTAIN, Energy
from .grid import blur
from .parts import fill_holes, keep_parts

#: A scribble may need many cuts. Whatever is still disobeyed after these gets one last cut.
_MOST_CUTS = 24


def find_outline(
    energy: Energy, masks: Array, scores: Array, inside: Array, outside: Array
) -> Array:
    """Return the cells of the object. `scores` are the log probabilities of the `masks`.

    People click in the middle of an error, so a click's depth in the error tells how much is to
    change around it. That error was in the outline before the click, so the clicks are replayed
    in their order. Of the next inside and the next outside one, the deeper is taken as the first.
    """
    weights = energy.weights
    clicks = np.vstack([inside, outside])
    wanted = np.arange(len(clicks)) < len(inside)
    applied = np.zeros(len(clicks), bool)
    pulls = np.zeros(masks.shape[1:], np.float32)

    def cut(last: Array | None) -> Array:
        kept, dropped = clicks[applied & wanted], clicks[applied & ~wanted]
        belief = _consensus(masks, scores - weights.veto * disobeyed(masks, kept, dropped))
        if last is not None:
            belief += weights.inertia * (last - belief)
        gain = weights.consensus * (belief - 0.5) + weights.click_gain * pulls
        gain += weights.colour * energy.likeness(np.clip(belief + pulls, 0, 1))
        gain[tuple(dropped.T)], gain[tuple(kept.T)] = -CERTAIN, CERTAIN
        mask = keep_parts(energy.cut(gain, weights.stiffness), kept)
        return fill_holes(mask, dropped)

    mask = cut(None)
    for _ in range(_MOST_CUTS):
        wrong = ~applied & (mask[tuple(clicks.T)] != wanted)
        if not wrong.any():
            return mask
        heads = np.concatenate([np.flatnonzero(wrong & kind)[:1] for kind in (wanted, ~wanted)])
        depth, click = max((_distance(clicks[k], mask == wanted[k], energy), k) for k in heads)
        applied[click] = True
        # An inside click only adds, and an outside click only takes away.
        if wanted[click]:
            pulls += _neighbourhood(clicks[click], depth, energy)
            mask = mask | cut(mask)
        else:
            pulls -= _neighbourhood(clicks[click], depth, energy)
            smaller = cut(mask)
            mask = mask & smaller if (mask & smaller).any() else smaller
    applied[:] = True
    return cut(mask)


def disobeyed(masks: Array, inside: Array, outside: Array) -> Array:
    """Return how many clicks each mask disobeys. A whole scribble counts as a few clicks."""
    sides = ~masks[(slice(None), *inside.T)], masks[(slice(None), *outside.T)]
    return np.asarray(sum(side.sum(axis=1) / max(side.shape[1] / 5, 1) for side in sides))


def _consensus(masks: Array, scores: Array) -> Array:
    chances = np.exp(scores - scores.max()).astype(np.float32)
    mean = chances / chances.sum() @ masks.reshape(len(masks), -1)
    return blur(mean.reshape(masks.shape[1:]), [0.5] * (masks.ndim - 1))


def _distance(cell: Array, mask: Array, energy: Energy) -> float:
    """Return the distance from a cell to a mask, up to the box's half-width."""
    return float(np.sqrt(_squared_distances(cell, energy)[mask].min(initial=1)))


def _squared_distances(cell: Array, energy: Energy) -> Array:
    axes = zip(energy.cost.shape, cell, energy.steps, strict=True)
    squares = (np.square((np.arange(count) - at) * step, dtype="f4") for count, at, step in axes)
    return np.asarray(sum(np.ix_(*squares)))


def _neighbourhood(cell: Array, depth: float, energy: Energy) -> Array:
    """Return 1 at a click, falling with distance and with the difference in colour."""
    weights, colours = energy.weights, np.moveaxis(energy.colours, 0, -1)
    reach = weights.click_reach * depth + weights.least_reach
    differences = np.square(colours - colours[tuple(cell)]).sum(axis=-1)
    variance = colours[energy.in_box].var(axis=0).sum() + 1e-9
    squares = _squared_distances(cell, energy) / reach**2
    squares += weights.click_colour * differences / variance
    return np.asarray(np.exp(-np.minimum(squares, 30)))
