"""Putting results into the viewer, without ever overwriting what the user has changed."""

import dataclasses
import functools
import zlib
from typing import Any

import numpy as np
from napari.layers import Labels, Points, Shapes
from qtpy.QtCore import QTimer

from ..._base.arrays import Array
from ..placement import ATTRIBUTES, Placement
from ..source import LayerSnapshot
from ..work.outputs import PREVIEW_COLOUR, Output, edge_labels
from ..work.preview import View
from .dock import Dock

#: The checksum of a larger array would hold up the GUI. Its edits are known by their events.
_MAX_CHECKED_BYTES = 1 << 26


@dataclasses.dataclass(eq=False)
class _Entry:
    parent: Any
    role: str
    layer: Any
    name: str = ""
    checksum: int = 0
    edited: bool = False
    #: Whether the layer shares its parent's placement.
    follows: bool = True
    #: The part of a preview's data that is in use, and where the preview was last put.
    box: tuple[slice, ...] = ()
    placement: Placement | None = None

    def seal(self) -> None:
        self.name, self.edited = self.layer.name, False
        self.checksum = _checksum(self.layer, self.box)

    def note_edit(self, event: Any = None) -> None:
        self.edited = True

    def is_untouched(self) -> bool:
        layer = self.layer
        if self.edited or layer.locked or layer.name != self.name:
            return False
        return _checksum(layer, self.box) == self.checksum


class ResultLayers:
    """The layers that a dock has made: for each image, one of each role."""

    def __init__(self, dock: Dock) -> None:
        self._dock = dock
        self._layers = dock.viewer.layers
        self._entries: list[_Entry] = []
        dock.listen(self._layers.events.removed, self._on_removal)

    def get(self, parent: Any, role: str) -> Any:
        """Return the newest layer of a role, or None."""
        entry = self._find(parent, role)
        return entry and entry.layer

    def put(
        self, parent: Any, source: LayerSnapshot, output: Output, part: Placement | None = None
    ) -> Any:
        """Show a result of `parent`: on all of it, or at `part`. Return its layer."""
        entry = self._find(parent, output.role)
        if entry and not entry.is_untouched():
            self._release(entry)
            entry = None
        if entry and not _can_hold(entry.layer, output):
            self._layers.remove(entry.layer)
            entry = None
        placement = part or Placement.of(parent)
        if entry:
            placement.apply(entry.layer)
            entry.layer.data = output.data
            if "contrast_limits" in output.style:
                entry.layer.contrast_limits = output.style["contrast_limits"]
        else:
            layer = output.build(source) if output.layer is None else output.layer
            placement.apply(layer)
            entry = self._add(_Entry(parent, output.role, layer, follows=part is None))
        entry.seal()
        return entry.layer

    def put_preview(self, parent: Any, source: LayerSnapshot, edges: Array, view: View) -> None:
        """Show the edges of `view`. Moving a layer or replacing its data is slow, so it is rare."""
        shape, box, placement = view.canvas(source)
        entry = self._find(parent, "preview")
        if not (entry and entry.is_untouched() and entry.layer.data.shape == shape):
            blank = edge_labels([np.zeros(shape, bool)], "preview", PREVIEW_COLOUR)
            self.put(parent, source, blank, placement)
            entry = self._find(parent, "preview")
            assert entry is not None
        else:
            entry.layer.data[entry.box] = 0
            if placement is not entry.placement:
                placement.apply(entry.layer)
        entry.layer.data[box] = edges
        entry.layer.refresh(extent=False)
        entry.box, entry.placement = box, placement
        entry.seal()

    def discard(self, parent: Any, role: str) -> None:
        """Remove a layer, unless the user has changed it."""
        if parent in self._layers and (entry := self._find(parent, role)):
            if entry.is_untouched():
                self._layers.remove(entry.layer)
            else:
                self._release(entry)

    def _find(self, parent: Any, role: str) -> _Entry | None:
        return next((e for e in self._entries if e.parent is parent and e.role == role), None)

    def _add(self, entry: _Entry) -> _Entry:
        selected = self._layers.selection.active
        self._layers.append(entry.layer)
        if not entry.follows and selected is not None:  # A passing layer must not take the brush.
            self._layers.selection.active = selected
        self._entries.append(entry)
        for emitter, callback in self._links(entry):
            self._dock.listen(emitter, callback)
        return entry

    def _release(self, entry: _Entry) -> None:
        self._entries.remove(entry)
        for emitter, callback in self._links(entry):
            if callback != self._follow or all(e.parent is not entry.parent for e in self._entries):
                self._dock.ignore(emitter, callback)

    def _links(self, entry: _Entry) -> list[tuple[Any, Any]]:
        own = entry.layer.events.emitters
        return [
            *((own[name], entry.note_edit) for name in ("data", "paint") if name in own),
            *((entry.parent.events.emitters[name], self._follow) for name in ATTRIBUTES),
        ]

    def _follow(self, event: Any) -> None:
        for entry in self._entries:
            parent = entry.parent
            if entry.follows and parent is event.source and parent.ndim == entry.layer.ndim:
                Placement.of(entry.parent).apply(entry.layer)

    def _on_removal(self, event: Any) -> None:
        for entry in [e for e in self._entries if event.value in (e.layer, e.parent)]:
            self._release(entry)
            if entry.parent is event.value and not entry.follows and entry.is_untouched():
                # Not at once: napari may be deleting several layers, this one among them.
                QTimer.singleShot(0, functools.partial(self._remove_if_there, entry.layer))

    def _remove_if_there(self, layer: Any) -> None:
        if layer in self._layers:
            self._layers.remove(layer)


def _can_hold(layer: Any, output: Output) -> bool:
    """Tell whether new data is all that `layer` needs. It then keeps the look that it was given."""
    if output.layer is not None or isinstance(layer, Shapes | Points):
        return False
    if layer.multiscale or isinstance(output.data, list):
        return False
    return bool(layer.data.ndim == output.data.ndim)


def _checksum(layer: Any, box: tuple[slice, ...]) -> int:
    """Catch what sends no event: a stroke that isn't finished, or an edit from the console."""
    if not isinstance(layer, Labels) or layer.multiscale:
        return 0
    pixels = layer.data[box]
    return (
        0 if pixels.nbytes > _MAX_CHECKED_BYTES else zlib.crc32(np.ascontiguousarray(pixels).data)
    )
