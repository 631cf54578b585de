"""Where the samples of an array lie in space and time.

An affine maps the index (z, y, x, 1) to RAS millimetres, whatever convention its file has.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Floats
from ._units import length_unit, millimetres, tidy

#: Files' affines take (x, y, z, 1) and ours (z, y, x, 1). Indexing columns swaps either way.
SWAP = [2, 1, 0, 3]
#: The signs that turn RAS into the LPS of DICOM and ITK, and back.
LPS = (-1.0, -1.0, 1.0)
# In voxels. Files round their positions by less, and mistaking a voxel's corner for its centre
# moves it by twice as much.
_TOLERANCE = 0.25


class UnitlessGrid(NamedTuple):
    """The steps and the origin along the spatial axes, where a file gives them in no known unit."""

    steps: tuple[float, ...]
    origin: tuple[float, ...] | None = None


class SliceSource(NamedTuple):
    """One stored DICOM slice: its file, its frame there, counted from 0, and its instance UID."""

    path: Path
    frame: int
    instance: bytes


@dataclass(frozen=True, repr=False)
class DicomReference:
    """The patient space of a DICOM image, and the slices that it was built from.

    A UID or a path can lead to the patient, so neither is shown by `repr` or stored in a result.
    """

    #: Images that share this UID share their patient coordinates.
    frame_of_reference: str | None
    study: str | None
    #: In the order of time, then z. After resampling they no longer match the array's slices.
    slices: tuple[SliceSource, ...] = ()
    #: Which of a file's several images it is.
    part: str = ""
    #: Whether the slices were uneven, so that the array's were interpolated between them.
    resampled: bool = False
    #: Of a segmentation: the instance UID and the frame of each slice that it was drawn on.
    drawn_on: frozenset[tuple[bytes, int]] = frozenset()

    def is_of_another_scan(self, scan: "DicomReference") -> bool:
        """Tell whether this is a segmentation that nothing ties to the coordinates of `scan`."""
        drawn_on = {instance for instance, _ in self.drawn_on}
        if self.slices or any(each.instance in drawn_on for each in scan.slices):
            return False
        if self.frame_of_reference and scan.frame_of_reference:
            return self.frame_of_reference != scan.frame_of_reference
        return bool(self.study and scan.study and self.study != scan.study)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The grid of an image, without its pixels or channels. `ImageData` describes the first fields.

    Whatever is derived from an image (a layer, a mask, labels, contours) carries this value, so
    that it can be measured in the image's units and saved in the image's place.
    """

    shape: tuple[int, ...]
    axes: str
    spacing: tuple[float, ...] | None = None
    affine: Floats | None = field(default=None, repr=False)
    length_unit: str | None = "millimeter"
    time_step: float | None = None
    dicom: DicomReference | None = field(default=None, repr=False)
    #: It is no `spacing`, but results repeat it, so that viewers lay them on their source.
    unitless: UnitlessGrid | None = None
    #: The indices along z of the slices that were interpolated, and not scanned.
    interpolated: tuple[int, ...] = ()
    #: Whether `affine` is a position on a microscope's stage, and says nothing of a patient.
    on_stage: bool = False
    #: From our world to that of ITK and 3D Slicer, for a file that they place elsewhere.
    to_itk: Floats | None = field(default=None, repr=False)
    #: The nibabel header of a NIfTI source. It has two transforms, and NIfTI results repeat both.
    nifti: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.spacing is not None and len(self.spacing) != len(self.spatial_axes):
            raise ValueError(
                f"spacing must have one value for each spatial axis of {self.axes!r}, "
                f"got {self.spacing}"
            )
        if self.affine is not None and np.shape(self.affine) != (4, 4):
            raise ValueError(f"affine must have shape (4, 4), got {np.shape(self.affine)}")

    @property
    def spatial_axes(self) -> str:
        """The letters of the axes that `spacing` describes."""
        return self.axes.replace("t", "")

    @property
    def volume_shape(self) -> tuple[int, ...]:
        """The lengths of z, y and x. A 2D image is one slice deep."""
        return (1, *self.shape[-len(self.spatial_axes) :])[-3:]

    @property
    def in_patient(self) -> bool:
        """Whether the world's axes are a patient's right, front and head."""
        return self.affine is not None and not self.on_stage

    @property
    def index_to_world(self) -> Floats:
        """The affine. An image that states no place lies where ITK and 3D Slicer would put it."""
        if self.affine is not None:
            return np.asarray(self.affine, float)
        return upright_affine(np.nan_to_num(self.spacing or (1, 1), nan=1))

    @property
    def index_to_itk(self) -> Floats:
        """The affine that ITK and 3D Slicer give the image's file, for results that they open."""
        if self.affine is None or self.to_itk is None:
            return self.index_to_world
        return self.to_itk @ self.affine

    @property
    def index_to_mesh(self) -> Floats:
        """The affine for a surface: that of ITK, unless that would distort the object."""
        turn = np.eye(3) if self.to_itk is None else self.to_itk[:3, :3]
        rigid = np.allclose(turn @ turn.T, np.eye(3), atol=1e-3)
        return self.index_to_itk if rigid else self.index_to_world

    def spacing_along(self, letters: str) -> tuple[float, ...] | None:
        """Return the millimetres between samples along some spatial axes, if they are known."""
        if self.spacing is None:
            return None
        return tuple(self.spacing[self.spatial_axes.index(letter)] for letter in letters)

    def with_axes(self, axes: str, shape: tuple[int, ...], **changes: Any) -> Self:
        """Return the grid of an array with other axes, such as one slice, and other `changes`."""
        kept: dict[str, Any] = {}
        if ("z" in axes) != ("z" in self.axes):
            spacing = self.spacing and self.spacing[-2:]
            kept = {"spacing": spacing, "unitless": None, "interpolated": ()}
        if "t" not in axes:
            kept["time_step"] = None
        return replace(self, axes=axes, shape=shape, **kept | changes)

    def with_affine(self, affine: Floats | None, unit: str | None = "millimeter") -> Self:
        """Return this grid in the place, and with the spacing, that an affine in mm gives it."""
        if affine is None or not (np.isfinite(affine).all() and np.linalg.det(affine)):
            return self
        # With a tilted gantry, the distance between slices is less than the step.
        steps = np.linalg.norm(_without_shear(affine)[:3, :3], axis=0)[-len(self.spatial_axes) :]
        spacing = tuple(map(tidy, steps))
        return replace(self, affine=affine.astype(float), spacing=spacing, length_unit=unit)

    def with_steps(
        self, steps: Sequence[float], spellings: Sequence[object], origin: Floats | float = 0
    ) -> tuple[Self, tuple[str, ...]]:
        """Return this grid with a file's step and unit along each spatial axis, and any note.

        A step whose unit is missing or unknown is no length, so then there is no spacing.
        """
        units, start = [length_unit(each) for each in spellings], np.zeros(len(steps)) + origin
        if not all(0 < abs(step) < math.inf for step in steps):
            return self, ()
        if all(units):
            scale = np.array([millimetres(unit) for unit in units])
            signed = [tidy(step) for step in steps * scale]
            grid = replace(self, spacing=tuple(map(abs, signed)), length_unit=units[-1])
            if start.any() or min(signed) < 0:
                grid = replace(grid, affine=upright_affine(signed, start * scale), on_stage=True)
            return grid, ()
        unitless = UnitlessGrid(tuple(steps), tuple(start.tolist()) if start.any() else None)
        if not any(units) and set(steps) == {1}:
            return replace(self, unitless=unitless if start.any() else None), ()
        index = units.index(None)
        stated = str(spellings[index] or "")[:20]
        cause = f"in {stated!r}, which is no known length" if stated else "without a unit"
        note = (
            f"the file gives its step of {steps[index]:g} along {self.spatial_axes[index]} {cause}"
            ", so it has no spacing, and lengths are in pixels unless you give one"
        )
        return replace(self, unitless=unitless), (note,)

    def placements(self) -> list[Floats]:
        """Return each affine that another program may have given the file and what it made of it.

        ITK chooses among a header's transforms in its own way, can't hold the shear of a tilted
        gantry, takes most files' lengths for millimetres, and ignores ImageJ's scale.
        """
        world, per_unit = self.index_to_world, 1 / millimetres(self.length_unit)
        in_own_unit = np.diag([per_unit] * 3 + [1]) @ self.index_to_itk
        found = [world, self.index_to_itk, unsheared_in_itk(world), in_own_unit]
        if self.affine is None:
            found.append(upright_affine((1, 1)))
        elif self.on_stage:  # Programs ignore a stage's position, or take its axes for RAS.
            found += [upright_affine(self.spacing or (1, 1)), np.diag([*LPS, 1]) @ world]
        return found

    def is_close(self, first: Floats, second: Floats) -> bool:
        """Tell whether two maps from this grid to another's indices agree on every voxel."""
        ends = [(0, length - 1) for length in self.volume_shape]
        corners = np.array(list(itertools.product(*ends, [1]))).T
        return bool(np.abs((first - second) @ corners).max() <= _TOLERANCE)

    def is_comparable(self, other: "Geometry") -> bool:
        """Tell whether `other`, which was derived from this image, states a place in its world."""
        placed = self.affine is not None and other.affine is not None
        return placed and not (self.in_patient and other.on_stage)

    def check_same_scan(self, other: "Geometry", name: str) -> None:
        """Raise a ValueError if `other` is a DICOM segmentation of another scan."""
        if self.dicom and other.dicom and other.dicom.is_of_another_scan(self.dicom):
            raise ValueError(
                f"the {name} was drawn on another scan: its study or frame of reference differs, "
                "and it refers to none of the image's slices"
            )

    def check_same_place(self, other: "Geometry", name: str) -> None:
        """Raise a ValueError unless each voxel of `other` lies on the one with the same index here.

        Direction, spacing and origin are compared, as far as both state them. Shapes are not.
        A 2D `other` may stand for every slice of a volume. The message calls it `name`.
        """
        self.check_same_scan(other, name)
        if cause := self.misfit(other):
            raise ValueError(f"the {name}'s {cause}; resample the {name} onto the image")

    def misfit(self, other: "Geometry") -> str | None:
        """Return why the voxels of `other` don't lie on those with the same index here, if so."""
        if not self.is_comparable(other):
            return self._other_spacing(other)
        causes = [self._other_place(affine, other) for affine in self.placements()]
        return causes[0] if all(causes) else None

    def _other_place(self, affine: Floats, other: "Geometry") -> str | None:
        """Return the first way in which the affine of `other` differs from `affine`."""
        theirs = other.index_to_world
        ours, indices = np.eye(4), np.linalg.solve(affine, theirs)
        if "z" in self.axes and "z" not in other.axes:
            indices[0, 3] = 0
        if other.is_close(indices, ours):
            return None
        for column, letter in enumerate("zyx"):
            # Take over one difference at a time, to see which of them matters.
            turned, stretched = ours.copy(), ours.copy()
            steps = [float(np.linalg.norm(each[:3, column])) for each in (theirs, affine)]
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
        if self.affine is None and set(self.spacing or ()) == {1}:
            return None
        backwards = (reversed(each or ()) for each in (other.spacing, self.spacing, other.shape))
        for letter, theirs, ours, length in zip("xyz", *backwards, strict=False):
            # ITK gives a step that it can't read as 1, and takes other units for mm or inches.
            number = ours / millimetres(self.length_unit)
            readings = np.array([ours, 1, number, number * millimetres("inch")])
            if np.abs(theirs / readings - 1).min() * (length - 1) > _TOLERANCE:
                return _spacing_differs(letter, theirs, ours)
        return None


