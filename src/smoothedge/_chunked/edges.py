"""Canny's algorithm on a dask array."""

from typing import Any

import dask.array as da
import numpy as np

from .._edges import api
from .._edges.detection import describe
from .._edges.gaps import close_gaps, gap_halo, gap_length
from .._edges.hysteresis import Bitmaps, pack
from .._edges.parameters import SIZE_FOR_THRESHOLDS, CannyParameters
from .._gradient.plan import Array, FilterPlan
from .arguments import bind
from .choices import Choices, add_choices, detect_now
from .graph import Graph, Index, call, is_task
from .halos import ChunkedInput, Reach, Reader
from .hysteresis import Linked, add_verdicts, finish_tile, link_tile, overlapping
from .job import ChunkedCanny, make_job
from .spool import Parcel
from .tiles import Halo, Tile, halo_of, map_axes, pick, within

# What a pixel is while gaps are closed.
_EDGE, _MASKED = 1, 2


def canny(image: Any, *args: Any, **options: Any) -> Any:
    """`smoothedge.canny` for a dask array."""
    job = make_job(image, bind(api.canny, image, args, options))
    return find_edges(job)


def estimate_canny_parameters(image: Any, *args: Any, **options: Any) -> CannyParameters:
    """`smoothedge.estimate_canny_parameters` for a dask array."""
    arguments = bind(api.estimate_canny_parameters, image, args, options)
    job = make_job(image, arguments)
    if not image.size:
        return api.estimate_canny_parameters(np.empty(image.shape, image.dtype), **arguments)
    return describe(detect_now(job)[0])


def find_edges(job: ChunkedCanny, choices: Choices | None = None) -> Any:
    """Return the lazy edges. Without `choices`, making them is part of the graph."""
    image, plan, kept = job.image.array, job.plan, map_axes(job.plan)
    if not image.size:
        chunks = pick(image.chunks, kept)
        return da.zeros(plan.map_shape(image.shape), dtype=bool, chunks=chunks)
    graph, tiling = job.graph(choices is None), job.tiling
    chosen = choices or add_choices(graph, job)
    detector, pixels = (
        call(getattr, chosen, name) if is_task(chosen) else getattr(chosen, name)
        for name in ("detector", "pixels")
    )
    reach = job.reach(graph, "canny", detector, pixels)

    groups: dict[Index, dict[Tile, Any]] = {}
    for tile, block, mask in job.read(graph, "canny", reach, after=chosen):
        args = (block, mask, tile, reach.halo, chosen, bool(job.gap))
        found = graph.add("canny-find", tile.place, _find_in_tile, *args)
        groups.setdefault(tile.along(plan.looped_axes).place, {})[tile] = found
    label = "canny-open" if job.gap else "canny"
    for group, tiles in groups.items():
        linked = {tile.along(plan.axes): call(_first, found) for tile, found in tiles.items()}
        verdicts = add_verdicts(graph, group, linked)
        for tile, found in tiles.items():
            verdict = verdicts[tile.along(plan.axes)]
            graph.add(label, tile.along(kept).place, _finish, found, verdict, tile, plan)

    lengths = pick(tiling.lengths, kept)
    if job.gap:
        _add_bridges(graph, job, graph.array(label, lengths, np.uint8), detector)
    return graph.split("canny", lengths, pick(tiling.result_lengths, kept), bool)


def _find_in_tile(
    block: Array, mask: Array | None, tile: Tile, halo: Halo, choices: Choices, bridged: bool
) -> tuple[Linked, Parcel | None]:
    """Link a tile's candidates. If gaps are to be `bridged`, keep which pixels count as well."""
    axes, scene = choices.pixels.plan.axes, choices.pixels.scene(block, mask)
    spatial, box = tile.along(axes), tile.box(halo)
    box = pick(box, axes)
    inner = within(overlapping(spatial), box)
    frames = [
        _crop(choices.detector.candidates(*scene.frame(index), choices.low, choices.high), inner)
        for index in np.ndindex(scene.looped_shape)
    ]
    valid = None
    if bridged:
        core: Any = (..., *within(spatial.core, box))
        valid = Parcel(np.zeros(0) if scene.valid is None else pack(scene.valid[core]))
    return link_tile(frames, spatial), valid


def _crop(bitmaps: Bitmaps, inner: tuple[slice, ...]) -> Bitmaps:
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


def _first(found: tuple[Linked, Parcel | None]) -> Linked:
    return found[0]


def _finish(
    found: tuple[Linked, Parcel | None], verdict: Array, tile: Tile, plan: FilterPlan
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


def _add_bridges(graph: Graph, job: ChunkedCanny, states: Any, detector: Any) -> None:
    """Add the tasks that close the gaps in `states`. A bridge never wraps around the border."""
    plan, kept = job.plan._replace(mode="nearest"), map_axes(job.plan)
    length = graph.derive("canny-gap", _gap_length, job.gap, detector)
    halo = graph.derive("canny-gap-halo", _gap_halo, plan, length)
    reach = Reach.of(halo)
    if is_task(halo):
        plans = (plan.with_default_size(SIZE_FOR_THRESHOLDS), job.largest_plan)
        usual, most = (_gap_halo(plan, gap_length(job.gap, each)) for each in plans)
        reach = Reach(halo, usual, most)
    reader = Reader(graph, "canny-gap", ChunkedInput(states, tuple(kept)), plan, reach)
    for tile in job.tiling._replace(wraps=False).tiles():
        args = (reader.read(tile), tile, halo, plan, length)
        graph.add("canny", tile.along(kept).place, _bridge_tile, *args)


def _gap_length(gap: bool | float, detector: Any) -> int:
    return gap_length(gap, detector.plan)


def _gap_halo(plan: FilterPlan, length: int) -> Halo:
    return halo_of(plan, [gap_halo(length)] * plan.ndim)


def _bridge_tile(states: Array, tile: Tile, halo: Halo, plan: FilterPlan, length: int) -> Array:
    edges = states == _EDGE
    frames, valid = plan.map_frames(edges), plan.map_frames(states != _MASKED)
    for index in np.ndindex(frames.shape[: len(plan.looped_axes)]):
        frames[index] |= close_gaps(frames[index], valid[index], length)
    inner = within(tile.core, tile.box(halo))
    return np.asarray(edges[pick(inner, map_axes(plan))])
