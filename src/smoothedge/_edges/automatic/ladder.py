"""Choosing the size: climb while more smoothing finds or steadies more edges than it loses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array
from ..hysteresis import hysteresis
from .rungs import Gauge, Rung
from .scales import Scale

#: What each kind of change adds to the F score, for each edge pixel that it touches. A pixel found
#: or lost is worth a half by F's definition. The rest was fitted to phantoms.
_WORTH = (0.5, -0.7, 0.7, -0.1, 0.01, 0.0)
#: What a climb to each size must gain. Size 7 is preferred unless it loses detail.
_TOLLS = ((7, -0.002), (11, 0.003), (19, 0.005), (math.inf, 0.04))
#: Climbing ends when the score is this far below its best.
_PATIENCE = 0.1
#: Noise alone makes up to this share of the pixels edges.
_CHANCE = 2e-4


class Change(NamedTuple):
    """What the next size does to the edges, in shares of them."""

    found: float
    lost: float
    steadied: float
    crowded: float
    eased: float
    shed: float


class _Edges(NamedTuple):
    rung: Rung
    #: Flat indices of the edge pixels, and a flat map of the pixels within one of them.
    pixels: Array
    near: Array


def climb(gauge: Gauge, flights: Sequence[Sequence[Scale]]) -> Rung | None:
    """Return the rung with the best estimated F score, or None if the image is blank."""
    best, score, best_score, promising = None, 0.0, 0.0, True
    for flight in flights:
        finer = None
        for scale in flight:
            rung = gauge.measure(scale)
            if rung is None:
                return best
            edges = _link(rung)
            best = best or rung
            if finer is not None:
                change = compare(finer, edges)
                gain = float(np.dot(change, _WORTH))
                size = max(scale.plan.sizes)
                score += gain - next(toll for most, toll in _TOLLS if size <= most)
                if score > best_score:
                    best, best_score = rung, score
                elif score < best_score - _PATIENCE:
                    return best
                # Faint objects may yet appear. Look for them if that is cheap.
                cheap = rung.sample.whole and len(scale.bins) == 2
                promising = cheap or gain > 0.01 or len(edges.pixels) <= _chance(rung)
            finer = edges
        if not promising:
            break
    return best


def _link(rung: Rung) -> _Edges:
    shape = rung.signed.shape
    near = hysteresis(rung.signed.reshape(-1, *shape[2:]), rung.low, rung.high).ravel()
    pixels = np.flatnonzero(near)
    for axis in range(1, len(shape)):
        stride, before = math.prod(shape[axis + 1 :]), near.copy()
        near[stride:] |= before[:-stride]
        near[:-stride] |= before[stride:]
    return _Edges(rung, pixels, near)


def _chance(rung: Rung) -> float:
    """Return how many edge pixels may be there by chance: a few, and one short chain."""
    if not rung.noise.deviation:
        return 0.0
    chain = math.pow(12 * rung.scale.variance, (len(rung.scale.bins) - 1) / 2)
    return _CHANCE * int(np.count_nonzero(rung.sample.valid_blocks)) + chain


def compare(finer: _Edges, coarser: _Edges) -> Change:
    """Compare the edges at two sizes."""
    fine, coarse = finer.rung, coarser.rung
    before, after = fine.magnitudes.ravel(), coarse.magnitudes.ravel()
    chance = _chance(coarse)
    total = max(len(finer.pixels), len(coarser.pixels), 1) + 2 * chance
    # The strength of a sharp step falls to this share, and that of a soft edge hardly at all.
    fall = math.sqrt(fine.scale.variance / coarse.scale.variance)
    binning = max(coarse.scale.bins)

    # A new edge was too faint before, or flat on top. Otherwise it has only been pushed aside.
    new = coarser.pixels[~finer.near[coarser.pixels]]
    new = new[after[new] < 1.1 * before[new] + 3 * fine.noise.deviation]
    found = np.count_nonzero(before[new] < np.maximum(fine.high, 1.1 * after[new]))
    # A weak edge that goes may have been noise, and a soft one a double of its neighbour.
    gone = finer.pixels[~coarser.near[finer.pixels]]
    gone = gone[after[gone] < before[gone] * math.sqrt((2 * fall**2 + 1) / 3)]
    lost = np.count_nonzero(before[gone] > fine.high)
    # Edges that fade faster than a step are cancelling their neighbours, and pushing them aside.
    fading = after[finer.pixels] + 1.5 * fine.noise.deviation < 0.85 * fall * before[finer.pixels]
    return Change(
        found=max(float(found) - chance, 0) / total,
        lost=float(lost) * binning / total,
        steadied=_steadying(fine, coarse, coarser.pixels) * len(coarser.pixels) / total
        if len(coarser.pixels) > chance
        else 0.0,
        crowded=float(fading.sum()) * math.sqrt(coarse.scale.variance) * binning / total,
        eased=fine.allowance - coarse.allowance,
        shed=float(len(gone) - lost) / total,
    )


def _steadying(fine: Rung, coarse: Rung, pixels: Array) -> float:
    """Return the rise in the share of the edges that noise moves by less than 1.5 pixels."""
    if not (fine.noise.deviation and coarse.noise.deviation):
        return 0.0
    pixels = pixels[:: len(pixels) // 2000 + 1]
    strengths = coarse.magnitudes.ravel()[pixels].astype(np.float64)
    # An edge's strength is inverse to its width, so the fall in strength tells the width.
    falls = np.sort(fine.magnitudes.ravel()[pixels] / strengths)
    growth = max(float(falls[len(falls) // 2]) ** 2 - 1, 0.05)
    added = coarse.scale.variance - fine.scale.variance
    narrow = max(added / growth, fine.scale.variance)

    def share(rung: Rung, width_squared: float) -> float:
        # A ridge moves by the noise in its slope over its curvature, and tanh stands in for erf.
        heights = strengths * math.sqrt((narrow + added) / width_squared)
        slope_noise = rung.noise.deviation / math.sqrt(rung.scale.variance)
        shift = slope_noise * width_squared * max(rung.scale.bins)
        return float(np.tanh(0.83 * heights / shift).mean())

    return share(coarse, narrow + added) - share(fine, narrow)
