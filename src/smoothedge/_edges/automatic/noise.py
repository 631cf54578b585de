"""Measuring what noise does to the gradient."""

import math
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import Array
from .scales import Scale, noise_spread

#: A point counts as free of edges if no magnitude within `_REACH` sigmas is `_CALM` deviations
#: above the median.
_REACH, _CALM = 1.8, 2.2
_LEAST_INDEPENDENT = 60
#: The median of Rayleigh's distribution.
RAYLEIGH_MEDIAN = 1.177


class Noise(NamedTuple):
    """The gradient's magnitude where there is no edge.

    Whatever the number of axes and channels, and on a slope too, its tail is close to that of a
    normal distribution about `median`, whose `deviation` is that of the noisiest component.
    """

    median: float = 0.0
    deviation: float = 0.0
    #: How many times more of it is left at this size than if it were white. At least 1.
    colour: float = 1.0

    def level(self, deviations: float) -> float:
        return self.median + deviations * self.deviation

    def times(self, factor: float) -> "Noise":
        return Noise(self.median * factor, self.deviation * factor, self.colour)


def quantile(values: Array, fraction: float) -> float:
    """Return the value at a rank. `numpy.quantile` takes ten times as long on few values."""
    rank = int(fraction * (values.size - 1))
    return float(np.partition(values, rank, axis=None)[rank])


def measure_noise(
    magnitudes: Array, points: Array, scale: Scale, start: Noise, independent: float
) -> Noise:
    """Fit the magnitudes at those of `points` that no edge is near.

    What is an edge depends on the noise, so the fit starts from the calmest points and grows until
    it agrees with itself. That works even where edges cover nine tenths of the picture. It takes
    the noise to be `start` or more, and that many of the points' pixels to be `independent`.
    """
    flat, spread = magnitudes.ravel(), noise_spread(scale.binned)
    points = points[np.argsort(flat[points])]
    values = flat[points]
    offsets = [
        sign * max(1, round(part * _REACH * sigma)) * math.prod(magnitudes.shape[axis + 1 :])
        for axis, sigma in enumerate(scale.sigmas, 1)
        for part in (0.5, 1)
        for sign in (-1, 1)
    ]
    around = flat.take(np.array([0, *offsets])[:, None] + points, mode="clip").max(axis=0)
    # A fit to a few independent points can agree with itself by chance.
    least = quantile(around, min(max(0.03, _LEAST_INDEPENDENT / independent), 0.9))
    least = max(least, start.level(_CALM))
    limit, count = least, 0
    for _ in range(8):
        kept = values[around <= limit]
        low, median, high = (float(kept[int(f * (len(kept) - 1))]) for f in (0.2, 0.5, 0.6))
        noise = Noise(median, (high - low) / spread)
        if len(kept) <= 1.005 * count:
            break
        limit, count = max(noise.level(_CALM), least), len(kept)
    return noise
