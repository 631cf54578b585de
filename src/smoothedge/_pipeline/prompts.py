"""What a person pointed at in a scan, and the objects that follow from it."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from .._base.arrays import Array, Box, Integers, Mask
from .._objects.boxes import Region, whole
from ..io._geometry import Geometry
from ..io._image import ImageData

Points = tuple[tuple[float, ...], ...]
#: A part of an image: the index along each axis that is held fixed, such as ``{"t": 3}``.
Place = Mapping[str, int]
EditKind = Literal["inside", "outside", "paint", "erase"]

NOTHING_FOUND = "No object: no boundary stands out from the noise there"


class Pixels(NamedTuple):
    """A set of pixels, as the runs of a box in array order: outside, inside, outside and so on."""

    box: Box
    runs: tuple[int, ...]

    @classmethod
    def of(cls, mask: Mask, box: Box | None = None) -> "Pixels | None":
        """Return the true pixels of `mask`, which fills `box` or the image. None if it has none."""
        box, mask = Region(box or whole(mask.shape), mask.astype(bool, copy=False)).trimmed()
        changes = np.flatnonzero(np.diff(mask.ravel(), prepend=False))
        return cls(box, tuple(np.diff([0, *changes, mask.size]).tolist())) if mask.size else None

    @classmethod
    def at(cls, points: Integers) -> "Pixels":
        """Return the pixels that have these rows of indices, of which there must be one."""
        box, mask = Region.at(np.atleast_2d(points))
        return cast(Pixels, cls.of(mask, box))

    def region(self) -> Region:
        """Return the pixels unpacked."""
        shape = [side.stop - side.start for side in self.box]
        flat = np.repeat(np.arange(len(self.runs)) % 2 == 1, self.runs)
        return Region(self.box, flat.reshape(shape))

    def mask(self) -> Mask:
        """Return the box as a mask."""
        return self.region().mask

    def points(self) -> Integers:
        """Return a row of indices for each pixel."""
        return self.region().points()


class Edit(NamedTuple):
    """A click or scribble, which corrects what is near it, or pixels that are set as they are."""

    kind: EditKind
    pixels: Pixels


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
    #: An outline to begin with, in place of the one that the box and the clicks give.
    start: Pixels | None = None
    edits: tuple[Edit, ...] = ()
    #: The object itself. The other prompts then only record how it came about.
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
    #: What else the viewer keeps, such as calipers.
    napari: Mapping[str, Any] = dataclasses.field(default_factory=dict)


def index_of(place: Place, axes: str) -> tuple[int | slice, ...]:
    """Return the index that takes `place` out of an array with these axes."""
    return tuple(place.get(letter, slice(None)) for letter in axes if letter != "c")


def free_axes(place: Place, axes: str) -> str:
    """Return the letters of the axes that `place` leaves, but for channels."""
    return "".join(letter for letter in axes if letter not in place and letter != "c")


def outline(image: ImageData, prompts: ObjectPrompts) -> Region:
    """Return the object along the free axes. It is empty if the image shows none."""
    _check_fit(prompts, image.geometry)
    if prompts.pixels is not None:
        return prompts.pixels.region()
    if prompts.start is not None:
        found = prompts.start.region()
    elif prompts.edits and not (prompts.box or prompts.inside or prompts.inside_scribble):
        found = Region.at(prompts.edits[0].pixels.points()[:0])
    else:
        found = _segment(image, prompts)
    for count, edit in enumerate(prompts.edits):
        earlier = dataclasses.replace(prompts, edits=prompts.edits[:count])
        found = apply_edit(image, earlier, found, edit)
    return found


def apply_edit(image: ImageData, prompts: ObjectPrompts, current: Region, edit: Edit) -> Region:
    """Return the `current` object after one more edit. What `prompts` settled elsewhere stays."""
    if edit.kind == "paint":
        return current.plus(edit.pixels.region())
    if edit.kind == "erase":
        return current.minus(edit.pixels.region())
    return _segment(image, dataclasses.replace(prompts, box=None), current, edit)


def edits_between(old: Region, new: Region) -> tuple[Edit, ...]:
    """Return the painting and erasing that turn one set of pixels into another."""
    changes: dict[EditKind, Region] = {"paint": new.minus(old), "erase": old.minus(new)}
    packed = {kind: Pixels.of(mask, box) for kind, (box, mask) in changes.items()}
    return tuple(Edit(kind, pixels) for kind, pixels in packed.items() if pixels)


def label_prompted(image: ImageData, scan: ScanPrompts) -> tuple[Integers, list[str]]:
    """Return the label image, and a note for each overlap. There the later object wins."""
    shape = image.geometry.shape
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
            notes.append(f"{prompts.title} has no row. {NOTHING_FOUND}, or all of it is erased")
    return labels, notes


def _joined(clicks: Points, scribble: Pixels | None) -> Array:
    return np.vstack([*clicks, scribble.points()]) if scribble else np.array(clicks)


def _segment(
    image: ImageData,
    prompts: ObjectPrompts,
    current: Region | None = None,
    edit: Edit | None = None,
) -> Region:
    """Return what the box and the clicks give, or what an edit makes of the `current` outline."""
    from .._objects.inputs import Prompts, check_prompts, open_scan
    from .._objects.segmentation import outline_object

    letters = free_axes(prompts.place, image.axes)
    spacing = image.geometry.spacing_along(letters) or (1,) * len(letters)
    data = image.data[index_of(prompts.place, image.axes)]
    scan = open_scan(data, spacing, None if image.channel_axis is None else -1, None)
    inside = _joined(prompts.inside, prompts.inside_scribble)
    outside = _joined(prompts.outside, prompts.outside_scribble)
    given = check_prompts(scan.shape, prompts.box, inside, outside, current and current.trimmed())
    if edit is not None:
        marks = [Region.at(given.inside), Region.at(given.outside)]
        marks += [earlier.pixels.region() for earlier in prompts.edits]
        new, none = edit.pixels.points(), given.inside[:0]
        sides = (new, none) if edit.kind == "inside" else (none, new)
        given = Prompts(None, *sides, given.outline, functools.reduce(Region.plus, marks))
    return outline_object(scan, given) or Region.at(given.inside[:0])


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
    given = [prompts.inside_scribble, prompts.outside_scribble, prompts.start, prompts.pixels]
    sets = [*filter(None, given), *(edit.pixels for edit in prompts.edits)]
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
        if sum(pixels.runs) != math.prod(side.stop - side.start for side in pixels.box):
            raise ValueError("its runs must add up to the number of pixels in their box")
