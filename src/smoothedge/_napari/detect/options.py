"""The controls of Detect edges, and the settings that they stand for."""

import contextlib
import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from magicgui.widgets import CheckBox, FloatSlider
from napari.layers import Image, Labels
from napari.utils.events import Event
from qtpy.QtCore import QObject, QPointF, QRectF, Qt, Signal
from qtpy.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QWidget

from ..._base.arrays import Array
from ..._edges.options import MAX_GAP
from ..._pipeline.settings import Settings
from ..layers.metadata import DETECT_SETTINGS
from ..layers.results import EDGE_COLOUR
from ..layers.snapshot import forget_snapshot, unit_symbol
from ..widgets import controls
from ..widgets.canvas import slice_axis
from ..widgets.dock import ImageDock, LayerChoice
from .detection import Choice, Request

#: The role of each kind of result, with the text and the tooltip of its box.
OUTPUTS = {
    "edges": ("Labels", "A Labels layer that marks the edge pixels."),
    "contours": ("Contours", "Sub-pixel curves in each slice, with a table of lengths and areas."),
    "points": ("Points", "A Points layer with the sub-pixel position of each edge pixel."),
    "centre lines": (
        "Centre lines",
        "Paths along vessels, neurites, fibres or cracks, with a table of lengths and widths.",
    ),
}
_BINS, _MARGIN = 96, 7


class Histogram(NamedTuple):
    """Counts of ridge pixels, in bins that are even in the square root of the strength."""

    counts: Array
    top: float

    @classmethod
    def of(cls, strengths: Array, unit: float) -> Self:
        roots = np.sqrt(strengths[strengths > 0])
        top = float(roots.max(initial=0))
        bins = np.minimum((roots * (_BINS / (top or 1))).astype(int), _BINS - 1)
        return cls(np.bincount(bins, minlength=_BINS), top**2 * unit)


class ThresholdHistogram(QWidget):
    """The two thresholds as handles. The counts have a logarithmic axis, as they are skewed."""

    #: The user has dragged a handle, to these low and high thresholds.
    moved = Signal(float, float)

    def __init__(self) -> None:
        super().__init__()
        self.histogram: Histogram | None = None
        #: The exact thresholds, of which the boxes show a few digits.
        self.low = self.high = 0.0
        self._holds_low = False
        self.setFixedHeight(92)
        self.setCursor(Qt.CursorShape.SizeHorCursor)
        self.setToolTip(
            "How strong the possible edges on screen are. Drag the two lines: what is right of "
            "“high” is an edge, and what is between them is one if it touches such an edge."
        )

    def set_histogram(self, histogram: Histogram | None) -> None:
        self.histogram = histogram if histogram and histogram.top > 0 else None
        self.update()

    def position(self, strength: float) -> float:
        """Return the x of a strength."""
        share = math.sqrt(min(1.0, strength / self.histogram.top)) if self.histogram else 0.0
        return float(_MARGIN + share * (self.width() - 2 * _MARGIN))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        middle = (self.position(self.low) + self.position(self.high)) / 2
        self._holds_low = event.position().x() < middle
        self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self.histogram is None:
            return
        share = (event.position().x() - _MARGIN) / (self.width() - 2 * _MARGIN)
        value = float(f"{min(1.0, max(0.0, share)) ** 2 * self.histogram.top:.3g}")
        if self._holds_low:
            self.moved.emit(value, max(value, self.high))
        else:
            self.moved.emit(min(value, self.low), value)

    def paintEvent(self, event: QPaintEvent) -> None:
        ink, line = self.palette().color(self.foregroundRole()), self.fontMetrics().height()
        area = QRectF(_MARGIN, line, self.width() - 2 * _MARGIN, self.height() - 2 * line)
        align = Qt.AlignmentFlag
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.fillRect(area, controls.faded(ink, 18))
            painter.setPen(QPen(ink, 1.5))
            if self.histogram is None:
                painter.drawText(area, align.AlignCenter, "No edge strengths to show")
                return
            self._draw_bars(painter, area, self.histogram, ink)
            self._draw_handles(painter, area, ink)
            below = QRectF(area.left(), area.bottom(), area.width(), line)
            for side, share in (
                (align.AlignLeft, 0),
                (align.AlignHCenter, 0.5),
                (align.AlignRight, 1),
            ):
                painter.drawText(below, side, f"{share**2 * self.histogram.top:.3g}")

    def _draw_bars(self, painter: QPainter, area: QRectF, bars: Histogram, ink: QColor) -> None:
        heights = np.log1p(bars.counts) / np.log1p(bars.counts.max()) * area.height()
        width, green = area.width() / _BINS, QColor(EDGE_COLOUR)
        colours = controls.faded(ink, 70), controls.faded(green, 130), green
        for number, height in enumerate(heights.tolist()):
            strength = ((number + 0.5) / _BINS) ** 2 * bars.top
            bar = QRectF(area.left() + number * width, area.bottom() - height, width, height)
            painter.fillRect(bar, colours[(strength > self.low) + (strength > self.high)])

    def _draw_handles(self, painter: QPainter, area: QRectF, ink: QColor) -> None:
        painter.setBrush(ink)
        low, high = self.position(self.low), self.position(self.high)
        for x in (low, high):
            painter.drawLine(QPointF(x, area.top()), QPointF(x, area.bottom()))
            painter.drawEllipse(QPointF(x, area.center().y()), 3.5, 3.5)
        # The names stand on either side, and make room for each other at the ends.
        left, right = (self.fontMetrics().horizontalAdvance(name) for name in ("low ", "high"))
        start = min(max(0.0, low - left), self.width() - left - right)
        painter.drawText(QPointF(start, area.top() - 3), "low")
        start = min(max(high, start + left), self.width() - right)
        painter.drawText(QPointF(start, area.top() - 3), "high")


