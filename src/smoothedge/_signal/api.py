"""`derivative` and `smooth`, on whole arrays."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.arrays import Array
from ..kernels._families import Design
from .angles import Winding, check_period, unwrapping
from .plan import causal_runs, check_signal_design, end_stencils, stencil_at, step_factor
from .samples import check_positions, check_samples, elapsed, even_step
from .stencil import Floats, apply, apply_evenly
from .uneven import fit_unevenly

Family = Literal["smooth", "lanczos", "central"]


def derivative(
    y: ArrayLike,
    x: ArrayLike | None = None,
    *,
    spacing: float = 1.0,
    order: int = 1,
    size: int = 5,
    degree: int | None = None,
    causal: bool = False,
    axis: int = -1,
    family: Family = "smooth",
    initial: float = np.nan,
    period: float | None = None,
) -> NDArray[np.floating[Any]]:
    """Differentiate a noisy signal along one axis.

    The ends use one-sided kernels of the same degree, so a polynomial up to `degree` is exact from
    the first sample to the last. The exception is the first derivative on an uneven grid, which
    follows Holoborodko's formula and is exact on straight lines.

    Parameters
    ----------
    y : array_like
        The samples, of any real dtype. NaN spreads over the kernel's reach.
    x : array_like, optional
        The strictly increasing position of each sample along `axis`. ``datetime64`` and
        ``timedelta64`` count in seconds. They may be unevenly spaced.
    spacing : float
        The step between samples, in place of `x`.
    order : int
        The derivative to take.
    size : int
        The number of samples in each estimate: odd, unless `causal`. More samples reject more
        noise and blur more detail. A shorter signal is used whole.
    degree : int, optional
        Polynomials up to this degree are exact. The default is 2, or `order` if that is higher.
        ``size * degree**2`` may be up to 2 million.
    causal : bool
        Never use a later sample. The window grows from the start until it reaches `size`.
    axis : int
        The axis along which to differentiate.
    family : {"smooth", "lanczos", "central"}
        ``"smooth"`` removes high-frequency noise best. ``"lanczos"`` (Savitzky-Golay) passes the
        least white noise. ``"central"`` has degree ``size - 1``, and is for clean data.
    initial : float
        With `causal`, the result for the first `degree` samples, which are too few to go by.
    period : float, optional
        The values wrap at this period: 360 or 2π for angles. Steps must be under half of it.

    Returns
    -------
    ndarray
        Of the shape of `y`: float32 if that holds every value of its dtype, else float64.

    See Also
    --------
    smooth, StreamingDifferentiator, smoothedge.kernels.smooth

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge import derivative
    >>> t = np.arange(7) * 0.5
    >>> derivative(t**2, spacing=0.5)
    array([0., 1., 2., 3., 4., 5., 6.])
    >>> derivative(t**2, spacing=0.5, causal=True)
    array([nan, nan,  2.,  3.,  4.,  5.,  6.])
    >>> derivative([0, 3, 12, 15, 27], x=[0, 1, 4, 5, 9])
    array([3., 3., 3., 3., 3.])
    >>> derivative([340, 350, 0, 10, 20], period=360)
    array([10., 10., 10., 10., 10.])
    """
    design = check_signal_design(family, size, order, degree, causal)
    factor = step_factor(spacing, design.order)
    initial = checks.real("initial", initial)
    samples = check_samples("y", y)
    if samples.ndim == 0:
        raise ValueError(f"y must be an array of samples, got the single number {samples}")
    axis = checks.axis("axis", axis, samples.ndim)

    positions = None
    if x is not None:
        if spacing != 1:
            raise ValueError(f"give x or spacing, not both; got x and spacing={spacing}")
        x = check_positions(x, samples.shape[axis])
        positions = elapsed(x, x[0]) if len(x) else None
        if design.order != 1 and (step := even_step(x)) is not None:
            positions, factor = None, step_factor(step, design.order)
    return filter_samples(design, samples, axis, positions, factor, initial, check_period(period))


def smooth(
    y: ArrayLike,
    x: ArrayLike | None = None,
    *,
    size: int = 5,
    degree: int = 2,
    causal: bool = False,
    axis: int = -1,
    family: Literal["smooth", "lanczos"] = "smooth",
    period: float | None = None,
) -> NDArray[np.floating[Any]]:
    """Smooth a signal along one axis, leaving polynomials as they are.

    Parameters
    ----------
    y : array_like
        The samples, of any real dtype. NaN spreads over the kernel's reach.
    x : array_like, optional
        The position of each sample, if they are unevenly spaced. As for `derivative`.
    size : int
        The number of samples in each estimate: odd, unless `causal`.
    degree : int
        Polynomials up to this degree pass unchanged, at the ends too. A lower degree removes more
        noise. A causal smoother of degree 0 lags; from degree 1 it does not.
    causal : bool
        Never use a later sample. The first ``degree + 1`` samples pass as they are.
    axis : int
        The axis along which to smooth.
    family : {"smooth", "lanczos"}
        As for `derivative`. A causal ``"smooth"`` kernel removes high-frequency noise but
        amplifies white noise (1.9 times at size 11), so for white noise use ``"lanczos"`` (0.76).
    period : float, optional
        The values wrap at this period: 360 or 2π for angles. Steps must be under half of it.
        Each result lies near its own sample, so 359 may become 360.2 and never 180.

    Returns
    -------
    ndarray
        Of the shape of `y`: float32 if that holds every value of its dtype, else float64.

    Examples
    --------
    >>> from smoothedge import smooth
    >>> smooth([2, 1, 4, 3, 6, 5, 8, 7])  # A ramp, and noise at the Nyquist frequency.
    array([1., 2., 3., 4., 5., 6., 7., 8.])
    """
    # The central difference of order 0 would hand the signal back untouched.
    checks.choice("family", family, ("smooth", "lanczos"))
    return derivative(
        y,
        x,
        order=0,
        size=size,
        degree=degree,
        causal=causal,
        axis=axis,
        family=family,
        period=period,
    )


def filter_samples(
    design: Design,
    y: Array,
    axis: int,
    x: Floats | None,
    factor: float,
    initial: float,
    period: float | None,
) -> Array:
    """Filter C-contiguous floats. `factor` allows for the spacing where `x` is None."""
    if period is None or y.size == 0:
        return _filter(design, y, axis, x, factor, initial)
    turns = np.moveaxis(unwrapping(np.moveaxis(y, axis, 0), period, Winding())[0], 0, axis)
    out = _filter(design, np.add(y, turns, order="C"), axis, x, factor, initial)
    return (out if design.order else out - turns).astype(y.dtype, copy=False)


def _filter(
    design: Design, y: Array, axis: int, x: Floats | None, factor: float, initial: float
) -> Array:
    out = np.empty(y.shape, y.dtype)
    count = y.shape[axis]
    if y.size == 0:
        return out
    if count <= design.degree and not design.causal:
        raise ValueError(
            f"degree {design.degree} needs at least {design.degree + 1} samples, but y has {count} "
            f"along axis {axis} (shape {y.shape}); check axis, or lower the degree"
        )
    lines, out_lines = np.moveaxis(y, axis, 0), np.moveaxis(out, axis, 0)
    if x is not None and design.order != 1:
        fit_unevenly(design, lines, x, 0, initial, out_lines)
        return out

    behind = design.size - 1 if design.causal else design.size // 2
    if count >= design.size:
        stencil = stencil_at(design, design.size, behind).scaled(factor)
        stop = count if design.causal else count - behind
        if x is None:
            apply_evenly(stencil, y, axis, behind, stop, out)
        else:
            apply(stencil, lines, x, behind, stop, out_lines)

    if design.causal:
        for first, last, growing in causal_runs(design, 0, min(behind, count)):
            if growing is None:
                out_lines[first:last] = initial
            else:
                apply(growing.scaled(factor), lines, x, first, last, out_lines)
    else:
        ends = end_stencils(design, min(design.size, count), min(behind, (count + 1) // 2))
        for index, (left, right) in enumerate(ends):
            apply(left.scaled(factor), lines, x, index, index + 1, out_lines)
            apply(right.scaled(factor), lines, x, count - 1 - index, count - index, out_lines)
    return out
