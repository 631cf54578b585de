"""Linear filters: the function for arrays in memory, on each tile with its halo."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np

from .. import _gradient
from .._gradient.api import DEFAULT_SIZE, check_planar
from .._gradient.higher import check_orders
from .._gradient.plan import Array, FilterPlan, least_size, plan_from
from .arguments import as_image, bind
from .graph import Graph
from .halos import ChunkedInput, Reach, Reader
from .tiles import halo_of, make_tiling, map_axes, pick, visible_radii, within

_Orders = Sequence[tuple[int, ...]]


def gradient(image: Any, *args: Any, **options: Any) -> Any:
    """`smoothedge.gradient` for a dask array."""
    return _first_order(_gradient.gradient, image, args, options, channels=True)


def gradient_magnitude(image: Any, *args: Any, **options: Any) -> Any:
    """`smoothedge.gradient_magnitude` for a dask array."""
    return _first_order(_gradient.gradient_magnitude, image, args, options, channels=False)


def gradient_orientation(image: Any, *args: Any, **options: Any) -> Any:
    """`smoothedge.gradient_orientation` for a dask array."""
    return _first_order(_gradient.gradient_orientation, image, args, options, channels=False)


def partial_derivative(image: Any, *args: Any, **options: Any) -> Any:
    """`smoothedge.partial_derivative` for a dask array."""
    image, plan, arguments = _check(_gradient.partial_derivative, image, args, options)
    orders = arguments["orders"] = check_orders(arguments["orders"], plan)
    if arguments["size"] is None:
        plan = plan._replace(sizes=tuple(map(max, plan.sizes, map(least_size, orders))))
    return _filter(_gradient.partial_derivative, image, plan, arguments, [orders], channels=True)


def hessian(image: Any, *args: Any, **options: Any) -> Any:
    """`smoothedge.hessian` for a dask array."""
    image, plan, arguments = _check(_gradient.hessian, image, args, options)
    pairs = itertools.combinations_with_replacement(plan.first_orders, 2)
    orders = [tuple(map(sum, zip(*pair, strict=True))) for pair in pairs]
    return _filter(_gradient.hessian, image, plan, arguments, orders, channels=True)


def laplace(image: Any, *args: Any, **options: Any) -> Any:
    """`smoothedge.laplace` for a dask array."""
    image, plan, arguments = _check(_gradient.laplace, image, args, options)
    orders = [tuple(2 * order for order in first) for first in plan.first_orders]
    return _filter(_gradient.laplace, image, plan, arguments, orders, channels=True)


def _check(
    function: Callable[..., Array], image: Any, args: Sequence[Any], options: dict[str, Any]
) -> tuple[Any, FilterPlan, dict[str, Any]]:
    arguments, image = bind(function, image, args, options), as_image(image)
    return image, plan_from(image.shape, arguments).with_default_size(DEFAULT_SIZE), arguments


def _first_order(
    function: Callable[..., Array],
    image: Any,
    args: Sequence[Any],
    options: dict[str, Any],
    channels: bool,
) -> Any:
    image, plan, arguments = _check(function, image, args, options)
    if function is _gradient.gradient_orientation:
        check_planar(plan, image.shape)
    return _filter(function, image, plan, arguments, plan.first_orders, channels)


def _filter(
    function: Callable[..., Array],
    image: Any,
    plan: FilterPlan,
    arguments: dict[str, Any],
    orders: _Orders,
    channels: bool,
) -> Any:
    """Apply `function`, whose kernels have these `orders`, and whose result may keep `channels`."""
    # Naming the axes keeps a narrow tile from being taken for a colour image.
    arguments = arguments | {"axes": plan.axes, "workers": 1}
    nothing = np.empty([int(axis == plan.channel_axis) for axis in range(image.ndim)], image.dtype)
    meta = function(nothing, **arguments)
    kept = range(image.ndim) if channels else map_axes(plan)
    components = tuple((count,) for count in meta.shape[: meta.ndim - len(kept)])
    if not image.size:
        chunks = (*components, *pick(image.chunks, kept))
        return da.zeros(tuple(map(sum, chunks)), dtype=meta.dtype, chunks=chunks)

    halo = halo_of(plan, visible_radii(plan, orders, meta.dtype))
    tiling = make_tiling(image.chunks, plan, halo)
    label = function.__name__
    graph = Graph(label, image.name, plan._replace(workers=1), orders, tiling)
    reader = Reader(
        graph, label, ChunkedInput(image, tuple(range(image.ndim))), plan, Reach.of(halo)
    )
    for tile in tiling.tiles():
        inner = within(tile.core, tile.box(halo))
        place = (*(0 for _ in components), *tile.along(kept).place)
        crop = (..., *pick(inner, kept))
        graph.add(label, place, _filter_tile, function, reader.read(tile), arguments, crop)
    lengths, chunks = (
        (*components, *pick(each, kept)) for each in (tiling.lengths, tiling.result_lengths)
    )
    return graph.split(label, lengths, chunks, meta.dtype)


def _filter_tile(
    function: Callable[..., Array], block: Array, arguments: dict[str, Any], crop: Any
) -> Array:
    return np.asarray(function(block, **arguments)[crop])
