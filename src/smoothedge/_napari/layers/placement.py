"""Where a layer's pixels lie in napari's world."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pint
from napari.layers import Layer
from napari.utils.transforms import CompositeAffine

from ..._base.arrays import Array
from ...io._units import tidy

#: The attributes of a layer that place it. Each has an event of the same name.
ATTRIBUTES = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


@dataclasses.dataclass(frozen=True, eq=False)
class Placement:
    """A layer's transforms: world = affine (rotate · shear · scale · index + translate)."""

    scale: Array
    translate: Array
    rotate: Array
    shear: Array
    affine: Array
    units: tuple[pint.Unit | str, ...]
    axis_labels: tuple[str, ...]

    @classmethod
    def of(cls, layer: Layer) -> Self:
        """Copy the placement of a layer."""
        state = {name: getattr(layer, name) for name in ATTRIBUTES}
        return cls.from_state(state | {"affine": layer.affine.affine_matrix}, layer.ndim)

    @classmethod
    def from_state(cls, state: Mapping[str, Any], ndim: int) -> Self:
        """Read the keywords that napari passes to a writer, or takes from a reader."""
        defaults = {
            "scale": np.ones(ndim),
            "translate": np.zeros(ndim),
            "rotate": np.eye(ndim),
            "shear": np.zeros(ndim * (ndim - 1) // 2),
            "affine": np.eye(ndim + 1),
        }
        arrays = {name: np.array(state.get(name, value), float) for name, value in defaults.items()}
        units = tuple(state.get("units") or ("pixel",) * ndim)
        labels = tuple(state.get("axis_labels") or map(str, range(-ndim, 0)))
        return cls(**arrays, units=units, axis_labels=labels)

    def keywords(self) -> dict[str, Any]:
        """Return the keywords that put a new layer here."""
        return dataclasses.asdict(self) | {"units": self.units}

    def apply(self, layer: Layer) -> None:
        """Move `layer` here. Each assignment redraws, so only what differs is set."""
        present = Placement.of(layer)
        for name in ATTRIBUTES:
            if not np.array_equal(getattr(present, name), getattr(self, name)):
                setattr(layer, name, getattr(self, name))

    def of_part(self, start: Sequence[float], step: Sequence[float]) -> Self:
        """Place an array whose pixel i lies at this layer's index ``start + step * i``."""
        translate = self.translate + self._inner_matrix() @ np.asarray(start, float)
        return dataclasses.replace(self, scale=self.scale * step, translate=translate)

    def matrix(self) -> Array:
        """Return the homogeneous matrix from indices to the world, in the layer's units."""
        inner = np.eye(len(self.scale) + 1)
        inner[:-1, :-1], inner[:-1, -1] = self._inner_matrix(), self.translate
        return np.asarray(self.affine @ inner)

    def extent(self, shape: Sequence[int]) -> Array:
        """Return the least and the greatest world coordinates of an array of `shape`, as rows."""
        corners = np.array(list(itertools.product(*((0, n - 1) for n in shape), [1])))
        world = corners @ self.matrix()[:-1].T
        return np.array([world.min(axis=0), world.max(axis=0)])

    def coincides(self, other: "Placement") -> bool:
        """Tell whether both put each index in the same place."""
        ours, theirs = self.matrix(), other.matrix()
        return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-6, 1e-12)

    def factors(self, unit: pint.Unit | str) -> list[float | None]:
        """Return how many of `unit` each axis's own unit is, or None if it is of another kind."""
        return [_factor(str(own), str(unit)) for own in self.units]

    def _inner_matrix(self) -> Array:
        inner = CompositeAffine(self.scale, rotate=self.rotate, shear=self.shear)
        return np.asarray(inner.linear_matrix)


@functools.cache
def _factor(own: str, unit: str) -> float | None:
    registry: Any = pint.get_application_registry()  # type: ignore[no-untyped-call]
    one = registry.Quantity(1.0, own)
    return tidy(one.to(unit).magnitude) if one.is_compatible_with(unit) else None
