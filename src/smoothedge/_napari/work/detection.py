"""The edges of a whole layer."""

import dataclasses
import math
from collections.abc import Collection
from typing import NamedTuple, Self

import numpy as np

from ..._base.arrays import Array
from ..._base.optional import is_chunked
from ..._edges.points import EdgePoints
from ..._pipeline.detection import Result
from ..._pipeline.outputs import LAYERS
from ..source import LayerSnapshot
from . import arrays
from .contours import Measurements
from .outputs import Output, edge_labels, paths
from .progress import Progress
from .request import Request

#: napari holds up the GUI for seconds on more points than this.
MAX_POINTS = 300_000


class Choice(NamedTuple):
    """The size and the thresholds in use, under the names that `Settings` has for them."""

    size: int | tuple[int, ...]
    #: Adaptive edges have no thresholds.
    low_threshold: float | None
    high_threshold: float | None

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls(*(result.parameters[name] for name in cls._fields))


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """What a run gives."""

    request: Request
    choice: Choice
    outputs: list[Output]
    measurements: Measurements | None
    summary: str


def find(request: Request, progress: Progress, wanted: Collection[str] = ("edges",)) -> Findings:
    """Make a layer of each `wanted` kind of output."""
    request, source = request.frozen(), request.source
    pixels = arrays.load(source.levels[0], progress)
    with progress.stage("Choosing the scale and the thresholds"):
        result = request.detect(pixels, source.valid, request.mask.data if request.mask else None)
    kinds, notes = [kind for kind in LAYERS.values() if kind.name in wanted], []
    if is_chunked(pixels) and not all(kind.in_chunks for kind in kinds):
        notes.append("The image is too large for contours and points; crop it to get them.")
        kinds = [kind for kind in kinds if kind.in_chunks] or [LAYERS["edges"]]
    frames = math.prod(n for axis, n in enumerate(source.shape) if axis not in request.axes)
    with progress.stage("Finding the edges", 0 if is_chunked(pixels) else frames):
        result.edges = arrays.keep(result.edges, progress)
    count = int(np.count_nonzero(result.edges))
    counts = [f"{count:,} edge {'voxels' if len(request.axes) == 3 else 'pixels'}"]

    outputs, measurements = [], None
    slices = math.prod(source.shape) // math.prod(_plane_shape(request))
    for kind in kinds:
        # Curves in a volume take two sweeps of each slice. All else takes one of each frame.
        sweeps = 2 * slices if kind.layer == "Shapes" and slices > frames else frames
        with progress.stage(kind.step.capitalize(), sweeps):
            made = kind.compute(result)
            if kind.layer == "Labels":
                outputs.append(_labels(kind.name, made[0], source, progress))
            elif kind.layer == "Points":
                outputs.append(_points(kind.name, made, source, notes))
            else:
                measurements = Measurements.of(source, made)
                outputs.append(_shapes(kind.name, measurements, notes))
                counts.append(f"{len(made.curves):,} contour{'s' * (len(made.curves) != 1)}")
    summary = f"Found {' and '.join(counts)}." if count else _why_blank(result)
    return Findings(request, Choice.of(result), outputs, measurements, " ".join([summary, *notes]))


def _why_blank(result: Result) -> str:
    if advice := result.blank_note.partition("; ")[2]:
        return f"Found no edges, though the image is not constant: {advice}."
    return "Found no edges: the image has the same value everywhere."


def _plane_shape(request: Request) -> list[int]:
    return [request.source.shape[axis] for axis in request.updated(slices=True).axes]


def _labels(role: str, edges: Array, source: LayerSnapshot, progress: Progress) -> Output:
    levels = [source.layout.unfold(edges, source.shape)]
    with progress.stage("Making the coarser levels"):
        for level in range(1, len(source.levels)):
            levels.append(arrays.shrink(levels[-1], source.level_shape(level), progress))
    return edge_labels(levels, role)


def _shapes(role: str, measurements: Measurements, notes: list[str]) -> Output:
    drawn, source = measurements.drawn, measurements.source
    if len(drawn) < sum(len(curve) > 1 for curve in measurements.contours.curves):
        notes.append(f"The longest {len(drawn):,} are drawn; the table has them all.")
    output = paths(role, [measurements.curve(n) for n in drawn], source, "#ffb000", 0.7)
    return output._replace(style=output.style | {"features": measurements.features()}).built(source)


def _points(role: str, found: EdgePoints, source: LayerSnapshot, notes: list[str]) -> Output:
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
    return Output(role, "Points", coordinates, style).built(source)
