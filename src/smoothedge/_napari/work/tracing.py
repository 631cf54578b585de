"""A path that follows edges from anchor to anchor, and on to the cursor."""

import dataclasses
from typing import Self

import numpy as np

from ..._base.arrays import Array
from ..._calipers.scissors import AnchorTree
from .frames import Frame


@dataclasses.dataclass(frozen=True, eq=False)
class Trace:
    """The path up to its last anchor, in one slice."""

    plane: Frame
    path: Array
    tree: AnchorTree
    #: The trace before its last anchor was set.
    earlier: Self | None = None

    @classmethod
    def start(cls, plane: Frame, point: Array) -> Self:
        """Begin on the edge that is nearest to `point`."""
        point = _within(plane, point)
        anchor = _tree(plane, point, None).snap(point)
        return cls(plane, anchor[None], _tree(plane, anchor, None))

    def to(self, point: Array) -> Array:
        """Return the whole path, continued to the edge that is nearest to `point`."""
        end = self.tree.snap(_within(self.plane, point))
        return np.vstack([self.path, self.tree.path_to(end)[1:]])

    def anchored(self, point: Array) -> Self:
        """Return the trace with one more anchor."""
        path = self.to(point)
        return type(self)(self.plane, path, _tree(self.plane, path[-1], path), self)

    def closed(self) -> Array:
        """Return the whole path, continued to its start."""
        return np.vstack([self.path, self.tree.path_to(self.path[0])[1:]])

    def anchors(self) -> list[Array]:
        """Return the anchors, from the first on."""
        return [*(self.earlier.anchors() if self.earlier else ()), self.path[-1]]


def _within(plane: Frame, point: Array) -> Array:
    return np.asarray(np.clip(point, 0, np.array(plane.shape) - 1))


def _tree(plane: Frame, anchor: Array, avoid: Array | None) -> AnchorTree:
    """The path so far is avoided, or the way on to the start would run back along it."""
    return AnchorTree(
        plane.pixels(),
        _within(plane, anchor),
        spacing=plane.spacing,
        channel_axis=plane.channel_axis,
        avoid=avoid,
    )
