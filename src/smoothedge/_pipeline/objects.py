"""The labelled objects of one image, whether found, prompted or read, and their files."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from .._base.arrays import Array, Box, Mask
from ..io._channels import drop_repeated_channels
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._labels import write_labels
from .arguments import from_millimetres, measuring_geometry, prepare, relabel
from .messages import words_in
from .prompts import Place, ScanPrompts, index_of, label_prompted
from .settings import PIXELS, Settings
from .tables import Table, object_table, rows_of, write_objects

_LONGEST_NAME = 48  # Characters of up to 4 bytes, which leaves room in a file name of 255.


class Piece(NamedTuple):
    """An object at one place. `mask` fills `box`, which lies along the axes that are free."""

    label: int
    place: Place
    box: Box
    mask: Mask


@dataclasses.dataclass(frozen=True, eq=False)
class Objects:
    """A label image, and all that it takes to measure, draw and write it."""

    #: It has the shape of `image` without channels. It may lack time, and then holds at all times.
    labels: Array
    #: As it was read, with all its channels.
    source: ImageData
    settings: Settings
    #: Where objects are measured, each with the one label that is meant there, or None for all.
    parts: Sequence[tuple[Place, int | None]]
    names: Mapping[int, str] = dataclasses.field(default_factory=dict)
    colors: Mapping[int, Sequence[float]] = dataclasses.field(default_factory=dict)
    #: What to tell the user, such as why there is no object.
    notes: Sequence[str] = ()
    #: Where objects were sought, if not wherever the file has values.
    valid: Mask | None = None

    @property
    def objects(self) -> Self:
        """Itself, so that an output takes its objects from these as from a detection."""
        return self

    @functools.cached_property
    def image(self) -> ImageData:
        """The source with the axes in use, and its own geometry, on which results are written."""
        return drop_repeated_channels(relabel(self.source, self.settings))

    @functools.cached_property
    def geometry(self) -> Geometry:
        """The grid with the spacing in use."""
        return measuring_geometry(self.image, self.settings)

    @functools.cached_property
    def everywhere(self) -> Array:
        """The labels with all axes of `geometry`."""
        return np.broadcast_to(self.labels, self.geometry.shape)

    def tables(self) -> list[Table]:
        """Measure each part, in all channels. There is always a table, to name the columns."""
        image, unit = _with_spacing(self.image, self.settings), self.settings.unit
        image = image if self.valid is None else dataclasses.replace(image, mask=self.valid)
        return [
            object_table(self.everywhere, image, names=self.names, unit=unit, place=at, label=label)
            for at, label in self.parts or [(places(self.geometry)[0], None)]
        ]

    def pieces(self) -> Iterator[Piece]:
        """Yield each object at each of its places."""
        from .._objects.boxes import labelled_boxes

        for place, label in self.parts:
            labels = self.everywhere[index_of(place, self.image.axes)]
            if label is not None:
                labels = (labels == label).view(np.uint8)
            for number, box in labelled_boxes(labels):
                yield Piece(label or number, place, box, labels[box] == number)

    def write_labels(self, path: Path) -> None:
        """Write the labels in the format that `path` names. A SEG must know their time point."""
        labels = self.everywhere if path.suffix == ".dcm" else self.labels
        write_labels(path, labels, self.image, names=self.names, colors=self.colors)

    def write_meshes(self, folder: Path) -> None:
        """Make a folder with an STL file for each object that extends in 3D."""
        from .._objects import mesh_object
        from ..io import write_mesh

        folder.mkdir()
        for piece in self.pieces():
            if len(piece.box) == 3:
                affine = self.geometry.index_to_mesh.copy()
                affine[:, 3] = affine @ [*(side.start for side in piece.box), 1]
                name = "_".join(words_in(self.names.get(piece.label, "")))[:_LONGEST_NAME]
                words = [str(piece.label), name, *(f"{a}{n}" for a, n in piece.place.items())]
                mesh = mesh_object(piece.mask, affine=affine)
                write_mesh(folder / f"{'_'.join(filter(None, words))}.stl", *mesh)


def write_tables(tables: Sequence[Table], path: Path) -> None:
    """Write one scan's tables as one CSV file, which has their columns even if it has no rows."""
    rows = itertools.chain.from_iterable(map(rows_of, tables))
    write_objects(rows, path, [name for table in tables for name in table])


def prompted_objects(source: ImageData, settings: Settings, scan: ScanPrompts) -> Objects:
    """Outline the objects of `scan`. What `settings` leaves open is as the prompts say."""
    stated = {n: value for n, value in scan.settings.items() if getattr(settings, n) is None}
    spacing = stated.pop("spacing", None)  # It is in millimetres, whatever the unit is.
    settings = settings.updated(**stated)
    outlining = settings if spacing is None else settings.updated(spacing=spacing, unit="mm")
    labels, notes = label_prompted(_with_spacing(prepare(source, outlining), outlining), scan)
    if spacing is not None and settings.unit != PIXELS:
        steps = [from_millimetres(step, settings.unit) for step in np.atleast_1d(spacing).tolist()]
        settings = settings.updated(spacing=steps)
    return Objects(
        labels,
        source,
        settings,
        [(each.place, each.label) for each in scan.objects],
        {each.label: each.name for each in scan.objects if each.name},
        {each.label: each.color for each in scan.objects if each.color},
        notes,
    )


def places(geometry: Geometry, letters: str = "zyx") -> list[Place]:
    """Return each position along the axes that are not among `letters`."""
    looped = {a: n for a, n in zip(geometry.axes, geometry.shape, strict=True) if a not in letters}
    return [dict(zip(looped, index, strict=True)) for index in np.ndindex(*looped.values())]


def _with_spacing(image: ImageData, settings: Settings) -> ImageData:
    return dataclasses.replace(image, geometry=measuring_geometry(image, settings))
