"""Where the samples of an array lie in space and time."""

import itertools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array
from ._affine import unsheared_in_itk
from ._dicom.reference import DicomReference
from ._image import ImageData, UnitlessGrid

# In voxels. Files round their positions by less, and mistaking a voxel's corner for its centre
# moves it by twice as much.
_TOLERANCE = 0.25


@dataclass(frozen=True, eq=False)
class Geometry:
    """The grid of an image, without its pixels or channels. The fields are `ImageData`'s.

    Whatever is derived from an image (a layer, a mask, labels, contours) carries this value, so
    that it can be measured in the image's units and saved in the image's place.
    """

    shape: tuple[int, ...]
    axes: str
    spacing: tuple[float, ...] | None = None
    affine: NDArray[np.float64] | None = None
    length_unit: str | None = "millimeter"
    time_step: float | None = None
    dicom: DicomReference | None = None
    unitless: UnitlessGrid | None = None

    @classmethod
    def of(cls, image: ImageData) -> Self:
        """Return the grid of `image`."""
        return cls(
            tuple(image.data.shape[: image.channel_axis]),
            image.axes.replace("c", ""),
            image.spacing,
            image.affine,
            image.length_unit,
            image.time_step,
            image._dicom,
            image._unitless,
        )

    @property
    def spatial_axes(self) -> str:
        """The letters of the axes that `spacing` describes."""
        return self.axes.replace("t", "")

    @property
    def volume_shape(self) -> tuple[int, ...]:
        """The lengths of z, y and x. A 2D image is one slice deep."""
        return (1, *self.shape[-len(self.spatial_axes) :])[-3:]

    def spacing_along(self, letters: str) -> tuple[float, ...] | None:
        """Return the millimetres between samples along some spatial axes, if they are known."""
        if self.spacing is None:
            return None
        return tuple(self.spacing[self.spatial_axes.index(letter)] for letter in letters)

    def place(self, data: Any) -> ImageData:
        """Return `data`, which has these axes and perhaps channels, as an image on this grid."""
        return ImageData(
            data,
            self.axes + "c" * (data.ndim - len(self.axes)),
            self.spacing,
            self.affine,
            time_step=self.time_step,
            length_unit=self.length_unit,
            _dicom=self.dicom,
            _unitless=self.unitless,
        )

    def is_close(self, first: Array, second: Array) -> bool:
        """Tell whether two maps from this grid to another's indices agree on every voxel."""
        ends = [(0, length - 1) for length in self.volume_shape]
        corners = np.array(list(itertools.product(*ends, [1]))).T
        return bool(np.abs((first - second) @ corners).max() <= _TOLERANCE)

    def check_same_place(self, other: "Geometry", name: str) -> None:
        """Raise a ValueError unless each voxel of `other` lies on the one with the same index here.

        Direction, spacing and origin are compared, as far as both state them. Shapes are not.
        A 2D `other` may stand for every slice of a volume. The message calls it `name`.
        """
        if self.affine is not None and other.affine is not None:
            # What ITK derives from a tilted series lies on ITK's own grid for it.
            causes = [
                self._misfit(affine, other, other.affine)
                for affine in (self.affine, unsheared_in_itk(self.affine))
            ]
            cause = causes[0] if all(causes) else None
        else:
            cause = self._other_spacing(other)
        if cause:
            raise ValueError(f"the {name}'s {cause}; resample the {name} onto the image")

    def _misfit(
        self, affine: NDArray[np.float64], other: "Geometry", theirs: NDArray[np.float64]
    ) -> str | None:
        """Return the first way in which `theirs`, the affine of `other`, differs from `affine`."""
        ours, indices = np.eye(4), np.linalg.solve(affine, theirs)
        if "z" in self.axes and "z" not in other.axes:
            indices[0, 3] = 0
        if other.is_close(indices, ours):
            return None
        for column, letter in enumerate("zyx"):
            # Take over one difference at a time, to see which of them matters.
            turned, stretched = ours.copy(), ours.copy()
            steps = [np.linalg.norm(each[:3, column]) for each in (theirs, affine)]
            turned[:, column] = indices[:, column] * steps[1] / steps[0]
            stretched[column, column] = steps[0] / steps[1]
            if not other.is_close(turned, ours):
                return f"{letter} axis points another way than the image's"
            if not other.is_close(stretched, ours):
                return _spacing_differs(letter, *steps)
        distance = np.linalg.norm(affine[:3, :3] @ indices[:3, 3])
        if np.abs(indices[:3, 3]).max() <= _TOLERANCE:
            return "grid drifts away from the image's"
        return f"origin lies {distance:.4g} mm from the image's"

    def _other_spacing(self, other: "Geometry") -> str | None:
        # Where a file has no place, steps of 1 are a writer's default.
        if any(
            not g.spacing or (g.affine is None and set(g.spacing) == {1}) for g in (self, other)
        ):
            return None
        backwards = (reversed(each or ()) for each in (other.spacing, self.spacing, other.shape))
        for letter, theirs, ours, length in zip("xyz", *backwards, strict=False):
            if abs(theirs / ours - 1) * (length - 1) > _TOLERANCE:
                return _spacing_differs(letter, theirs, ours)
        return None


def _spacing_differs(letter: str, theirs: Any, ours: Any) -> str:
    return f"spacing along {letter} is {theirs:.6g} mm, and the image's {ours:.6g} mm"
