"""The causal derivative of a signal that is still arriving."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .angles import Winding, check_period, unwrapping
from .api import Family
from .plan import causal_runs, check_signal_design, step_factor
from .samples import check_positions, check_samples, elapsed
from .stencil import Floats, Stencil, apply
from .uneven import fit_unevenly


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
        self._period = check_period(period)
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
        self._origin: Any = None
        self._latest: Any = None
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
