"""The checked options of a filter, and the plan that they give for an image of some shape."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import MODES, SYNONYMS, Array, Floats, Mode
from ..kernels._terms import KERNELS, Terms, partial_terms
from .records import RIDGE_REACH

Size = int | Sequence[int] | None
Lengths = float | Sequence[float] | None
Axes = int | Sequence[int] | None

#: In 3D, scratch memory grows with the cube of a kernel's reach. At this size it is about 50 MB.
_FOLDED_ABOVE = 1001


class FilterPlan(NamedTuple):
    """Which axes to filter, and how. `sizes` and `spacing` follow the order of `axes`."""

    axes: tuple[int, ...]
    channel_axis: int | None
    looped_axes: tuple[int, ...]
    sizes: tuple[int, ...]  # Empty if the caller gave no scale.
    spacing: tuple[float, ...]
    #: A name, or (for the drop-in modules) a hashable function from orders to a kernel.
    kernel: str | Callable[[tuple[int, ...]], Terms]
    degree: int
    mode: Mode
    cval: float
    workers: int | None
    #: The lengths of a volume along `axes`, if the kernel is so long that it is folded into them.
    folded_to: tuple[int, ...] = ()

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return len(self.axes)

    @property
    def first_orders(self) -> tuple[tuple[int, ...], ...]:
        """The orders of each component of the gradient."""
        return tuple(tuple(int(a == b) for b in range(self.ndim)) for a in range(self.ndim))

    def with_default_size(self, size: int) -> "FilterPlan":
        """Use `size` if no scale was given, or the least that the degree needs."""
        if self.sizes:
            return self
        return self._replace(sizes=(max(size, least_size(self.degree)),) * self.ndim)

    def terms(self, orders: tuple[int, ...]) -> Terms:
        """Return the kernel of a partial derivative, for unit spacing."""
        if not isinstance(self.kernel, str):
            return self.kernel(orders)
        terms = partial_terms(self.sizes, orders, self.kernel, self.degree)
        if not self.folded_to:
            return terms
        modes = (self.mode,) * self.ndim
        return tuple(tuple(map(_fold_taps, term, self.folded_to, modes)) for term in terms)

    def frames(self, image: Array) -> Array:
        """View an image as looped axes × channels × spatial axes."""
        if self.channel_axis is None:
            return image[..., None].transpose(*self.looped_axes, -1, *self.axes)
        return image.transpose(*self.looped_axes, self.channel_axis, *self.axes)

    def map_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of a result that has one value for all channels."""
        return tuple(length for axis, length in enumerate(shape) if axis != self.channel_axis)

    def map_frames(self, result: Array) -> Array:
        """View such a result as looped axes × spatial axes."""
        order = (*self.looped_axes, *self.axes)
        if self.channel_axis is not None:
            order = tuple(axis - (axis > self.channel_axis) for axis in order)
        return result.transpose(order)


def as_image(image: ArrayLike) -> Array:
    """Return an array of real numbers. The masked values of a masked array become NaN."""
    array = checks.real_array("image", image)
    hidden = getattr(image, "_mask", None) if isinstance(image, np.ndarray) else None
    if hidden is not None and hidden.any():
        return np.where(hidden, checks.float_type(array.dtype).type(np.nan), array)
    return array


def least_size(degree: int) -> int:
    """Return the shortest centred kernel that is exact up to `degree`."""
    return max(3, (degree + 1) | 1)


def binomial_variance(size: int) -> float:
    """Return the variance of a kernel's binomial part, in pixels². It defines sigma."""
    return (size - 3) / 4


def sigma_for(size: int, spacing: float = 1.0) -> float:
    """Return the smoothing of a size, as a length."""
    return math.sqrt(binomial_variance(size)) * spacing


def size_for(sigma: float, spacing: float = 1.0, degree: int = 2) -> int:
    """Return the odd size whose variance is nearest to that of `sigma`."""
    largest = sigma_for(checks.MAX_SIZE, spacing)
    if sigma > largest * (1 + 1e-9):
        raise ValueError(
            f"sigma must be at most {largest:.4g} at a spacing of {spacing:g}, which takes the "
            f"largest size, {checks.MAX_SIZE}; got {sigma:g}. Is it in the units of spacing? "
            "For a coarser scale, shrink the image first"
        )
    return max(2 * math.floor(2 * (sigma / spacing) ** 2 + 0.5) + 3, least_size(degree))


