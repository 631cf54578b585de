"""Linear filters: the function for arrays in memory, on each tile with its halo."""

from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

from .._base.arrays import Array
from .._gradient.plan import FilterPlan
from .._gradient.run import Operator
from .graph import Graph
from .halos import ChunkedInput, Reach, Reader
from .tiles import halo_of, make_tiling, map_axes, pick, visible_radii, within

_Filter = Callable[[Array, FilterPlan], Array]


def filter_tiles(
    function: _Filter, image: Any, plan: FilterPlan, operators: tuple[Operator, ...]
) -> Any:
    """Apply a filter that stacks `operators`, or else makes one map from the gradient."""
    plan = plan._replace(workers=1)
    # Filtering no pixels gives the dtype, and raises now if the kernel can't be built.
    nothing = np.empty([int(axis == plan.channel_axis) for axis in range(image.ndim)], image.dtype)
    dtype = function(nothing, plan).dtype
    kept = range(image.ndim) if operators else map_axes(plan)
    stacked = ((len(operators),),) if operators else ()
    if not image.size:
        chunks = (*stacked, *pick(image.chunks, kept))
        return da.zeros(tuple(map(sum, chunks)), dtype=dtype, chunks=chunks)

    orders = sum(operators, ()) or plan.first_orders
    halo = halo_of(plan, visible_radii(plan, orders, dtype))
    tiling = make_tiling(image.chunks, plan, halo)
    graph = Graph(function, image.name, plan, tiling)
    source = ChunkedInput(image, tuple(range(image.ndim)))
    reader = Reader(graph, "filter", source, plan, Reach.of(halo))
    for tile in tiling.tiles():
        crop = (..., *pick(within(tile.core, tile.box(halo)), kept))
        place = (*(0 for _ in stacked), *tile.along(kept).place)
        graph.add("filter", place, _filter_tile, function, reader.read(tile), plan, crop)
    lengths, chunks = (
        (*stacked, *pick(each, kept)) for each in (tiling.lengths, tiling.result_lengths)
    )
    return graph.split("filter", lengths, chunks, dtype)


def _filter_tile(function: _Filter, block: Array, plan: FilterPlan, crop: Any) -> Array:
    return np.asarray(function(block, plan)[crop])
