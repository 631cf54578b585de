"""The choice between the path in memory and the one through dask."""

import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._base.arrays import Array
from .._base.optional import is_chunked
from .._gradient import run
from .._gradient.plan import FilterOptions, FilterPlan, as_image

DEFAULT_SIZE = 5


def planned(image: Any, options: FilterOptions) -> tuple[Array, FilterPlan]:
    """Return the checked image, and the plan of a linear filter on it."""
    if is_chunked(image):
        from .._chunked.tiles import as_chunked_image

        image = as_chunked_image(image)
    else:
        image = as_image(image)
    return image, options.plan(image.shape).with_default_size(DEFAULT_SIZE)


def apply_operators(image: Array, plan: FilterPlan, operators: tuple[run.Operator, ...]) -> Array:
    """Return each operator's result on each channel, stacked on a new first axis."""
    return apply_filter(functools.partial(run.apply, operators=operators), image, plan, operators)


def apply_filter(
    function: Callable[[Array, FilterPlan], Array],
    image: Array,
    plan: FilterPlan,
    operators: tuple[run.Operator, ...] = (),
) -> Array:
    """Call a filter that stacks `operators`, or else makes one map from the gradient."""
    if not is_chunked(image):
        return function(image, plan)
    from .._chunked.tiles import filter_tiles

    return cast(Array, filter_tiles(function, cast(Any, image), plan, operators))


def check_out(out: Any, image: Array, plan: FilterPlan, kinds: str, wanted: str) -> Array:
    """Return `out` if a map of `image` can be written to it. `kinds` are dtype kinds."""
    if is_chunked(image):
        raise TypeError(
            "out must be None for a dask array, whose result is lazy; "
            "fill an array with result.store(out), or write one with result.to_zarr(path)"
        )
    if not isinstance(out, np.ndarray) or out.dtype.kind not in kinds:
        found = out.dtype if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"out must be an array of {wanted}, got {found}")
    if out.shape != (shape := plan.map_shape(image.shape)):
        raise ValueError(f"out must have shape {shape}, got {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out must be writeable, got a read-only array")
    return out