@dataclass(frozen=True)
class FilterOptions:
    """The options that all image functions share, as `smoothedge.gradient` describes them.

    They are checked once, here, and become plain Python values that compare and hash.
    """

    size: Size = None
    sigma: Lengths = None
    kernel: str = "separable"
    degree: int = 2
    spacing: Lengths = None
    axes: Axes = None
    channel_axis: int | None = None
    mode: str = "nearest"
    cval: float = 0.0
    workers: int | None = None

    #: An axis of one of these lengths is too likely to hold channels to be taken for depth.
    channel_counts: ClassVar[tuple[int, ...]] = (3, 4)

    def __post_init__(self) -> None:
        size, sigma, checked = self.size, self.sigma, vars(self)
        if size is not None and sigma is not None:
            raise ValueError(f"give size or sigma, not both; got size={size!r} and sigma={sigma!r}")
        if size is not None:
            checked["size"] = checks.one_or_each("size", size, checks.kernel_size)
        if sigma is not None:
            checked["sigma"] = checks.one_or_each("sigma", sigma, checks.non_negative)
        if self.spacing is not None:
            checked["spacing"] = checks.one_or_each("spacing", self.spacing, checks.positive)
        if self.axes is not None:
            checked["axes"] = tuple(checks.integer("axes", axis) for axis in _listed(self.axes))
        if self.channel_axis is not None:
            checked["channel_axis"] = checks.integer("channel_axis", self.channel_axis)
        if self.workers is not None:
            checked["workers"] = checks.integer("workers", self.workers, minimum=1)
        checked["kernel"] = str(checks.choice("kernel", self.kernel, KERNELS))
        checked["degree"] = checks.integer("degree", self.degree, minimum=1)
        checked["cval"] = checks.real("cval", self.cval)
        check_mode(self.mode)
        checked["mode"] = str(self.mode)

    def plan(self, shape: tuple[int, ...]) -> FilterPlan:
        """Match the options to the axes of an image of `shape`."""
        channel_axis = self.channel_axis
        if channel_axis is not None:
            channel_axis = checks.axis("channel_axis", channel_axis, len(shape))
            if not shape[channel_axis]:
                raise ValueError(f"channel_axis={channel_axis} has no channels in shape {shape}")
        elif self.axes is None and len(shape) == 3:
            self._refuse_unnamed_channels(shape)
        spatial = _spatial_axes(self.axes, channel_axis, shape)
        looped = tuple(a for a in range(len(shape)) if a not in spatial and a != channel_axis)
        count = len(spatial)
        steps = checks.broadcast("spacing", 1.0 if self.spacing is None else self.spacing, count)
        sizes: tuple[int, ...] = ()
        if self.size is not None:
            sizes = checks.broadcast("size", self.size, count)
        elif self.sigma is not None:
            pairs = zip(checks.broadcast("sigma", self.sigma, count), steps, strict=True)
            sizes = tuple(size_for(sigma, step, self.degree) for sigma, step in pairs)
        kernel, degree, mode = self.kernel, self.degree, check_mode(self.mode)
        lengths = tuple(shape[axis] for axis in spatial)
        folded_to = (
            lengths if count > 2 and max(sizes, default=0) > _FOLDED_ABOVE and all(lengths) else ()
        )
        return FilterPlan(
            spatial,
            channel_axis,
            looped,
            sizes,
            steps,
            kernel,
            degree,
            mode,
            self.cval,
            self.workers,
            folded_to,
        )

    def _refuse_unnamed_channels(self, shape: tuple[int, ...]) -> None:
        """Raise if a short first or last axis may hold channels, and no option says otherwise."""
        if any(
            isinstance(each, tuple) and len(each) == 3
            for each in (self.size, self.sigma, self.spacing)
        ):
            return
        for axis, others in ((-1, shape[:2]), (0, shape[1:])):
            if shape[axis] in self.channel_counts and min(others) > shape[axis] + 1:
                raise ValueError(
                    f"an image of shape {shape} looks like {shape[axis]} channels: pass "
                    f"channel_axis={axis}. If it really is a volume, pass axes=(0, 1, 2) or a "
                    "spacing for each of its three axes"
                )


def check_mode(mode: str) -> Mode:
    """Return the usual name of a border mode."""
    name = SYNONYMS.get(mode, mode) if isinstance(mode, str) else mode
    return MODES[MODES.index(checks.choice("mode", name, MODES))]


def _listed(axes: int | Sequence[int]) -> Iterable[Any]:
    return axes if np.iterable(axes) else (axes,)


def _spatial_axes(axes: Axes, channel_axis: int | None, shape: tuple[int, ...]) -> tuple[int, ...]:
    if axes is None:
        spatial = tuple(axis for axis in range(len(shape)) if axis != channel_axis)
    else:
        spatial = tuple(checks.axis("axes", axis, len(shape)) for axis in _listed(axes))
        if len(set(spatial)) < len(spatial) or channel_axis in spatial:
            raise ValueError(f"axes must differ from each other and from channel_axis, got {axes}")
    if not spatial:
        raise ValueError(f"image must have a spatial axis, got shape {shape} and axes={axes}")
    return spatial


def _fold_taps(taps: Floats, length: int, mode: Mode) -> Floats:
    """Add up the centred taps that always fall on the same pixel of an axis of `length`."""
    offsets = np.arange(len(taps)) - len(taps) // 2
    periods = {"wrap": length, "reflect": 2 * length, "mirror": max(2 * length - 2, 1)}
    # Suppression needs the gradient a little beyond the border too.
    radius = periods[mode] // 2 if mode in periods else length + RIDGE_REACH
    if radius >= offsets[-1]:
        return taps
    if mode in periods:
        offsets = (offsets + radius) % periods[mode] - radius
    folded = np.bincount(offsets.clip(-radius, radius) + radius, taps, 2 * radius + 1)
    # The loops take exactly even or odd taps. This also shares out a tap at half the period.
    sign = 1 if np.array_equal(taps, taps[::-1]) else -1
    return np.asarray((folded + sign * folded[::-1]) / 2, np.float64)
