"""Drop-down lists that choose a layer of the viewer."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QComboBox
from superqt.utils import signals_blocked

from ..origin import RESULT, origin_of
from ..placement import ATTRIBUTES
from ..source import LayerSnapshot
from ..work.request import Mask
from .dock import Dock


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
        self._links: list[tuple[str, Callable[..., None]]] = [
            (name, self._on_alteration) for name in ("data", "name", *ATTRIBUTES)
        ]
        self.widget = ComboBox(choices=self._choices, label=label, tooltip=tooltip)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.widget.native.setSizeAdjustPolicy(policy)
        # magicgui's own signal stays silent for an entry whose value is None.
        self.widget.native.currentIndexChanged.connect(lambda index: self._on_choice())
        for name in ("inserted", "removed", "renamed", "reordered"):
            dock.listen(getattr(self._layers.events, name), self._refresh)
        self._on_choice()

    def follow(self, event: str, callback: Callable[..., None]) -> None:
        """Listen to an event of whichever layer is chosen."""
        self._links.append((event, callback))
        if self.layer is not None and event in self.layer.events.emitters:
            self._dock.listen(self.layer.events.emitters[event], callback)

    def usable(self) -> LayerSnapshot | None:
        """Describe the chosen layer, if there is one to work on."""
        try:
            return None if self.layer is None else self._snapshot()
        except ValueError:
            return None

    def _snapshot(self) -> LayerSnapshot:
        self._copy = self._copy or LayerSnapshot.of(self.layer)
        source: LayerSnapshot = self._copy
        return source

    def _connections(self) -> list[tuple[Any, Callable[..., None]]]:
        events = {} if self.layer is None else self.layer.events.emitters
        return [(events[name], callback) for name, callback in self._links if name in events]

    def _choices(self, widget: Any = None) -> list[tuple[str, Any]]:
        raise NotImplementedError

    def _refresh(self, event: Any = None) -> None:
        wanted, choices = self.layer, self._choices()
        if [(name, id(layer)) for name, layer in choices] == [
            (self.widget.native.itemText(row), id(layer))
            for row, layer in enumerate(self.widget.choices)
        ]:
            return
        with signals_blocked(self.widget.native):
            self.widget.native.clear()
            self.widget.reset_choices()
            if any(layer is wanted for _, layer in choices):
                self.widget.value = wanted
        self._on_choice()

    def _on_choice(self) -> None:
        chosen = self.widget.value
        if chosen is self.layer:
            return
        for connection in self._connections():
            self._dock.ignore(*connection)
        self.layer, self._copy = chosen, None
        for connection in self._connections():
            self._dock.listen(*connection)
        self.switched.emit()

    def _on_alteration(self, event: Any = None) -> None:
        self._copy = None
        self.altered.emit()


class ImageChoice(_LayerChoice):
    """The image to work on. It starts as the selected one, and moves to one that is opened."""

    #: It has moved to an image that has just been opened.
    opened = Signal()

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
        return self._snapshot()

    def _choices(self, widget: Any = None) -> list[tuple[str, Any]]:
        return [(layer.name, layer) for layer in self._layers if isinstance(layer, Image)]

    def _refresh(self, event: Any = None) -> None:
        super()._refresh()
        new = event.value if event is not None and event.type == "inserted" else None
        if isinstance(new, Image) and RESULT not in new.metadata:
            self.widget.value = new
            self.opened.emit()


class MaskChoice(_LayerChoice):
    """A layer to mask with, or none."""

    def __init__(self, dock: Dock, label: str, tooltip: str) -> None:
        super().__init__(dock, label, tooltip)
        self.follow("paint", self._on_alteration)

    def mask(self) -> Mask | None:
        """Describe the chosen layer."""
        if (layer := self.layer) is not None and self._copy is None:
            data = layer.data[0] if layer.multiscale else layer.data
            origin = origin_of(layer.metadata, data.shape)
            self._copy = Mask(layer.name, data, bool(layer.multiscale), origin)
        mask: Mask | None = self._copy
        return mask

    def _choices(self, widget: Any = None) -> list[tuple[str, Any]]:
        usable = [layer for layer in self._layers if isinstance(layer, Labels | Image)]
        listed = [(each.name, each) for each in usable if each.metadata.get(RESULT) != "preview"]
        return [("(no mask)", None), *listed]


class LabelsChoice(_LayerChoice):
    """The layer that holds the objects, or none as yet. It moves to one that is added."""

    def __init__(self, dock: Dock, tooltip: str) -> None:
        super().__init__(dock, "Objects", tooltip)
        own = [layer for _, layer in self._choices() if _holds_objects(layer)]
        if own:
            active = self._layers.selection.active
            self.widget.value = active if active in own else own[-1]

    def fit(self, image: LayerSnapshot) -> None:
        """Move to the uppermost layer that lies on `image`, unless the chosen one does."""
        own = [layer for layer in (*self._layers, self.layer) if layer in self._layers]
        fitting = [
            layer
            for layer in own
            if _holds_objects(layer) and LayerSnapshot.of(layer).lies_on(image)
        ]
        self.widget.value = fitting[-1] if fitting else None

    def _choices(self, widget: Any = None) -> list[tuple[str, Any]]:
        usable = [layer for layer in self._layers if isinstance(layer, Labels)]
        listed = [(each.name, each) for each in usable if each.metadata.get(RESULT) != "preview"]
        return [("(a new layer)", None), *listed]

    def _refresh(self, event: Any = None) -> None:
        super()._refresh()
        new = event.value if event is not None and event.type == "inserted" else None
        if _holds_objects(new):
            self.widget.value = new


def _holds_objects(layer: Any) -> bool:
    return isinstance(layer, Labels) and layer.metadata.get(RESULT) not in ("edges", "preview")
