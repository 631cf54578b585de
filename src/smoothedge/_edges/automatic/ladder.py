"""Choosing the size: climb while more smoothing finds or steadies more edges than it loses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array
from ..hysteresis import hysteresis
from .rungs import Gauge, Rung
from .sample import count_rows
from .scales import Scale
from .thresholds import Limits, choose_limits


class Change(NamedTuple):
    """What the next size does to the edges."""

    #: The shares of them that appear, that vanish, and that noise no longer moves.
    found: float
    lost: float
    steadied: float
    #: The fall in the thresholds' allowance for weak edges, which lets false ones in.
    eased: float
    #: The square of the smoothing over the distance between edges, which it pushes apart.
    crowding: float
    #: The share of the edges that were too weak to last, at the small sizes: mostly texture.
    shed: float


#: What each adds to the F score. A found edge adds a half, by F's definition. The other weights
#: and the tolls were fitted to phantoms: see docs/automatic.md.
_WORTH = Change(found=0.5, lost=-0.8, steadied=0.95, eased=0.045, crowding=-0.65, shed=0.6)
#: What a climb to each size must gain. Size 7 is preferred, for it rounds off a pixelated outline.
#: Larger ones shift edges by steps too small to see, the more so in a binned sample.
_TOLLS = ((7, -0.01), (11, -0.003), (19, -0.002), (math.inf, 0.04))
#: Sizes are compared with this part of the allowance, since false edges blur the comparison.
_BOLDNESS = 0.5
#: Noise alone makes up to this share of the pixels edges.
_CHANCE = 2e-4


class _Edges(NamedTuple):
    rung: Rung
    limits: Limits
    #: A map of the edges, their flat indices, and a flat map of the pixels within one of them.
    marked: Array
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
                gain = float(np.dot(_compare(finer, edges), _WORTH))
                blank = len(edges.pixels) <= _chance(rung)
                gain -= _toll(rung, blank)
                score += gain
                if score > best_score:
                    best, best_score = rung, score
                elif score < best_score - _patience(edges, blank):
                    return best
                # Faint objects may yet appear. Look for them if that is cheap.
                cheap = rung.sample.whole and scale.plan.ndim == 2
                promising = cheap or gain > 0.01 or blank
                if not promising and gain < 0 and max(scale.plan.sizes) >= 11:
                    return best
            finer = edges
        if not promising:
            break
    return best


def _toll(rung: Rung, blank: bool) -> float:
    size = max(rung.scale.plan.sizes)
    # With no edges to shift, a climb is nearly free. It may help in parts that were not seen.
    if blank and size > (7 if rung.sample.whole else 19):
        return 0.002
    return next(toll for most, toll in _TOLLS if size <= most)


def _patience(edges: _Edges, blank: bool) -> float:
    """Return how far the score may fall below its best before climbing ends."""
    # Beside many edges, no faint object could turn the score.
    sample = edges.rung.sample
    few = len(edges.pixels) < (0.03 if sample.whole else 0.01) * sample.counts.sum()
    return 0.1 if blank or few else 0.015


def _link(rung: Rung) -> _Edges:
    shape, limits = rung.signed.shape, choose_limits(rung, _BOLDNESS)
    marked = hysteresis(rung.signed.reshape(-1, *shape[2:]), limits.low, limits.high)
    near = marked.ravel()
    for axis in range(1, len(shape)):
        stride, before, near = math.prod(shape[axis + 1 :]), near, near.copy()
        near[stride:] |= before[:-stride]
        near[:-stride] |= before[stride:]
    return _Edges(rung, limits, marked.reshape(shape), np.flatnonzero(marked), near)


def _chance(rung: Rung) -> float:
    """Return how many edge pixels may be there by chance: a few, and one short chain."""
    if not rung.noise.deviation:
        return 0.0
    chain = math.pow(12 * rung.scale.variance, (rung.scale.plan.ndim - 1) / 2)
    return _CHANCE * int(rung.sample.counts.sum()) + chain


def _compare(finer: _Edges, coarser: _Edges) -> Change:
    fine, coarse = finer.rung, coarser.rung
    before, after = fine.magnitudes.ravel(), coarse.magnitudes.ravel()
    size, flat = max(coarse.scale.plan.sizes), coarse.scale.plan.ndim == 2
    chance, binning = _chance(coarse), max(coarse.scale.bins)
    total = max(len(finer.pixels), len(coarser.pixels), 1) + 2 * chance

    # A new edge was too faint before, or flat on top. Otherwise it has only been pushed aside.
    new = coarser.pixels[~finer.near[coarser.pixels]]
    new = new[after[new] < 1.1 * before[new] + 3 * fine.noise.deviation]
    new = new[_inland(new, coarse)]
    found = np.count_nonzero(before[new] < np.maximum(finer.limits.high, 1.1 * after[new]))

    # A weak edge that goes may have been noise. One that keeps its strength better than a sharp
    # step would was a second ridge on a soft edge.
    gone = finer.pixels[~coarser.near[finer.pixels]]
    soft = math.sqrt((2 * fine.scale.variance / coarse.scale.variance + 1) / 3)
    lost = np.count_nonzero(before[gone] > np.maximum(finer.limits.high, after[gone] / soft))

    # Weak edges that go at once were texture, unless weak edges are all that there is.
    shed = (len(gone) - lost) * max(1 - 2 * finer.limits.allowance, 0)
    shed *= flat and size <= 11

    steadied = crowding = 0.0
    if len(coarser.pixels) > chance:
        few = coarser.pixels[:: len(coarser.pixels) // 2000 + 1]
        inland = few[_inland(few, coarse)]
        share = len(inland) / len(few) * len(coarser.pixels) / total
        steadied = share * _steadying(fine, coarse, inland)
        blocks = coarse.sample.blocks(coarser.marked)
        counts = count_rows(blocks)
        # The small blocks of a volume overstate the density, though less than by their ratio.
        density = float(counts @ counts / counts.sum()) / blocks.shape[1]
        crowding = density**2 * coarse.sample.block_side / 16 * coarse.scale.variance
    # At size 5, edges that come and go in a scanner's smooth noise matter more than crowding.
    smooth = fine.noise.deviation > 1.5 * fine.white
    if flat and smooth and size <= 7 and shed + found > 0.015 * total:
        crowding = 0.0
    return Change(
        found=max(float(found) - chance, 0) / total,
        lost=float(lost) * binning / total,
        steadied=steadied,
        eased=finer.limits.allowance - coarser.limits.allowance,
        crowding=crowding * binning,
        shed=float(shed) / total,
    )


def _inland(pixels: Array, rung: Rung) -> Array:
    """Tell which pixels are clear of the border. Shading levels off there, which makes a ridge."""
    inland = np.ones(len(pixels), bool)
    if max(rung.scale.bins) > 1 or rung.sample.whole:
        shape, places = rung.signed.shape, np.unravel_index(pixels, rung.signed.shape)
        for place, length, sigma in zip(places[1:], shape[1:], rung.scale.sigmas, strict=True):
            reach = min(3.5 * sigma, length // 4)
            inland &= (place >= reach) & (place <= length - 1 - reach)
    return inland


def _steadying(fine: Rung, coarse: Rung, pixels: Array) -> float:
    """Return the rise in the share of the edges that noise moves by less than 1.5 pixels."""
    if not (len(pixels) and fine.noise.deviation and coarse.noise.deviation):
        return 0.0
    strengths = coarse.magnitudes.ravel()[pixels].astype(np.float64)
    # An edge's strength is inverse to its width, so the fall in strength tells the width.
    falls = np.sort(fine.magnitudes.ravel()[pixels] / strengths)
    growth = max(float(falls[len(falls) // 2]) ** 2 - 1, 0.005)
    added = coarse.scale.variance - fine.scale.variance
    narrow = max(added / growth, fine.scale.variance)

    def share(rung: Rung, width_squared: float) -> float:
        # A ridge moves by the noise in its slope over its curvature, and tanh stands in for erf.
        heights = strengths * math.sqrt((narrow + added) / width_squared)
        slope_noise = rung.noise.deviation / math.sqrt(rung.scale.variance)
        shift = slope_noise * width_squared * max(rung.scale.bins)
        return float(np.tanh(0.83 * heights / shift).mean())

    steady = share(fine, narrow)
    rise = share(coarse, narrow + added) - steady
    # On edges far wider than the kernel one step does little, but it leads to those that do more.
    return max(rise, 0.3 * (1 - steady)) if narrow > 10 * fine.scale.variance else rise
