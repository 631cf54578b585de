"""One block of values in C order, as NIfTI, NRRD, MetaImage, MGH and Analyze store them."""

import bz2
import gzip
import math
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from .._base.arrays import Array
from ._content import GZIP
from ._errors import ReadError
from ._lazy import RawArray, chunk_shape
from ._limits import Limits

Encoding = Literal["raw", "gzip", "bzip2", "zlib", "text"]


@dataclass(frozen=True)
class Block:
    """Where the values lie in a file, and how they are stored."""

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
        chunks = chunk_shape(self.shape, axes, [1] * len(axes))
        return stored.to_dask(chunks) if lazy else stored.load()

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
