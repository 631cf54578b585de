"""The tool Trace: a path that clings to edges as the cursor moves."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from ..._base.arrays import Array
from ..work.tracing import Trace
from .dock import Dock
from .sketch import Figure
from .tools import Stroke

_COLOUR = "#ffd60a"


class Tracer(QObject):
    """Each click sets an anchor. A double click, or a click on the first anchor, closes it."""

    #: `figures` has changed.
    changed = Signal()
    #: The slice, the closed path, and whether the first click was inverted.
    closed = Signal(object, object, bool)

    def __init__(self, dock: Dock) -> None:
        super().__init__(dock)
        self._status = dock.status
        self.runner = dock.status.new_runner()
        self.trace: Trace | None = None
        self._path: Array | None = None
        self._cursor: Array | None = None
        self._inverted = False

    def figures(self) -> list[Figure]:
        """Return the path up to the cursor, and its anchors."""
        if self.trace is None or self._path is None:
            return []
        plane, anchors = self.trace.plane, np.array(self.trace.anchors())
        return [Figure(plane, self._path, _COLOUR), Figure(plane, anchors, _COLOUR, "crosses")]

    def click(self, stroke: Stroke) -> None:
        """Set an anchor, or close the path."""
        self.runner.then(functools.partial(self._anchor, stroke))

    def close(self) -> None:
        """Lead the path back to its start."""
        self.runner.then(self._close)

    def hover(self, cursor: Array) -> None:
        """Show where the path would go. Of the moves during one search, only the last counts."""
        waiting, self._cursor = self._cursor is not None, cursor
        if not waiting:
            self.runner.then(self._follow)

    def undo(self) -> None:
        """Take back the last anchor."""
        self.runner.cancel()
        self._cursor = None
        self._show(self.trace and self.trace.earlier)

    def abandon(self, event: Any = None) -> None:
        """Forget the path."""
        self.runner.cancel()
        self._cursor = None
        if self.trace is not None:
            self._show(None)

    def _run(self, work: Callable[[], Any], deliver: Callable[[Any], None]) -> None:
        self.runner.submit_stage("Following the edges", work, deliver)

    def _anchor(self, stroke: Stroke) -> None:
        trace, point = self.trace, stroke.points[-1]
        if trace is None or trace.plane != stroke.plane:
            self._inverted = stroke.inverted
            self._status.say("Click along the edge. A double click closes the outline.")
            self._run(functools.partial(Trace.start, stroke.plane, point), self._show)
        elif trace.earlier is not None and stroke.is_near(point - trace.path[0]):
            self._close()
        elif not stroke.is_near(2 * (point - trace.path[-1])):  # As at the end of a double click.
            self._run(functools.partial(trace.anchored, point), self._show)

    def _close(self) -> None:
        if (trace := self.trace) is not None and trace.earlier is not None:
            self._run(trace.closed, functools.partial(self._finish, trace))

    def _finish(self, trace: Trace, path: Array) -> None:
        self._show(None)
        self.closed.emit(trace.plane, path, self._inverted)

    def _follow(self) -> None:
        cursor, self._cursor = self._cursor, None
        if self.trace is not None and cursor is not None:
            self._run(
                functools.partial(self.trace.to, cursor), functools.partial(self._show, self.trace)
            )

    def _show(self, trace: Trace | None, path: Array | None = None) -> None:
        self.trace, self._path = trace, trace.path if trace and path is None else path
        self.changed.emit()