class Options(QObject):
    """The size and the thresholds show what was chosen, until the user edits them."""

    #: The user has changed something that decides the edges.
    adjusted = Signal()

    def __init__(self, dock: ImageDock) -> None:
        super().__init__(dock)
        self._dock, self._quiet = dock, False
        #: The exact size of every axis, after the spacing and the axes that it is meant for.
        self._sizes: tuple[object, int | tuple[int, ...]] | None = None
        self._kernels = controls.KernelChoice()
        self.mode, self.kernel = self._kernels.mode, self._kernels.kernel
        self._make_basic()
        self._make_advanced()
        for control in (self.mode, self.kernel, self.close_gaps, self.gap, self.window):
            control.changed.connect(self._adjust)
        for box in (*self.outputs.values(), self.min_length, self.polarity):
            box.changed.connect(self._keep)  # type: ignore[attr-defined]
        self.adaptive.changed.connect(self._on_adaptive)
        self.sensitivity.changed.connect(self._on_sensitivity)
        self.size.changed.connect(self._on_size)
        self.auto_size.changed.connect(self._on_auto_size)
        self.auto_thresholds.changed.connect(self._on_auto_thresholds)
        self.low.changed.connect(self._on_low)
        self.high.changed.connect(self._on_high)
        self.histogram.moved.connect(self.set_thresholds)
        self.mask.switched.connect(self._adjust)
        self.mask.follow("paint", self._on_mask_painted)
        dock.image.follow("contrast_limits", self._on_contrast)
        # A mask that the settings name is added right after them.
        dock.image.follow("metadata", dock.debounced(self._restore))
        dock.image.switched.connect(self._restore)
        dock.image.altered.connect(self._fit_image)
        self._restore()

    def request(self) -> Request:
        """Return what the controls ask for, or raise a ValueError for the user to read."""
        source, wanted = self._dock.image.source(), self.wanted()
        slices, lines = source.is_volume and self.mode.value == "2D", "centre lines" in wanted
        curves, across = "contours" in wanted, slice_axis(self._dock.viewer, source)
        # A setting that can't act would be refused when it is saved and used again.
        settings = Settings(
            sensitivity=round(self.sensitivity.value, 2)
            if self.auto_thresholds.value or lines
            else 1,
            adaptive=self.adaptive.value,
            window=tuple(self._dock.image.layer.contrast_limits) if self.window.value else None,
            kernel=self.kernel.value,
            close_gaps=self.close_gaps.value and (float(self.gap.value) or True),
            unit=source.pipeline_unit,
            slices=slices,
            slice_axis=across if slices or curves else "z",
            contours=curves,
            measurements=curves,
            centerlines=lines,
            polarity=self.polarity.value if lines else "auto",
            min_length=self.min_length.value if curves or lines else 0,
        )
        request = Request(source, settings, self.mask.usable())
        if self.auto_size.value:
            return request
        size = controls.sizes_like(self.size.value, request.spacing)
        if self._sizes and self._sizes[0] == (source.spacing, request.axes):
            size = self._sizes[1]
        low, high = self.histogram.low, self.histogram.high
        given = {} if self.auto_thresholds.value else {"low_threshold": low, "high_threshold": high}
        return request.updated(size=size, **given)

    def wanted(self) -> list[str]:
        """Return the kinds of output that are ticked."""
        return [role for role, box in self.outputs.items() if box.value]

    def show_choice(self, request: Request, choice: Choice) -> None:
        """Show the values that were chosen for `request`, in the boxes that are automatic."""
        with self._quietly():
            if self.auto_size.value:
                self._sizes = (request.source.spacing, request.axes), choice.size
                self.size.value = int(np.max(choice.size))
            if self.auto_thresholds.value:
                self._show_thresholds(choice.low_threshold or 0.0, choice.high_threshold or 0.0)

    def set_thresholds(self, low: float, high: float) -> None:
        """Set both by hand. A threshold means something only at one size, so that is fixed too."""
        with self._quietly():
            self.auto_size.value = self.auto_thresholds.value = self.adaptive.value = False
            self._show_thresholds(low, high)
        self._adjust()

    def _make_basic(self) -> None:
        self.sensitivity = FloatSlider(value=1.0, min=0.1, max=4.0, step=0.05, label="Sensitivity")
        # magicgui would give the tooltip to the slider alone, and not to the number beside it.
        self.sensitivity.native.setToolTip(
            "Move right to find fainter edges too, and left to keep only the clearest. "
            "1 suits most images."
        )
        self.adaptive = CheckBox(
            text="Adaptive: for texture, noise or uneven light",
            tooltip="Follow the boundaries that a person would draw. Use it for texture, uneven "
            "light, thin walls, or faint edges beside strong ones. It is slower, and has no "
            "thresholds.",
        )
        self.window = CheckBox(
            text="Use the display window",
            tooltip="Find edges in what you see: values beyond the layer's contrast limits count "
            "as black or white. Narrow the limits to the tissue that you want.",
        )
        self.outputs = {
            role: CheckBox(value=role == "edges", text=text, tooltip=tooltip)
            for role, (text, tooltip) in OUTPUTS.items()
        }
        boxes = list(self.outputs.values())
        self.basic = controls.form(
            *(self._dock.image.widget, self.sensitivity, self.mode),
            *(("Output", controls.row(*boxes[:2])), ("", controls.row(*boxes[2:]))),
            *(self.adaptive.native, self.window.native),
        )

    def _make_advanced(self) -> None:
        self.size = controls.size_control(
            7,
            "Scale",
            "The width of the kernel. A larger one ignores more noise and fine detail. "
            "Across thick slices it takes fewer pixels, to cover the same distance.",
        )
        self.auto_size, self.auto_thresholds = (
            CheckBox(value=True, text="automatic", tooltip=f"Choose the {what} from the image.")
            for what in ("scale", "thresholds")
        )
        self.histogram = ThresholdHistogram()
        self.low = controls.number("Low", "An edge continues while it is stronger than this.")
        self.high = controls.number("High", "An edge must be stronger than this somewhere.")
        self.mask = LayerChoice(
            self._dock,
            "Mask",
            "Find edges only where this layer is not zero, such as a painted region.",
            lambda layer: isinstance(layer, Labels | Image) and not getattr(layer, "rgb", False),
            "(no mask)",
        )
        self.close_gaps = CheckBox(
            text="close", tooltip="Bridge short breaks, so that outlines enclose their regions."
        )
        self.gap = controls.number("", "The longest break to bridge, in pixels.", "automatic")
        self.gap.max, self.gap.enabled = MAX_GAP, False
        self.gap.native.setDecimals(0)
        self.gap.native.setSuffix(" px")
        self.close_gaps.native.toggled.connect(self.gap.native.setEnabled)
        self.min_length = controls.number("Shortest", "Leave out curves that are shorter.")
        self.polarity = controls.polarity_control("Lines are")
        self.live = CheckBox(
            value=True,
            text="Live preview",
            tooltip="While you adjust a control, show the edges of what is on screen.",
        )
        self.advanced = controls.collapsible(
            "Advanced",
            "Scale, thresholds, mask and gaps.",
            *(("Scale (px)", controls.row(self.size, self.auto_size)), self.kernel),
            *(("Thresholds", self.auto_thresholds), self.histogram, self.low, self.high),
            *(self.mask.widget, ("Gaps", controls.row(self.gap, self.close_gaps))),
            *(self.min_length, self.polarity, ("", self.live)),
        )

    @contextlib.contextmanager
    def _quietly(self) -> Iterator[None]:
        """Set controls without taking that for the user's doing."""
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def _adjust(self) -> None:
        if not self._quiet:
            self._keep()
            self.adjusted.emit()

    def _keep(self) -> None:
        """Keep the settings with the image."""
        with contextlib.suppress(ValueError):  # A run says what is wrong.
            if not self._quiet:
                request = self.request()
                kept = {name: getattr(request.settings, name) for name in DETECT_SETTINGS}
                kept |= {"outputs": self.wanted(), "mask": request.mask and request.mask.name}
                self._dock.keep_settings("detect", kept)

    def _restore(self) -> None:
        """Show the image's settings. A size and thresholds rarely suit the next image."""
        kept, layers = dict(self._dock.settings("detect")), self._dock.viewer.layers
        outputs, mask = kept.pop("outputs", ["edges"]), kept.pop("mask", "")
        with self._quietly(), self._dock.status.explaining():
            self.histogram.set_histogram(None)
            self._kernels.fit(self._dock.image.usable(), afresh=True)
            self._fit_image()
            self.auto_size.value = True
            self._show_thresholds(0.0, 0.0)
            if not kept:
                return
            settings = Settings(**kept)
            if self.mode.enabled:
                self.mode.value = "2D" if settings.slices else "3D"
            for name in ("sensitivity", "adaptive", "kernel", "polarity", "min_length"):
                getattr(self, name).value = getattr(settings, name)
            for role, box in self.outputs.items():
                box.value = role in outputs
            self.close_gaps.value = bool(settings.close_gaps)
            self.gap.value = 0 if settings.close_gaps is True else round(settings.close_gaps)
            self.window.value = settings.window is not None
            if settings.window is not None:
                self._dock.image.layer.contrast_limits = settings.window
            self.mask.widget.value = next((each for each in layers if each.name == mask), None)
            if settings.size is not None:
                choice = Choice(settings.size, settings.low_threshold, settings.high_threshold)
                self.show_choice(self.request(), choice)
                self.auto_size.value = False
                self.auto_thresholds.value = settings.high_threshold is None

    def _fit_image(self) -> None:
        if (source := self._dock.image.usable()) is None:
            return
        unit, value = unit_symbol(source.unit), source.origin and source.origin.value_unit
        with self._quietly():
            self._kernels.fit(source, afresh=False)
            self.window.enabled = not source.rgb  # A photograph's edges are sought in CIELAB.
            self.window.value &= self.window.enabled
            for box in (self.low, self.high):
                box.native.setSuffix(f" {'ΔE' if source.rgb else value or ''}/{unit}")
            self.min_length.native.setSuffix(f" {unit}")
            controls.set_precision(self.min_length, min(source.steps), digits=1)

    def _show_thresholds(self, low: float, high: float) -> None:
        self.histogram.low, self.histogram.high = low, high
        self.histogram.update()
        for box, value in ((self.low, low), (self.high, high)):
            controls.set_precision(box, value or high, digits=4)
            box.native.setValue(value)

    def _on_adaptive(self, adaptive: bool) -> None:
        with self._quietly():
            self.auto_thresholds.value |= adaptive
        for control in (self.auto_thresholds, self.histogram, self.low, self.high):
            controls.native(control).setEnabled(not adaptive)
        self._adjust()

    def _on_contrast(self) -> None:
        if self.window.value:
            self._adjust()

    def _on_mask_painted(self, event: Event) -> None:
        forget_snapshot(event)
        self.mask.altered.emit()

    def _on_sensitivity(self) -> None:
        with self._quietly():
            self.auto_thresholds.value = True
        self._adjust()

    def _on_size(self) -> None:
        if not self._quiet:
            self._sizes = None
            with self._quietly():
                self.auto_size.value = False
            self._adjust()

    def _on_auto_size(self, automatic: bool) -> None:
        with self._quietly():
            self.auto_thresholds.value |= automatic
        self._adjust()

    def _on_auto_thresholds(self, automatic: bool) -> None:
        with self._quietly():
            self.auto_size.value &= automatic
        self._adjust()

    def _on_low(self, low: float) -> None:
        if not self._quiet:
            self.set_thresholds(low, max(low, self.histogram.high))

    def _on_high(self, high: float) -> None:
        if not self._quiet:
            self.set_thresholds(min(high, self.histogram.low), high)
