"""The dock Kernel explorer."""

from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import ComboBox, SpinBox
from napari.components import ViewerModel
from napari.utils.theme import get_theme
from qtpy.QtGui import QImage, QPixmap, QResizeEvent
from qtpy.QtWidgets import QLabel, QSizePolicy

from .. import kernels, plot
from .._base.arrays import Array
from .._base.optional import require
from ..kernels import Kernel
from ..kernels._export import as_formula
from .widgets import controls
from .widgets.dock import Dock

_FAMILIES = [
    ("Smooth, separable", "separable"),
    ("Smooth, isotropic", "isotropic"),
    ("Smooth, classic", "classic"),
    ("Lanczos (Savitzky-Golay)", "lanczos"),
    ("Central difference", "central"),
]


class Chart(NamedTuple):
    """A family's 1D differentiator, its 2D mask along x, and an RGBA picture of both."""

    kernel: Kernel
    mask: Array
    pixels: Array


class KernelExplorer(Dock):
    """Draws a kernel's taps, its 2D mask and its frequency response."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.chart: Chart | None = None
        self._asked: tuple[Any, ...] = ()
        self.family = ComboBox(
            choices=_FAMILIES,
            label="Family",
            tooltip="The smooth families are the kernels of Detect edges. "
            "The other two are there for comparison.",
        )
        self.scale = controls.size_control(
            7, "Size", "The number of taps. More of them suppress more noise.", largest=101
        )
        self.degree = SpinBox(value=2, min=2, max=10, step=2, label="Degree")
        self.degree.tooltip = (
            "The kernel is exact on polynomials up to this degree. "
            "A higher one follows finer detail, and passes more noise."
        )
        self.picture, self.formula = QLabel(), controls.plain_label()
        self.picture.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.picture.setToolTip(
            "The taps weigh neighbouring pixels. In the mask, red is positive and blue negative. "
            "The response shows how much of each frequency passes: noise is on the right."
        )
        form = controls.form(self.family, self.scale, self.degree)
        self.lay_out(form, self.picture, self.formula, self.status)
        for control in (self.family, self.scale, self.degree):
            control.changed.connect(self._redraw)
        self.listen(self.viewer.events.theme, self._redraw)
        self._redraw()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._redraw()

    def _redraw(self) -> None:
        family, size = self.family.value, self.scale.value | 1
        self.degree.enabled = family not in ("classic", "central")
        self.degree.max = min(10, size - 1)
        degree = self.degree.value if self.degree.enabled else 2
        width = min(max(self.width(), self.minimumWidth()), 700) - 30  # Room for a scroll bar.
        ink = get_theme(self.viewer.theme).text.as_hex()
        asked = family, size, degree, width, ink, self.devicePixelRatioF()
        if asked != self._asked and not self.closed:
            self._asked = asked
            self.runner.submit("Drawing", lambda _: _draw(*asked), self._show)

    def _show(self, chart: Chart) -> None:
        self.chart, (height, width, _), pixels = chart, chart.pixels.shape, chart.pixels.tobytes()
        pixmap = QPixmap.fromImage(QImage(pixels, width, height, QImage.Format.Format_RGBA8888))
        pixmap.setDevicePixelRatio(self.devicePixelRatioF())
        self.picture.setPixmap(pixmap)
        self.formula.setText(as_formula(chart.kernel).strip())
        self.status.say("")


def _design(family: Any, size: int, degree: int) -> tuple[Kernel, Array]:
    if family == "lanczos":
        kernel = kernels.lanczos(size, degree=degree)
        across = kernels.lanczos(size, order=0, degree=degree - 1).weights
    elif family == "central":
        kernel, across = kernels.central(size), np.eye(size)[size // 2]
    else:
        mask = kernels.gradient_mask(size, kernel=family, degree=degree)
        return kernels.smooth(size, degree=degree), mask
    return kernel, np.outer(across, kernel.weights)


def _draw(family: str, size: int, degree: int, width: int, ink: str, ratio: float) -> Chart:
    """Draw `width` logical pixels wide, in the colour `ink` on a clear ground."""
    require("matplotlib", extra="napari", purpose="The Kernel explorer")
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    kernel, mask = _design(family, size, degree)
    figure = Figure((width / 80, 7.0), 80 * ratio, facecolor="none", layout="constrained")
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
    pixels, (columns, rows) = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    return Chart(kernel, mask, np.frombuffer(pixels, np.uint8).reshape(rows, columns, 4))
