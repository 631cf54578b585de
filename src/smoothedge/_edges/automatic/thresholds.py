"""The two thresholds at one size, in the units of the sample."""

import math

import numpy as np

from ..._gradient.plan import Array
from .noise import Noise, quantile
from .sample import NEGLIGIBLE, Sample
from .scales import Scale, border_gains, ringing, step_gains

#: The thresholds in deviations above the noise's median. In 2D they are 5.3 and 2.8 times σ.
_HIGH, _LOW = 4.1, 1.6
#: The same for the noise on a border, by the number of axes. A line holds few pixels, so it takes
#: few deviations to keep it quiet. Over the face of a volume, one false edge could spread far.
_BORDER_HIGH, _BORDER_LOW = {2: 2.3, 3: 3.3}, {2: 0.0, 3: 0.6}
#: In noise, there is at most this much of a ridge above `_LOW` for each ridge below it.
_CHANCE = 0.06
#: Weak edges lower the thresholds noticeably once they are this share of all ridges.
_WEAK_SHARE = 0.02
_LOWEST_HIGH = 2.0
_EAGERNESS = 1.0
_DOUBT = 1.5
#: Where the noise allows, the high threshold is this share of the weakest edge.
_OF_WEAKEST = 0.2
#: The constants of the rule for photographs, fitted to the BSDS500 training images.
_PHOTO_DENSITY, _PHOTO_CONTRAST, _PHOTO_POWER, _PHOTO_RATIO = 0.13, 460, 0.6, 0.67


def choose_thresholds(
    sample: Sample, scale: Scale, signed: Array, noise: Noise, quantum: float
) -> tuple[float, float, float]:
    """Return the lowest thresholds that keep noise, rounding and ringing out."""
    noise, allowance = _weigh(signed, noise)
    border, corner = border_gains(scale.plan)
    ndim = scale.plan.ndim
    high = max(
        noise.level(_HIGH - allowance),
        noise.level(_BORDER_HIGH[ndim] * (1 - allowance / _HIGH)) * border,
        noise.deviation * 3.4 * corner,
    )
    low = max(noise.level(_LOW - 0.45 * allowance), noise.level(_BORDER_LOW[ndim]) * border)

    # The ripples of a ramp stand on its slope, and terraces add one step to that.
    steps = step_gains(scale.plan)
    terrace = 1.25 * quantum * max(steps) / scale.correction
    floor = max(1.1 * sample.slope(signed) + terrace, NEGLIGIBLE)
    high, low = max(high, 1.2 * floor), max(low, floor)

    peaks = sample.blocks(signed).max(axis=1)
    peaks = peaks[peaks > high]
    if len(peaks):
        # A threshold far below every edge gains nothing, and lets specks in.
        spare = _OF_WEAKEST * float(peaks.min()) * min(steps) / max(steps)
        if not sample.whole:  # There may be weaker edges elsewhere.
            spare = min(spare, 1.5 * high) if noise.deviation > NEGLIGIBLE else spare / 10
        ghost = 1.2 * ringing(scale.plan) * quantile(peaks, 0.9)
        high, low = max(high, spare, 1.2 * ghost), max(low, 0.6 * spare, ghost)
    return low, high, allowance


def _weigh(signed: Array, noise: Noise) -> tuple[Noise, float]:
    """Return the noise to be safe from, and by how many deviations to lower the high threshold.

    The fewer independent pixels the noise was measured on, the more it may really be. But a few
    false edges are a fair price if many more ridges are weak than noise can explain.
    """
    ridges = int(np.count_nonzero(signed > NEGLIGIBLE))
    if not ridges or not noise.deviation:
        return noise, 0.0
    varying = ridges + int(np.count_nonzero(signed < -NEGLIGIBLE))
    independent = varying * (ridges / varying) ** (signed.ndim - 1)
    noise = noise.times(1 + min(_DOUBT / math.sqrt(independent), 0.5))

    above_low, above_high = (int(np.count_nonzero(signed > noise.level(z))) for z in (_LOW, _HIGH))
    weak = above_low - above_high - _CHANCE * (ridges - above_low)
    if weak <= 0:
        return noise, 0.0
    allowance = _EAGERNESS * math.log1p(weak / ridges / _WEAK_SHARE)
    return noise, min(allowance * math.pow(weak / above_low, 0.25), _HIGH - _LOWEST_HIGH)


def photograph_thresholds(
    sample: Sample, scale: Scale, signed: Array, noise: Noise
) -> tuple[float, float]:
    """Return the thresholds that keep the outlines that people would draw.

    The busier a picture is, the stronger its outlines must be. CIELAB has absolute units, so that
    is weighed against a fixed contrast.
    """
    pixels = np.count_nonzero(sample.valid_blocks)
    density = _PHOTO_DENSITY * math.sqrt(6.33 / scale.variance)
    busy = float(np.maximum(signed, 0).sum(dtype=np.float64)) / max(int(pixels), 1) / density
    fixed = _PHOTO_CONTRAST * max(step_gains(scale.plan)) ** 2 / sample.unit
    high = math.pow(busy, _PHOTO_POWER) * math.pow(fixed, 1 - _PHOTO_POWER)
    high = max(high, fixed / 20, noise.level(_HIGH) * math.sqrt(border_gains(scale.plan)[0]))
    return _PHOTO_RATIO * high, high
