"""An image and its settings in, one result out."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from .._api.paths import apply_filter
from .._base.optional import is_chunked
from .._edges.detection import EdgeResult, detect_edges
from .._edges.options import CannyOptions
from .._edges.points import EdgePoints
from .._edges.window import clip_to_window
from .._gradient import run
from ..io._image import ImageData
from .arguments import canny_options, detection_axes, measuring_geometry, prepare, slice_axes
from .contours import Contours
from .masks import read_mask, valid_pixels
from .notes import why_blank
from .objects import Objects, find_objects
from .settings import Settings
from .units import spacing_in

if TYPE_CHECKING:
    from .._chunked.edges import LazyEdgeResult


def detect(
    image: ImageData, settings: Settings, *, mask: Any = None, workers: int | None = None
) -> "Result":
    """Resolve the parameters for `image`. A `mask` stands in for the file that `settings` names."""
    source, image = image, prepare(image, settings)
    options = canny_options(image, settings, workers)
    valid = valid_pixels(image, read_mask(settings) if mask is None else mask)
    if is_chunked(image.data):
        from .._chunked.edges import detect_lazily

        found = detect_lazily(image.data, valid, options)
        return Result(source, image, settings, options, valid, found)
    return Result(source, image, settings, options, valid, detect_edges(image.data, valid, options))


class Result:
    """All that follows from one detection, each computed on first use.

    Maps have the axes of `image` but for channels. They are dask arrays if the image is one.
    """

    def __init__(
        self,
        source: ImageData,
        image: ImageData,
        settings: Settings,
        options: CannyOptions,
        valid: Any,
        found: "EdgeResult | LazyEdgeResult",
    ) -> None:
        self.image: ImageData = image
        self.settings = settings
        self._source, self._options, self._valid, self._found = source, options, valid, found
        self.geometry = measuring_geometry(image, settings)
        #: The letters of the axes along which edges were sought, and of the two axes of a slice.
        self.axes, self.plane = detection_axes(image, settings), slice_axes(image, settings)
        #: The settings that repeat the result without choosing anything.
        self.parameters = found.parameters.as_options()

    @functools.cached_property
    def edges(self) -> Any:
        """The edge map. Once a lazy one is stored, set this to the stored one."""
        return self._found.edges

    @property
    def magnitude(self) -> Any:
        """The length of the gradient at the size in use."""
        values = clip_to_window(self.image.data, self._options)
        return apply_filter(run.magnitude, values, self._found.parameters.detector.plan)

    @property
    def points(self) -> EdgePoints:
        """A sub-pixel point for each edge pixel."""
        return self.in_memory().points

    @functools.cached_property
    def contours(self) -> Contours:
        """The curves in each slice and at each time point."""
        found = self.in_memory() if self.axes == self.plane else self._slice_by_slice()
        curves, places = [], []
        for place in np.ndindex(found.image.looped_shape):
            in_slice = found.contours(self.settings.min_length, place)
            curves += in_slice
            places += [place] * len(in_slice)
        return Contours(curves, places, self.geometry, self.plane, self.settings.unit)

    @functools.cached_property
    def objects(self) -> Objects:
        """Every bright or dark object. They are found in the image, and need no edge map."""
        return find_objects(self._source, self.settings, self._valid, self._options.workers)

    @property
    def blank_note(self) -> str:
        """What to tell the user if there are no edges in an image that isn't constant, or ""."""
        return "" if self.edges.any() else why_blank(self.image, self.settings)

    def in_memory(self) -> EdgeResult:
        """Return the detection itself, which only an image in memory has."""
        if not isinstance(self._found, EdgeResult):
            raise ValueError("contours and points need the whole image in memory")
        return self._found

    def _slice_by_slice(self) -> EdgeResult:
        """A surface has no curves, so its slices are searched with the same size and thresholds."""
        sizes = self.in_memory().parameters.detector.plan.sizes
        changes: dict[str, Any] = self.parameters | {
            "size": tuple(sizes[self.axes.index(letter)] for letter in self.plane),
            "sigma": None,
            "spacing": spacing_in(self.settings.unit, self.geometry, self.plane),
            "axes": tuple(map(self.image.axes.index, self.plane)),
        }
        options = dataclasses.replace(self._options, **changes)
        return detect_edges(self.image.data, self._valid, options)
