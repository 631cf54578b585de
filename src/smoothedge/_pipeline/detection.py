"""An image and its settings in, one result out."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._edges.api import estimate_canny_parameters, find_edge_contours
from .._edges.contours import trace_contours
from .._edges.detection import Detection, prepare
from .._edges.parameters import CannyParameters, compact_size
from .._gradient import gradient_magnitude
from ..io._image import ImageData
from .arguments import canny_arguments, detection_axes, relabel, slice_axes, spacing_by_axis
from .contours import Contours
from .settings import Settings

if TYPE_CHECKING:
    from .._chunked.choices import Choices

_GRADIENT = ("kernel", "degree", "spacing", "axes", "channel_axis", "mode", "cval", "workers")


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """What `detect` found. `edges` and `magnitude` have the axes of `image` but for channels."""

    image: ImageData
    edges: NDArray[np.bool_]
    #: The `size`, `low_threshold`, `high_threshold` and `threshold_units` that repeat it.
    parameters: dict[str, Any]
    #: The letters of the axes along which edges were sought, and of the two axes of a slice.
    axes: str
    plane: str
    #: The spacing that was used, by axis. Empty if it is unknown.
    spacing: dict[str, float]
    magnitude: NDArray[np.floating[Any]] | None = None
    contours: Contours | None = None


def detect(
    image: ImageData,
    settings: Settings,
    *,
    mask: ImageData | NDArray[Any] | None = None,
    workers: int | None = None,
) -> Result:
    """Find the edges of `image`, as `canny` does, and whatever else `settings` asks for."""
    image = relabel(image, settings)
    arguments = canny_arguments(image, settings, mask=mask)
    # `canny` doesn't tell what it chose, and asking apart would choose twice.
    detection = prepare(image.data, {**arguments, "workers": workers})
    edges = np.empty(detection.detector.plan.map_shape(image.data.shape), bool)
    detection.write_all_edges(edges)
    result = _result(image, settings, {**arguments, "workers": workers}, edges, detection)
    if settings.contours or settings.measurements:
        contours = _trace(result, detection, arguments, settings.min_length)
        result = dataclasses.replace(result, contours=contours)
    return result


def detect_lazily(
    image: ImageData, settings: Settings, *, mask: ImageData | NDArray[Any] | None = None
) -> Result:
    """Like `detect` for a dask array. It computes the parameters, and leaves the maps lazy."""
    from .._chunked.choices import choose_now
    from .._chunked.edges import find_edges
    from .._chunked.job import make_job

    image = relabel(image, settings)
    arguments = canny_arguments(image, settings, mask=mask)
    job = make_job(image.data, arguments)
    choices = choose_now(job)
    return _result(image, settings, arguments, find_edges(job, choices), choices)


def estimate(
    image: ImageData,
    settings: Settings,
    *,
    mask: ImageData | NDArray[Any] | None = None,
    workers: int | None = None,
) -> CannyParameters:
    """Return the size and thresholds that `detect` would use."""
    image = relabel(image, settings)
    arguments = canny_arguments(image, settings, mask=mask)
    del arguments["close_gaps"]
    return estimate_canny_parameters(image.data, **arguments, workers=workers)


def _result(
    image: ImageData,
    settings: Settings,
    arguments: dict[str, Any],
    edges: Any,
    chosen: "Detection | Choices",
) -> Result:
    sizes = chosen.detector.plan.sizes
    parameters = {
        "size": compact_size(sizes),
        "low_threshold": float(chosen.low),
        "high_threshold": float(chosen.high),
        "threshold_units": "contrast" if chosen.contrast else "gradient",
    }
    magnitude = None
    if settings.magnitude:
        options = {name: value for name, value in arguments.items() if name in _GRADIENT}
        magnitude = gradient_magnitude(image.data, size=sizes, **options)
    axes, plane = detection_axes(image, settings), slice_axes(image, settings)
    spacing = spacing_by_axis(image, settings)
    return Result(image, edges, parameters, axes, plane, spacing, magnitude)


def _trace(
    result: Result, detection: Detection, arguments: dict[str, Any], min_length: float
) -> Contours:
    """Trace each slice and time point, with the size and thresholds of the edge map."""
    axes, plane, plan = result.image.axes.replace("c", ""), result.plane, detection.detector.plan
    spacing = tuple(result.spacing[letter] for letter in plane) if result.spacing else None
    if axes == plane:
        found = trace_contours(detection, min_length)
        return Contours(found, [()] * len(found), axes, plane, spacing)
    options: dict[str, Any] = {
        **arguments,
        **result.parameters,
        "size": tuple(plan.sizes[result.axes.index(letter)] for letter in plane),
        "sigma": None,
        "spacing": spacing,
        "axes": (0, 1),
        "channel_axis": None if plan.channel_axis is None else -1,
        "workers": plan.workers,
    }
    others = [letter for letter in axes if letter not in plane]
    curves, places = [], []
    for place in np.ndindex(*(result.edges.shape[axes.index(letter)] for letter in others)):
        index = tuple(
            slice(None) if letter in plane else place[others.index(letter)] for letter in axes
        )
        options["mask"] = None if arguments["mask"] is None else arguments["mask"][index]
        found = find_edge_contours(result.image.data[index], min_length=min_length, **options)
        curves += found
        places += [place] * len(found)
    return Contours(curves, places, axes, plane, spacing)
