"""Canny's algorithm on a dask array."""

import operator
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import TaskRef
from numpy.typing import ArrayLike

from .._base.arrays import Array, Box
from .._edges import detection
from .._edges.gaps import close_gaps, gap_halo, gap_length
from .._edges.hysteresis import Bitmaps, pack
from .._edges.options import CannyOptions
from .._edges.parameters import SIZE_FOR_THRESHOLDS, CannyParameters
from .._edges.resolving import ResolvedParameters
from .._gradient.plan import FilterPlan
from .choices import Choices, add_choices, choose_now, survey_now
from .hysteresis import Linked, add_verdicts, finish_tile, link_tile, overlapping
from .job import ChunkedCanny, make_job
from .spilling import SpilledArray
from .tasks import Graph, Index, Later, attribute, call
from .tiles import ChunkedInput, Halo, Reach, Reader, Tile, halo_of, map_axes, pick, within

# What a pixel is while gaps are closed.
_EDGE, _MASKED = 1, 2


class LazyEdgeResult(NamedTuple):
    """The parts of an `EdgeResult` that need no image in memory."""

    edges: da.Array
    parameters: ResolvedParameters


def lazy_edges(image: da.Array, mask: ArrayLike | None, options: CannyOptions) -> da.Array:
    """Return the edges as a dask array. Nothing is computed yet, not even the parameters."""
    return _find_edges(make_job(image, mask, options))


def detect_lazily(image: da.Array, mask: ArrayLike | None, options: CannyOptions) -> LazyEdgeResult:
    """Compute the parameters now, and leave the edges lazy."""
    job = make_job(image, mask, options)
    choices = choose_now(job)
    return LazyEdgeResult(_find_edges(job, choices), choices.parameters)


def estimate_parameters(
    image: da.Array, mask: ArrayLike | None, options: CannyOptions
) -> CannyParameters:
    """Compute the size, the thresholds and the noise."""
    job = make_job(image, mask, options)
    if not image.size:
        return detection.detect_edges(np.empty(image.shape, image.dtype), mask, options).describe()
    choices, sample = survey_now(job)
    return choices.parameters.describe(sample)


def _find_edges(job: ChunkedCanny, choices: Choices | None = None) -> da.Array:
    """Return the lazy edges. Without `choices`, making them is part of the graph."""
    plan, kept = job.plan, map_axes(job.plan)
    if not job.image.array.size:
        return job.empty_map(bool)
    graph = job.graph(choices is None)
    chosen = choices or add_choices(graph, job)
    judge, preparation = attribute(chosen, "parameters.judge"), attribute(chosen, "preparation")
    reach = job.reach(graph, "canny", judge, preparation)
    bridged = gap_length(job.options, job.largest_plan) > 0

    groups: dict[Index, dict[Tile, TaskRef]] = {}
    for tile, block, mask in job.read(graph, "canny", reach, after=chosen):
        args = (block, mask, tile, reach.halo, chosen)
        found = graph.add("canny-find", tile.place, _find_in_tile, *args)
        groups.setdefault(tile.along(plan.looped_axes).place, {})[tile] = found
    label = "canny-open" if bridged else "canny"
    for group, tiles in groups.items():
        linked = {
            tile.along(plan.axes): call(operator.getitem, found, 0) for tile, found in tiles.items()
        }
        verdicts = add_verdicts(graph, group, linked)
        for tile, found in tiles.items():
            verdict = verdicts[tile.along(plan.axes)]
            graph.add(label, tile.along(kept).place, _finish, found, verdict, tile, plan)

    if bridged:
        lengths = pick(job.tiling.lengths, kept)
        states = graph.array(label, lengths, lengths, np.uint8)
        _add_bridges(graph, job, states, attribute(chosen, "parameters.gap"))
    return job.map_of(graph, "canny", bool)


