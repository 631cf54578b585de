"""The axes to draw on."""

from typing import TYPE_CHECKING

from .._base.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return `ax`, or those of a new figure. Only a new figure involves pyplot."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", extra="plot", purpose="Drawing with smoothedge.plot")
        ax = pyplot.subplots(layout="constrained")[1]
    elif not hasattr(ax, "imshow"):
        raise TypeError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    assert ax is not None
    return ax
