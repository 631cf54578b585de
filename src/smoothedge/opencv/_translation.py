"""OpenCV's apertures, gains and norms, in the terms of our detector."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.records import EUCLIDEAN, SECTORS, STRONGEST_L1, STRONGEST_L2
from .._edges.detection import EdgeResult
from .._edges.detector import make_detector
from .._edges.masked_image import MaskedImage, mask_non_finite
from .._edges.resolving import ResolvedParameters
from .._gradient.plan import FilterOptions, FilterPlan
from ..kernels._terms import Terms

SCHARR = -1
#: OpenCV's own limit. The gain there is 2⁵⁹, and it soon leaves the range of float32.
LARGEST_APERTURE = 31
#: What each aperture gives on a unit ramp.
GAINS = {3: 8, 5: 128, 7: 2048, SCHARR: 32}


def sobel_taps(order: int, aperture: int) -> Array:
    """Return OpenCV's taps along one axis: differences of a binomial, or Scharr's."""
    if aperture == SCHARR and not order:
        return np.array([3.0, 10.0, 3.0])
    taps = np.ones(1)
    for k in range(max(aperture - 1, 2 if order else 0)):
        taps = np.convolve(taps, [-1, 1] if k < order else [1, 1])
    return taps


def check_aperture(value: Any) -> int:
    """Return `value` as one of OpenCV's apertures."""
    aperture = 3 if value is None else checks.integer("apertureSize", value)
    if aperture not in GAINS:
        raise ValueError(
            f"apertureSize must be 3, 5, 7 or -1 (Scharr), got {aperture}; "
            "for more smoothing, use size="
        )
    return aperture


@functools.lru_cache(maxsize=128)
def plan_for(size: int | None, workers: int | None) -> FilterPlan:
    """Return the plan of our own kernel. Without a size, it is left to the automatic choice."""
    return FilterOptions(size=size, workers=workers).plan((1, 1))


@functools.lru_cache(maxsize=128)
def aperture_plan(aperture: int, workers: int | None) -> FilterPlan:
    """Return the plan of an aperture's taps, scaled like ours so that a unit ramp gives 1."""
    return plan_for(max(aperture, 3), workers)._replace(kernel=_aperture_kernel(aperture))


@functools.cache
def _aperture_kernel(aperture: int) -> Callable[[tuple[int, ...]], Terms]:
    along, across = sobel_taps(1, aperture), sobel_taps(0, aperture)
    # Both divisors are powers of two, so 8-bit pixels give exactly OpenCV's integers over the gain.
    along, across = along * across.sum() / GAINS[aperture], across / across.sum()
    return lambda orders: (tuple(along if order else across for order in orders),)


def masked_frame(frame: Array) -> MaskedImage:
    """Return rows × columns × channels as the detector takes them."""
    return mask_non_finite(frame.transpose(2, 0, 1), None, 2)


def norm_of(l2: bool, channels: int) -> int:
    """Return the rule by which OpenCV makes one magnitude from the gradients of the channels."""
    if not l2:
        return STRONGEST_L1
    return EUCLIDEAN if channels == 1 else STRONGEST_L2


def detection_for(
    masked: MaskedImage, plan: FilterPlan, low: float, high: float, norm: int
) -> EdgeResult:
    """Return the detection with these thresholds, in intensity per pixel."""
    detector = make_detector(plan, masked.values.dtype, lambda: masked.extent, low, norm=norm)
    if not isinstance(plan.kernel, str):  # OpenCV's own taps go with its own suppression.
        detector = detector._replace(
            sweep_parameters=detector.sweep_parameters._replace(rule=SECTORS)
        )
    return EdgeResult(masked, ResolvedParameters(detector, low, high))


def plane_of(edges: Array) -> Array:
    """View a destination, which may have an axis of one channel, as rows × columns."""
    return edges if edges.ndim == 2 else edges[..., 0]