def _spacing_differs(letter: str, theirs: float, ours: float) -> str:
    return f"spacing along {letter} is {theirs:.6g} mm, and the image's {ours:.6g} mm"


def affine_from_steps(steps: ArrayLike, origin: ArrayLike, signs: ArrayLike = LPS) -> Floats:
    """Return the affine of a grid whose x, y and perhaps z advance by the rows of `steps`.

    `signs` turn its world into RAS. A world of two dimensions is the plane Z = 0.
    """
    rows, start = np.asarray(steps, float)[:3, :3], np.asarray(origin, float)[:3]
    affine = np.eye(4)
    affine[: rows.shape[1], : len(rows)] = rows.T
    affine[: len(start), 3] = start
    if rows.shape == (2, 3) and (normal := np.cross(*rows)).any():
        affine[:3, 2] = normal / np.linalg.norm(normal)
    affine[:3] *= np.reshape(signs, (3, 1))
    return affine[:, SWAP] + 0.0  # Adding 0 clears the sign of −0.


def upright_affine(steps: ArrayLike, origin: ArrayLike = (0,)) -> Floats:
    """Return the affine of a grid along ITK's axes, given its steps and origin as (z,) y, x."""
    return affine_from_steps(np.diag(np.flip(steps)), np.flip(origin))


def unsheared_in_itk(affine: Floats) -> Floats:
    """Return the grid that ITK gives a tilted series: along the normal, a whole step apart."""
    rigid = _without_shear(affine)
    rigid[:3, 0] *= np.linalg.norm(affine[:3, 0]) / np.linalg.norm(rigid[:3, 0])
    return rigid


def _without_shear(affine: Floats) -> Floats:
    """Keep the first slice in place, and stack the others along its normal."""
    normal = np.cross(affine[:3, 1], affine[:3, 2])
    rigid = np.array(affine, float)
    rigid[:3, 0] = normal * (normal @ affine[:3, 0]) / (normal @ normal)
    return rigid
