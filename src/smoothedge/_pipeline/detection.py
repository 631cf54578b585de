"""An image and its settings in, one result out."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._edges.api import canny, estimate_canny_parameters, find_edge_contours
from .._edges.parameters import CannyParameters
from .._gradient import gradient_magnitude
from ..io._image import ImageData
from .arguments import canny_arguments, detection_axes, relabel, slice_axes, spacing_by_axis
from .contours import Contours
from .settings import Settings

_GRADIENT = ("size", "sigma", "kernel", "degree", "spacing", "axes", "channel_axis", "mode", "cval")


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """What `detect` found. `edges` and `magnitude` have the axes of `image` but for channels."""

    image: ImageData
    edges: NDArray[np.bool_]
    parameters: CannyParameters
    magnitude: NDArray[np.floating[Any]] | None = None
    contours: Contours | None = None


def detect(
    image: ImageData,
    settings: Settings,
    *,
    mask: ImageData | NDArray[Any] | None = None,
    workers: int | None = None,
) -> Result:
    """Find the edges of `image`, and whatever else `settings` asks for."""
    image = relabel(image, settings)
    arguments = canny_arguments(image, settings, mask=mask) | {"workers": workers}
    parameters = _estimate(image, arguments)
    arguments |= {
        "size": parameters.size,
        "sigma": None,
        "low_threshold": parameters.low_threshold,
        "high_threshold": parameters.high_threshold,
        "threshold_units": "gradient",
        "sensitivity": 1.0,
    }
    edges = canny(image.data, **arguments)
    magnitude = contours = None
    if settings.magnitude:
        options = {name: arguments[name] for name in _GRADIENT}
        magnitude = gradient_magnitude(image.data, **options, workers=workers)
    if settings.contours or settings.measurements:
        contours = _trace(image, settings, arguments)
    return Result(image, edges, parameters, magnitude, contours)


def estimate(
    image: ImageData,
    settings: Settings,
    *,
    mask: ImageData | NDArray[Any] | None = None,
    workers: int | None = None,
) -> CannyParameters:
    """Return the size and thresholds that `detect` would use."""
    image = relabel(image, settings)
    return _estimate(image, canny_arguments(image, settings, mask=mask) | {"workers": workers})


def _estimate(image: ImageData, arguments: dict[str, Any]) -> CannyParameters:
    options = {name: value for name, value in arguments.items() if name != "close_gaps"}
    return estimate_canny_parameters(image.data, **options)


def _trace(image: ImageData, settings: Settings, arguments: dict[str, Any]) -> Contours:
    """Trace each slice and time point, with the size and thresholds of the edge map."""
    axes, plane = image.axes.replace("c", ""), slice_axes(image, settings)
    spacing = spacing_by_axis(image, settings)
    steps = tuple(spacing[letter] for letter in plane) if spacing else None
    options = arguments | {
        "spacing": steps,
        "axes": None,
        "channel_axis": None if image.channel_axis is None else -1,
        "min_length": settings.min_length,
    }
    if isinstance(options["size"], tuple):
        sizes = dict(zip(detection_axes(image, settings), options["size"], strict=True))
        options["size"] = tuple(sizes[letter] for letter in plane)
    others = [letter for letter in axes if letter not in plane]
    curves, places = [], []
    for place in np.ndindex(*(image.data.shape[axes.index(letter)] for letter in others)):
        index = tuple(
            slice(None) if letter in plane else place[others.index(letter)] for letter in axes
        )
        options["mask"] = None if arguments["mask"] is None else arguments["mask"][index]
        found = find_edge_contours(image.data[index], **options)
        curves += found
        places += [place] * len(found)
    return Contours(curves, places, axes, plane, steps)
