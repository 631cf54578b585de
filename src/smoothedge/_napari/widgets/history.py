"""The prompts of a Labels layer's objects, kept in step with napari's own undo and redo."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..work.frames import Frame
from ..work.objects.editing import Edit, Outlined

#: An object's label, and the index of the frame that it is outlined in.
Key = tuple[int, tuple[int | None, ...]]
#: napari sends no event for an undo, so this many voxels of each step are watched for it.
_WATCHED = 1000
#: As many as napari keeps.
_STEPS = 100


class _Step(NamedTuple):
    key: Key
    before: Outlined | None
    after: Outlined | None
    #: Some of the voxels that it changed, and their values before and after.
    voxels: tuple[Array, ...]
    old: Array
    new: Array


class History:
    """Edits go into the layer's own history, so one Undo serves for prompts and the brush."""

    def __init__(self, layer: Any) -> None:
        self.layer = layer
        self.objects: dict[Key, Outlined] = {}
        self._data = layer.data
        self._done: deque[_Step] = deque(maxlen=_STEPS)
        self._undone: list[_Step] = []

    def apply(self, frame: Frame, label: int, edit: Edit, after: Outlined | None) -> int:
        """Change an object's voxels and its prompts in one step. Return how many voxels changed."""
        self.sync()
        key, points = (label, frame.index), frame.to_layer(np.vstack(edit))
        new = np.repeat([label, 0], [len(edit.gained), len(edit.lost)]).astype(self._data.dtype)
        old = np.where(new == 0, label, 0).astype(new.dtype)
        # The user may have painted since the edit was worked out.
        allowed = self._data[tuple(points.T)] == old
        points, old, new = points[allowed], old[allowed], new[allowed]
        before, some = self.objects.get(key), slice(None, None, 1 + len(points) // _WATCHED)
        if len(points):
            self.layer.data_setitem(tuple(points.T), new)
            self._undone.clear()
        if len(points) or after is not before:
            watched = tuple(points[some].T.copy()), old[some].copy(), new[some].copy()
            self._done.append(_Step(key, before, after, *watched))
            self._set(key, after)
        return len(points)

    def undo(self) -> int | None:
        """Take back the last step or stroke. Return the label, if it was a step of ours."""
        self.sync()
        count, label = len(self._done), self._done[-1].key[0] if self._done else None
        if self._done and not len(self._done[-1].old):  # A prompt that changed no voxel.
            step = self._done.pop()
            self._set(step.key, step.before)
        else:
            self.layer.undo()
            self.sync()
        return label if len(self._done) < count else None

    def sync(self) -> None:
        """Follow an undo or a redo of napari's, or new data in the layer."""
        if self.layer.data is not self._data:
            self._data, self.objects, self._undone = self.layer.data, {}, []
            self._done.clear()
        last = next((step for step in reversed(self._done) if len(step.old)), None)
        if last is not None and self._holds(last, last.old):
            while (step := self._done.pop()) is not last:
                self._set(step.key, step.before)
            self._set(last.key, last.before)
            self._undone.append(last)
        elif self._undone and self._holds(self._undone[-1], self._undone[-1].new):
            self._done.append(step := self._undone.pop())
            self._set(step.key, step.after)

    def _holds(self, step: _Step, values: Array) -> bool:
        return bool(np.array_equal(self._data[step.voxels], values))

    def _set(self, key: Key, outlined: Outlined | None) -> None:
        if outlined is None:
            self.objects.pop(key, None)
        else:
            self.objects[key] = outlined
