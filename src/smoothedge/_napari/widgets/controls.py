"""Controls that more than one dock has, the ways to lay them out, and the dialogs for files."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeAlias

from magicgui.widgets import ComboBox, FloatSpinBox, PushButton, RadioButtons, SpinBox, Widget
from napari.utils import history
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QSizePolicy,
    QWidget,
)
from superqt import QCollapsible

from ..._base.checks import MAX_SIZE
from ..._edges.parameters import compact_size
from ..._gradient.plan import sigma_for, size_for
from ..layers.snapshot import Snapshot

Control: TypeAlias = Widget | QWidget


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    """Return a button that calls `action`."""
    made = PushButton(text=text, tooltip=tooltip)
    made.changed.connect(lambda: action())
    return made


def plain_label() -> QLabel:
    """Return a label that wraps, never widens its dock, and shows a name with < in it as typed."""
    label = QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label


def mode_control(tooltip: str) -> RadioButtons:
    """Return the choice between 2D and 3D."""
    choices = ["2D", "3D"]
    return RadioButtons(choices=choices, orientation="horizontal", label="Work in", tooltip=tooltip)


def polarity_control(label: str) -> ComboBox:
    """Return the choice between bright and dark."""
    return ComboBox(
        choices=[("automatic", "auto"), ("bright", "bright"), ("dark", "dark")],
        label=label,
        tooltip="Whether to find what is brighter or what is darker than its surroundings.",
    )


class KernelChoice:
    """2D or 3D, and the kernel. Only the separable one has a 3D form."""

    def __init__(self) -> None:
        self.mode = mode_control(
            "2D treats each slice by itself, in the direction that you are viewing. "
            "3D finds surfaces through a whole volume. Time points are always treated one by one."
        )
        self.kernel = ComboBox(
            choices=["separable", "isotropic", "classic"],
            label="Kernel",
            tooltip="Separable is the fastest. Isotropic treats all directions most alike. "
            "Classic is Holoborodko's published mask. In 3D the kernel is always separable.",
        )
        self.mode.changed.connect(self._on_mode)

    def fit(self, source: Snapshot | None, *, afresh: bool) -> None:
        """Offer 3D only for a volume, and start a new one with what suits it."""
        is_volume = source is not None and source.is_volume
        if afresh or self.mode.enabled != is_volume:
            self.mode.value = "3D" if source and is_volume and _is_solid(source) else "2D"
            self.mode.enabled = is_volume

    def _on_mode(self, mode: str) -> None:
        self.kernel.enabled = mode == "2D"
        if mode == "3D":
            self.kernel.value = "separable"


def _is_solid(source: Snapshot) -> bool:
    """In a few or thick slices, surfaces lie within a slice and show as patches, not as lines."""
    depth, *pixel = source.spacing or (1, 1, 1)
    return source.shape[source.spatial[0]] >= 8 and depth <= 3 * max(pixel)


def size_control(value: int, label: str, tooltip: str, largest: int = MAX_SIZE) -> SpinBox:
    """Return a box for an odd number of pixels."""
    box = SpinBox(value=value, min=3, max=largest, step=2, label=label, tooltip=tooltip)
    box.native.setKeyboardTracking(False)
    box.changed.connect(lambda size: setattr(box, "value", size | 1))
    return box


def sizes_like(size: int, spacing: tuple[float, ...] | None) -> int | tuple[int, ...]:
    """Return sizes that smooth each axis over the same length as `size` does the finest."""
    if spacing is None:
        return size | 1
    sigma = sigma_for(size | 1, min(spacing))
    return compact_size(tuple(size_for(sigma, step) for step in spacing))


def number(label: str, tooltip: str, zero: str = "") -> FloatSpinBox:
    """Return a box for any number from 0 up. It shows 0 as the word `zero`, if there is one."""
    box = FloatSpinBox(min=0, max=1e300, label=label, tooltip=tooltip)
    box.native.setKeyboardTracking(False)
    box.native.setSpecialValueText(zero)
    box.native.setStepType(QAbstractSpinBox.StepType.AdaptiveDecimalStepType)
    # Qt would make room for the largest value.
    box.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
    return box


def set_precision(box: FloatSpinBox, typical: float, digits: int) -> None:
    """Show enough decimals for so many significant digits of a `typical` value."""
    box.native.setDecimals(max(1, digits - 1 - math.floor(math.log10(typical or 1))))


def faded(colour: QColor, alpha: int) -> QColor:
    """Return a colour with an opacity out of 255."""
    return QColor(colour.red(), colour.green(), colour.blue(), alpha)


def native(control: Control) -> QWidget:
    """Return the Qt widget behind one of magicgui."""
    return control.native if isinstance(control, Widget) else control


def row(*controls: Control) -> QWidget:
    """Put controls side by side."""
    layout = QHBoxLayout(holder := QWidget())
    layout.setContentsMargins(0, 0, 0, 0)
    for control in controls:
        layout.addWidget(native(control), stretch=1)
    return holder


def form(*rows: Control | tuple[str, Control]) -> QWidget:
    """Stack rows: a magicgui control with its label, a (label, control) pair or a Qt widget."""
    layout = QFormLayout(holder := QWidget())
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for each in rows:
        if isinstance(each, QWidget):
            layout.addRow(each)
        else:
            label, field = each if isinstance(each, tuple) else (each.label, each)
            layout.addRow(label, native(field))
    return holder


def collapsible(title: str, tooltip: str, *rows: Control | tuple[str, Control]) -> QCollapsible:
    """Fold a form away under a title."""
    # An arrow in the text follows the theme's colour, which superqt's icon does not.
    holder = QCollapsible(f"▸ {title}", expandedIcon=QIcon(), collapsedIcon=QIcon())
    holder.toggled.connect(lambda expanded: holder.setText(f"{'▾' if expanded else '▸'} {title}"))
    holder.toggleButton().setToolTip(tooltip)
    for layout in (holder.layout(), holder.content().layout()):
        layout.setContentsMargins(0, 0, 0, 0)
    holder.addWidget(form(*rows))
    # A table that stretches would squeeze it.
    holder.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
    return holder


def ask_to_open(parent: QWidget) -> Path | None:
    """Ask for a file, in the folder that was last used."""
    kinds = "Saved work (*.toml);;All files (*)"
    text, _ = QFileDialog.getOpenFileName(parent, "Open", history.get_open_history()[0], kinds)
    return _remember_folder(Path(text)) if text else None


def ask_to_save(parent: QWidget, title: str, name: str, kinds: Mapping[str, str]) -> Path | None:
    """Ask where to save. `kinds` maps a format's name to its endings; the first is the default."""
    endings = {f"{kind} (*{' *'.join(e.split())})": e.split() for kind, e in kinds.items()}
    name = "".join("_" if letter in '/\\:*?"<>| ' else letter for letter in name)
    default = next(iter(endings.values()))
    offer = str(Path(history.get_save_history()[0], name + default[0]))
    text, kind = QFileDialog.getSaveFileName(parent, title, offer, ";;".join(endings))
    if not text or text.lower().endswith(tuple(e for each in endings.values() for e in each)):
        return _remember_folder(Path(text)) if text else None
    # The dialog has asked only about the name without its ending.
    path, yes = Path(text + endings.get(kind, default)[0]), QMessageBox.StandardButton.Yes
    if path.exists() and QMessageBox.question(parent, title, f"Replace {path.name}?") != yes:
        return None
    return _remember_folder(path)


def _remember_folder(path: Path) -> Path:
    """napari keeps these lists from one day to the next, and its own dialogs use them too."""
    history.update_open_history(str(path))
    history.update_save_history(str(path))
    return path
