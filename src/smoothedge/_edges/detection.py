"""Canny's algorithm, from a public function's arguments to the edges of each frame."""

from collections.abc import Callable, Mapping
from typing import Any, Final, NamedTuple

import numpy as np

from .._gradient.plan import Array, FilterPlan, as_image, plan_from
from .._loops.records import EUCLIDEAN
from .automatic import choose, estimate_noise
from .detector import Detector, make_detector
from .gaps import check_gap, close_gaps, gap_length
from .hysteresis import Bitmaps
from .masked_image import MaskedImage, mask_image
from .parameters import (
    SIZE_FOR_THRESHOLDS,
    CannyParameters,
    Thresholds,
    compact_size,
    complete,
    thresholds_from,
)


class Detection(NamedTuple):
    """A scene with everything settled that finding its edges needs."""

    scene: MaskedImage
    detector: Detector
    low: float
    high: float
    contrast: bool = False
    #: The automatic choice, if one was made.
    chosen: CannyParameters | None = None
    gap: bool | float = False

    def write_edges(
        self, index: tuple[int, ...], out: Array, on: int = 1, reuse: Bitmaps | None = None
    ) -> Array:
        """Write the edges of one frame into `out`, as 0 and `on`."""
        frame, valid = self.scene.frame(index)
        candidates = self.detector.candidates(frame, valid, self.low, self.high, reuse)
        candidates.link()
        candidates.write(out, on)
        if self.gap:
            out[close_gaps(out != 0, valid, gap_length(self.gap, self.detector.plan))] = on
        return out

    def write_all_edges(self, out: Array) -> None:
        """Write the edges of every frame into `out`, which has the image's axes but channels."""
        frames = self.detector.plan.map_frames(out)
        for index in np.ndindex(self.scene.looped_shape):
            self.write_edges(index, frames[index])


def prepare(image: Any, arguments: Mapping[str, Any]) -> Detection:
    """Check the `arguments` of `canny` or its kin, and choose what they leave open."""
    image = as_image(image)
    plan, thresholds = plan_from(image.shape, arguments), thresholds_from(arguments)
    gap = check_gap(arguments.get("close_gaps", False))
    color_space = arguments.get("color_space", "raw")
    scene = mask_image(image, arguments.get("mask"), plan, color_space)
    return settle(scene, plan, thresholds, photograph=color_space == "lab")._replace(gap=gap)


def settle(
    scene: MaskedImage,
    plan: FilterPlan,
    thresholds: Thresholds,
    *,
    photograph: bool = False,
    norm: int = EUCLIDEAN,
    quantiles: Callable[[MaskedImage, Detector, list[float]], list[float]] | None = None,
) -> Detection:
    """Turn the thresholds into strengths, and build the detector that suits them."""
    chosen = None
    if thresholds.automatic:
        chosen = choose(scene, plan, thresholds.sensitivity, photograph)
        plan, low, high = with_size(plan, chosen), chosen.low_threshold, chosen.high_threshold
    else:
        plan = plan.with_default_size(SIZE_FOR_THRESHOLDS)
        given = [thresholds.low, thresholds.high]
        if thresholds.units == "quantile":
            detector = make_detector(plan, scene.values.dtype, lambda: scene.extent, norm=norm)
            fractions = [fraction for fraction in given if fraction is not None]
            found = (quantiles or strength_quantiles)(scene, detector, fractions)
            given = [None if fraction is None else found.pop(0) for fraction in given]
        low, high = complete(*given)
    contrast = thresholds.units == "contrast" and not thresholds.automatic
    detector = make_detector(
        plan, scene.values.dtype, lambda: scene.extent, low, contrast=contrast, norm=norm
    )
    return Detection(scene, detector, low, high, contrast, chosen)


def describe(detection: Detection) -> CannyParameters:
    """Return the values that a detection uses."""
    if detection.chosen:
        return detection.chosen
    plan = detection.detector.plan
    noise = estimate_noise(detection.scene, plan)
    units: Final = "contrast" if detection.contrast else "gradient"
    return CannyParameters(compact_size(plan.sizes), detection.low, detection.high, noise, units)


def with_size(plan: FilterPlan, parameters: CannyParameters) -> FilterPlan:
    """Return the plan at the size that was chosen."""
    size = parameters.size
    return plan._replace(sizes=size if isinstance(size, tuple) else (size,) * plan.ndim)


def strength_quantiles(
    scene: MaskedImage, detector: Detector, fractions: list[float]
) -> list[float]:
    """Return quantiles of the valid pixels' strengths: the values at rank ⌊fraction (n − 1)⌋."""
    frames = [detector.ridges(*scene.frame(index)) for index in np.ndindex(scene.looped_shape)]
    strengths = np.concatenate([np.abs(each[each == each]) for each in frames] or [np.zeros(0)])
    if not len(strengths):
        return [0.0] * len(fractions)
    ranks = [int(fraction * (len(strengths) - 1)) for fraction in fractions]
    strengths.partition(ranks)
    return [float(strengths[rank]) * detector.unit for rank in ranks]
