"""The sizes that are tried, how a binned sample stands in for each, and what they do to noise."""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._gradient.plan import FilterPlan, size_for
from ..detector import response

#: The variances of the smoothing along the finest axis, in pixels², for sizes 5 to 515. Each
#: flight is tried on one sample. It starts where the last one ended, so that rungs compare.
_FLIGHTS = ((0.5, 1, 2, 4), (4, 8, 16), (16, 32, 64, 128))
#: The most variance that a sample's margins allow for, in its own pixels².
_MOST_VARIANCE = 8
_MOST_BIN = 4
#: An image is at least this many sigmas long at any size that is tried.
_LEAST_SIGMAS = 12


class Scale(NamedTuple):
    """A plan, and the one that does the same to the image binned by `bins`."""

    plan: FilterPlan
    binned: FilterPlan
    bins: tuple[int, ...]

    @property
    def correction(self) -> float:
        """The factor from a gradient in the sample to one in the image: sizes are rounded."""
        return noise_gain(self.plan) / noise_gain(self.binned) * math.sqrt(math.prod(self.bins))

    @property
    def variance(self) -> float:
        """The variance of the smoothing along the finest axis, in the sample's pixels²."""
        return max(self.sigmas) ** 2

    @property
    def sigmas(self) -> list[float]:
        """The deviation of the smoothing along each axis, in the sample's pixels."""
        return [math.sqrt((size - 3) / 4 + 1 / 3) for size in self.binned.sizes]


def at_variance(plan: FilterPlan, variance: float) -> FilterPlan:
    """Return the plan that smooths every axis by one length. Its finest spacing must be 1."""
    sigma = math.sqrt(variance)
    return plan._replace(sizes=tuple(size_for(sigma, step, plan.degree) for step in plan.spacing))


def scale_of(
    plan: FilterPlan, shape: tuple[int, ...], bins: tuple[int, ...] | None = None
) -> Scale:
    """Return the scale of a plan that has its sizes, on frames of `shape`."""
    variances = [(size - 3) / 4 for size in plan.sizes]
    if bins is None:
        bins = _bins([variance / _MOST_VARIANCE for variance in variances], shape)
    sizes = []
    for size, variance, step in zip(plan.sizes, variances, bins, strict=True):
        # A difference adds a variance of 1/3, and a bin one of (step² − 1)/12.
        left = (variance + 1 / 3 - (step**2 - 1) / 12) / step**2 - 1 / 3
        left = min(max(left, 0), _MOST_VARIANCE)
        sizes.append(min(size, size_for(math.sqrt(left), 1, plan.degree)))
    spacing = tuple(length * step for length, step in zip(plan.spacing, bins, strict=True))
    return Scale(plan, plan._replace(sizes=tuple(sizes), spacing=spacing), bins)


@functools.lru_cache(maxsize=32)
def flights(plan: FilterPlan, shape: tuple[int, ...]) -> tuple[tuple[Scale, ...], ...]:
    """Return the scales to try, finest first, in groups that share a sample."""
    longest = max(length * step for length, step in zip(shape, plan.spacing, strict=True))
    most = max((longest / _LEAST_SIGMAS) ** 2, _FLIGHTS[0][0])
    groups: list[tuple[Scale, ...]] = []
    for variances in _FLIGHTS:
        bins = _bins([variances[0] / 2 / step**2 for step in plan.spacing], shape)
        plans = dict.fromkeys(at_variance(plan, each) for each in variances if each <= most)
        if len(plans) > bool(groups):
            groups.append(tuple(scale_of(each, shape, bins) for each in plans))
    return tuple(groups)


def _bins(areas: list[float], shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the least powers of two whose squares reach `areas`, where there is room."""
    bins = []
    for area, length in zip(areas, shape, strict=True):
        step = 1
        while step**2 < area and step < _MOST_BIN and length >= 16 * step:
            step *= 2
        bins.append(step)
    return tuple(bins)


def step_gains(plan: FilterPlan) -> list[float]:
    """Return the gradient at a unit step across each axis."""
    return [step / length for step, length in zip(response(plan).step, plan.spacing, strict=True)]


def noise_gain(plan: FilterPlan) -> float:
    """Return the deviation of the gradient's noisiest component under unit white noise."""
    return max(_noise_gains(plan))


@functools.lru_cache(maxsize=128)
def _noise_gains(plan: FilterPlan) -> list[float]:
    gains = []
    for orders, length in zip(plan.first_orders, plan.spacing, strict=True):
        terms = plan.terms(orders)
        power = sum(math.prod(map(np.dot, one, other)) for one in terms for other in terms)
        gains.append(math.sqrt(power) / length)
    return gains


@functools.lru_cache(maxsize=128)
def noise_spread(plan: FilterPlan) -> float:
    """Return the distance from quantile 0.2 to 0.6 of noise's magnitude, in deviations.

    It is 0.69 for two equal components, and down to 0.51 where uneven spacing weakens some.
    """
    count = 64 if plan.ndim == 2 else 16
    normal = np.array([NormalDist().inv_cdf(0.5 + (k + 0.5) / count / 2) for k in range(count)])
    squares = [(normal * gain / noise_gain(plan)) ** 2 for gain in _noise_gains(plan)]
    low, high = np.sqrt(np.quantile(functools.reduce(np.add.outer, squares), (0.2, 0.6)))
    # With a third equal component it is 0.71. Leaving that out errs towards more noise.
    return min(float(high - low), 0.686)


@functools.lru_cache(maxsize=128)
def border_gains(plan: FilterPlan) -> tuple[float, float]:
    """Return how much a border or a mask raises white noise by repeating its pixels.

    The first factor is for one border, the second for the line on which two meet in 3D.
    """
    across = []
    for axis in range(plan.ndim):
        taps = plan.terms(plan.first_orders[axis - 1])[0][axis]
        outer, inner = np.split(taps, [len(taps) // 2 + 1])
        across.append(math.sqrt((outer.sum() ** 2 + inner @ inner) / (taps @ taps)))
    one = two = 1.0
    for axis, gain in enumerate(_noise_gains(plan)):
        others, share = across[:axis] + across[axis + 1 :], gain / noise_gain(plan)
        one, two = max(one, share * max(others)), max(two, share * math.prod(others))
    return one, two


@functools.lru_cache(maxsize=128)
def ringing(plan: FilterPlan) -> float:
    """Return the height of the false ridge beside a step, over the true one's. 0 at degree 2."""
    taps = plan.terms(plan.first_orders[0])
    profile = np.cumsum(sum(term[0] * math.prod(map(np.sum, term[1:])) for term in taps))
    return float(max(profile.max(), 0) / -profile.min())
