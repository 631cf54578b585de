"""Plots of what was found in an image: edges, a caliper's profile, and a fit's residuals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Mask
from .._calipers import CaliperResult, CircleFit, EllipseFit, LineFit
from ._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

_Fit = CircleFit | EllipseFit | LineFit
_Edges = ArrayLike | Sequence[ArrayLike] | _Fit


def edges(
    image: ArrayLike,
    edges: _Edges,
    *,
    color: "ColorType" = "#ff3b30",
    limits: tuple[float, float] | None = None,
    spacing: float | Sequence[float] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Show edges over the image in which they were found.

    Parameters
    ----------
    image : array_like, shape (rows, columns) or (rows, columns, 3 or 4)
        Grey or colour, of any real dtype.
    edges : array_like, list of arrays of shape (K, 2), or a fit
        An edge map from `canny`, contours from `find_edge_contours`, or a fitted shape.
    color : matplotlib colour
        The colour of the edges.
    limits : (float, float), optional
        The values shown as black and white. The default leaves out the extreme 0.5% at each end,
        except for 8-bit colour, which is shown as it is.
    spacing : (float, float), optional
        The height and width of a pixel, which set the aspect ratio.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        In array-index coordinates.

    Examples
    --------
    >>> import numpy as np
    >>> from smoothedge import canny, plot
    >>> disc = np.hypot(*np.mgrid[-32:32, -32:32]) < 20
    >>> len(plot.edges(disc, canny(disc)).images)
    2
    """
    picture = checks.real_array("image", image)
    colour = picture.ndim == 3 and picture.shape[2] in {3, 4}
    if not (picture.ndim == 2 or colour) or picture.size == 0:
        raise ValueError(
            f"image must be 2D, grey or with 3 or 4 channels last, got shape {picture.shape}; "
            "for a volume, pass one slice"
        )
    overlay = _check_edges(edges, picture.shape[:2])
    spacing = 1 if spacing is None else spacing
    height, width = checks.per_axis("spacing", spacing, 2, checks.positive)
    low, high = _limits(picture, limits)

    ax = axes_or_new(ax)
    if colour:
        rgb = np.nan_to_num((picture[..., :3].astype(np.float64) - low) / (high - low))
        ax.imshow(rgb.clip(0, 1))
    else:
        ax.imshow(picture.astype(np.float64), cmap="gray", vmin=low, vmax=high)

    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba

    if isinstance(overlay, list):
        lines = LineCollection([line[:, ::-1] for line in overlay], colors=[color], linewidths=1)
        ax.add_collection(lines, autolim=False)
    else:
        # Colour goes everywhere and only opacity varies, so that resampling can't darken lines.
        layer = np.tile(np.uint8(np.multiply(to_rgba(color), 255)), (*overlay.shape, 1))
        layer[..., 3] *= overlay
        ax.imshow(layer)
    ax.set_aspect(height / width)
    ax.set_axis_off()
    return ax


def profile(result: CaliperResult, *, unit: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot a caliper's profile, with a line at each edge and a band of two uncertainties.

    Edges that are not resolved, or are cut by the border, are dashed and red.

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
    sure = result.resolved & ~result.cut
    for distance, uncertainty, good in zip(
        result.distances, result.uncertainties, sure, strict=True
    ):
        color, style = ("tab:gray", "solid") if good else ("tab:red", "dashed")
        ax.axvline(distance, color=color, linestyle=style, linewidth=1)
        low, high = distance - 2 * uncertainty, distance + 2 * uncertainty
        ax.axvspan(low, high, color=color, alpha=0.25, linewidth=0)
    ax.set(xlabel=_label("distance", unit), ylabel="value", xlim=result.profile_distances[[0, -1]])
    return ax


def residuals(fit: _Fit, *, unit: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Plot how far each edge point lies from a fitted circle, ellipse or line.

    The points that the fit ignored are red crosses.

    Parameters
    ----------
    fit : CircleFit, EllipseFit or LineFit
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
    if not isinstance(fit, _Fit):
        raise TypeError(
            f"fit must come from fit_circle or fit_line, or fit_ellipse, got {type(fit)}"
        )
    ax = axes_or_new(ax)
    if not isinstance(fit, LineFit):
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


def _check_edges(edges: _Edges, shape: tuple[int, ...]) -> Mask | list[Array]:
    if isinstance(edges, _Fit):
        return [edges.outline]
    if isinstance(edges, list | tuple) and all(np.shape(line)[1:] == (2,) for line in edges):
        return [checks.real_array("edges", line) for line in edges]
    array = checks.real_array("edges", edges)
    if array.shape != shape:
        raise ValueError(
            f"edges must be a map of the image's shape {shape}, or a list of (K, 2) contours, "
            f"got shape {array.shape}"
        )
    return array.astype(bool)


def _limits(picture: Array, limits: tuple[float, float] | None) -> tuple[float, float]:
    if limits is not None:
        if np.shape(limits) != (2,) or not -np.inf < limits[0] < limits[1] < np.inf:
            raise ValueError(f"limits must be two finite numbers, low then high, got {limits!r}")
        return float(limits[0]), float(limits[1])
    if picture.ndim == 3 and picture.dtype == np.uint8:
        return 0.0, 255.0
    values = picture[..., :3] if picture.ndim == 3 else picture
    finite = values[np.isfinite(values)].astype(np.float64)
    if finite.size:
        # A small object on a flat ground may lie wholly within the extremes.
        for low, high in (np.quantile(finite, [0.005, 0.995]), (finite.min(), finite.max())):
            if low < high:
                return float(low), float(high)
    return 0.0, 1.0
