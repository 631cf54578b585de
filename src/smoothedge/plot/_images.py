"""Plots of 2D masks, and of edges over an image."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base import checks
from .._base.arrays import Array
from ._axes import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType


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


def edges(
    image: ArrayLike,
    edges: ArrayLike | Sequence[ArrayLike],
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
    edges : array_like, or list of arrays of shape (K, 2)
        An edge map from `canny`, or contours from `find_edge_contours`.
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
    height, width = checks.per_axis(
        "spacing", 1 if spacing is None else spacing, 2, checks.positive
    )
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


def _check_mask(weights: ArrayLike) -> NDArray[np.float64]:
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


def _check_edges(edges: Any, shape: tuple[int, ...]) -> NDArray[np.bool_] | list[Array]:
    if isinstance(edges, list | tuple) and all(np.shape(line)[1:] == (2,) for line in edges):
        return [checks.real_array("edges", line) for line in edges]
    array = checks.real_array("edges", edges)
    if array.shape != shape:
        raise ValueError(
            f"edges must be a map of the image's shape {shape}, or a list of (K, 2) contours, "
            f"got shape {array.shape}"
        )
    return array.astype(bool)


def _limits(picture: Array, limits: Any) -> tuple[float, float]:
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
