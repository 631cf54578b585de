"""Arrays in files, as dask arrays whose chunks can be read in any process."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .._base import optional as _optional
from .._base.arrays import Array
from ._errors import ReadError, naming

# Large enough that a task's overhead and halo are small, and 16 MiB as float32.
_CHUNK_VALUES = 2**22
# Beyond this, the task graph alone would fill the memory.
_MOST_CHUNKS = 2**22
_MOST_TO_MAP = 2**24


def dask_array(purpose: str) -> ModuleType:
    """Import dask.array."""
    return _optional.require("dask.array", extra="dask", purpose=purpose)


def chunk_shape(shape: Sequence[int], axes: str, piece: Sequence[int]) -> tuple[int, ...]:
    """Return a chunk of whole stored pieces that has every channel and is about as wide as deep."""
    chunk = [n if a == "c" else min(n, p) for n, a, p in zip(shape, axes, piece, strict=True)]
    while 2 * math.prod(chunk) <= _CHUNK_VALUES:
        growing = [i for i, letter in enumerate(axes) if letter in "zyx" and chunk[i] < shape[i]]
        if not growing:
            break
        index = min(reversed(growing), key=chunk.__getitem__)
        chunk[index] = min(2 * chunk[index], shape[index])
    return tuple(chunk)


class StoredArray(ABC):
    """Reads boxes of an array on request. It holds no open file, so it can be pickled."""

    def __init__(self, path: Path, format: str, shape: Sequence[int], dtype: np.dtype[Any]) -> None:
        self.path = path.absolute()
        self.format = format
        self.shape = tuple(map(int, shape))
        self.ndim = len(self.shape)
        self.dtype = dtype.newbyteorder("=")

    @abstractmethod
    def read_box(self, box: tuple[slice, ...]) -> Array:
        """Return the values in `box`, whose slices have a start and a stop and are not empty."""

    def __getitem__(self, key: tuple[slice | int, ...]) -> Array:
        # dask folds later indexing into this call, so steps and integers arrive too.
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        picks = [range(length)[item] for item, length in zip(key, self.shape, strict=True)]
        spans = [range(pick, pick + 1) if isinstance(pick, int) else pick for pick in picks]
        if all(spans):
            box = tuple(slice(min(s[0], s[-1]), max(s[0], s[-1]) + 1) for s in spans)
            with naming(self.path, self.format):
                values = self.read_box(box).astype(self.dtype, copy=False)
        else:
            values = np.empty([0 if not s else abs(s[-1] - s[0]) + 1 for s in spans], self.dtype)
        return values[tuple(0 if isinstance(p, int) else slice(None, None, p.step) for p in picks)]

    def to_dask(self, chunks: Sequence[int]) -> Any:
        """Return the array as a dask array."""
        if math.prod(-(-n // c) for n, c in zip(self.shape, chunks, strict=True)) > _MOST_CHUNKS:
            raise ReadError(
                f"the header claims {' × '.join(map(str, self.shape))} values, which is larger "
                f"than the limit of {_MOST_CHUNKS} chunks"
            )
        return dask_array(f"Reading {self.path.name} piece by piece").from_array(
            self,
            chunks=tuple(chunks),
            name=False,  # A fresh name, since the file may have changed since it was last opened.
            fancy=False,
            meta=np.empty((0,) * self.ndim, self.dtype),
        )


class RawArray(StoredArray):
    """Uncompressed values in C order, from `offset` on."""

    def __init__(
        self, path: Path, format: str, shape: Sequence[int], dtype: np.dtype[Any], offset: int
    ) -> None:
        super().__init__(path, format, shape, dtype)
        self.stored_type = dtype
        self.offset = offset
        needed, size = offset + math.prod(self.shape) * dtype.itemsize, path.stat().st_size
        if size < needed:
            raise ReadError(f"the {format} file is cut short (truncated): {size} of {needed} bytes")

    def load(self) -> Array:
        """Read the whole array."""
        values = np.fromfile(self.path, self.stored_type, math.prod(self.shape), offset=self.offset)
        return values.reshape(self.shape)

    def read_box(self, box: tuple[slice, ...]) -> Array:
        result = np.empty([side.stop - side.start for side in box], self.dtype)
        with self.path.open("rb") as file:
            self._copy(file, result, box, self.offset)
        return result

    def _copy(self, file: Any, out: Array, box: tuple[slice, ...], offset: int) -> None:
        """Map a little at a time, because every page that is touched counts as memory in use."""
        inner = self.shape[self.ndim - len(box) + 1 :]
        stride = math.prod(inner) * self.dtype.itemsize
        count = _MOST_TO_MAP // stride
        for at in range(0, len(out), max(count, 1)):
            start = offset + (box[0].start + at) * stride
            if count:
                part = out[at : at + count]
                mapped = np.memmap(file, self.stored_type, "r", start, (len(part), *inner))
                part[...] = mapped[(slice(None), *box[1:])]
            else:
                self._copy(file, out[at], box[1:], start)
