"""The dock Kernel explorer."""

from typing import Any

from magicgui.widgets import ComboBox, SpinBox
from napari.utils.theme import get_theme
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QLabel, QSizePolicy

from ..work.charts import Chart, draw
from . import controls
from .dock import Dock
from .status import plain_label

_FAMILIES = [
    ("Smooth, separable", "separable"),
    ("Smooth, isotropic", "isotropic"),
    ("Smooth, classic", "classic"),
    ("Lanczos (Savitzky-Golay)", "lanczos"),
    ("Central difference", "central"),
]
_FIXED_DEGREE = ("classic", "central")


class KernelExplorer(Dock):
    """Draws a kernel's taps, its 2D mask and its frequency response."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.runner = self.status.new_runner()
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
        self.degree = SpinBox(
            value=2,
            min=2,
            max=10,
            step=2,
            label="Degree",
            tooltip="The kernel is exact on polynomials up to this degree. "
            "A higher one follows finer detail, and passes more noise.",
        )
        self.picture = QLabel()
        self.picture.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.picture.setToolTip(
            "The taps weigh neighbouring pixels. In the mask, red is positive and blue negative. "
            "The response shows how much of each frequency passes: noise is on the right."
        )
        self.formula = plain_label()
        form = controls.form(self.family, self.scale, self.degree)
        for widget in (form, self.picture, self.formula, self.status):
            self.column.addWidget(widget)
        self.column.addStretch(1)
        for control in (self.family, self.scale, self.degree):
            control.changed.connect(self._redraw)
        self.listen(self.viewer.events.theme, self._redraw)
        self._redraw()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._redraw()

    def _redraw(self, event: Any = None) -> None:
        family, size = self.family.value, self.scale.value | 1
        self.degree.enabled = family not in _FIXED_DEGREE
        self.degree.max = min(10, size - 1)
        degree = self.degree.value if self.degree.enabled else 2
        width = min(max(self.width(), self.minimumWidth()), 700) - 30  # Room for a scroll bar.
        ink = get_theme(self.viewer.theme).text.as_hex()
        asked = family, size, degree, width, ink, self.devicePixelRatioF()
        if asked != self._asked and not self.closed:
            self._asked = asked
            self.runner.submit(lambda progress: draw(*asked), self._show)

    def _show(self, chart: Chart) -> None:
        self.chart = chart
        height, width, _ = chart.pixels.shape
        pixels = chart.pixels.tobytes()
        pixmap = QPixmap.fromImage(QImage(pixels, width, height, QImage.Format.Format_RGBA8888))
        pixmap.setDevicePixelRatio(self.devicePixelRatioF())
        self.picture.setPixmap(pixmap)
        self.formula.setText(chart.formula.strip())
        self.status.say("")
