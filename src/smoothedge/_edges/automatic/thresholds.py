"""The two thresholds at one size, in the units of the sample."""

import math
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array
from .noise import RAYLEIGH_MEDIAN, Noise, quantile
from .rungs import Rung
from .sample import NEGLIGIBLE
from .scales import border_gains, ringing, step_gains
from .structure import Trust

#: The thresholds in deviations above the noise's median. In 2D they are 5 and 2.8 times σ.
_HIGH, _LOW = 3.8, 1.6
#: The same for the noise on a border, by the number of axes. A line holds few pixels, so it takes
#: few deviations to keep it quiet. Over the face of a volume, one false edge could spread far.
_BORDER_HIGH, _BORDER_LOW = {2: 2.3, 3: 3.3}, {2: 0.0, 3: 0.6}
#: The relative error of the noise's estimate, times the root of the independent pixels behind it.
_DOUBT = 1.2
#: In noise, there is this much of a ridge above `_LOW` for each ridge below it.
_CHANCE = 0.065
#: Weak edges lower the high threshold, by `_MOST_ALLOWANCE` deviations at most. They count fully
#: once they are `_MANY` of all ridges and `_MOST` of all edges.
_MOST_ALLOWANCE, _MANY, _MOST = 1.6, 0.01, 0.65
#: Until this share of the pixels are clear edges, the high threshold is `_WARINESS` higher.
_PRESENT, _WARINESS = 1e-3, 0.6
#: If the typical edge is twice `_TOWERING` deviations high, the thresholds rise by `_CAUTION`.
_TOWERING, _CAUTION = 25, 0.45
#: Where the noise allows, the high threshold is this share of the weakest edge.
_OF_WEAKEST = 0.2
#: The constants of the rule for photographs, fitted to training images of BSDS500.
_PHOTO_BUSY, _PHOTO_FIXED, _PHOTO_POWER, _PHOTO_RATIO = 3.06, 400, 0.6, 0.63
#: A step in CIELAB that can just be seen.
_VISIBLE = 2.5


class Limits(NamedTuple):
    """The thresholds, and the deviations by which weak edges have lowered the high one."""

    low: float
    high: float
    allowance: float = 0.0


def choose_limits(rung: Rung, boldness: float = 1.0) -> Limits:
    """Return the lowest thresholds that keep noise, rounding and ringing out."""
    sample, plan = rung.sample, rung.scale.plan
    peaks = sample.blocks(rung.signed).max(axis=1)
    low, high, allowance = _above_noise(rung, peaks, boldness)

    # The ripples of a ramp stand on its slope, and terraces add one step to that.
    steps = step_gains(plan)
    terrace = 1.25 * rung.quantum * max(steps) / rung.scale.correction
    floor = max(1.1 * sample.lower_quartile(rung.magnitudes) + terrace, NEGLIGIBLE)
    high, low = max(high, 1.2 * floor), max(low, floor)

    peaks = peaks[peaks > high]
    if len(peaks):
        # A threshold far below every edge gains nothing, and lets specks in.
        spare = _OF_WEAKEST * float(peaks.min()) * min(steps) / max(steps)
        if not sample.whole:  # There may be weaker edges elsewhere.
            spare = min(spare, 1.5 * high) if rung.noise.deviation > NEGLIGIBLE else spare / 10
        ghost = 1.2 * ringing(plan) * quantile(peaks, 0.9)
        high, low = max(high, spare, 1.2 * ghost), max(low, 0.6 * spare, ghost)
    return Limits(low, high, allowance)


def within_trust(rung: Rung, limits: Limits) -> Limits:
    """Bound the thresholds by the strongest edges, if the noise that gave them is in doubt."""
    if rung.trust is Trust.FULL or not len(ridges := rung.signed[rung.signed > NEGLIGIBLE]):
        return limits
    strongest, (least, most) = quantile(ridges, 0.99), rung.trust.value
    high = min(max(limits.high, least * strongest), most * strongest)
    return Limits(limits.low * high / limits.high, high, limits.allowance)


