"""The probability of edges in a dask array."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._edges.detection import EdgeResult
from .._edges.options import CannyOptions
from .choices import Choices, add_choices
from .job import make_job
from .tasks import attribute
from .tiles import Halo, Tile, map_axes, pick, within


def lazy_probabilities(image: Any, mask: Any, options: CannyOptions) -> Any:
    """Return `EdgeResult.probabilities` as a dask array. Nothing is computed yet."""
    job = make_job(image, mask, options)
    if not image.size:
        return job.empty_map(np.float32)
    graph, kept = job.graph("probability"), map_axes(job.plan)
    chosen = add_choices(graph, job)
    judge, preparation = attribute(chosen, "parameters.judge"), attribute(chosen, "preparation")
    reach = job.reach(graph, "probability", judge, preparation)
    for tile, block, valid in job.read(graph, "probability", reach, after=chosen):
        place = tile.along(kept).place
        graph.add("probability", place, _judge_tile, block, valid, tile, reach.halo, chosen)
    return job.map_of(graph, "probability", np.float32)


def _judge_tile(
    block: Array, mask: Array | None, tile: Tile, halo: Halo, choices: Choices
) -> Array:
    plan = choices.preparation.plan
    found = EdgeResult(choices.preparation.prepare(block, mask), choices.parameters)
    inner = pick(within(tile.core, tile.box(halo)), map_axes(plan))
    return found.probabilities(tile.origin(halo, plan.axes))[inner].copy()
