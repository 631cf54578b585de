"""Plots of 1D kernels and 2D masks, and of their responses."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Floats
from ..kernels import Kernel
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
    kernels, ax
        As for `response`.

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


def mask(weights: ArrayLike, *, colorbar: bool = True, ax: "Axes | None" = None) -> "Axes":
    """Show a 2D mask, with positive weights red and negative ones blue.

    Parameters
    ----------
    weights : array_like, 2D
        Such as the result of `smoothedge.kernels.gradient_mask`.
    colorbar : bool
        Add a colour bar beside the axes. Clearing the axes removes it.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from smoothedge import kernels, plot
    >>> plot.mask(kernels.gradient_mask(7)).images[0].get_extent()
    [-3.5, 3.5, 3.5, -3.5]
    """
    array = _check_mask(weights)
    ax = axes_or_new(ax)
    y, x = array.shape[0] / 2, array.shape[1] / 2
    peak = float(abs(array).max()) or 1.0
    ax.imshow(
        array, cmap="RdBu_r", vmin=-peak, vmax=peak, extent=(-x, x, y, -y), interpolation="nearest"
    )
    ax.locator_params(integer=True)
    ax.set(xlabel="x offset", ylabel="y offset")
    if colorbar:
        _add_colorbar(ax)
    return ax


def mask_response(weights: ArrayLike, *, colorbar: bool = True, ax: "Axes | None" = None) -> "Axes":
    """Show the gain of a 2D mask over the plane of frequencies, with contour lines.

    Parameters
    ----------
    weights, colorbar, ax
        As for `mask`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from smoothedge import kernels, plot
    >>> ax = plot.mask_response(kernels.gradient_mask(5, kernel="isotropic"))
    >>> round(float(ax.images[0].get_array().max()), 2)
    0.65
    """
    array = _check_mask(weights)
    ax = axes_or_new(ax)
    omega = np.linspace(-np.pi, np.pi, 257)
    down, across = (np.exp(1j * np.outer(omega, np.arange(length))) for length in array.shape)
    gain = abs(down @ array @ across.T)
    edge = np.pi + (omega[1] - omega[0]) / 2
    ax.imshow(gain, vmin=0, extent=(-edge, edge, edge, -edge))
    if np.ptp(gain) > 1e-9 * gain.max():
        levels = np.linspace(gain.min(), gain.max(), 7)[1:-1]
        ax.contour(omega, omega, gain, levels=levels, colors="white", linewidths=0.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
    ax.set(xlabel="x frequency", ylabel="y frequency")
    if colorbar:
        _add_colorbar(ax)
    return ax


def _check_mask(weights: ArrayLike) -> Floats:
    array = checks.real_array("weights", weights).astype(np.float64)
    if array.ndim != 2 or array.size == 0 or not np.isfinite(array).all():
        raise ValueError(
            "weights must be a 2D array of finite numbers, such as kernels.gradient_mask(7), "
            f"got shape {array.shape}"
        )
    return array


def _add_colorbar(ax: "Axes") -> None:
    # An inset belongs to its parent, so a widget that clears and redraws piles up no bars.
    ax.figure.colorbar(ax.images[-1], cax=ax.inset_axes((1.04, 0, 0.05, 1)))


def _check_kernels(kernels: Kernel | Iterable[Kernel]) -> list[Kernel]:
    chosen = list(kernels) if isinstance(kernels, Iterable) else [kernels]
    if not chosen:
        raise ValueError("kernels is empty; pass one such as kernels.smooth(7)")
    if not all(isinstance(kernel, Kernel) for kernel in chosen):
        raise TypeError(
            f"kernels must be Kernel objects such as kernels.smooth(7), got {kernels!r}"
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