def _above_noise(rung: Rung, peaks: Array, boldness: float) -> Limits:
    """Return the thresholds that noise asks for. `peaks` are the blocks' strongest ridges."""
    noise, plan = rung.noise, rung.scale.plan
    if not noise.deviation:
        return Limits(noise.median, noise.median)
    ridges = _count_above(rung.signed, 0)
    varying = max(_count_above(rung.magnitudes, 0), 1)
    # The smoother the noise, the fewer its ridges and its independent pixels.
    independent = varying * (ridges / varying) ** plan.ndim
    noise = noise.times(1 + _DOUBT / math.sqrt(max(independent, 6)))

    # Beside towering edges, what barely clears the noise is mostly texture, as in a CT's organs.
    clear = peaks[peaks > noise.level(_HIGH)]
    typical = quantile(clear, 0.5) / noise.deviation if len(clear) else 0.0
    caution = min(max(typical / _TOWERING - 1, 0), 1)
    # Where there may be no edge at all, every false one counts.
    strong = _count_above(rung.signed, noise.level(_HIGH))
    presence = min(
        max((strong - 2 * plan.ndim**2 * rung.scale.variance) / varying / _PRESENT, 0), 1
    )
    allowance = boldness * (1 - caution) * _allowance(rung.signed, ridges, strong, noise)
    allowance = presence * allowance - (1 - presence) * _WARINESS
    noise = noise.times(1 + _CAUTION * caution)

    # Repeating a pixel adds little to noise that was smooth already.
    smooth = noise.colour**1.5 if plan.ndim == 2 else math.sqrt(noise.colour)
    face, corner = (math.sqrt(1 + (gain**2 - 1) / smooth) for gain in border_gains(plan))
    high = max(
        noise.level(_HIGH - allowance),
        noise.level(_BORDER_HIGH[plan.ndim] * (1 - allowance / _HIGH)) * face,
        noise.deviation * _BORDER_HIGH[3] * corner if plan.ndim == 3 else 0,
    )
    low = max(
        noise.level(_LOW - 0.45 * max(allowance, 0)), noise.level(_BORDER_LOW[plan.ndim]) * face
    )
    return Limits(low, high, max(allowance, 0))


def _allowance(signed: Array, ridges: int, above_high: int, noise: Noise) -> float:
    """Return by how many deviations to lower the high threshold.

    A few false edges are a fair price if many more ridges are weak than noise can explain.
    """
    above_low = _count_above(signed, noise.level(_LOW))
    weak = above_low - above_high - _CHANCE * (ridges - above_low)
    if weak <= 0:
        return 0.0
    weight = min(weak / (weak + above_high) / _MOST, 1) ** 2
    return min(weight * math.log1p(weak / ridges / _MANY), _MOST_ALLOWANCE)


def _count_above(values: Array, level: float) -> int:
    return int(np.count_nonzero(values > max(level, NEGLIGIBLE)))


def photograph_limits(rung: Rung, enlarged: float) -> Limits:
    """Return the thresholds that keep the outlines that people would draw.

    The busier a picture is, the stronger its outlines must be. CIELAB has absolute units, so that
    is weighed against a fixed contrast.
    A picture that is `enlarged` beyond the usual size has gentler slopes.
    """
    sample, scale, tiles = rung.sample, rung.scale, len(rung.signed)
    sums = np.maximum(rung.signed, 0).reshape(tiles, -1).sum(axis=1, dtype=np.float64)
    # The median over the tiles, because the sample favours the busy ones.
    mean = quantile(sums / np.maximum(sample.counts.reshape(tiles, -1).sum(axis=1), 1), 0.5)
    busy = _PHOTO_BUSY * mean * math.sqrt(scale.variance)
    fixed = _PHOTO_FIXED * max(step_gains(scale.plan)) ** 2 / rung.unit / enlarged
    high = math.pow(busy, _PHOTO_POWER) * math.pow(fixed, 1 - _PHOTO_POWER)
    visible = _VISIBLE * max(step_gains(scale.plan)) / rung.unit
    high = max(high, visible, 1.5 * sample.lower_quartile(rung.magnitudes))

    # Whatever else looks like noise in a photograph is texture, which has outlines of its own.
    noise = min(rung.noise, Noise(RAYLEIGH_MEDIAN, 1).times(2 * rung.white))
    high = max(high, noise.level(_HIGH), noise.level(_BORDER_HIGH[2]) * border_gains(scale.plan)[0])
    return Limits(_PHOTO_RATIO * high, high)
