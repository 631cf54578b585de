"""The tool Trace: a path that clings to edges from anchor to anchor, and on to the cursor."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QObject, Signal

from ..._base.arrays import Array
from ..._calipers import AnchorTree
from ..layers.snapshot import Frame
from ..widgets.canvas import Figure, Stroke
from ..widgets.dock import Dock

_COLOUR = "#ffd60a"


class _Anchor(NamedTuple):
    """The path up to an anchor, and the best ways on from there."""

    plane: Frame
    path: Array
    tree: AnchorTree

    @classmethod
    def at_end_of(cls, plane: Frame, path: Array) -> "_Anchor":
        # The path so far is avoided, or the way on to the start would run back along it.
        end, avoid = _within(plane, path[-1]), path if len(path) > 1 else None
        return cls(plane, path, AnchorTree(plane.pixels(), end, avoid=avoid, **plane.options))

    def snap(self, point: Array) -> Array:
        """Return the place on an edge that is nearest to `point`."""
        return self.tree.snap(_within(self.plane, point))

    def to(self, point: Array) -> Array:
        """Return the whole path, continued to `point`."""
        return np.vstack([self.path, self.tree.path_to(point)[1:]])


class Tracer(QObject):
    """Each click sets an anchor. A double click, or a click on the first anchor, closes it."""

    #: `figures` has changed.
    changed = Signal()
    #: The slice, the closed path, and whether the first click was inverted.
    closed = Signal(Frame, object, bool)

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self._status, self._runner = dock.status, dock.status.new_runner()
        self.anchors: list[_Anchor] = []
        self.figures: list[Figure] = []
        self._cursor: Array | None = None
        self._inverted = False

    def click(self, stroke: Stroke) -> None:
        """Set an anchor, or close the path."""
        self._runner.then(functools.partial(self._anchor, stroke))

    def close(self) -> None:
        """Lead the path back to its start."""
        self._runner.then(self._close)

    def hover(self, cursor: Array) -> None:
        """Show where the path would go. Of the moves during one search, only the last counts."""
        waiting, self._cursor = self._cursor is not None, cursor
        if not waiting:
            self._runner.then(self._follow)

    def go_back_to(self, count: int) -> None:
        """Keep only the first `count` anchors."""
        self._runner.cancel()
        self._cursor, self.anchors = None, self.anchors[:count]
        self._show(self.anchors[-1].path if self.anchors else None)

    def _anchor(self, stroke: Stroke) -> None:
        plane, point, last = stroke.plane, stroke.points[-1], self.anchors[-1:]
        if not last or last[0].plane != plane:
            self._inverted, self.anchors = stroke.inverted, []
            self._status.say("Click along the edge. A double click closes the outline.")
            self._extend(plane, lambda: _Anchor.at_end_of(plane, point[None]).snap(point)[None])
        elif len(self.anchors) > 1 and stroke.is_near(point - last[0].path[0]):
            self._close()
        elif not stroke.is_near(2 * (point - last[0].path[-1])):  # As at the end of a double click.
            self._extend(plane, lambda: last[0].to(last[0].snap(point)))

    def _extend(self, plane: Frame, path: Callable[[], Array]) -> None:
        def add(anchor: _Anchor) -> None:
            self.anchors.append(anchor)
            self._show(anchor.path)

        self._runner.submit("Following the edges", lambda _: _Anchor.at_end_of(plane, path()), add)

    def _close(self) -> None:
        def finish(path: Array) -> None:
            self.anchors = []
            self._show(None)
            self.closed.emit(last.plane, path, self._inverted)

        if len(self.anchors) > 1:
            last = self.anchors[-1]
            self._runner.submit("Following the edges", lambda _: last.to(last.path[0]), finish)

    def _follow(self) -> None:
        cursor, self._cursor = self._cursor, None
        if self.anchors and cursor is not None:
            last = self.anchors[-1]
            self._runner.submit("Following", lambda _: last.to(last.snap(cursor)), self._show)

    def _show(self, path: Array | None) -> None:
        self.figures = []
        if path is not None:
            plane, ends = self.anchors[0].plane, np.array([each.path[-1] for each in self.anchors])
            self.figures = [Figure(plane, path, _COLOUR), Figure(plane, ends, _COLOUR, "crosses")]
        self.changed.emit()


def _within(plane: Frame, point: Array) -> Array:
    return np.asarray(np.clip(point, 0, np.array(plane.shape) - 1))
