"""A pass for what the detector must know of the whole image: its range, and whether all counts."""

from typing import Any, NamedTuple

import numpy as np

from .._edges.colour import white_level
from .._edges.scene import Extent
from .._gradient.plan import Array
from .graph import Graph
from .halos import Reach
from .job import Job, Pixels
from .tiles import halo_of


class Survey(NamedTuple):
    """What a pass found. `extent` is None if no pixel counts."""

    pixels: Pixels
    extent: Extent | None


def add_survey(graph: Graph, job: Job) -> Any:
    """Return the task that gives the `Survey` of the scene."""
    raw = Pixels(job.plan, None, job.may_be_masked)
    if not job.lab:
        return _add_pass(graph, "canny-range", job, raw)
    dtype = job.image.array.dtype
    first = Survey(raw, None) if dtype == np.uint8 else _add_pass(graph, "canny-white", job, raw)
    return _add_pass(graph, "canny-range", job, graph.derive("canny-lab", _in_lab, first, dtype))


def _add_pass(graph: Graph, label: str, job: Job, pixels: Any) -> Any:
    reach = Reach.of(halo_of(job.plan, [0] * job.plan.ndim))
    parts = [
        graph.add(label, tile.place, _survey_tile, block, mask, pixels)
        for tile, block, mask in job.read(graph, label, reach, after=pixels)
    ]
    return graph.reduce(f"{label}-combine", _combine, parts)


def _in_lab(raw: Survey, dtype: np.dtype[Any]) -> Pixels:
    white = white_level(dtype, lambda: raw.extent[1] if raw.extent else 0.0)
    return raw.pixels._replace(white=white)


def _survey_tile(block: Array, mask: Array | None, pixels: Pixels) -> Survey:
    scene = pixels.scene(block, mask)
    counts = scene.valid is None or scene.valid.any()
    return Survey(pixels._replace(masked=scene.valid is not None), scene.extent if counts else None)


def _combine(*parts: Survey) -> Survey:
    extents = [part.extent for part in parts if part.extent]
    return Survey(
        parts[0].pixels._replace(masked=any(part.pixels.masked for part in parts)),
        (min(extents)[0], max(greatest for _, greatest in extents)) if extents else None,
    )
