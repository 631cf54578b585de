"""What a person pointed at in a scan, and the objects that follow from it."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, Box
from ..io._geometry import Geometry
from ..io._image import ImageData

Points = tuple[tuple[float, ...], ...]
#: A part of an image: the index along each axis that is held fixed, such as ``{"t": 3}``.
Place = Mapping[str, int]


class Pixels(NamedTuple):
    """A set of pixels, as the runs of a box in array order: outside, inside, outside and so on."""

    box: Box
    runs: tuple[int, ...]

    @classmethod
    def of(cls, mask: Array, box: Box | None = None) -> Self | None:
        """Return the true pixels of `mask`, which fills `box` or the image. None if it has none."""
        from .._objects.boxes import bounding_box

        used = bounding_box(mask)
        if used is None:
            return None
        flat = mask[used].astype(bool).ravel()
        changes = np.flatnonzero(np.diff(flat, prepend=False))
        corner = [side.start or 0 for side in box] if box else [0] * mask.ndim
        moved = (slice(n + s.start, n + s.stop) for n, s in zip(corner, used, strict=True))
        return cls(tuple(moved), tuple(np.diff([0, *changes, flat.size]).tolist()))

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the box."""
        return tuple(side.stop - side.start for side in self.box)

    def mask(self) -> NDArray[np.bool_]:
        """Return the box as a mask."""
        return np.repeat(np.arange(len(self.runs)) % 2 == 1, self.runs).reshape(self.shape)

    def points(self) -> Array:
        """Return a row of indices for each pixel."""
        return np.add(np.argwhere(self.mask()), [side.start for side in self.box])


@dataclasses.dataclass(frozen=True, kw_only=True)
class ObjectPrompts:
    """One object. Positions are array indices along the axes that `place` leaves free."""

    label: int
    name: str = ""
    #: Red, green and blue, from 0 to 1.
    color: tuple[float, ...] | None = None
    #: Its time point, and its slice if it is outlined in one slice of a volume.
    place: Place = dataclasses.field(default_factory=dict)
    box: Box | None = None
    inside: Points = ()
    outside: Points = ()
    inside_scribble: Pixels | None = None
    outside_scribble: Pixels | None = None
    #: The object itself, if it was traced or painted. The other prompts are then not used.
    pixels: Pixels | None = None

    @property
    def title(self) -> str:
        """What to call it in a message."""
        return f"object {self.name!r}" if self.name else f"object {self.label}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScanPrompts:
    """The objects of one scan, and how that scan was looked at."""

    objects: tuple[ObjectPrompts, ...]
    #: The `path` of its `ImageSource`. Without one, the prompts are for a run's only scan.
    path: Path | None = None
    #: Whether a `path` that is one DICOM file stands for the whole series of that file.
    series: bool = False
    #: The shape without channels, as a check that the scan is the one that was meant.
    shape: tuple[int, ...] | None = None
    #: Those of the `Settings` called axes, channel and spacing (in mm) that are not the default.
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)


def index_of(place: Place, axes: str) -> tuple[int | slice, ...]:
    """Return the index that takes `place` out of an array with these axes."""
    return tuple(place.get(letter, slice(None)) for letter in axes if letter != "c")


def free_axes(place: Place, axes: str) -> str:
    """Return the letters of the axes that `place` leaves, but for channels."""
    return "".join(letter for letter in axes if letter not in place and letter != "c")


def outline(image: ImageData, prompts: ObjectPrompts) -> tuple[Box, NDArray[np.bool_]]:
    """Return a box along the free axes that holds the object, and its mask in that box."""
    from .._objects.segmentation import segment_region

    _check_fit(prompts, Geometry.of(image))
    if prompts.pixels is not None:
        return prompts.pixels.box, prompts.pixels.mask()
    letters = free_axes(prompts.place, image.axes)
    return segment_region(
        image.data[index_of(prompts.place, image.axes)],
        box=prompts.box,
        inside=_joined(prompts.inside, prompts.inside_scribble),
        outside=_joined(prompts.outside, prompts.outside_scribble),
        spacing=Geometry.of(image).spacing_along(letters),
        channel_axis=None if image.channel_axis is None else -1,
    )


def label_prompted(image: ImageData, scan: ScanPrompts) -> tuple[Array, list[str]]:
    """Return the label image, and a note for each overlap. There the later object wins."""
    shape = Geometry.of(image).shape
    if scan.shape not in (None, shape):
        raise ValueError(
            f"the prompts were made on a scan of shape {scan.shape}, and this one has {shape}"
        )
    titles = {prompts.label: prompts.title for prompts in scan.objects}
    labels, notes = np.zeros(shape, np.min_scalar_type(max(titles, default=0))), []
    for prompts in scan.objects:
        try:
            box, mask = outline(image, prompts)
        except ValueError as error:
            raise ValueError(f"{prompts.title}: {error}") from None
        region = labels[index_of(prompts.place, image.axes)][box]
        for label, count in zip(*np.unique(region[mask], return_counts=True), strict=True):
            if label not in (0, prompts.label):
                notes.append(f"{prompts.title} takes {count:,} pixels from {titles[label]}")
        region[mask] = prompts.label
        if not mask.any():
            notes.append(f"{prompts.title} is empty, so it has no row; add a point inside it")
    return labels, notes


def _joined(clicks: Points, scribble: Pixels | None) -> Any:
    if scribble is None:
        return clicks
    return np.vstack([*clicks, scribble.points()])


def _check_fit(prompts: ObjectPrompts, geometry: Geometry) -> None:
    """Check what `segment` does not see: the place, and pixels before they are unpacked."""
    lengths = dict(zip(geometry.axes, geometry.shape, strict=True))
    for letter, index in prompts.place.items():
        if letter not in lengths or (letter != "t" and "z" not in lengths):
            raise ValueError(f"remove {letter} = {index}: the scan's axes are {geometry.axes}")
        if index >= lengths[letter]:
            raise ValueError(f"{letter} must be from 0 to {lengths[letter] - 1}, got {index}")
    if "t" in lengths and "t" not in prompts.place:
        raise ValueError(f"the scan has {lengths['t']} time points; name one, as in t = 0")
    letters = free_axes(prompts.place, geometry.axes)
    shape = tuple(lengths[letter] for letter in letters)
    sets = [s for s in (prompts.inside_scribble, prompts.outside_scribble, prompts.pixels) if s]
    for position in (prompts.box, *prompts.inside, *prompts.outside, *(s.box for s in sets)):
        if position is not None and len(position) != len(shape):
            hint = "; for an object in one slice, add its z" * (len(position) == len(shape) - 1 > 1)
            raise ValueError(
                f"boxes and points must have {len(shape)} axes ({', '.join(letters)}), "
                f"got {len(position)}{hint}"
            )
    for pixels in sets:
        if any(side.stop > length for side, length in zip(pixels.box, shape, strict=True)):
            raise ValueError(f"its pixels reach outside the image of shape {shape}")
        if sum(pixels.runs) != math.prod(pixels.shape):
            raise ValueError("its runs must add up to the number of pixels in their box")
