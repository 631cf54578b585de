"""An image and its settings in, one result out."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._api.paths import apply_filter
from .._base.arrays import Array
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
        # The pages of a document are unrelated, so each has a detection of its own.
        pages = range(len(image.data)) if image.separate_frames and "t" in image.axes else ()
        self._parts = [slice(page, page + 1) for page in pages] or [slice(None)]

    def chosen(self) -> Self:
        """Choose the parameters now, and not on first use."""
        _ = self._found
        return self

    @property
    def choices(self) -> list[dict[str, Any]]:
        """The settings that repeat each detection without choosing anything."""
        return [found.parameters.as_options() for found in self._found]

    @property
    def parameters(self) -> dict[str, Any]:
        """The `choices` as one. A value in which the pages differ is None."""
        first, *others = self.choices
        return {n: v if all(each[n] == v for each in others) else None for n, v in first.items()}

    @functools.cached_property
    def edges(self) -> Any:
        """The edge map. Once a lazy one is stored, set this to the stored one."""
        return _joined([found.edges for found in self._found])

    @property
    def magnitude(self) -> Any:
        """The length of the gradient at the size in use."""
        values = clip_to_window(self.image.data, self._options)
        plans = (found.parameters.detector.plan for found in self._found)
        pairs = zip(self._parts, plans, strict=True)
        return _joined([apply_filter(run.magnitude, values[part], plan) for part, plan in pairs])

    @property
    def points(self) -> EdgePoints:
        """A sub-pixel point for each edge pixel."""
        return self.in_memory().points

    @functools.cached_property
    def contours(self) -> Contours:
        """The curves in each slice and at each time point."""
        curves, where = [], []
        for part, found in zip(self._parts, self._found, strict=True):
            if self.axes != self.plane:
                found = self._search(part, self._in_slices(found.parameters.as_options()))
            found = _in_memory(found)
            for place in np.ndindex(found.image.looped_shape):
                in_slice = found.contours(self.settings.min_length, place)
                curves += in_slice
                where += [(part.start, *place[1:]) if part.start else place] * len(in_slice)
        return Contours(curves, where, self.geometry, self.plane, self.settings.unit)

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
        parts = [(place, None) for place in places(self.geometry, self.axes)]
        labels = labels.astype(np.min_scalar_type(count))
        notes = () if count else reasons[:1]
        return Objects(labels, self._source, settings, parts, notes=notes, valid=self._valid)

    @functools.cached_property
    def centerlines(self) -> Centerlines:
        """The centre lines of each frame."""
        from .._centerlines import find_centerlines

        own = {
            "sensitivity": self.settings.sensitivity,
            "min_length": self.settings.min_length,
        }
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
        frames = (edges[index_of(place, axes)] for place in places(self.geometry, self.axes))
        return np.array([np.count_nonzero(frame) for frame in frames])

    def faint_frames(self, counts: Array) -> list[Place]:
        """Return frames that lose most of their edges to thresholds chosen for all frames."""
        if len(self._parts) > 1 or not self.settings.canny.automatic:
            return []
        suspects, faint = np.flatnonzero(counts < counts.max() / 2), []
        for number in suspects[:: 1 + len(suspects) // _MOST_RECHECKED]:
            place = places(self.geometry, self.axes)[number]
            box = [
                slice(place[a], place[a] + 1) if a in place else slice(None)
                for a in self.geometry.axes
            ]
            # A gain of less than one line across the frame is a few specks.
            least = 2 * counts[number] + min(self.geometry.shape[-2:])
            faint += [place] if self._search(tuple(box), self._options).edges.sum() > least else []
        return faint

    def in_memory(self) -> EdgeResult:
        """Return the detection itself, if there is one for the whole image."""
        if len(self._found) > 1:
            raise ValueError("points need one page at a time")
        return _in_memory(self._found[0])

    @functools.cached_property
    def _found(self) -> "list[EdgeResult | LazyEdgeResult]":
        return [self._search(part, self._options) for part in self._parts]

    def _search(
        self, part: slice | tuple[slice, ...], options: CannyOptions
    ) -> "EdgeResult | LazyEdgeResult":
        values, valid = self.image.data[part], None if self._valid is None else self._valid[part]
        if not is_chunked(values):
            return detect_edges(values, valid, options)
        from .._chunked.edges import detect_lazily

        return detect_lazily(values, valid, options)

    def _in_slices(self, chosen: dict[str, Any]) -> CannyOptions:
        """A surface has no curves, so its slices are searched with the same size and thresholds."""
        settings = self.settings.updated(**{} if self.settings.adaptive else chosen, slices=True)
        return arguments.canny_options(self.image, settings, self._options.workers)

    def _frames(self) -> Iterator[tuple[Place, Array, dict[str, Any]]]:
        """Yield each frame, with the options that objects and centre lines share."""
        for place in places(self.geometry, self.axes):
            index = index_of(place, self.image.axes)
            options = {
                "polarity": self.settings.polarity,
                "spacing": self._options.spacing,
                "mask": None if self._valid is None else self._valid[index],
                "channel_axis": None if self.image.channel_axis is None else -1,
                "workers": self._options.workers,
            }
            yield place, clip_to_window(np.asarray(self.image.data[index]), self._options), options


def detect(
    image: ImageData, settings: Settings, *, mask: Any = None, workers: int | None = None
) -> Result:
    """Return the result for `image`, with its parameters chosen."""
    return Result(image, settings, mask=mask, workers=workers).chosen()


def _in_memory(found: "EdgeResult | LazyEdgeResult") -> EdgeResult:
    if not isinstance(found, EdgeResult):
        raise ValueError("contours and points need the whole image in memory")
    return found


def _joined(maps: list[Any]) -> Any:
    return maps[0] if len(maps) == 1 else np.concatenate(maps)
