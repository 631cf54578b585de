"""An image made ready for detection: its frames, which pixels count, and the range of values."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Mask
from .._gradient.plan import FilterPlan
from .colour import to_lab, white_of
from .options import CannyOptions

#: The least and the greatest value of the pixels that count; (0, 0) if there are none.
Extent = tuple[float, float]


@dataclass(frozen=True, eq=False)
class MaskedImage:
    """`values` is looped axes × channels × spatial axes. `valid` lacks the channel axis."""

    values: Array
    valid: Mask | None
    ndim: int
    known_extent: Extent | None = None

    @property
    def looped_shape(self) -> tuple[int, ...]:
        return self.values.shape[: -self.ndim - 1]

    @functools.cached_property
    def extent(self) -> Extent:
        return self.known_extent or _extent(self.values, self.valid, self.ndim)

    def frame(self, index: tuple[int, ...]) -> tuple[Array, Mask | None]:
        """Return one frame's values and its valid pixels."""
        return self.values[index], None if self.valid is None else self.valid[index]


def prepare_image(
    image: Array, mask: ArrayLike | None, plan: FilterPlan, options: CannyOptions
) -> MaskedImage:
    """Return the values in which edges are sought, and which of them count."""
    masked = in_window(mask_image(image, mask, plan), options)
    if options.lab:
        return in_lab(masked, white_of(masked.values, masked.valid, masked.ndim))
    return masked


def mask_image(image: Array, mask: ArrayLike | None, plan: FilterPlan) -> MaskedImage:
    """Check `mask`, and leave out the pixels that are not finite as well."""
    valid = None
    if mask is not None:
        valid = frames_of_mask(as_mask(checks.real_array("mask", mask)), image.shape, plan)
    return mask_non_finite(plan.frames(image), valid, plan.ndim)


def in_window(masked: MaskedImage, options: CannyOptions) -> MaskedImage:
    """Clip the values to the window, if there is one. Masked pixels stay masked."""
    values = clip_to_window(masked.values, options)
    return masked if values is masked.values else MaskedImage(values, masked.valid, masked.ndim)


def in_lab(masked: MaskedImage, white: float) -> MaskedImage:
    """Convert an sRGB photograph to CIELAB."""
    return mask_non_finite(to_lab(masked.values, masked.ndim, white), masked.valid, masked.ndim)


def as_mask(values: Any) -> Any:
    """Return where a NumPy or dask array is neither 0 nor NaN."""
    return values if values.dtype == bool else (values != 0) & (values == values)


def frames_of_mask(mask: Any, shape: tuple[int, ...], plan: FilterPlan) -> Any:
    """View a mask of the whole image, or of one frame, as looped axes × spatial axes."""
    whole = plan.map_shape(shape)
    if mask.shape == whole:
        return plan.map_frames(mask)
    in_array_order = sorted(plan.axes)
    one_frame = tuple(shape[axis] for axis in in_array_order)
    if mask.shape != one_frame:
        allowed = whole if whole == one_frame else f"{whole} or {one_frame}"
        raise ValueError(f"mask must have shape {allowed}, got {mask.shape}")
    mask = mask.transpose([in_array_order.index(axis) for axis in plan.axes])
    return np.broadcast_to(mask, tuple(shape[axis] for axis in (*plan.looped_axes, *plan.axes)))


def mask_non_finite(values: Array, valid: Mask | None, ndim: int) -> MaskedImage:
    """Return the image of those `valid` pixels that are finite in every channel."""
    if valid is not None and valid.all():
        valid = None
    if values.dtype.kind != "f":
        return MaskedImage(values, valid, ndim)
    extent = _extent(values, valid, ndim)
    if all(map(math.isfinite, extent)):
        return MaskedImage(values, valid, ndim, extent)
    finite = np.asarray(np.isfinite(values).all(axis=-ndim - 1))
    return MaskedImage(values, finite if valid is None else finite & valid, ndim)


def _extent(values: Array, valid: Mask | None, ndim: int) -> Extent:
    if valid is not None:
        values = values[np.broadcast_to(np.expand_dims(valid, -ndim - 1), values.shape)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)


def clip_to_window(values: Any, options: CannyOptions) -> Any:
    """Return a NumPy or dask array, clipped. Integers stay integers if the window's ends are."""
    if options.window is None:
        return values
    whole = values.dtype.kind in "iu" and all(end % 1 == 0 for end in options.window)
    dtype = values.dtype.newbyteorder("=") if whole else checks.float_type(values.dtype)
    limits: Any = np.iinfo(dtype) if whole else np.finfo(dtype)
    least, most = (limits.min, limits.max) if whole else (float(limits.min), float(limits.max))
    low, high = (dtype.type(min(max(end, least), most)) for end in options.window)
    return np.clip(values, low, high).astype(dtype, copy=False)


def windowed_dtype(dtype: np.dtype[Any], options: CannyOptions) -> np.dtype[Any]:
    """Return the dtype that `clip_to_window` gives."""
    return np.asarray(clip_to_window(np.zeros(0, dtype), options)).dtype
