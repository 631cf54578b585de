"""Choosing the scale and the thresholds whose expected F score is best."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._gradient.plan import FilterPlan
from ..masked_image import MaskedImage
from ..parameters import SIZE_FOR_THRESHOLDS, CannyParameters, compact_size
from .expectation import Expectation, expect
from .features import Scale, scale_at, scale_of
from .network import Model, Rules, load_model
from .photograph import photograph_sigma, photograph_thresholds
from .pyramid import UNIT, Pyramid, Standard, find_standard
from .sample import stack_tiles

#: The sigma that size 5 has at each level of the pyramid, by the number of spatial axes.
_SIGMAS = [math.sqrt(4**level * 13 / 12 - 1 / 4) for level in range(5)]
SIGMAS = {2: _SIGMAS, 3: _SIGMAS[:4]}
#: A volume gets size 7 at least, or slightly thicker axes would not be smoothed at all.
_LEAST_SIGMA = {2: _SIGMAS[0], 3: math.sqrt(4 / 3)}
#: A tile is at least this many sigmas long at any scale that is tried.
LEAST_SIGMAS = 10
#: How many ridge pixels are put to the model at each scale.
_DRAWN = 900
#: A scale whose score is this many times `Rules.scale_softness` below the best has no weight.
_HOPELESS = 4

Cut = Callable[[Expectation, float, Rules], tuple[float, float]]


class Choice(NamedTuple):
    """A scale, with its threshold and its noise in standard values."""

    scale: Scale
    cut: float
    noise: float


class Sample:
    """The pieces of an image that the choice rests on."""

    def __init__(
        self, pyramid: Pyramid, standard: Standard, plan: FilterPlan, model: Model
    ) -> None:
        self.pyramid, self.standard, self.model = pyramid, standard, model
        #: The factor from a standard strength to the image's own gradient.
        self.unit = standard.step / UNIT / min(plan.spacing)
        self.plan = relative_plan(plan)
        #: Only this kernel has an equal at the coarser levels.
        self._usual = self.plan._replace(kernel="separable", degree=2)
        longest = max(np.multiply(pyramid.image(0).shape[-plan.ndim :], self.plan.spacing))
        self._sigmas = [s for s in SIGMAS[plan.ndim] if s < 1 or s * LEAST_SIGMAS <= longest]
        self._expected: dict[Scale, Expectation] = {}

    def expect(self, scale: Scale) -> Expectation:
        """Return what the model expects of a scale."""
        if scale not in self._expected:
            usual = scale.plan == self._usual._replace(sizes=scale.plan.sizes)
            level = min(scale.level, len(self._sigmas) - 1) if usual else 0
            self._expected[scale] = expect(self.pyramid, scale, level, self.model, _DRAWN)
        return self._expected[scale]

    def choose(self, cut: Cut, rules: Rules) -> Choice:
        """Return the plan's scale if it has one, or else the one whose `cut` scores best."""
        if self.plan.sizes:
            return self._at(scale_of(self.plan), cut, rules)
        levels: list[Expectation] = []
        for sigma in self._sigmas:
            levels.append(self.expect(scale_at(self._usual, sigma)))
            weights, cuts = _weigh(levels, cut, rules)
            if not weights[-1]:  # More smoothing would lose still more.
                break
        octaves = np.log2([level.scale.sigma for level in levels])
        # A weighted mean gives the scales between those tried, and a near tie can't flip it.
        sigma = 2 ** float(weights @ octaves / (weights.sum() or 1))
        scale = scale_at(self.plan, max(sigma, _LEAST_SIGMA[self.plan.ndim]))
        if self.plan != self._usual or not cuts.all():
            return self._at(scale, cut, rules)
        # Steps and noise both fall as powers of sigma, so the geometric mean interpolates them.
        shares = [np.interp(math.log2(scale.sigma), octaves, one) for one in np.eye(len(levels))]
        noises = [
            level.noise(rules) if share else 1 for level, share in zip(levels, shares, strict=True)
        ]
        return Choice(scale, *np.power(np.vstack([cuts, noises]), shares).prod(axis=1).tolist())

    def gradient(self, strength: float) -> float:
        """Return a standard strength as a gradient of the image."""
        return min(strength * self.unit, sys.float_info.max) if strength else 0.0

    def _at(self, scale: Scale, cut: Cut, rules: Rules) -> Choice:
        expected = self.expect(scale)
        return Choice(scale, cut(expected, expected.boundary, rules)[1], expected.noise(rules))


def _weigh(levels: list[Expectation], cut: Cut, rules: Rules) -> tuple[Array, Array]:
    """Return how much each scale counts, by its expected score, and its cut."""
    boundary = max(level.boundary for level in levels)
    scores, cuts = np.transpose([cut(level, boundary, rules) for level in levels])
    scores -= rules.toll * np.log2([level.scale.sigma for level in levels])
    weights = np.exp((scores - scores.max()) / rules.scale_softness) - math.exp(-_HOPELESS)
    return weights.clip(0) * (cuts > 0), cuts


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


def largest_sizes(plan: FilterPlan) -> tuple[int, ...]:
    """Return the largest sizes that can be chosen."""
    return scale_at(relative_plan(plan), SIGMAS[plan.ndim][-1]).plan.sizes


def choose_from(
    pieces: list[MaskedImage],
    shape: tuple[int, ...],
    plan: FilterPlan,
    sensitivity: float = 1.0,
    photograph: bool = False,
) -> CannyParameters:
    """Choose the thresholds, and the size if the plan has none, for an image of `shape`."""
    sample = read_sample(pieces, plan)
    if sample is None:
        return CannyParameters(compact_size(blank_sizes(plan)), 0.0, 0.0, 0.0)
    rules, pixels = sample.model.rules, math.prod(shape[-plan.ndim :])
    if photograph:
        scale = (
            scale_of(sample.plan) if plan.sizes else scale_at(sample.plan, photograph_sigma(pixels))
        )
        noise = sample.expect(scale).noise(rules)
        low, high = photograph_thresholds(
            sample.expect(scale), sample.pyramid, sample.standard, noise, pixels
        )
    else:
        scale, cut, noise = sample.choose(Expectation.best_cut, rules)
        low, high = rules.low * cut, rules.high * cut
    low, high, noise = map(sample.gradient, (low / sensitivity, high / sensitivity, noise))
    return CannyParameters(compact_size(scale.plan.sizes), low, high, noise)
