"""An image and its settings in, one result out."""

import functools
import operator
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._api.paths import apply_filter
from .._base.arrays import Array, Box, Mask
from .._base.optional import is_chunked
from .._edges.detection import EdgeResult, detect_edges
from .._edges.masked_image import clip_to_window
from .._edges.options import CannyOptions
from .._edges.points import EdgePoints
from .._gradient import run
from ..io._image import ImageData
from . import arguments
from .curves import Centerlines, Contours
from .objects import Objects, places
from .prompts import Place, index_of
from .settings import Settings

if TYPE_CHECKING:
    from .._chunked.edges import LazyEdgeResult

#: So many of the frames with few edges are searched again alone, to see if they have more.
_MOST_RECHECKED = 8


class Result:
    """All that follows from one detection, each computed on first use.

    `mask` is the array or the `ImageData` of the file that `settings` names. Maps have the axes of
    `image` but for channels. They are dask arrays if the image is one.
    """

    def __init__(
        self, source: ImageData, settings: Settings, *, mask: Any = None, workers: int | None = None
    ) -> None:
        self.settings, self._source = settings, source
        self.image = image = arguments.prepare(source, settings)
        self.geometry = arguments.measuring_geometry(image, settings)
        #: The letters of the axes along which edges are sought, and of the two axes of a slice.
        self.axes = arguments.detection_axes(image, settings)
        self.plane = arguments.slice_axes(image, settings)
        self._options = arguments.canny_options(image, settings, workers)
        self._valid = arguments.valid_pixels(image, mask)
        self._places = places(self.geometry, self.axes)
        #: What is searched by itself: each frame if they are unrelated, and else the whole image.
        self._parts = self._places if image.separate_frames else [{}]

    @property
    def choices(self) -> list[dict[str, Any]]:
        """The settings that repeat each detection without choosing anything."""
        return [found.parameters.as_options() for found in self._found]

    @property
    def parameters(self) -> dict[str, Any]:
        """The `choices` as one. A value in which the frames differ is None."""
        first, *others = self.choices
        return {n: v if all(each[n] == v for each in others) else None for n, v in first.items()}

    @functools.cached_property
    def edges(self) -> Any:
        """The edge map. Once a lazy one is stored, set this to the stored one."""
        return self._joined([found.edges for found in self._found])

    @property
    def magnitude(self) -> Any:
        """The length of the gradient at the size in use."""
        values = clip_to_window(self.image.data, self._options)
        return self._joined(
            [
                apply_filter(run.magnitude, values[self._box(part)], found.parameters.detector.plan)
                for part, found in zip(self._parts, self._found, strict=True)
            ]
        )

    @functools.cached_property
    def points(self) -> EdgePoints:
        """A sub-pixel point for each edge pixel."""
        found = [_in_memory(each).points for each in self._found]
        corners = ([part.get(letter, 0) for letter in self.geometry.axes] for part in self._parts)
        moved = [
            p.coordinates + np.array(c, p.coordinates.dtype)
            for p, c in zip(found, corners, strict=True)
        ]
        normals, strengths = [each.normals for each in found], [each.strength for each in found]
        return EdgePoints(*map(np.concatenate, (moved, normals, strengths)))

    @functools.cached_property
    def contours(self) -> Contours:
        """The curves in each slice and at each time point."""
        curves, where = [], []
        for part, found in zip(self._parts, self._found, strict=True):
            if self.axes != self.plane:
                found = self._search(part, self._in_slices(found.parameters.as_options()))
            found = _in_memory(found)
            corner = [part.get(a, 0) for a in self.geometry.axes if a not in self.plane]
            for place in np.ndindex(found.image.looped_shape):
                in_slice = found.contours(self.settings.min_length, place)
                curves += in_slice
                where += [tuple(map(operator.add, corner, place))] * len(in_slice)
        return Contours(curves, where, self.geometry, self.plane, self.settings.unit, self._seen)

    @functools.cached_property
    def objects(self) -> Objects:
        """Every bright or dark object, frame by frame. No label recurs."""
        from .._objects.labelling import find_labels

        settings, reasons = self.settings, []
        labels, count = np.zeros(self.geometry.shape, np.uint32), 0
        for place, values, options in self._frames():
            options |= {"min_size": settings.min_size or None}
            found, reason = find_labels(values, exclude_border=settings.exclude_border, **options)
            frame = labels[index_of(place, self.image.axes)]
            np.add(found, count, out=frame, where=found > 0, casting="unsafe")
            count += int(found.max(initial=0))
            reasons.append(reason)
        parts = [(place, None) for place in self._places]
        labels = labels.astype(np.min_scalar_type(count))
        notes = () if count else reasons[:1]
        return Objects(labels, self._source, settings, parts, notes=notes, valid=self._valid)

    @functools.cached_property
    def centerlines(self) -> Centerlines:
        """The centre lines of each frame."""
        from .._centerlines import find_centerlines

        own = {name: getattr(self.settings, name) for name in ("sensitivity", "min_length")}
        found = [
            (tuple(place.values()), line)
            for place, values, options in self._frames()
            for line in find_centerlines(values, **own, **options)
        ]
        return Centerlines(
            [line.points for _, line in found],
            [place for place, _ in found],
            self.geometry,
            self.axes,
            self.settings.unit,
            self._seen,
            widths=[line.widths for _, line in found],
            lengths=[line.length for _, line in found],
            contrasts=[line.contrast for _, line in found],
        )

    @property
    def blank_advice(self) -> str:
        """What to try if there are no edges. It is "" for a constant image, which has none."""
        data, settings = self.image.data, self.settings
        if not ((data != data[(0,) * len(self.geometry.axes)]) & (data == data)).any():  # Not NaN.
            return ""
        advice = "raise the sensitivity" if settings.canny.automatic else "lower the thresholds"
        limits = [name for name in ("window", "mask") if getattr(settings, name) is not None]
        return advice + "".join(f", or check the {name}" for name in limits)

    def count_edges(self) -> Array:
        """Return the number of edge pixels in each frame, in the order of `places`."""
        edges, axes = self.edges, self.geometry.axes
        if is_chunked(edges):  # dask's count_nonzero would first widen each chunk to 8 bytes.
            return np.asarray(edges.sum(axis=tuple(map(axes.index, self.axes)))).ravel()
        frames = (edges[index_of(place, axes)] for place in self._places)
        return np.array([np.count_nonzero(frame) for frame in frames])

    def faint_frames(self, counts: Array) -> list[Place]:
        """Return frames that lose most of their edges to thresholds chosen for all frames."""
        if len(self._parts) > 1 or not self.settings.canny.automatic:
            return []
        suspects = np.flatnonzero(counts < counts.max() / 2)
        # A gain of less than one line across the frame is a few specks.
        enough = 2 * counts + min(self.geometry.shape[-2:])
        return [
            self._places[number]
            for number in suspects[:: 1 + len(suspects) // _MOST_RECHECKED]
            if self._search(self._places[number], self._options).edges.sum() > enough[number]
        ]

    def in_memory(self) -> EdgeResult:
        """Return the detection itself, if there is one for the whole image."""
        if len(self._found) > 1:
            raise ValueError("unrelated frames each have a detection of their own")
        return _in_memory(self._found[0])

    @functools.cached_property
    def _found(self) -> "list[EdgeResult | LazyEdgeResult]":
        return [self._search(part, self._options) for part in self._parts]

    @functools.cached_property
    def _seen(self) -> Mask | None:
        """The pixels that are valid and hold numbers, unless all are."""
        return arguments.with_numbers(self._valid, self.image.data, len(self.geometry.axes))

    def _search(self, part: Place, options: CannyOptions) -> "EdgeResult | LazyEdgeResult":
        box = self._box(part)
        values, valid = self.image.data[box], None if self._valid is None else self._valid[box]
        if not is_chunked(values):
            return detect_edges(values, valid, options)
        from .._chunked.edges import detect_lazily

        return detect_lazily(values, valid, options)

    def _box(self, part: Place) -> Box:
        """Return the index that takes out a part, and keeps all axes."""
        return tuple(
            np.s_[part[a] : part[a] + 1] if a in part else np.s_[:] for a in self.geometry.axes
        )

    def _joined(self, maps: list[Any]) -> Any:
        """Put the maps of the parts together."""
        for axis in map(self.geometry.axes.index, reversed(list(self._parts[0]))):
            count = self.geometry.shape[axis]
            maps = [np.concatenate(maps[n : n + count], axis) for n in range(0, len(maps), count)]
        return maps[0]

    def _in_slices(self, chosen: dict[str, Any]) -> CannyOptions:
        """A surface has no curves, so its slices are searched with the same size and thresholds."""
        settings = self.settings.updated(**{} if self.settings.adaptive else chosen, slices=True)
        return arguments.canny_options(self.image, settings, self._options.workers)

    def _frames(self) -> Iterator[tuple[Place, Array, dict[str, Any]]]:
        """Yield each frame, with the options that objects and centre lines share."""
        for place in self._places:
            index = index_of(place, self.image.axes)
            options = {
                "polarity": self.settings.polarity,
                "spacing": self._options.spacing,
                "mask": None if self._valid is None else self._valid[index],
                "channel_axis": None if self.image.channel_axis is None else -1,
                "workers": self._options.workers,
            }
            yield place, clip_to_window(np.asarray(self.image.data[index]), self._options), options


def _in_memory(found: "EdgeResult | LazyEdgeResult") -> EdgeResult:
    if not isinstance(found, EdgeResult):
        raise ValueError("contours and points need the whole image in memory")
    return found
