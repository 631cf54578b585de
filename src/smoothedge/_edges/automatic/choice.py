"""Choosing the scale and the thresholds whose expected F score is best."""

import functools
import math
import sys
from collections.abc import Callable

import numpy as np

from ..._gradient.plan import FilterPlan
from ..masked_image import MaskedImage
from ..parameters import SIZE_FOR_THRESHOLDS, CannyParameters, compact_size
from .expectation import Expectation, expect
from .features import Scale, scale_at, scale_of
from .network import Model, load_model
from .photograph import photograph_sigma, photograph_thresholds
from .pyramid import UNIT, Pyramid, Standard, find_standard
from .sample import stack_tiles

#: The sigma that size 5 has at each level of the pyramid, by the number of spatial axes.
_SIGMAS = [math.sqrt(4**level * 13 / 12 - 1 / 4) for level in range(5)]
SIGMAS = {2: _SIGMAS, 3: _SIGMAS[:4]}
#: A tile is at least this many sigmas long at any scale that is tried.
LEAST_SIGMAS = 10
#: How many ridge pixels are put to the model: to compare scales, and to set the thresholds.
_FOR_SCALE, _FOR_CUT = 500, 1500


class Sample:
    """The pieces of an image that the choice rests on."""

    def __init__(
        self, pyramid: Pyramid, standard: Standard, plan: FilterPlan, model: Model
    ) -> None:
        self.pyramid, self.standard, self.model = pyramid, standard, model
        #: The factor from a standard strength to the image's own gradient.
        self.unit = standard.step / UNIT / min(plan.spacing)
        self.plan = relative_plan(plan)
        lengths = pyramid.image(0).shape[-plan.ndim :]
        longest = max(np.multiply(lengths, self.plan.spacing))
        self._sigmas = [s for s in SIGMAS[plan.ndim] if s < 1 or s * LEAST_SIGMAS <= longest]

    def expect(self, scale: Scale, number: int = _FOR_CUT) -> Expectation:
        """Return what the model expects of a scale."""
        # Only the usual kernel has an equal at the coarser levels.
        usual = scale.plan.kernel == "separable" and scale.plan.degree <= 2
        level = min(scale.level, len(self._sigmas) - 1) if usual else 0
        return expect(self.pyramid, scale, level, self.model, number)

    def best_scale(self, score: Callable[[Expectation, float], float]) -> Scale:
        """Return the plan's scale if it has one, or else the best by a `score`."""
        if self.plan.sizes:
            return scale_of(self.plan)
        usual, rules = self.plan._replace(kernel="separable", degree=2), self.model.rules
        levels = [self.expect(_cached_scale(usual, sigma), _FOR_SCALE) for sigma in self._sigmas]
        boundary = max(level.boundary for level in levels)
        octaves = np.log2(self._sigmas)
        scores = np.array([score(level, boundary) for level in levels]) - rules.toll * octaves
        # A weighted mean gives the scales between those tried, and a near tie can't flip it.
        weights = np.exp((scores - scores.max()) / rules.scale_softness)
        return scale_at(self.plan, 2 ** float(weights @ octaves / weights.sum()))

    def gradient(self, strength: float) -> float:
        """Return a standard strength as a gradient of the image."""
        return min(strength * self.unit, sys.float_info.max) if strength else 0.0


_cached_scale = functools.lru_cache(maxsize=128)(scale_at)


def relative_plan(plan: FilterPlan) -> FilterPlan:
    """Return the plan for a sample: its finest spacing is 1, and it is too small for threads."""
    # Rounding makes spacings in any unit give the same plan.
    spacing = tuple(float(f"{min(step / min(plan.spacing), 1e6):.9g}") for step in plan.spacing)
    return plan._replace(spacing=spacing, mode="nearest", cval=0.0, workers=1)


def read_sample(
    pieces: list[MaskedImage], plan: FilterPlan, model: Model | None = None
) -> Sample | None:
    """Return the sample that the pieces of `sample_boxes` make, or None if they are blank."""
    values, valid = stack_tiles(pieces)
    standard = find_standard(values, valid) if values.size else None
    if standard is None:
        return None
    pyramid = Pyramid(standard.apply(values, valid), valid, relative_plan(plan).spacing)
    return Sample(pyramid, standard, plan, model or load_model(plan.ndim))


def blank_sizes(plan: FilterPlan) -> tuple[int, ...]:
    """Return the sizes for an image that shows nothing to choose by."""
    sigma = math.sqrt((SIZE_FOR_THRESHOLDS - 3) / 4 + 1 / 3)
    return plan.sizes or scale_at(relative_plan(plan), sigma).plan.sizes


def choose_from(
    pieces: list[MaskedImage],
    shape: tuple[int, ...],
    plan: FilterPlan,
    sensitivity: float = 1.0,
    photograph: bool = False,
    model: Model | None = None,
) -> CannyParameters:
    """Choose the thresholds, and the size if the plan has none, for an image of `shape`."""
    sample = read_sample(pieces, plan, model)
    if sample is None:
        return CannyParameters(compact_size(blank_sizes(plan)), 0.0, 0.0, 0.0)
    rules, pixels = sample.model.rules, math.prod(shape[-plan.ndim :])
    if photograph and not plan.sizes:
        scale = scale_at(sample.plan, photograph_sigma(pixels))
    else:
        scale = sample.best_scale(lambda level, boundary: level.best_cut(boundary, rules)[0])
    expected = sample.expect(scale)
    if photograph:
        low, high = photograph_thresholds(expected, sample.pyramid, sample.standard, rules, pixels)
    else:
        cut = expected.best_cut(expected.boundary, rules)[1]
        low, high = rules.low * cut, rules.high * cut
    strengths = (low / sensitivity, high / sensitivity, expected.noise(rules))
    low, high, noise = map(sample.gradient, strengths)
    return CannyParameters(compact_size(scale.plan.sizes), low, high, noise)
