"""What an object and its surroundings look like, as histograms of colour and texture."""

import math

import numpy as np

from .._gradient.plan import Array
from .grid import blur

#: For the first three principal components of colour. Fewer where they have to share the cells.
_COLOUR_BINS = {1: (32,), 2: (20, 10), 3: (16, 8, 6)}
_TEXTURE_BINS = 5


class Appearance:
    """Sorts cells into bins once, and then tells how typical each is of any given region."""

    def __init__(self, colours: Array, texture: Array, smoothing: float, tb) -> None:
        """`colours` are principal components, strongest first. `smoothing` is in bins."""
        features = [*colours, texture]
        self._counts = (*_COLOUR_BINS[len(colours)], _TEXTURE_BINS)
        self._sigmas = np.array([smoothing] * len(colours) + [tb])
        self._bins = np.zeros(texture.shape, np.intp)
        for feature, count in zip(features, self._counts, strict=True):
            self._bins = self._bins * count + _quantise(feature, count)

    def log_odds(self, inside: Array, outside: Array, floor: float) -> Array:
        """Return the log of how much commoner each cell's bin is inside than outside.

        `inside` and `outside` are the cells' weights. A share `floor` of each histogram is
        taken from the other one, which bounds the result.
        """
        bins, size = self._bins.ravel(), math.prod(self._counts)
        counts = np.array([np.bincount(bins, side.ravel(), size) for side in (inside, outside)])
        counts /= counts.sum(axis=1, keepdims=True) + 1e-30
        shares = blur(counts.astype(np.float32).reshape(2, *self._counts), self._sigmas)
        shares = np.log(shares + floor * shares[::-1] + 1e-9)
        return np.asarray((shares[0] - shares[1]).ravel()[self._bins])


def principal_components(channels: Array, most: int) -> Array:
    """Return the combinations of channels that vary most, without those that hardly do."""
    if len(channels) == 1:
        return channels
    flat = channels.reshape(len(channels), -1)
    variances, axes = np.linalg.eigh(np.cov(flat[:, :: 1 + flat.shape[1] // 50_000], bias=True))
    # Grey that is stored as colour leaves only rounding in the other components.
    count = np.clip(np.count_nonzero(variances > 1e-5 * variances[-1]), 1, most)
    axes = axes[:, ::-1][:, :count].T
    axes *= np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1)
    return np.asarray(axes.astype(np.float32) @ flat).reshape(count, *channels.shape[1:])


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
