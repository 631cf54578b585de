"""The edge filters of ``skimage.filters``."""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Mode
from .._gradient import run
from .._gradient.plan import Axes, FilterOptions, as_image
from ..kernels._terms import Terms, partial_terms

#: The taps up to the centre in Farid and Simoncelli (2004), "Differentiation of discrete
#: multidimensional signals", to scikit-image's number of digits.
_FARID = (
    (0.109603762960254, 0.276690988455557),
    (0.0376593171958126, 0.249153396177344, 0.426374573253687),
)
#: Each filter's differentiator and smoother, as correlation taps.
_TAPS = {
    "sobel": ([-1, 0, 1], [1 / 4, 2 / 4, 1 / 4]),
    "scharr": ([-1, 0, 1], [3 / 16, 10 / 16, 3 / 16]),
    "farid": ([*np.negative(_FARID[0]), 0, *_FARID[0][::-1]], [*_FARID[1], *_FARID[1][1::-1]]),
}


def sobel(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    axis: Axes = None,
    mode: Mode = "reflect",
    cval: float = 0.0,
    size: int | None = None,
) -> Array:
    """Filter with Sobel's kernel, with the arguments and values of ``skimage.filters.sobel``.

    Parameters
    ----------
    image : array_like
        Of any real dtype and any number of axes. Integers are divided by their dtype's maximum.
    mask : array_like, optional
        The result is 0 outside it, on the pixels that touch those, and on the image's border.
    axis : int or sequence of int, optional
        One axis gives the signed derivative along it, which is 2 on a unit ramp. Several give the
        root of the sum of their squares, over the root of ``image.ndim``. The default is all.
    mode : {"reflect", "nearest", "mirror", "wrap", "constant"}
        How the image continues past its border.
    cval : float
        The value there when `mode` is ``"constant"``, on the scale where integers end at 1.
    size : int, optional
        Use the smooth kernel with this many taps, at the same gain.

    Returns
    -------
    ndarray
        float32 for float32 and float16, and else float64.

    Examples
    --------
    >>> from smoothedge.compat import sobel
    >>> sobel([[0.0, 0.0, 1.0, 1.0]], axis=1)
    array([[0., 1., 1., 0.]])
    """
    return _filter("sobel", image, mask, axis, mode, cval, size)


def scharr(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    axis: Axes = None,
    mode: Mode = "reflect",
    cval: float = 0.0,
    size: int | None = None,
) -> Array:
    """Filter with Scharr's kernel, as ``skimage.filters.scharr`` does. See `sobel` for the rest."""
    return _filter("scharr", image, mask, axis, mode, cval, size)


def farid(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    axis: Axes = None,
    mode: Mode = "reflect",
    cval: float = 0.0,
    size: int | None = None,
) -> Array:
    """Filter with Farid's kernel, as ``skimage.filters.farid`` does. See `sobel` for the rest.

    A unit ramp gives 0.992.
    """
    return _filter("farid", image, mask, axis, mode, cval, size)


def _filter(
    name: str,
    image: ArrayLike,
    mask: ArrayLike | None,
    axis: Axes,
    mode: Mode,
    cval: float,
    size: int | None,
) -> Array:
    values = _as_float(image)
    ndim = values.ndim
    plan = FilterOptions(axes=range(ndim), mode=mode, cval=cval).plan(values.shape)
    listed = plan.axes if axis is None else np.atleast_1d(axis)
    if not (axes := [checks.axis("axis", each, ndim) for each in listed]):
        raise ValueError("axis must name at least one axis; None means all")
    inside = None if mask is None else eroded(mask, values.shape)
    size = None if size is None else checks.kernel_size("size", size)
    weight = 1 / math.sqrt(ndim) if len(axes) > 1 else 1.0
    plan = plan._replace(kernel=_kernel(name, size, weight))
    if ndim > 1 and sorted(axes) == list(range(ndim)):
        result = run.magnitude(values, plan)
    else:
        parts = run.apply(values, plan, tuple((plan.first_orders[each],) for each in axes))
        result = parts[0] if len(axes) == 1 else np.hypot.reduce(parts)
    if inside is not None:
        result[~inside] = 0
    return result


def _as_float(image: ArrayLike) -> Array:
    """Scale as ``skimage.util.img_as_float`` does."""
    dtype = getattr(image, "dtype", None)  # A masked array loses it to the NaN of `as_image`.
    values = as_image(image)
    dtype = dtype if isinstance(dtype, np.dtype) else values.dtype
    if dtype.kind == "f":
        return values
    full_scale = 1 if dtype.kind == "b" else np.iinfo(dtype).max
    values = np.asarray(np.multiply(values, 1 / full_scale, dtype=np.float64))
    return np.maximum(values, -1, out=values) if dtype.kind == "i" else values


def eroded(mask: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the pixels whose whole neighbourhood lies in the mask and in the image."""
    inside = checks.real_array("mask", mask) != 0
    if inside.shape != shape:
        raise ValueError(f"mask must have the image's shape, {shape}, got {inside.shape}")
    inside = np.pad(inside, 1)
    for _ in shape:
        inside = np.moveaxis(inside[:-2] & inside[1:-1] & inside[2:], 0, -1)
    return np.asarray(inside)


@functools.lru_cache(maxsize=64)
def _kernel(name: str, size: int | None, weight: float) -> Callable[[tuple[int, ...]], Terms]:
    along, across = (np.array(taps, float) for taps in _TAPS[name])
    gain = float(along @ np.arange(len(along)))

    def terms(orders: tuple[int, ...]) -> Terms:
        factors, scale = tuple(along if order else across for order in orders), weight
        if size is not None:
            (factors,) = partial_terms((size,) * len(orders), orders, "separable", 2)
            scale *= gain
        return ((*factors[:-1], factors[-1] * scale),)

    return terms
