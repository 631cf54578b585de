"""What an object and its surroundings look like, as histograms of colour and texture."""

import math

import numpy as np

from .._base.arrays import Array
from .grid import blur

#: For the first three principal components of colour. Fewer where they have to share the cells.
_COLOUR_BINS = {1: (48,), 2: (20, 10), 3: (16, 8, 6)}
_TEXTURE_BINS = 4
#: In bins. It lets a few hundred cells fill a histogram.
_SMOOTHING = 1.2


class Appearance:
    """Sorts cells into bins once, and then tells how typical each is of any given region."""

    def __init__(self, colours: Array, texture: Array) -> None:
        """`colours` are principal components, strongest first."""
        self._counts = (*_COLOUR_BINS[len(colours)], _TEXTURE_BINS)
        self._bins = np.zeros(texture.shape, np.intp)
        for feature, count in zip([*colours, texture], self._counts, strict=True):
            self._bins = self._bins * count + _quantise(feature, count)

    def log_odds(self, inside: Array, mixing: float) -> Array:
        """Return the log of how much commoner each cell's bin is in a soft region than outside."""
        shares = self._histograms(np.array([inside, 1 - inside]))
        logs = np.log(shares + mixing * shares[::-1] + 1e-9)
        return np.asarray((logs[0] - logs[1])[self._bins])

    def overlaps(self, regions: Array, others: Array) -> Array:
        """Return how alike each pair of regions looks, from 0 to 1 (Bhattacharyya's measure)."""
        return np.asarray(np.sqrt(self._histograms(regions) * self._histograms(others)).sum(axis=1))

    def _histograms(self, regions: Array) -> Array:
        bins, size = self._bins.ravel(), math.prod(self._counts)
        counts = np.array([np.bincount(bins, cells.ravel(), size) for cells in regions], np.float32)
        smooth = blur(counts.reshape(-1, *self._counts), [_SMOOTHING] * len(self._counts))
        smooth = smooth.reshape(len(regions), size)
        return np.asarray(smooth / (smooth.sum(axis=1, keepdims=True) + 1e-30))


def _quantise(values: Array, count: int) -> Array:
    """Return bins that lie halfway between those of equal width and those of equal population.

    Equal widths would put all soft tissue between air and bone in one bin. Equal populations
    would spend most bins on the noise of a flat background.
    """
    sample = np.sort(values.ravel()[:: 1 + values.size // 4000])
    knots = sample[np.linspace(0.005 * len(sample), 0.995 * len(sample) - 0.5, 33).astype(int)]
    if knots[-1] - knots[0] < 1e-6:
        knots = np.linspace(values.min(), values.max() + 1e-4, len(knots))
    places = (np.linspace(0, 1, len(knots)) + (knots - knots[0]) / (knots[-1] - knots[0])) / 2
    edges = np.interp(np.arange(1, count) / count, places, knots)
    # The margin keeps a flat area in one bin, however its mean was rounded.
    return np.searchsorted((edges + 1e-5).astype(np.float32), values)
