"""Noticing that what was measured as noise is the picture itself.

Noise is measured where the image is roughest. In a smooth scan that may be along the bones, and in
a photograph among the leaves. Such a "noise" is not white, and other parts have far less of it.
"""

import enum

import numpy as np

from ..._gradient.plan import Array
from .grain import Grain
from .noise import Noise, quantile
from .sample import NEGLIGIBLE, Sample, count_rows
from .scales import Scale, at_variance

#: Quantile 0.1 of the magnitude in noise over its median, by the number of axes.
_TENTH = {2: 0.39, 3: 0.50}
#: Noise is in doubt if it is this many times that of the calm parts. Even noise stays below 1.4.
_UNEVEN = 2.0
#: How many times stronger noise is in the gradient than white noise of its roughness: if it is
#: correlated at all, and if its grain is a pixel or more.
_CORRELATED, _SMOOTH = 1.8, 25
#: Going from size 5 to 11 leaves 0.77 of noise with a grain of 2 pixels, and nearly all of an
#: edge's flanks. The less that a threshold would let through, the less proof it takes.
_LASTING, _LASTING_IF_HIDING = 0.98, 0.7
#: The quantiles of the blocks' mean magnitude at which noise is sought, and what it may keep.
_BANDS, _CALMED = (0.6, 0.45, 0.3, 0.15), 0.88
_POINTS = 4000


class Trust(enum.Enum):
    """How far a noise is believed: the bounds on the high threshold, over the strongest edges."""

    FULL = (0.0, np.inf)
    #: It may be texture, and must not hide everything.
    DOUBTED = (0.0, 0.6)
    #: It was measured again in calm parts, which may have less than the rest.
    REPLACED = (0.04, 0.6)


def is_doubtful(sample: Sample, magnitudes: Array, noise: Noise, white: Noise) -> bool:
    """Tell whether `noise` is correlated, and absent from a tenth or more of what is not flat."""
    if noise.median <= _CORRELATED * white.median:
        return False
    return noise.median > _UNEVEN * _calm_median(sample, magnitudes)


def is_structure(
    sample: Sample, scale: Scale, magnitudes: Array, points: Array, noise: Noise, white: Noise
) -> bool:
    """Tell whether a doubtful noise outlasts smoothing, as edges do."""
    points = points[magnitudes.ravel()[points] < noise.level(3)]
    if noise.median < _SMOOTH * white.median or not len(points):
        return False
    hidden = min(noise.level(4) / quantile(_varying(magnitudes), 0.99), 1)
    least = _LASTING + hidden * (_LASTING_IF_HIDING - _LASTING)
    return _share_left(magnitudes, _smoothed(sample, scale), points) > least


def calm_grain(sample: Sample, scale: Scale, magnitudes: Array, white: float) -> Grain:
    """Return the grain of the busiest blocks that smoothing calms, or else of the calmest."""
    blocks = sample.blocks(magnitudes)
    varying = count_rows(blocks > NEGLIGIBLE)
    means = np.where(varying > sample.counts / 2, blocks.sum(axis=1) / np.maximum(varying, 1), 0)
    smoothed, points = _smoothed(sample, scale), None
    for fraction in _BANDS if means.any() else ():
        level = quantile(means[means > 0], fraction)
        points = sample.points_in((means > level / 2) & (means <= 1.5 * level))
        if len(points) and _share_left(magnitudes, smoothed, points) < _CALMED:
            break
    return Grain(points if points is not None and len(points) else None, white, 1.0, np.inf)


def _smoothed(sample: Sample, scale: Scale) -> Array:
    """Return the magnitudes two steps up in size: at 11, for 5."""
    return np.abs(sample.ridges(at_variance(scale.binned, 2 * scale.variance + 1 / 3)))


def _share_left(before: Array, after: Array, points: Array) -> float:
    first, second = (quantile(each.ravel()[points], 0.5) for each in (before, after))
    return second / first if first else 1.0


def _calm_median(sample: Sample, magnitudes: Array) -> float:
    """Return the median that noise would have, going by the lowest magnitudes."""
    varying = _varying(magnitudes)
    return quantile(varying, 0.1) / _TENTH[len(sample.bins)] if len(varying) > 100 else np.inf


def _varying(magnitudes: Array) -> Array:
    few = magnitudes.ravel()[:: magnitudes.size // _POINTS | 1]
    return np.asarray(few[few > NEGLIGIBLE])
