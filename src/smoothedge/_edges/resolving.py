"""From the options of a call to the detector and the thresholds that it runs with."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from .._gradient.plan import Array, FilterPlan
from .automatic import choose, estimate_noise
from .detector import Detector, detector_for_any_values, make_detector
from .gaps import gap_length
from .hysteresis import Bitmaps
from .masked_image import Extent, MaskedImage
from .options import CannyOptions
from .parameters import SIZE_FOR_THRESHOLDS, CannyParameters, compact_size, complete

#: The low and the high threshold. One of them may be missing.
Thresholds = Sequence[float | None]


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

    def find_ridges(
        self, frame: Array, valid: Array | None, reuse: Bitmaps | None = None
    ) -> Bitmaps:
        """Mark the weak and the strong ridge pixels of one frame."""
        return self.detector.candidates(frame, valid, self.low, self.high, reuse)

    def as_options(self) -> dict[str, Any]:
        """Return the options that find the same edges without choosing anything."""
        return {
            "size": compact_size(self.detector.plan.sizes),
            "low_threshold": float(self.low),
            "high_threshold": float(self.high),
            "threshold_units": self.units,
        }

    def describe(self, masked: MaskedImage) -> CannyParameters:
        """Return the public form, measuring the noise of `masked` if that is still unknown."""
        noise = estimate_noise(masked, self.detector.plan) if self.noise is None else self.noise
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

    def with_estimate(self, estimate: CannyParameters) -> ResolvedParameters:
        """Resolve for an automatic choice."""
        low, high = estimate.low_threshold, estimate.high_threshold
        return self._resolved(with_size(self.plan, estimate), low, high, False, estimate.noise)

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
        return resolver.with_estimate(choose(masked, plan, options.sensitivity, options.lab))
    if options.by_quantiles:
        detector = resolver.ranking_detector()
        return resolver.with_thresholds(_quantiles(masked, detector, resolver.given))
    return resolver.with_thresholds(resolver.given)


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
