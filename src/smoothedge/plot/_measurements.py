"""Plots of a caliper's profile, and of a fit's residuals."""

from typing import TYPE_CHECKING

import numpy as np

from .._calipers import CaliperResult, CircleFit, LineFit
from ._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile(result: CaliperResult, *, unit: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot a caliper's profile, with a line at each edge and a band of two uncertainties.

    Edges that are not resolved are dashed and red.

    Parameters
    ----------
    result : CaliperResult
        From `smoothedge.caliper`.
    unit : str, optional
        The unit of its `spacing`, for the label.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> step = np.tile(np.arange(30) > 12, (9, 1))
    >>> ax = smoothedge.plot.profile(smoothedge.caliper(step, (4, 0), (4, 29)), unit="px")
    >>> ax.get_xlabel()
    'distance (px)'
    """
    if not isinstance(result, CaliperResult):
        raise TypeError(f"result must come from smoothedge.caliper, got {type(result).__name__}")
    ax = axes_or_new(ax)
    ax.plot(result.profile_distances, result.profile)
    for distance, uncertainty, resolved in zip(
        result.distances, result.uncertainties, result.resolved, strict=True
    ):
        color, style = ("tab:gray", "solid") if resolved else ("tab:red", "dashed")
        ax.axvline(distance, color=color, linestyle=style, linewidth=1)
        low, high = distance - 2 * uncertainty, distance + 2 * uncertainty
        ax.axvspan(low, high, color=color, alpha=0.25, linewidth=0)
    ax.set(xlabel=_label("distance", unit), ylabel="value", xlim=result.profile_distances[[0, -1]])
    return ax


def residuals(
    fit: CircleFit | LineFit, *, unit: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot how far each edge point lies from a fitted circle or line.

    The points that the fit ignored are red crosses.

    Parameters
    ----------
    fit : CircleFit or LineFit
        From `smoothedge.fit_circle` or `smoothedge.fit_line`.
    unit, ax
        As for `profile`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> disc = np.hypot(*(np.indices((50, 50)) - 24.6)) < 15
    >>> smoothedge.plot.residuals(smoothedge.fit_circle(disc, (25, 25), 14)).get_xlabel()
    'angle (°)'
    """
    if not isinstance(fit, CircleFit | LineFit):
        raise TypeError(f"fit must come from fit_circle or fit_line, got {type(fit).__name__}")
    ax = axes_or_new(ax)
    if isinstance(fit, CircleFit):
        places = np.degrees(fit.angles)
        ax.set(xlabel="angle (°)", xlim=(0, 360), xticks=range(0, 361, 90))
    else:
        places = fit.distances
        ax.set(xlabel=_label("distance", unit))
    ax.plot(places[fit.inliers], fit.residuals[fit.inliers], ".", label="used")
    if not fit.inliers.all():
        ignored = ~fit.inliers
        ax.plot(places[ignored], fit.residuals[ignored], "x", color="tab:red", label="ignored")
        ax.legend()
    ax.axhline(0, color="tab:gray", linewidth=1)
    ax.set(ylabel=_label("residual", unit))
    return ax


def _label(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
