"""Choosing layers of the viewer, and reading what is shown of them."""

from typing import Any, Literal

import numpy as np
from magicgui.widgets import ComboBox
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QComboBox

from ..origin import RESULT
from ..placement import ATTRIBUTES, Placement
from ..source import LayerSnapshot
from ..work.preview import View
from ..work.request import Mask
from .dock import Dock

#: A slice with more pixels than this is previewed only where it is on screen.
WHOLE_SLICE = 2048**2
_CHANGES = ("data", "name", "paint", *ATTRIBUTES)


class _LayerChoice(QObject):
    """A drop-down list of some of the viewer's layers."""

    #: Another layer was chosen, or none is left.
    switched = Signal()
    #: The chosen layer has other pixels, or another name or placement.
    altered = Signal()

    def __init__(self, dock: Dock, label: str, tooltip: str) -> None:
        super().__init__(dock)
        self.layer: Any = None
        self._layers = dock.viewer.layers
        self._dock = dock
        #: The description of `layer`. While it stays the same object, caches that name it hold.
        self._copy: Any = None
        self.widget = ComboBox(choices=self._choices, label=label, tooltip=tooltip)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.widget.native.setSizeAdjustPolicy(policy)
        self.widget.changed.connect(self._on_choice)
        for name in ("inserted", "removed", "renamed", "reordered"):
            dock.listen(getattr(self._layers.events, name), self._refresh)
        self._on_choice()

    def _choices(self, widget: Any = None) -> list[tuple[str, Any]]:
        raise NotImplementedError

    def _refresh(self, event: Any = None) -> None:
        wanted, choices = self.layer, self._choices()
        if [(name, id(layer)) for name, layer in choices] == [
            (self.widget.native.itemText(row), id(layer))
            for row, layer in enumerate(self.widget.choices)
        ]:
            return
        with self.widget.changed.blocked():
            self.widget.native.clear()
            self.widget.reset_choices()
            if any(layer is wanted for _, layer in choices):
                self.widget.value = wanted
        self._on_choice()

    def _on_choice(self) -> None:
        chosen = self.widget.value
        if chosen is self.layer:
            return
        for emitter in _emitters(self.layer):
            self._dock.ignore(emitter, self._on_alteration)
        self.layer, self._copy = chosen, None
        for emitter in _emitters(chosen):
            self._dock.listen(emitter, self._on_alteration)
        self.switched.emit()

    def _on_alteration(self, event: Any = None) -> None:
        self._copy = None
        self.altered.emit()


class ImageChoice(_LayerChoice):
    """The image to work on. It starts as the selected one, and moves to one that is opened."""

    def __init__(self, dock: Dock, tooltip: str) -> None:
        super().__init__(dock, "Image", tooltip)
        own = [layer for _, layer in self._choices() if RESULT not in layer.metadata]
        if own:
            active = self._layers.selection.active
            self.widget.value = active if active in own else own[-1]

    def source(self) -> LayerSnapshot:
        """Describe the chosen layer, or raise a ValueError for the user to read."""
        if self.layer is None:
            raise ValueError(
                "Open an image first: drop a file on napari, or use File > Open Sample"
            )
        self._copy = self._copy or LayerSnapshot.of(self.layer)
        source: LayerSnapshot = self._copy
        return source

    def usable(self) -> LayerSnapshot | None:
        """Describe the chosen layer, if there is one to work on."""
        try:
            return self.source()
        except ValueError:
            return None

    def _choices(self, widget: Any = None) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self._layers if isinstance(layer, Image)]

    def _refresh(self, event: Any = None) -> None:
        super()._refresh()
        new = event.value if event is not None and event.type == "inserted" else None
        if isinstance(new, Image) and RESULT not in new.metadata:
            self.widget.value = new


class MaskChoice(_LayerChoice):
    """A layer to mask with, or none."""

    def mask(self) -> Mask | None:
        """Describe the chosen layer."""
        if (layer := self.layer) is not None and self._copy is None:
            data = layer.data[0] if layer.multiscale else layer.data
            self._copy = Mask(layer.name, data, bool(layer.multiscale))
        mask: Mask | None = self._copy
        return mask

    def _choices(self, widget: Any = None) -> list[tuple[str, Any]]:
        usable = [layer for layer in self._layers if isinstance(layer, Labels | Image)]
        listed = [(each.name, each) for each in usable if each.metadata.get(RESULT) != "preview"]
        return [("(no mask)", None), *listed]


def _emitters(layer: Any) -> list[Any]:
    events = {} if layer is None else layer.events.emitters
    return [events[name] for name in _CHANGES if name in events]


def displayed_axes(viewer: Any, ndim: int) -> list[int]:
    """Return the axes of a layer with `ndim` axes that span the screen."""
    skipped = viewer.dims.ndim - ndim
    order = [axis - skipped for axis in viewer.dims.order if axis >= skipped]
    return sorted(order[-viewer.dims.ndisplay :])


def slice_axis(viewer: Any, source: LayerSnapshot) -> Literal["z", "y", "x"]:
    """Return the letter of the axis that the user scrolls through."""
    shown = displayed_axes(viewer, source.layout.ndim)
    hidden = [axis for axis in source.layout.spatial if axis not in shown]
    if not source.is_volume or not hidden:
        return "z"
    return ("z", "y", "x")[source.layout.spatial.index(hidden[0])]


def current_view(viewer: Any, layer: Any, source: LayerSnapshot) -> View | None:
    """Return what is on screen of `layer`, or None if the sliders are beyond it."""
    ndim, level = source.layout.ndim, int(layer.data_level)
    shape, shown = source.level_shape(level), displayed_axes(viewer, ndim)
    hidden = [axis for axis in range(ndim) if axis not in shown]
    box = [(0, length) for length in shape]
    point: list[int | None] = [None] * ndim
    if hidden:
        world = np.array(viewer.dims.point[-ndim:]) / to_world_units(viewer, source.placement)
        # As napari does, leave out what a rotation mixes in from the axes on screen.
        inverse = np.linalg.inv(source.placement.matrix())
        indices = inverse[np.ix_(hidden, hidden)] @ world[hidden] + inverse[hidden, -1]
        for axis, position in zip(hidden, indices, strict=True):
            point[axis] = index = round(position)
            if not 0 <= index < source.shape[axis]:
                return None
            coarse = min(round(position * shape[axis] / source.shape[axis]), shape[axis] - 1)
            box[axis] = max(0, coarse), max(0, coarse) + 1
    if len(shown) == 2 and shape[shown[0]] * shape[shown[1]] > WHOLE_SLICE:
        for axis in shown:
            first, last = np.clip(layer.corner_pixels[:, axis], 0, shape[axis] - 1).tolist()
            box[axis] = first, last + 1
    return View(tuple(box), level, tuple(point))


def to_world_units(viewer: Any, placement: Placement) -> list[float]:
    """Return each axis's unit in that of the viewer, which is the smallest among its layers."""
    ndim = len(placement.units)
    world = (viewer.dims.units or placement.units)[-ndim:]
    return [
        1.0 if unit == placement.units[axis] else placement.factors(unit)[axis] or 1.0
        for axis, unit in enumerate(world)
    ]
