"""The edges of a whole layer."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..._dispatch import is_chunked
from ..._edges.api import canny, estimate_canny_parameters, find_edge_points
from ..._gradient.plan import Array
from ..._pipeline.arguments import canny_arguments
from ..._pipeline.contours import Contours, measurement_table
from ..._pipeline.detection import detect
from ...io._image import ImageData
from ..source import LayerSnapshot
from . import arrays
from .outputs import Output, edge_labels, paths
from .progress import Progress
from .request import Request

#: napari holds up the GUI for seconds on more paths, or more points in them, than this.
MAX_PATHS, MAX_VERTICES = 2000, 150_000
MAX_POINTS = 300_000


class Choice(NamedTuple):
    """The size and the thresholds in use, under the names that `Settings` has for them."""

    size: int | tuple[int, ...]
    low_threshold: float
    high_threshold: float


@dataclasses.dataclass(frozen=True, eq=False)
class Measurements:
    """Contours, and the columns of their table."""

    source: LayerSnapshot
    contours: Contours
    columns: dict[str, list[Any]]

    def curve(self, number: int) -> Array:
        """Return a contour along the layer's axes."""
        axes, plane, curve = self.contours.axes, self.contours.plane, self.contours.curves[number]
        points = np.empty((len(curve), len(axes)))
        points[:, [axes.index(letter) for letter in plane]] = curve
        points[:, [letter not in plane for letter in axes]] = self.contours.places[number]
        return self.source.layout.unfold_points(points, self.source.shape)


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """What a run gives."""

    request: Request
    choice: Choice
    outputs: list[Output]
    measurements: Measurements | None
    summary: str


def find(
    request: Request, progress: Progress, *, labels: bool = True, points: bool = False
) -> Findings:
    """Find the edges, and the contours if the settings ask for them."""
    request, source = request.frozen(), request.source
    image = source.image(arrays.load(source.levels[0], progress), request.valid())
    with progress.stage("Choosing the scale and the thresholds"):
        choice = _choose(image, request)
    settings = request.settings.updated(**choice._asdict())
    arguments = canny_arguments(image, settings)
    frames = math.prod(n for axis, n in enumerate(source.shape) if axis not in request.axes)
    notes, contours = [], None
    if is_chunked(image.data):
        with progress.stage("Finding the edges"):
            edges = arrays.keep(canny(image.data, **arguments), progress)
        if points or settings.contours:
            notes.append("The image is too large for contours and points; crop it to get them.")
        labels, points = True, False
    else:
        slices = math.prod(source.shape) // math.prod(_plane_shape(request))
        with progress.stage("Finding the edges", frames + 2 * slices * settings.contours):
            result = detect(image, settings)
        edges, contours = result.edges, result.contours

    outputs, measurements = [], None
    count = int(np.count_nonzero(edges))
    counts = [f"{count:,} edge {'voxels' if len(request.axes) == 3 else 'pixels'}"]
    if labels:
        outputs.append(_labels(source.layout.unfold(edges, source.shape), source, progress))
    if contours is not None:
        with progress.stage("Measuring and drawing the contours"):
            measurements = Measurements(source, contours, measurement_table(contours))
            outputs.append(_shapes(measurements, notes))
        counts.append(f"{len(contours.curves):,} contour{'s' * (len(contours.curves) != 1)}")
    if points:
        with progress.stage("Locating the points", 2 * frames):
            outputs.append(_points(image, arguments, source, notes))
    summary = (
        f"Found {' and '.join(counts)}." if count else "Found no edges. Raise the sensitivity."
    )
    return Findings(request, choice, outputs, measurements, " ".join([summary, *notes]))


def _choose(image: ImageData, request: Request) -> Choice:
    size, low, high = (getattr(request.settings, name) for name in Choice._fields)
    if size is not None and low is not None and high is not None:
        return Choice(size, low, high)
    arguments = canny_arguments(image, request.settings)
    del arguments["close_gaps"]
    chosen = estimate_canny_parameters(image.data, **arguments)
    return Choice(chosen.size, chosen.low_threshold, chosen.high_threshold)


def _plane_shape(request: Request) -> list[int]:
    return [request.source.shape[axis] for axis in request.updated(slices=True).axes]


def _labels(edges: Array, source: LayerSnapshot, progress: Progress) -> Output:
    levels = [edges]
    with progress.stage("Making the coarser levels"):
        for level in range(1, len(source.levels)):
            levels.append(arrays.shrink(levels[-1], source.level_shape(level), progress))
    return edge_labels(levels)


def _shapes(measurements: Measurements, notes: list[str]) -> Output:
    sizes = np.array([len(curve) for curve in measurements.contours.curves], int)
    longest = np.argsort(np.negative(measurements.columns["length"]), kind="stable")
    longest = longest[sizes[longest] > 1]
    fitting = int(np.searchsorted(np.cumsum(sizes[longest]), MAX_VERTICES, "right"))
    drawn = np.sort(longest[: min(MAX_PATHS, max(1, fitting))])
    if len(drawn) < len(longest):
        notes.append(f"The longest {len(drawn):,} are drawn; the table has them all.")
    source = measurements.source
    output = paths("contours", [measurements.curve(n) for n in drawn], source, "#ffb000", 0.7)
    columns = measurements.columns
    features: dict[str, Array] = {
        name: np.array([columns[name][n] for n in drawn], dtype)
        for name, dtype in {"contour": int, "length": float, "area": float}.items()
    }
    return output._replace(style=output.style | {"features": features}).built(source)


def _points(
    image: ImageData, arguments: dict[str, Any], source: LayerSnapshot, notes: list[str]
) -> Output:
    found = find_edge_points(image.data, **arguments)
    kept = np.sort(np.argsort(-found.strength, kind="stable")[:MAX_POINTS])
    if len(kept) < len(found):
        notes.append(f"The strongest {len(kept):,} of {len(found):,} points are shown.")
    style = {
        "ndim": source.layout.ndim,
        "features": {"strength": found.strength[kept]},
        "size": 1.0,
        "border_width": 0,
        "face_color": "#ff4fd8",
        "border_color": "#ff4fd8",  # A point that is small on screen is all border.
    }
    coordinates = source.layout.unfold_points(found.coordinates[kept], source.shape)
    return Output("points", "Points", coordinates, style).built(source)
