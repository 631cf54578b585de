"""Derivatives and smoothing of a whole signal, and of one that is still arriving."""

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Floats
from ..kernels._families import Design
from .samples import Winding, check_positions, check_samples, elapsed, even_step, unwrapping
from .stencil import (
    Stencil,
    apply,
    apply_evenly,
    causal_runs,
    check_signal_design,
    end_stencils,
    stencil_at,
    step_factor,
)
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
) -> Floats:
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
    period = None if period is None else checks.positive("period", period)
    if not np.isnan(initial := checks.real("initial", initial)) and not design.causal:
        raise ValueError("initial is for causal=True; a centred result has no gap to fill")
    samples = check_samples("y", y)
    if samples.ndim == 0:
        raise ValueError(f"y must be an array of samples, got the single number {samples}")
    axis = checks.axis("axis", axis, samples.ndim)

    if x is not None and spacing != 1:
        raise ValueError(f"give x or spacing, not both; got x and spacing={spacing}")
    x = None if x is None else check_positions(x, samples.shape[axis])
    return filter_samples(design, samples, axis, x, spacing, initial, period)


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
) -> Floats:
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


class StreamingDifferentiator:
    """Differentiate or smooth a live signal, a sample or a block at a time.

    The results equal those of ``derivative(y, causal=True)``, however the signal is cut up.
    Only the last ``size - 1`` samples are kept, and nothing is ever compiled.

    Parameters
    ----------
    size : int
        The number of samples in each estimate, odd or even.
    order : int
        The derivative to take. 0 makes it a one-sided smoother.
    degree : int, optional
        Polynomials up to this degree are exact. The default is 2, or `order` if that is higher.
        Degree 1 passes much less noise, but a derivative then lags by ``(size - 1) / 2`` samples.
    spacing : float
        The step between samples, unless `update` is given their positions.
    channels : int, optional
        The number of values in one sample. Without it, a 1D array is a block of one channel,
        unless the first block was 2D.
    family : {"smooth", "lanczos", "central"}
        As for `derivative`. To smooth white noise, use ``"lanczos"``: see `smooth`.
    initial : float
        The result for the first `degree` samples, which are too few for a derivative.
        Pass 0 if a NaN would upset a controller.
    period : float, optional
        The values wrap at this period: 360 or 2π for angles. Steps must be under half of it.

    Examples
    --------
    >>> from smoothedge import StreamingDifferentiator
    >>> velocity = StreamingDifferentiator(size=6, spacing=0.5)
    >>> velocity.update([0, 1, 2, 3])
    array([nan, nan,  2.,  2.])
    >>> float(velocity.update(4))
    2.0
    >>> joints = StreamingDifferentiator(channels=2, degree=1, initial=0)
    >>> joints.update([0, 10]), joints.update([1, 7])
    (array([0., 0.]), array([ 1., -3.]))
    """

    def __init__(
        self,
        size: int = 5,
        *,
        order: int = 1,
        degree: int | None = None,
        spacing: float = 1.0,
        channels: int | None = None,
        family: Family = "smooth",
        initial: float = np.nan,
        period: float | None = None,
    ) -> None:
        self._design = check_signal_design(family, size, order, degree, True)
        factor = step_factor(spacing, self._design.order)
        self._spacing = spacing
        self._initial = checks.real("initial", initial)
        self._period = None if period is None else checks.positive("period", period)
        self._declared_shape = (
            None if channels is None else (checks.integer("channels", channels, minimum=1),)
        )
        # Solve the kernels now: a control loop should not stall while its window grows.
        self._runs = [
            (first, last, None if stencil is None else stencil.scaled(factor))
            for first, last, stencil in causal_runs(self._design, 0, self._design.size)
        ]
        self.reset()

    def reset(self) -> None:
        """Forget the samples so far, to start on a new signal."""
        self._sample_shape: tuple[int, ...] | None = self._declared_shape
        self._history: Floats = np.empty(0)
        self._positions: Floats = np.empty(0)
        self._origin: np.generic | None = None
        self._latest: np.generic | None = None
        self._winding = Winding()

    def update(self, samples: ArrayLike, x: ArrayLike | None = None) -> Any:
        """Take the next sample or block, and return the estimate for each sample in it.

        Parameters
        ----------
        samples : number or array_like
            One sample, or a block with time along its first axis: ``(n,)`` or ``(n, channels)``.
        x : number or array_like, optional
            The position of each sample, if the steps are uneven. Give it on every call or on none.
            ``datetime64`` counts in seconds.

        Returns
        -------
        float or ndarray
            Of the shape of `samples`. A call that raises an error changes nothing.
        """
        values = check_samples("samples", samples)
        shape = values.shape[1:] if self._sample_shape is None else self._sample_shape
        single = values.shape == shape
        block = values[None] if single else values
        if block.ndim == 0 or block.shape[1:] != shape:
            raise ValueError(
                f"samples must be one sample of shape {shape}, or a block of shape "
                f"({', '.join(['n', *map(str, shape)])}) with time first, got shape {values.shape}"
            )
        if len(block) == 0:
            return np.empty_like(values)

        kept = len(self._history)
        positions = self._take_positions(x, len(block))
        if self._period is not None:
            turns, self._winding = unwrapping(block, self._period, self._winding)
            block = block + turns
        y = np.concatenate([self._history.reshape(kept, *shape), block])
        out = np.empty(y.shape)
        if positions is not None and self._design.order != 1:
            fit_unevenly(self._design, y, positions, kept, self._initial, out)
        else:
            for first, last, stencil in self._runs_between(kept, len(y)):
                if stencil is None:
                    out[first:last] = self._initial
                else:
                    apply(stencil, y, positions, first, last, out)
        if self._period is not None and not self._design.order:
            out[kept:] -= turns

        self._sample_shape = shape
        self._history = y[1 - self._design.size :].copy()
        new = out[kept:].astype(values.dtype)
        return new[0] if single else new

    def _runs_between(self, start: int, stop: int) -> list[tuple[int, int, Stencil | None]]:
        full = self._design.size - 1
        growing = self._runs[:-1] if start < full else []
        return [
            (max(first, start), min(last, stop), stencil)
            for first, last, stencil in [*growing, (full, stop, self._runs[-1][2])]
            if first < stop and last > start
        ]

    def _take_positions(self, x: ArrayLike | None, count: int) -> Floats | None:
        """Check and record the new positions, and return them after those of the history."""
        if len(self._history) and (x is None) != (self._latest is None):
            raise ValueError("x must be given on every call to update or on none; or call reset")
        if x is None:
            return None
        if self._spacing != 1:
            raise ValueError("give x or spacing, not both")
        new = check_positions(np.atleast_1d(x), count)
        if self._latest is not None and not new[0] > self._latest:
            raise ValueError(f"x must be strictly increasing, but {new[0]} follows {self._latest}")
        origin = new[0] if self._origin is None else self._origin
        positions = np.concatenate([self._positions, elapsed(new, origin)])
        self._origin, self._latest = origin, new[-1]
        self._positions = positions[1 - self._design.size :].copy()
        return positions


def filter_samples(
    design: Design,
    y: Array,
    axis: int,
    x: Array | None,
    spacing: float,
    initial: float,
    period: float | None,
) -> Array:
    """Filter C-contiguous floats, at rising positions `x` or else at an even `spacing`."""
    if x is not None and design.order != 1 and (step := even_step(x)) is not None:
        x, spacing = None, step
    x = elapsed(x, x[0]) if x is not None and len(x) else None
    factor = step_factor(spacing, design.order)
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
