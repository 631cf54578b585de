"""The hook that hands dask arrays to `_chunked`, which lower layers may not import."""

import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def is_chunked(array: object) -> bool:
    """Tell whether `array` is a dask array, without importing dask."""
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))


def chunked(function: F) -> F:
    """Send a call on a dask array to the function of the same name in `_chunked`."""

    @functools.wraps(function)
    def dispatch(image: Any, *args: Any, **options: Any) -> Any:
        if is_chunked(image):
            lazy = getattr(importlib.import_module("smoothedge._chunked"), function.__name__)
            return lazy(image, *args, **options)
        return function(image, *args, **options)

    return cast(F, dispatch)
