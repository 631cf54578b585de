"""The labelled objects of one image, whether they were found, prompted or read from a file."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Array, Box
from .._edges.window import clip_to_window
from ..io._channels import drop_repeated_channels
from ..io._geometry import Geometry
from ..io._image import ImageData
from .arguments import detection_axes, measuring_geometry, prepare, relabel
from .object_table import Table, object_table
from .prompts import Place, ScanPrompts, index_of, label_prompted
from .settings import Settings
from .units import PIXELS, from_millimetres, spacing_in


class Piece(NamedTuple):
    """An object at one place. `mask` fills `box`, which lies along the axes that are free."""

    label: int
    place: Place
    box: Box
    mask: NDArray[np.bool_]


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
    notes: Sequence[str] = ()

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
        image, unit = with_spacing(self.image, self.settings), self.settings.unit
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


def find_objects(source: ImageData, settings: Settings, valid: Any, workers: int | None) -> Objects:
    """Label the objects at each time point, and with `slices` in each slice. No label recurs."""
    from .._objects import label_objects

    image = prepare(source, settings)
    letters, geometry = detection_axes(image, settings), measuring_geometry(image, settings)
    labels, count = np.zeros(geometry.shape, np.uint32), 0
    for place in places(geometry, letters):
        index = index_of(place, image.axes)
        found = label_objects(
            clip_to_window(np.asarray(image.data[index]), settings._options),
            polarity=settings.polarity,
            min_size=settings.min_size or None,
            exclude_border=settings.exclude_border,
            spacing=spacing_in(settings.unit, geometry, letters),
            mask=None if valid is None else valid[index],
            channel_axis=None if image.channel_axis is None else -1,
            workers=workers,
        )
        labels[index] = np.where(found > 0, found + count, 0)
        count += int(found.max(initial=0))
    parts = [(place, None) for place in places(geometry, letters)]
    return Objects(labels.astype(np.min_scalar_type(count)), source, settings, parts)


def prompted_objects(source: ImageData, settings: Settings, scan: ScanPrompts) -> Objects:
    """Outline the objects of `scan`. What `settings` leaves open is as the prompts say."""
    stated = {name: value for name, value in scan.settings.items() if vars(settings)[name] is None}
    spacing = stated.pop("spacing", None)  # It is in millimetres, whatever the unit is.
    settings = settings.updated(**stated)
    outlining = settings if spacing is None else settings.updated(spacing=spacing, unit="mm")
    labels, notes = label_prompted(with_spacing(prepare(source, outlining), outlining), scan)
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


def with_spacing(image: ImageData, settings: Settings) -> ImageData:
    """Return `image` with the spacing in use."""
    return dataclasses.replace(image, spacing=measuring_geometry(image, settings).spacing)
