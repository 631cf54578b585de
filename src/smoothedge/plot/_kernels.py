"""Plots of 1D kernels."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from ..kernels._kernel import Kernel
from ._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def response(
    kernels: Kernel | Iterable[Kernel], *, log: bool = False, ax: "Axes | None" = None
) -> "Axes":
    """Plot the gain of kernels against frequency, beside that of the ideal differentiator.

    Parameters
    ----------
    kernels : Kernel or iterable of Kernel
        From `smoothedge.kernels`.
    log : bool
        Use a logarithmic gain axis, which shows the stop band.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from smoothedge import kernels, plot
    >>> ax = plot.response([kernels.smooth(9), kernels.lanczos(9)])
    >>> [line.get_label() for line in ax.lines]
    ['smooth 9', 'lanczos 9', 'ideal']
    """
    chosen = _check_kernels(kernels)
    log = checks.flag("log", log)
    ax = axes_or_new(ax)
    # Enough points for every ripple of the longest kernel.
    omega = np.linspace(0, np.pi, max(513, 4 * max(kernel.size for kernel in chosen)))
    gains = [abs(kernel.response(omega)) for kernel in chosen]
    for kernel, gain in zip(chosen, gains, strict=True):
        ax.plot(omega, gain, label=_label(kernel))
    orders = sorted({kernel.order for kernel in chosen})
    for order in orders:
        label = "ideal" if len(orders) == 1 else f"ideal, order {order}"
        ax.plot(omega, omega**order, color="0.5", linestyle="--", linewidth=1, label=label)

    # The ideal grows without bound, so the kernels set the scale.
    peak = max(float(gain.max()) for gain in gains)
    if log:
        ax.set(yscale="log", ylim=(1e-5 * peak, 3 * peak))
    else:
        ax.set_ylim(0, 1.4 * peak)
    ax.set(xlim=(0, np.pi), xlabel="frequency (radians per sample)", ylabel="gain")
    ax.set_xticks(np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
    ax.legend()
    return ax


def taps(kernels: Kernel | Iterable[Kernel], *, ax: "Axes | None" = None) -> "Axes":
    """Plot the weights of kernels against their offsets.

    Parameters
    ----------
    kernels : Kernel or iterable of Kernel
        From `smoothedge.kernels`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from smoothedge import kernels, plot
    >>> plot.taps(kernels.smooth(5)).lines[0].get_ydata()
    array([-0.125, -0.25 ,  0.   ,  0.25 ,  0.125])
    """
    chosen = _check_kernels(kernels)
    ax = axes_or_new(ax)
    for kernel in chosen:
        marker = "o" if kernel.size <= 65 else ""
        ax.plot(kernel.offsets, kernel.weights, marker=marker, linewidth=1, label=_label(kernel))
    ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="offset (samples)", ylabel="weight")
    ax.legend()
    return ax


def _check_kernels(kernels: Any) -> list[Kernel]:
    chosen = list(kernels) if isinstance(kernels, Iterable) else [kernels]
    if not chosen:
        raise ValueError("kernels is empty; pass one such as kernels.smooth(7)")
    for kernel in chosen:
        if not isinstance(kernel, Kernel):
            raise TypeError(
                f"kernels must be Kernel objects such as kernels.smooth(7), "
                f"got {type(kernel).__name__}"
            )
    return chosen


def _label(kernel: Kernel) -> str:
    parts = [f"{kernel.family} {kernel.size}"]
    if kernel.order != 1:
        parts.append(f"order {kernel.order}")
    if kernel.family != "central" and kernel.degree != max(2, kernel.order):
        parts.append(f"degree {kernel.degree}")
    if kernel.causal:
        parts.append("causal")
    return ", ".join(parts)
