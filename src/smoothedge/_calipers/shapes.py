"""The geometry of circles and lines, in physical coordinates.

A place near a shape has a share (from 0 to 1) of the way along it, and an offset along its normal.
"""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .significance import ROUNDOFF


class Circle(NamedTuple):
    """A circle. Its normal points outwards, and it starts on the x axis."""

    center: Array
    radius: float

    @property
    def length(self) -> float:
        return 2 * math.pi * self.radius

    @property
    def curvature(self) -> float:
        return 1 / self.radius

    def normals(self, shares: Array) -> Array:
        return np.stack([np.sin(2 * np.pi * shares), np.cos(2 * np.pi * shares)], axis=-1)

    def points(self, shares: Array) -> Array:
        return np.asarray(self.center + self.radius * self.normals(shares))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return the shares and offsets of points."""
        y, x = np.moveaxis(points - self.center, -1, 0)
        return np.arctan2(y, x) / (2 * np.pi) % 1, np.hypot(y, x) - self.radius

    def jacobian(self, shares: Array) -> Array:
        """Return how the outline moves along its normal with the radius and the centre."""
        return np.column_stack([np.ones(len(shares)), self.normals(shares)])

    def bends(self, shares: Array) -> Array:
        """Return the offsets that make it an oval."""
        return self.normals(2 * shares)

    def moved(self, change: Array) -> "Circle":
        return Circle(self.center + change[1:], float(self.radius + change[0]))

    def changes_through(self, points: Array) -> Array:
        """Return the changes that lead through each three points (sets × 3 × 2)."""
        local = points - self.center
        system = np.concatenate([np.ones_like(local[..., :1]), 2 * local], axis=-1)
        solved = solve_each(system, np.sum(local**2, axis=-1))
        radii = np.sqrt(np.abs(solved[:, 0] + np.sum(solved[:, 1:] ** 2, axis=1)))
        return np.column_stack([radii - self.radius, solved[:, 1:]])

    def offsets_after(self, changes: Array, points: Array) -> Array:
        """Return the offsets (changes × points) of points from the changed shapes."""
        y, x = (points - self.center).T
        return np.asarray(
            np.hypot(y - changes[:, 1:2], x - changes[:, 2:]) - self.radius - changes[:, :1]
        )


class Line(NamedTuple):
    """A stretch of line. As an image is shown, its normal points to the right of its direction."""

    middle: Array
    angle: float
    length: float

    @property
    def curvature(self) -> float:
        return 0.0

    @property
    def direction(self) -> Array:
        return np.array([math.sin(self.angle), math.cos(self.angle)])

    @property
    def normal(self) -> Array:
        return np.array([math.cos(self.angle), -math.sin(self.angle)])

    def normals(self, shares: Array) -> Array:
        return np.broadcast_to(self.normal, (*shares.shape, 2))

    def points(self, shares: Array) -> Array:
        return np.asarray(self.middle + (shares[..., None] - 0.5) * self.length * self.direction)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Return the shares and offsets of points."""
        local = points - self.middle
        return local @ self.direction / self.length + 0.5, local @ self.normal

    def jacobian(self, shares: Array) -> Array:
        """Return how the line moves along its normal with a shift and with its slope."""
        return np.column_stack([np.ones(len(shares)), (shares - 0.5) * self.length])

    def bends(self, shares: Array) -> Array:
        """Return the offsets that make it an arc."""
        return np.asarray((shares[:, None] - 0.5) ** 2)

    def moved(self, change: Array) -> "Line":
        angle = self.angle + math.atan(change[1])
        return Line(self.middle + change[0] * self.normal, angle, self.length)

    def changes_through(self, points: Array) -> Array:
        """Return the changes that lead through each two points (sets × 2 × 2)."""
        shares, offsets = self.locate(points)
        return solve_each(self.jacobian(shares.ravel()).reshape(-1, 2, 2), offsets)

    def offsets_after(self, changes: Array, points: Array) -> Array:
        """Return the offsets (changes × points) of points from the changed shapes."""
        shares, offsets = self.locate(points)
        return np.asarray(offsets - changes @ self.jacobian(shares).T)


Shape = Circle | Line


def solve_each(systems: Array, targets: Array) -> Array:
    """Solve a stack of square systems, leaving out those that have no one solution."""
    sizes = np.prod(np.linalg.norm(systems, axis=1), axis=1)
    regular = np.abs(np.linalg.det(systems)) > ROUNDOFF * sizes
    return np.asarray(np.linalg.solve(systems[regular], targets[regular, :, None])[..., 0])


def grid_around(shape: Shape, shares: Array, offsets: Array) -> Array:
    """Return the points (shares × offsets × 2) of profiles across a shape."""
    normals = shape.normals(shares)[..., None, :]
    return np.asarray(shape.points(shares)[..., None, :] + offsets[..., None] * normals)


def even_shares(count: int) -> Array:
    """Return the middles of `count` equal parts."""
    return (np.arange(count) + 0.5) / count
