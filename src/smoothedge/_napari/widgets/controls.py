"""Controls that more than one dock has, and the ways to lay them out."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, FloatSpinBox, PushButton, RadioButtons, SpinBox
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QMessageBox,
    QSizePolicy,
    QWidget,
)
from superqt import QCollapsible

from ..._base.checks import MAX_SIZE
from ..._edges.parameters import compact_size
from ..._gradient.plan import size_for
from ..source import LayerSnapshot


def button(text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
    """Return a button that calls `action`."""
    made = PushButton(text=text, tooltip=tooltip)
    made.changed.connect(lambda: action())
    return made


def mode_control() -> RadioButtons:
    """Return the choice between 2D and 3D."""
    return RadioButtons(
        choices=["2D", "3D"],
        orientation="horizontal",
        label="Work in",
        tooltip="2D treats each slice by itself, in the direction that you are viewing. "
        "3D finds surfaces through a whole volume. Time points are always treated one by one.",
    )


def fit_mode(
    control: RadioButtons, kernel: ComboBox, source: LayerSnapshot | None, *, afresh: bool
) -> None:
    """Offer 3D only for a volume, and start a new one with what suits it."""
    is_volume = source is not None and source.is_volume
    if afresh or control.enabled != is_volume:
        with control.changed.blocked():
            control.value = "3D" if source and is_volume and _is_solid(source) else "2D"
        control.enabled = is_volume
        fit_kernel(kernel, control)


def _is_solid(source: LayerSnapshot) -> bool:
    """In a few or thick slices, surfaces lie within a slice and show as patches, not as lines."""
    depth, *pixel = source.spacing or (1, 1, 1)
    return source.shape[source.layout.spatial[0]] >= 8 and depth <= 3 * max(pixel)


def kernel_control() -> ComboBox:
    """Return the choice of the kernel."""
    return ComboBox(
        choices=["separable", "isotropic", "classic"],
        label="Kernel",
        tooltip="Separable is the fastest. Isotropic treats all directions most alike. "
        "Classic is Holoborodko's published mask. In 3D the kernel is always separable.",
    )


def fit_kernel(control: ComboBox, mode: RadioButtons) -> None:
    """Offer a choice of kernels only in 2D, since the others have no 3D form."""
    control.enabled = mode.value == "2D"
    if not control.enabled:
        with control.changed.blocked():
            control.value = "separable"


def size_control(value: int, label: str, tooltip: str, largest: int = MAX_SIZE) -> SpinBox:
    """Return a box for an odd number of pixels."""
    box = SpinBox(value=value, min=3, max=largest, step=2, label=label, tooltip=tooltip)
    box.native.setKeyboardTracking(False)
    box.changed.connect(lambda size: setattr(box, "value", size | 1))
    return box


def number(label: str, tooltip: str) -> FloatSpinBox:
    """Return a box for any number from 0 up."""
    box = FloatSpinBox(min=0, max=1e300, label=label, tooltip=tooltip)
    box.native.setKeyboardTracking(False)
    box.native.setStepType(QAbstractSpinBox.StepType.AdaptiveDecimalStepType)
    # Qt would make room for the largest value.
    box.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return box


def sizes_like(size: int, spacing: tuple[float, ...] | None) -> int | tuple[int, ...]:
    """Return sizes that smooth each axis over the same length as `size` does the finest."""
    if spacing is None:
        return size | 1
    sigma = math.sqrt(((size | 1) - 3) / 4) * min(spacing)
    return compact_size(tuple(size_for(sigma, step, 2) for step in spacing))


def row(*widgets: Any) -> QWidget:
    """Put magicgui or Qt widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(getattr(widget, "native", widget))
    return holder


def form(*rows: Any) -> QWidget:
    """Stack rows: a magicgui control with its label, a (label, widget) pair or a bare Qt widget."""
    holder = QWidget()
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for each in rows:
        if isinstance(each, QWidget):
            layout.addRow(each)
        else:
            label, field = each if isinstance(each, tuple) else (each.label, each)
            layout.addRow(label, getattr(field, "native", field))
    return holder


def collapsible(title: str, tooltip: str, content: QWidget) -> QCollapsible:
    """Fold `content` away under a title."""
    # An arrow in the text follows the theme's colour, which superqt's icon does not.
    holder = QCollapsible(f"▸ {title}", expandedIcon=QIcon(), collapsedIcon=QIcon())
    holder.toggled.connect(lambda expanded: holder.setText(f"{'▾' if expanded else '▸'} {title}"))
    holder.toggleButton().setToolTip(tooltip)
    for layout in (holder.layout(), holder.content().layout()):
        layout.setContentsMargins(0, 0, 0, 0)
    holder.addWidget(content)
    return holder


def ask_for_path(parent: QWidget, title: str, name: str, kinds: dict[str, str]) -> Path | None:
    """Ask where to save. `kinds` maps a format's name to its endings; the first is the default."""
    endings = {f"{kind} (*{' *'.join(e.split())})": e.split() for kind, e in kinds.items()}
    name = "".join("_" if letter in '/\\:*?"<>| ' else letter for letter in name)
    default = next(iter(endings.values()))
    text, kind = QFileDialog.getSaveFileName(parent, title, name + default[0], ";;".join(endings))
    if not text or text.lower().endswith(tuple(e for each in endings.values() for e in each)):
        return Path(text) if text else None
    # The dialog has asked only about the name without its ending.
    path = Path(text + endings.get(kind, default)[0])
    if path.exists():
        answer = QMessageBox.question(parent, title, f"Replace {path.name}?")
        return path if answer == QMessageBox.StandardButton.Yes else None
    return path
