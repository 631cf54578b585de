"""The Kernel explorer's charts, drawn into an array."""

from typing import NamedTuple

import numpy as np

from ... import kernels, plot
from ..._base import optional as _optional
from ..._base.arrays import Array
from ...kernels._export import as_formula
from ...kernels._kernel import Kernel
from ...kernels._terms import KernelName

#: The families that edge detection can use, and two for comparison.
SMOOTH_FAMILIES: tuple[KernelName, ...] = ("separable", "isotropic", "classic")


class Chart(NamedTuple):
    """An RGBA picture of a kernel, and the same kernel in words."""

    pixels: Array
    formula: str
    kernel: Kernel
    mask: Array


def design(family: str, size: int, degree: int) -> tuple[Kernel, Array]:
    """Return a family's 1D differentiator, and its 2D mask along x."""
    for name in SMOOTH_FAMILIES:
        if family == name:
            mask = kernels.gradient_mask(size, kernel=name, degree=degree)
            return kernels.smooth(size, degree=degree), mask
    if family == "lanczos":
        kernel = kernels.lanczos(size, degree=degree)
        across = kernels.lanczos(size, order=0, degree=degree - 1).weights
    else:
        kernel = kernels.central(size)
        across = np.eye(size)[size // 2]
    return kernel, np.outer(across, kernel.weights)


def draw(family: str, size: int, degree: int, width: int, ink: str, ratio: float) -> Chart:
    """Draw `width` logical pixels wide, in the colour `ink` on a clear ground."""
    _optional.require("matplotlib", extra="napari", purpose="The Kernel explorer")
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    kernel, mask = design(family, size, degree)
    inches = width / 80, 7.0
    figure = Figure(inches, 80 * ratio, facecolor="none", layout="constrained")
    axes = figure.subplot_mosaic("TT;MG;RR", height_ratios=[1, 1.1, 1.2])
    plot.taps(kernel, ax=axes["T"]).get_legend().remove()  # type: ignore[union-attr]
    plot.mask(mask, colorbar=False, ax=axes["M"])
    plot.mask_response(mask, colorbar=False, ax=axes["G"])
    plot.response(kernel, ax=axes["R"]).legend(frameon=False, labelcolor=ink)
    titles = {"T": "Taps", "M": "2D mask", "G": "2D response", "R": "Frequency response"}
    # matplotlib's style settings are global, so each part is coloured by hand.
    for key, ax in axes.items():
        ax.set_title(titles[key], color=ink, fontsize="medium")
        ax.set_facecolor("none")
        ax.tick_params(colors=ink)
        ax.spines[:].set_color(ink)
        for label in (ax.xaxis.label, ax.yaxis.label):
            label.set(color=ink, visible=key in "TR")
    pixels, shape = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    picture = np.frombuffer(pixels, np.uint8).reshape(shape[1], shape[0], 4)
    return Chart(picture, as_formula(kernel), kernel, mask)