def _find_in_tile(
    block: Array, mask: Array | None, tile: Tile, halo: Halo, choices: Choices
) -> tuple[Linked, SpilledArray | None]:
    """Link a tile's candidates. If gaps are to be closed, keep which pixels count as well."""
    parameters, preparation = choices
    axes, masked = preparation.plan.axes, preparation.prepare(block, mask)
    spatial, box = tile.along(axes), tile.box(halo)
    box = pick(box, axes)
    inner = within(overlapping(spatial), box)
    frames = [
        _crop(parameters.find_ridges(*masked.frame(index), origin=tile.origin(halo, axes)), inner)
        for index in np.ndindex(masked.looped_shape)
    ]
    valid = None
    if parameters.gap:
        core = (slice(None),) * len(masked.looped_shape) + within(spatial.core, box)
        valid = SpilledArray(np.zeros(0) if masked.valid is None else pack(masked.valid[core]))
    return link_tile(frames, spatial), valid


def _crop(bitmaps: Bitmaps, inner: Box) -> Bitmaps:
    cropped = Bitmaps(tuple(side.stop - side.start for side in inner))
    first, shift = divmod(inner[-1].start, 8)
    rows = bitmaps.packed[(slice(None), *inner[:-1], slice(first, None))]
    cropped.packed[...] = rows[..., : cropped.packed.shape[-1]]
    if shift:
        following = rows[..., 1 : cropped.packed.shape[-1] + 1]
        cropped.packed >>= shift
        cropped.packed[..., : following.shape[-1]] |= following << (8 - shift)
    cropped.packed[..., -1] &= 255 >> (-cropped.shape[-1] % 8)
    return cropped


def _finish(
    found: tuple[Linked, SpilledArray | None], verdict: Array, tile: Tile, plan: FilterPlan
) -> Array:
    linked, valid = found
    order = (*plan.looped_axes, *plan.axes)
    shape = [stop - start for start, stop in tile.along(order).core]
    frames = finish_tile(linked, verdict, tile.along(plan.axes)).reshape(shape)
    if valid is not None:
        frames = frames.view(np.uint8)
        if valid.nbytes:
            inside = np.unpackbits(valid.open(), axis=-1, count=shape[-1], bitorder="little")
            frames[inside == 0] = _MASKED
    return frames.transpose(np.argsort(order))


def _add_bridges(graph: Graph, job: ChunkedCanny, states: da.Array, length: Later[int]) -> None:
    """Add the tasks that close the gaps in `states`. A bridge never wraps around the border."""
    plan, kept = job.plan._replace(mode="nearest"), map_axes(job.plan)
    halo = graph.derive("canny-gap-halo", _gap_halo, plan, length)
    if isinstance(halo, tuple):
        reach = Reach.of(halo)
    else:
        plans = (plan.with_default_size(SIZE_FOR_THRESHOLDS), job.largest_plan)
        usual, most = (_gap_halo(plan, gap_length(job.options, each)) for each in plans)
        reach = Reach(halo, usual, most)
    reader = Reader(graph, "canny-gap", ChunkedInput(states, tuple(kept)), plan, reach)
    for tile in job.tiling._replace(wraps=False).tiles():
        args = (reader.read(tile), tile, halo, plan, length)
        graph.add("canny", tile.along(kept).place, _bridge_tile, *args)


def _gap_halo(plan: FilterPlan, length: int) -> Halo:
    return halo_of(plan, [gap_halo(length, plan.ndim)] * plan.ndim)


def _bridge_tile(states: Array, tile: Tile, halo: Halo, plan: FilterPlan, length: int) -> Array:
    edges = states == _EDGE
    frames, valid = plan.map_frames(edges), plan.map_frames(states != _MASKED)
    origin = tile.origin(halo, plan.axes)
    for index in np.ndindex(frames.shape[: len(plan.looped_axes)]):
        frames[index] |= close_gaps(frames[index], valid[index], length, origin)
    inner = within(tile.core, tile.box(halo))
    return np.asarray(edges[pick(inner, map_axes(plan))])
