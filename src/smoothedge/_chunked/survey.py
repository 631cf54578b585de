"""A pass for what must be known of the whole image: its range, whether all counts, and a grid."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._edges.colour import white_level
from .._edges.masked_image import Extent, frames_of_mask
from .._gradient.plan import FilterPlan
from .graph import Graph
from .halos import Reach
from .job import ChunkedCanny, Preparation
from .tiles import Tile, halo_of

#: A box or a grid, as slices along the looped and then the spatial axes.
Slices = tuple[slice, ...]
#: Where a tile's share of a box lies in it, its values as frames, and its mask.
_Part = tuple[Slices, Array, Array | None]


class Survey(NamedTuple):
    """What a pass found. `extent` is None if no pixel counts."""

    preparation: Preparation
    extent: Extent | None
    #: The box that was asked for, and its parts.
    box: Slices | None = None
    parts: tuple[_Part, ...] = ()


def add_survey(graph: Graph, job: ChunkedCanny, box: Slices | None) -> Any:
    """Return the task that gives the `Survey` of the image, which takes `box` along."""
    preparation = job.preparation
    if job.options.lab:
        dtype, raw = preparation.dtype, Survey(preparation, None)
        if dtype != np.uint8:
            raw = _add_pass(graph, "canny-white", job, preparation, None)
        preparation = graph.derive("canny-lab", _in_lab, raw, dtype)
    return _add_pass(graph, "canny-range", job, preparation, box)


def _add_pass(
    graph: Graph, label: str, job: ChunkedCanny, preparation: Any, box: Slices | None
) -> Any:
    reach = Reach.of(halo_of(job.plan, [0] * job.plan.ndim))
    parts = [
        graph.add(label, tile.place, _survey_tile, block, mask, tile, preparation, box)
        for tile, block, mask in job.read(graph, label, reach, after=preparation)
    ]
    return graph.reduce(f"{label}-combine", _combine, parts)


def _in_lab(raw: Survey, dtype: np.dtype[Any]) -> Preparation:
    white = white_level(dtype, lambda: raw.extent[1] if raw.extent else 0.0)
    return raw.preparation._replace(white=white)


def _survey_tile(
    block: Array, mask: Array | None, tile: Tile, preparation: Preparation, box: Slices | None
) -> Survey:
    masked = preparation.prepare(block, mask)
    counts = masked.valid is None or masked.valid.any()
    return Survey(
        preparation._replace(masked=masked.valid is not None),
        masked.extent if counts else None,
        box,
        (_part_of(box, block, mask, tile, preparation.plan),) if box else (),
    )


def _part_of(box: Slices, block: Array, mask: Array | None, tile: Tile, plan: FilterPlan) -> _Part:
    tile, looped = tile.along((*plan.looped_axes, *plan.axes)), len(plan.looped_axes)
    place, inner = [], []
    for wanted, (start, stop), length in zip(box, tile.core, tile.shape, strict=True):
        points = range(length)[wanted]
        place.append(slice(bisect.bisect_left(points, start), bisect.bisect_left(points, stop)))
        own = points[place[-1]]
        inner.append(slice(own[0] - start, own[-1] - start + 1, own.step) if own else slice(0))
    # Views would keep the whole block in memory.
    values = plan.frames(block)[(*inner[:looped], slice(None), *inner[looped:])].copy()
    if mask is not None:
        mask = frames_of_mask(mask, block.shape, plan)[tuple(inner)].copy()
    return tuple(place), values, mask


def _combine(*surveys: Survey) -> Survey:
    extents = [survey.extent for survey in surveys if survey.extent]
    return Survey(
        surveys[0].preparation._replace(
            masked=any(survey.preparation.masked for survey in surveys)
        ),
        (min(extents)[0], max(greatest for _, greatest in extents)) if extents else None,
        surveys[0].box,
        tuple(part for survey in surveys for part in survey.parts),
    )
