"""For jobs on large images: reading lazy layers, and keeping results that don't fit in memory."""

import math
import tempfile
import threading
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.callbacks import Callback
from numpy.typing import DTypeLike

from ..._base.arrays import Array, Box
from ..._base.optional import is_chunked
from ..layers.snapshot import LayerData, as_array
from .jobs import Progress

#: A lazy layer above this many bytes is worked on chunk by chunk, with its results on disk.
MAX_IN_MEMORY = 2**30


def load(data: LayerData, progress: Progress) -> LayerData:
    """Return a layer's data as a NumPy array, or as a dask array if it is lazy and large."""
    data = as_array(data)
    if isinstance(data, np.ndarray) or data.nbytes > MAX_IN_MEMORY:
        return data
    with progress.stage("Reading the image"):
        return _compute(data, np.empty(data.shape, data.dtype), progress)


def keep(result: LayerData, progress: Progress) -> Array:
    """Return `result` as a NumPy array. A lazy one is computed into a temporary file."""
    if not is_chunked(result):
        return np.asarray(result)
    return _compute(result, _on_disk(result.shape, result.dtype), progress)


def shrink(edges: Array, shape: Sequence[int], progress: Progress) -> Array:
    """Return a coarser level of an edge map. The maximum keeps thin lines visible."""
    large = math.prod(shape) > MAX_IN_MEMORY // 4
    coarse = _on_disk(shape, edges.dtype) if large else np.empty(shape, edges.dtype)
    bounds = [np.arange(new + 1) * old // new for old, new in zip(edges.shape, shape, strict=True)]
    for row, start in enumerate(bounds[0][:-1]):
        progress.report(row / shape[0])
        part = edges[start : max(start + 1, bounds[0][row + 1])].max(axis=0)
        for axis, starts in enumerate(bounds[1:]):
            part = np.maximum.reduceat(part, starts[:-1], axis)
        coarse[row] = part
    return coarse


def _on_disk(shape: Sequence[int], dtype: DTypeLike) -> Array:
    # The mapping outlives the file's name and handle, so the space is freed with the layer.
    with tempfile.TemporaryFile() as file:
        # Writing claims the space now. A full disk met through the mapping would end the process.
        size, block = math.prod(shape) * np.dtype(dtype).itemsize, bytes(1 << 24)
        for start in range(0, size, len(block)):
            file.write(block[: size - start])
        file.flush()
        return np.memmap(file, dtype, "r+", shape=tuple(shape))


def _compute(lazy: da.Array, target: Array, progress: Progress) -> Array:
    thread = threading.get_ident()

    def report(key: str, result: object, graph: object, state: dict[str, Any], worker: int) -> None:
        if threading.get_ident() == thread:  # napari's own reads call every callback too.
            left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
            progress.report(1 - left / (left + len(state["finished"])))

    with Callback(posttask=report):
        hidden: Any = _Target(target)
        da.store(lazy, hidden, lock=False, scheduler="threads")
    return target


class _Target:
    """Hides an array from dask, which would otherwise hash all of it."""

    def __init__(self, array: Array) -> None:
        self._array = array

    def __setitem__(self, box: Box, values: Array) -> None:
        self._array[box] = values

    def __dask_tokenize__(self) -> int:
        return id(self)
