"""Arrays that wait between two tasks: in memory up to a budget, and in scratch files beyond it.

A chunk has to wait until its neighbours are read, and a chunk's edges until all chunks are done.
That grows with the image, and dask's local schedulers keep all that waits in memory.

Scratch files have no name, so even a killed process leaves none behind.
"""

import mmap
import os
import tempfile
import threading
import weakref
from typing import Any

import dask.config
import numpy as np

from .._gradient.plan import Array

#: The bytes that may wait in the memory of one process.
BUDGET = 96 * 2**20
#: A file is freed with its last parcel, so small files free space sooner, but each stays open.
_FILE_SIZE = 2**29

_writing = threading.local()


class _ScratchFile:
    """A file to which one thread appends, and which any thread may map."""

    def __init__(self, folder: str) -> None:
        self.file = tempfile.TemporaryFile(dir=folder, prefix="smoothedge-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.owner = (os.getpid(), folder)
        self.size = 0

    def append(self, values: Array) -> int:
        offset = self.file.seek(self.size)
        rest = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
        while len(rest):
            rest = rest[self.file.write(rest.data) :]
        self.size += values.nbytes + -values.nbytes % mmap.ALLOCATIONGRANULARITY
        return offset


class Parcel:
    """A read-only array that may lie on disk. It pickles as its values.

    `lasting` parcels get files of their own, so that they don't keep the others' files alive.
    """

    def __init__(self, values: Array, lasting: bool = False) -> None:
        self.shape, self.dtype, self.nbytes = values.shape, values.dtype, values.nbytes
        self._lasting = lasting
        self._values: Array | None = values
        if not self.nbytes or _reserve(self):
            return
        folder = str(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
        try:
            self._file = _file_to_write(folder, "lasting" if lasting else "passing")
            self._offset = self._file.append(values)
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror} while writing scratch data; make room, or name another folder "
                "in DASK_TEMPORARY_DIRECTORY",
                folder,
            ) from error
        self._values = None

    def open(self) -> Array:
        """Return the values. Only the parts that are looked at are read from disk."""
        if self._values is not None:
            return self._values
        descriptor = self._file.file.fileno()
        mapped = mmap.mmap(descriptor, self.nbytes, offset=self._offset, access=mmap.ACCESS_READ)
        return np.frombuffer(mapped, self.dtype).reshape(self.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.open(), self._lasting)

    def __sizeof__(self) -> int:
        # A cluster weighs this when it decides whether to move the task or the data.
        return self.nbytes


class _Account:
    """The bytes of the parcels in memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._used = 0
        # Garbage collection may free a parcel while the lock is held, so freeing takes no lock.
        self._freed: list[int] = []

    def reserve(self, parcel: Parcel) -> bool:
        with self._lock:
            while self._freed:
                self._used -= self._freed.pop()
            if self._used + parcel.nbytes > BUDGET:
                return False
            self._used += parcel.nbytes
        weakref.finalize(parcel, self._freed.append, parcel.nbytes)
        return True


_reserve = _Account().reserve


def _file_to_write(folder: str, kind: str) -> _ScratchFile:
    reference = getattr(_writing, kind, None)
    file: _ScratchFile | None = reference() if reference else None
    if file is None or file.size >= _FILE_SIZE or file.owner != (os.getpid(), folder):
        os.makedirs(folder, exist_ok=True)  # noqa: PTH103
        file = _ScratchFile(folder)
        setattr(_writing, kind, weakref.ref(file))
    return file
