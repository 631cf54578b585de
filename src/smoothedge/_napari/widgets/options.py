"""The controls of Detect edges, and the settings that they stand for."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from magicgui.widgets import CheckBox, FloatSlider, FloatSpinBox
from qtpy.QtCore import QObject, Signal

from ..._edges.options import MAX_GAP
from ..._pipeline.settings import Settings
from ..work.detection import Choice
from ..work.request import Request
from . import controls
from .dock import Dock
from .histogram import ThresholdHistogram
from .layers import ImageChoice, MaskChoice
from .view import slice_axis


class Options(QObject):
    """The size and the thresholds show what was chosen, until the user edits them."""

    #: The user has changed something that decides the edges.
    adjusted = Signal()

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self._viewer = dock.viewer
        self._quiet = False
        #: The exact thresholds, of which the boxes show a few digits.
        self._thresholds = 0.0, 0.0
        #: The chosen size of every axis, after the spacing and the axes that it is meant for.
        self._sizes: tuple[object, int | tuple[int, ...]] | None = None
        self._make_basic(dock)
        self._make_scale_and_thresholds()
        self._make_others(dock)
        self._lay_out()
        self.mode.changed.connect(self._on_mode)
        for control in (self.mode, self.kernel, self.close_gaps, self.gap, self.window):
            control.changed.connect(self._adjust)
        self.adaptive.changed.connect(self._on_adaptive)
        self.image.follow("contrast_limits", self._on_contrast)
        self.sensitivity.changed.connect(self._on_sensitivity)
        self.size.changed.connect(self._on_size)
        self.auto_size.changed.connect(self._on_auto_size)
        self.auto_thresholds.changed.connect(self._on_auto_thresholds)
        self.low.changed.connect(self._on_low)
        self.high.changed.connect(self._on_high)
        self.histogram.moved.connect(self.set_thresholds)
        self.mask.switched.connect(self._adjust)
        self.image.switched.connect(self._reset)
        self.image.altered.connect(self._fit_image)
        self._reset()

    def request(self) -> Request:
        """Return what the controls ask for, or raise a ValueError for the user to read."""
        source = self.image.source()
        settings = Settings(
            sensitivity=round(self.sensitivity.value, 2),
            adaptive=self.adaptive.value,
            window=tuple(self.image.layer.contrast_limits) if self.window.value else None,
            kernel=self.kernel.value,
            close_gaps=self.close_gaps.value and (float(self.gap.value) or True),
            slices=source.is_volume and self.mode.value == "2D",
            slice_axis=slice_axis(self._viewer, source),
            contours=self.contours.value,
            measurements=self.contours.value,
            min_length=self.min_length.value,
        )
        request = Request(source, settings, self.mask.mask())
        if self.auto_size.value:
            return request
        if self._sizes and self._sizes[0] == (source.spacing, request.axes):
            size = self._sizes[1]
        else:
            size = controls.sizes_like(self.size.value, request.spacing)
        low, high = (None, None) if self.auto_thresholds.value else self._thresholds
        return request.updated(size=size, low_threshold=low, high_threshold=high)

    def wanted(self) -> list[str]:
        """Return the kinds of output that are ticked."""
        boxes = {"edges": self.labels, "contours": self.contours, "points": self.points}
        return [name for name, box in boxes.items() if box.value]

    def show_choice(self, request: Request, choice: Choice) -> None:
        """Show the values that were chosen for `request`, in the boxes that are automatic."""
        with self._quietly():
            if self.auto_size.value:
                self._sizes = (request.source.spacing, request.axes), choice.size
                self.size.value = (
                    max(choice.size) if isinstance(choice.size, tuple) else choice.size
                )
            if self.auto_thresholds.value:
                self._show_thresholds(choice.low_threshold or 0.0, choice.high_threshold or 0.0)

    def set_thresholds(self, low: float, high: float) -> None:
        """Set both by hand. A threshold means something only at one size, so that is fixed too."""
        with self._quietly():
            self.auto_size.value = self.auto_thresholds.value = self.adaptive.value = False
            self._show_thresholds(low, high)
        self._adjust()

    def _make_basic(self, dock: Dock) -> None:
        self.image = ImageChoice(dock, "The layer in which to find edges.")
        self.sensitivity = FloatSlider(
            value=1.0,
            min=0.1,
            max=4.0,
            step=0.05,
            label="Sensitivity",
            tooltip="Move right to find fainter edges too, and left to keep only the clearest. "
            "1 suits most images.",
        )
        # magicgui gives the tooltip to the slider alone, and not to the number beside it.
        self.sensitivity.native.setToolTip(self.sensitivity.tooltip)
        self.mode = controls.mode_control()
        self.adaptive = CheckBox(
            text="Adaptive",
            tooltip="Judge each edge by its surroundings. This finds faint edges beside strong "
            "ones, and copes with uneven light or noise. It takes longer.",
        )
        self.window = CheckBox(
            text="Use the display window",
            tooltip="Find edges in what you see: values beyond the layer's contrast limits count "
            "as black or white. Narrow the limits to the tissue that you want.",
        )

    def _make_scale_and_thresholds(self) -> None:
        self.size = controls.size_control(
            7,
            "Scale",
            "The width of the kernel. A larger one ignores more noise and fine detail. "
            "Across thick slices it takes fewer pixels, to cover the same distance.",
        )
        self.auto_size = CheckBox(
            value=True, text="automatic", tooltip="Choose the scale from the image's noise."
        )
        self.auto_thresholds = CheckBox(
            value=True,
            text="automatic",
            tooltip="Choose the thresholds from the image and the sensitivity.",
        )
        self.histogram = ThresholdHistogram()
        self.low = controls.number(
            "Low", "An edge continues for as long as it is stronger than this."
        )
        self.high = controls.number("High", "An edge must be stronger than this somewhere.")

    def _make_others(self, dock: Dock) -> None:
        self.kernel = controls.kernel_control()
        self.mask = MaskChoice(
            dock, "Mask", "Find edges only where this layer is not zero, such as a painted region."
        )
        self.close_gaps = CheckBox(
            text="close", tooltip="Bridge short breaks, so that outlines enclose their regions."
        )
        self.gap = FloatSpinBox(
            min=0,
            max=MAX_GAP,
            step=1,
            enabled=False,
            tooltip="The longest break to bridge, in pixels.",
        )
        self.gap.native.setSpecialValueText("automatic")
        self.gap.native.setDecimals(0)
        self.gap.native.setSuffix(" px")
        self.close_gaps.native.toggled.connect(self.gap.native.setEnabled)
        self.labels = CheckBox(
            value=True, text="Labels", tooltip="A Labels layer that marks the edge pixels."
        )
        self.contours = CheckBox(
            text="Contours",
            tooltip="A Shapes layer of sub-pixel curves in each slice, "
            "with a table of their lengths and areas.",
        )
        self.points = CheckBox(
            text="Points", tooltip="A Points layer with the sub-pixel position of each edge pixel."
        )
        self.min_length = controls.number(
            "Shortest", "Leave out contours that are shorter than this."
        )
        self.min_length.enabled = False
        self.contours.native.toggled.connect(self.min_length.native.setEnabled)
        self.live = CheckBox(
            value=True,
            text="Live preview",
            tooltip="While you adjust a control, show the edges of what is on screen.",
        )

    def _lay_out(self) -> None:
        self.basic = controls.form(
            self.image.widget, self.sensitivity, self.mode, ("", self.adaptive), ("", self.window)
        )
        self.advanced = controls.collapsible(
            "Advanced",
            "Scale, thresholds, mask and kinds of output.",
            controls.form(
                ("Scale (px)", controls.row(self.size, self.auto_size)),
                self.kernel,
                ("Thresholds", self.auto_thresholds),
                self.histogram,
                self.low,
                self.high,
                self.mask.widget,
                ("Gaps", controls.row(self.gap, self.close_gaps)),
                ("Output", controls.row(self.labels, self.contours, self.points)),
                self.min_length,
                ("", self.live),
            ),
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
            self.adjusted.emit()

    def _reset(self) -> None:
        """Values that suit one image rarely suit the next."""
        with self._quietly():
            self.auto_size.value = self.auto_thresholds.value = True
            self._show_thresholds(0.0, 0.0)
        self.histogram.set_histogram(None)
        self._fit_image(afresh=True)

    def _fit_image(self, *, afresh: bool = False) -> None:
        source = self.image.usable()
        controls.fit_mode(self.mode, self.kernel, source, afresh=afresh)
        if source is None:
            return
        self.window.enabled = not source.rgb  # A photograph's edges are sought in CIELAB.
        with self._quietly():
            self.window.value &= self.window.enabled
        for box in (self.low, self.high):
            box.native.setSuffix(f" {source.strength_unit}")
        self.min_length.native.setSuffix(f" {source.length_unit}")
        with self._quietly():
            _set_precision(self.min_length, 10 * min(source.spacing or [1]), digits=2)

    def _show_thresholds(self, low: float, high: float) -> None:
        self._thresholds = low, high
        self.histogram.set_thresholds(low, high)
        for box, value in ((self.low, low), (self.high, high)):
            _set_precision(box, value or high, digits=4)
            box.native.setValue(value)

    def _on_mode(self) -> None:
        controls.fit_kernel(self.kernel, self.mode)

    def _on_adaptive(self, adaptive: bool) -> None:
        with self._quietly():
            self.auto_thresholds.value |= adaptive
        for control in (
            self.auto_thresholds.native,
            self.histogram,
            self.low.native,
            self.high.native,
        ):
            control.setEnabled(not adaptive)
        self._adjust()

    def _on_contrast(self, event: Any) -> None:
        if self.window.value:
            self._adjust()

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
            self.set_thresholds(low, max(low, self._thresholds[1]))

    def _on_high(self, high: float) -> None:
        if not self._quiet:
            self.set_thresholds(min(high, self._thresholds[0]), high)


def _set_precision(box: FloatSpinBox, typical: float, digits: int) -> None:
    box.native.setDecimals(max(1, digits - 1 - math.floor(math.log10(typical or 1))))
