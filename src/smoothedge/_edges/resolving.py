"""From the options of a call to the detector and the thresholds that it runs with."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._gradient.plan import FilterPlan
from . import automatic
from .detector import Detector, detector_for_any_values, make_detector
from .gaps import gap_length
from .hysteresis import Bitmaps, candidates_above
from .masked_image import Extent, MaskedImage
from .options import CannyOptions
from .parameters import SIZE_FOR_THRESHOLDS, CannyParameters, compact_size, complete

#: The low and the high threshold. One of them may be missing.
Thresholds = Sequence[float | None]
#: The pieces of an image that the automatic choice asked for, and the image's looped and spatial
#: lengths.
Sample = tuple[list[MaskedImage], tuple[int, ...]]


class ResolvedParameters(NamedTuple):
    """All that depends on the whole image. With it, any part of the image can be searched alone."""

    detector: Detector
    low: float
    high: float
    units: Literal["gradient", "contrast"] = "gradient"
    #: The longest gap to close, in pixels.
    gap: int = 0
    #: The noise, if choosing the thresholds measured it.
    noise: float | None = None
    #: If ridges are judged by their surroundings. `low` and `high` are then probabilities.
    probability: automatic.EdgeProbability | None = None

    @property
    def judge(self) -> Detector | automatic.EdgeProbability:
        """What gives each ridge the number that hysteresis compares."""
        return self.probability or self.detector

    @property
    def on_gradient(self) -> bool:
        """Whether the edges are ridges of the gradient, so that it tells which way they run."""
        return self.probability is None or self.probability.detector is not None

    @property
    def levels(self) -> tuple[float, float]:
        """The two thresholds in the units of `strengths`."""
        unit = 1.0 if self.probability else self.detector.unit
        return self.low / unit, self.high / unit

    @property
    def halo(self) -> tuple[int, ...]:
        """How far the verdict on a pixel looks along each axis, if some pixels are masked."""
        halo = self.judge.halo
        return halo if self.probability else tuple(depth + max(halo) for depth in halo)

    def strengths(self, frame: Array, valid: Array | None) -> Array:
        """Return a map that is positive on ridges only, and NaN if masked. See `levels`."""
        if self.probability is None:
            return self.detector.ridges(frame, valid)
        chances = self.probability(frame, valid)
        return chances if valid is None else np.where(valid, chances, np.float32(np.nan))

    def find_ridges(
        self,
        frame: Array,
        valid: Array | None,
        reuse: Bitmaps | None = None,
        origin: tuple[int, ...] | None = None,
    ) -> Bitmaps:
        """Mark the weak and the strong ridge pixels of a frame, or of its part at `origin`."""
        if self.probability is None:
            return self.detector.candidates(frame, valid, self.low, self.high, reuse)
        return candidates_above(self.probability(frame, valid, origin), *self.levels)

    def as_options(self) -> dict[str, Any]:
        """Return the size and the thresholds as options. Adaptive edges have no thresholds."""
        return {
            "size": compact_size(self.detector.plan.sizes),
            "low_threshold": None if self.probability else float(self.low),
            "high_threshold": None if self.probability else float(self.high),
            "threshold_units": self.units,
        }

    def describe(self, sample: Callable[[], Sample]) -> CannyParameters:
        """Return the public form, measuring the noise on a `sample` if that is still unknown."""
        noise = self.noise
        if noise is None:
            noise = automatic.choose_from(*sample(), self.detector.plan).noise
        return CannyParameters(**self.as_options(), noise=noise)


class Resolver(NamedTuple):
    """The steps of `resolve_parameters` that need no pixels, so that dask can take them too."""

    plan: FilterPlan
    options: CannyOptions
    dtype: np.dtype[Any]
    #: Gives the range of the image's values. It is called only if the dtype leaves that open.
    extent: Callable[[], Extent]

    @property
    def given(self) -> Thresholds:
        return self.options.low_threshold, self.options.high_threshold

    @property
    def needs_pixels(self) -> bool:
        """Whether anything depends on the image. For integers of up to 16 bits it rarely does."""
        options = self.options
        if options.automatic or options.by_quantiles:
            return True
        low, contrast = complete(*self.given)[0], options.threshold_units == "contrast"
        return not detector_for_any_values(self._sized(), self.dtype, low, contrast=contrast)

    def ranking_detector(self) -> Detector:
        """Return the detector whose strengths are ranked, for thresholds that are quantiles."""
        return make_detector(self._sized(), self.dtype, self.extent)

    def with_thresholds(self, thresholds: Thresholds) -> ResolvedParameters:
        """Resolve for given thresholds, of which quantiles have been turned into strengths."""
        contrast = self.options.threshold_units == "contrast"
        return self._resolved(self._sized(), *complete(*thresholds), contrast, None)

    def with_sample(self, sample: Sample) -> ResolvedParameters:
        """Resolve by the automatic choice."""
        options = self.options
        if options.adaptive:
            return self._adaptive(sample)
        chosen = automatic.choose_from(*sample, self.plan, options.sensitivity, options.lab)
        low, high = chosen.low_threshold, chosen.high_threshold
        return self._resolved(with_size(self.plan, chosen), low, high, False, chosen.noise)

    def largest_plan(self) -> FilterPlan:
        """Return the plan at the largest size that it may come to have."""
        if self.plan.sizes or not self.options.automatic:
            return self._sized()
        return self.plan._replace(sizes=automatic.largest_sizes(self.plan))

    def _adaptive(self, sample: Sample) -> ResolvedParameters:
        (pieces, shape), plan = sample, self.plan
        # A surface has no one plane to be thinned in, and a kernel's options ask for its ridges.
        kernel = plan.sizes, plan.kernel, plan.degree, plan.mode
        on_gradient = plan.ndim == 3 or kernel != ((), "separable", 2, "nearest")
        if on_gradient and not plan.sizes:
            plan = with_size(plan, automatic.choose_from(*sample, plan))
        plan = plan._replace(sizes=automatic.usual_sizes(plan))
        # This detector only places the edges, so no threshold decides its precision.
        located = self._resolved(plan, 0.0, 0.0, False, None)
        answer = automatic.STEP if on_gradient else automatic.BOUNDARY
        viewer = automatic.find_viewer(pieces, shape[-plan.ndim :], answer, self.options.lab)
        probability = automatic.EdgeProbability(
            plan, viewer, shape[-plan.ndim :], located.detector if on_gradient else None
        )
        low, high = automatic.probability_levels(self.options.sensitivity)
        return located._replace(low=low, high=high, probability=probability)

    def _sized(self) -> FilterPlan:
        return self.plan.with_default_size(SIZE_FOR_THRESHOLDS)

    def _resolved(
        self, plan: FilterPlan, low: float, high: float, contrast: bool, noise: float | None
    ) -> ResolvedParameters:
        detector = make_detector(plan, self.dtype, self.extent, low, contrast=contrast)
        gap = gap_length(self.options, plan)
        return ResolvedParameters(
            detector, low, high, "contrast" if contrast else "gradient", gap, noise
        )


def resolve_parameters(
    masked: MaskedImage, plan: FilterPlan, options: CannyOptions
) -> ResolvedParameters:
    """Choose what `options` leave open, and build the detector that suits the thresholds."""
    resolver = Resolver(plan, options, masked.values.dtype, lambda: masked.extent)
    if options.automatic:
        return resolver.with_sample(sample_of(masked))
    if options.by_quantiles:
        detector = resolver.ranking_detector()
        return resolver.with_thresholds(_quantiles(masked, detector, resolver.given))
    return resolver.with_thresholds(resolver.given)


def sample_of(masked: MaskedImage) -> Sample:
    """Return what the automatic choice needs of an image in memory."""
    return automatic.take_sample(masked), automatic.shape_of(masked)


def with_size(plan: FilterPlan, estimate: CannyParameters) -> FilterPlan:
    """Return the plan at the size that was chosen."""
    size = estimate.size
    return plan._replace(sizes=size if isinstance(size, tuple) else (size,) * plan.ndim)


def _quantiles(masked: MaskedImage, detector: Detector, fractions: Thresholds) -> Thresholds:
    """Return quantiles of the valid pixels' strengths: the values at rank ⌊fraction (n − 1)⌋."""
    frames = [detector.ridges(*masked.frame(index)) for index in np.ndindex(masked.looped_shape)]
    strengths = np.concatenate([np.abs(each[each == each]) for each in frames] or [np.zeros(0)])
    if not len(strengths):
        return 0.0, 0.0
    ranks = [None if each is None else int(each * (len(strengths) - 1)) for each in fractions]
    strengths.partition([rank for rank in ranks if rank is not None])
    return [None if rank is None else float(strengths[rank]) * detector.unit for rank in ranks]
