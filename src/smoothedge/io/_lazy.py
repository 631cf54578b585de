"""Arrays in files: loaded whole, or as dask arrays whose chunks can be read in any process."""

import bz2
import gzip
import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO, Literal

import numpy as np

from .._base import optional as _optional
from .._base.arrays import Array, Box
from ._errors import ReadError, naming
from ._limits import Limits
from ._source import GZIP

Encoding = Literal["raw", "gzip", "bzip2", "zlib", "text"]

# Large enough that a task's overhead and halo are small, and 16 MiB as float32.
_CHUNK_VALUES = 2**22
# Beyond this, the task graph alone would fill the memory.
_MOST_CHUNKS = 2**22
_MOST_TO_MAP = 2**24


def dask_array(purpose: str) -> ModuleType:
    """Import dask.array."""
    return _optional.require("dask.array", extra="dask", purpose=purpose)


def chunk_shape(shape: Sequence[int], axes: str, piece: Sequence[int] = ()) -> tuple[int, ...]:
    """Return a chunk of whole stored pieces that has every channel and is about as wide as deep."""
    piece = piece or [1] * len(shape)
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
    def read_box(self, box: Box) -> Array:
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

    def read_box(self, box: Box) -> Array:
        result = np.empty([side.stop - side.start for side in box], self.dtype)
        with self.path.open("rb") as file:
            self._copy(file, result, box, self.offset)
        return result

    def _copy(self, file: BinaryIO, out: Array, box: Box, offset: int) -> None:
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


@dataclass(frozen=True)
class Block:
    """Values in C order in one piece of a file, as NIfTI, NRRD, MetaImage and NumPy store them."""

    path: Path
    format: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    encoding: Encoding = "raw"
    #: The bytes before the block, which are not compressed.
    start: int = 0
    #: The bytes before the values, once the block is unpacked. -1 means that they end the file.
    skip: int = 0

    def read(self, axes: str, limits: Limits, scaled_type: np.dtype[Any] | None = None) -> Any:
        """Return the values, lazily if that is possible and called for.

        The limits apply to `scaled_type`, if the caller will convert the values to that.
        """
        dtype = self.dtype if scaled_type is None else scaled_type
        if self.skip < -1 or (self.skip == -1 and self.encoding != "raw"):
            raise ReadError(f"the {self.format} header skips {self.skip} bytes, which is not read")
        if self.encoding != "raw":
            limits.check(self.shape, dtype)
            with self.path.open("rb") as file:
                file.seek(self.start)
                return self._decode(file)
        length, offset = self.path.stat().st_size, self.start + self.skip
        if self.skip == -1:
            offset = max(self.start, length - math.prod(self.shape) * self.dtype.itemsize)
        room = (length - offset) // self.dtype.itemsize * dtype.itemsize
        lazy = limits.go_lazy(self.shape, dtype, whole=room)
        stored = RawArray(self.path, self.format, self.shape, self.dtype, offset)
        if lazy:
            return stored.to_dask(chunk_shape(self.shape, axes))
        values = np.fromfile(self.path, self.dtype, math.prod(self.shape), offset=offset)
        return values.reshape(self.shape)

    def _decode(self, file: BinaryIO) -> Array:
        data = np.empty(self.shape, self.dtype)
        if self.encoding == "text":
            words = file.read()[self.skip :].replace(b",", b" ").split()[: data.size]
            if len(words) < data.size:
                raise self._cut_short()
            return np.array(words).astype(self.dtype).reshape(self.shape)
        rest = data.reshape(-1).view(np.uint8).data
        if self.encoding == "zlib":
            inflater = zlib.decompressobj(wbits=47)  # With zlib's header or with gzip's.
            content = inflater.decompress(file.read(), len(rest) + 1)
            if len(content) != len(rest) or not inflater.eof:
                raise self._cut_short()
            rest[:] = content
            return data
        with (
            gzip.GzipFile(fileobj=file) if self.encoding == "gzip" else bz2.BZ2File(file) as stream
        ):
            stream.seek(self.skip)
            while rest and (count := stream.readinto(rest[: 2**22])):
                rest = rest[count:]
            if rest:
                raise self._cut_short()
            while stream.read(2**20):  # The checksum comes at the very end.
                pass
        return data

    def _cut_short(self) -> ReadError:
        return ReadError(f"the {self.format} file is damaged or cut short (truncated)")


def encoding_of(path: Path) -> Encoding:
    """Tell whether a whole file is gzipped."""
    with path.open("rb") as file:
        return "gzip" if file.read(2) == GZIP else "raw"


def data_file(header: Path, name: str) -> Path:
    """Return the file in which a detached `header` says that the values lie."""
    if name.split()[:1] == ["LIST"] or ("%" in name and len(name.split()) > 3):
        raise ReadError(
            "its slices lie in separate files, which is not read; "
            "save it as one file, with 3D Slicer or SimpleITK"
        )
    path = header.parent / name
    if not path.is_file():
        raise ReadError(f"its values are in {name!r}, which is missing; keep the two together")
    return path


def gzipped(file: BinaryIO) -> gzip.GzipFile:
    """Return a stream that packs into `file`. It stores no name or time, so its bytes repeat."""
    return gzip.GzipFile("", "wb", 1, file, mtime=0)
