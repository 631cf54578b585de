"""The F score that the model expects at one scale, and the threshold that gives it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from . import features
from .features import BOUNDS, Overview, Ridges, Scale
from .network import Model, Rules
from .pyramid import Pyramid, bins_at

#: Bins of strength to an octave.
_OCTAVE = 8


class Expectation(NamedTuple):
    """What the model makes of the ridges at one scale. Strengths are in standard values."""

    scale: Scale
    overview: Overview
    #: By bin of strength: the ridge pixels, and the expected number of those on a boundary.
    counts: Array
    hits: Array
    #: The same two numbers for all the pixels whose probability is above a half.
    likely: float
    likely_hits: float
    #: The pixels of the image's ridges that one of these stands for.
    length: float
    #: The pixels of the sample.
    pixels: int
    #: A strength above every ridge, if there is none.
    ceiling: float

    @property
    def boundary(self) -> float:
        """The expected length of the boundaries that this scale shows."""
        return self.likely_hits * self.length

    def likely_cut(self, boundary: float, rules: Rules) -> tuple[float, float]:
        """Return the expected F score of the likely pixels, and their least probability."""
        return float(self._score(self.likely_hits, self.likely, boundary, rules)), 0.5

    def best_cut(self, boundary: float, rules: Rules) -> tuple[float, float]:
        """Return the best expected F score and its threshold, for that length of `boundary`."""
        filled = np.flatnonzero(self.counts)
        if not len(filled):
            return float(self._score(0, 0, boundary, rules)), self.ceiling
        first, last = max(filled[0] - 2 * _OCTAVE, 1), filled[-1] + _OCTAVE
        kept, found = (
            each[last : first - 1 : -1].cumsum()[::-1] for each in (self.counts, self.hits)
        )
        scores = self._score(found, kept, boundary, rules)
        # A weighted mean of the good cuts can't flip as the best one can. Where no ridge lies
        # between cuts, the lower count more: there may be fainter edges outside the sample.
        bins = np.arange(first, last + 1)
        gap = bins - np.append(first, filled + 1)[np.searchsorted(filled, bins)]
        best = float(scores.max())
        weights = np.exp((scores - best) / rules.cut_softness - gap * (2 / _OCTAVE))
        return best, math.exp(weights @ np.log(BOUNDS[first : last + 1]) / weights.sum())

    def noise(self, rules: Rules) -> float:
        """Return the deviation of the gradient's components, from the ridges on no boundary."""
        others = self.counts - self.hits
        # Noise is dense. Without it, the few others are doubtful edges.
        if others.sum() <= self.hits.sum() / 4:
            return 0.0
        return features.quantiles(others, (0.5,))[0] / rules.noise_median

    def _score(self, found: Any, kept: Any, boundary: float, rules: Rules) -> Any:
        true, credit = boundary / self.length, (1 + rules.credit * self.pixels) / self.length
        return (2 * np.minimum(found, true) + credit) / (kept + true + credit)


def draw(signed: Array, ridges: Ridges, number: int) -> Array:
    """Return about `number` of the `ridges`, at least a few of each strength. It reorders them."""
    from .network_loops import draw_ridges

    # Boundaries are among the few strong ridges, so a bin's share grows only as its count's root.
    indices, counts, roots = ridges.indices, ridges.counts, np.sqrt(ridges.counts)
    chances = (number / max(roots.sum(), 1) * roots + 2) / np.maximum(counts, 1)
    return indices[: draw_ridges(signed.ravel().view(np.int32), indices, chances)]


def expect(pyramid: Pyramid, scale: Scale, level: int, model: Model, number: int) -> Expectation:
    """Find the ridges at a `level` of the pyramid, and put about `number` of them to the model."""
    signed = features.find_ridges(pyramid, scale, level)
    ridges = features.list_ridges(signed)
    overview = features.overview_of(ridges, scale, level, len(pyramid.image(0)))
    drawn, counts = draw(signed, ridges, number), ridges.counts
    described = features.Describer(pyramid, scale, signed, level, overview)(drawn)
    chances = model.given(overview.constants)(described)[: len(drawn)]
    bins = signed.ravel().view(np.int32)[drawn] >> 20
    weights = counts[bins] / np.bincount(bins)[bins]
    hits = weights * chances
    # A pixel comes to count between probabilities of 0.4 and 0.6, so that none makes a jump.
    likely = (5 * chances - 2).clip(0, 1)
    return Expectation(
        scale,
        overview,
        counts,
        np.bincount(bins, hits, len(counts)),
        float(weights @ likely),
        float(hits @ likely),
        math.prod(bins_at(level, pyramid.spacing)) / 2**level,
        pyramid.image(0)[0].size,
        0.0 if len(drawn) else 2 * float(-np.fmin.reduce(signed, None, initial=0)),
    )
