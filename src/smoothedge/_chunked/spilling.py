"""Arrays that wait between two tasks: in memory up to a budget, and in scratch files beyond it.

A chunk has to wait until its neighbours are read, and a chunk's edges until all chunks are done.
That grows with the image, and dask's local schedulers keep all that waits in memory.

Scratch files have no name, so even a killed process leaves none behind.
"""

import dataclasses
import mmap
import os
import tempfile
import threading
import weakref
from pathlib import Path

import dask.config
import numpy as np

from .._base.arrays import Array

#: The bytes that may wait in the memory of one process.
BUDGET = 96 * 2**20

_writing = threading.local()


class _ScratchFile:
    """A file to which one thread writes, and which any thread may map. It reuses freed slots."""

    def __init__(self, folder: str) -> None:
        self.file = tempfile.TemporaryFile(dir=folder, prefix="smoothedge-", buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.owner = (os.getpid(), folder)
        self.size = 0
        self._free: dict[int, list[int]] = {}

    def write(self, values: Array) -> "_Slot":
        # Eight sizes to a doubling make slots alike enough to be reused.
        step = max(mmap.ALLOCATIONGRANULARITY, 1 << values.nbytes.bit_length() >> 4)
        size = values.nbytes + -values.nbytes % step
        free = self._free.setdefault(size, [])
        if not free:
            free.append(self.size)
            self.size += size
        slot = _Slot(self, free.pop())
        weakref.finalize(slot, free.append, slot.offset)
        self.file.seek(slot.offset)
        rest = np.ascontiguousarray(values).reshape(-1).view(np.uint8)
        while len(rest):
            rest = rest[self.file.write(rest.data) :]
        return slot


@dataclasses.dataclass
class _Slot:
    scratch: _ScratchFile
    offset: int


class _Mapping(mmap.mmap):
    #: An array may outlive its `SpilledArray`, and its slot must not be written over meanwhile.
    slot: _Slot


class SpilledArray:
    """A read-only array that may lie on disk. It pickles as its values."""

    def __init__(self, values: Array) -> None:
        self.shape, self.dtype, self.nbytes = values.shape, values.dtype, values.nbytes
        self._held = values if not self.nbytes or _reserve(self) else _write(values)

    def open(self) -> Array:
        """Return the values. Only the parts that are looked at are read from disk."""
        slot = self._held
        if not isinstance(slot, _Slot):
            return slot
        descriptor = slot.scratch.file.fileno()
        mapping = _Mapping(descriptor, self.nbytes, offset=slot.offset, access=mmap.ACCESS_READ)
        mapping.slot = slot
        return np.frombuffer(mapping, self.dtype).reshape(self.shape)

    def __reduce__(self) -> tuple[type["SpilledArray"], tuple[Array]]:
        return SpilledArray, (self.open(),)

    def __sizeof__(self) -> int:
        # A cluster weighs this when it decides whether to move the task or the data.
        return self.nbytes


class _Account:
    """The bytes of the arrays that wait in memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._used = 0
        # Garbage collection may free an array while the lock is held, so freeing takes no lock.
        self._freed: list[int] = []

    def reserve(self, spilled: SpilledArray) -> bool:
        with self._lock:
            while self._freed:
                self._used -= self._freed.pop()
            if self._used + spilled.nbytes > BUDGET:
                return False
            self._used += spilled.nbytes
        weakref.finalize(spilled, self._freed.append, spilled.nbytes)
        return True


_reserve = _Account().reserve


def _write(values: Array) -> _Slot:
    folder = str(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    file = _writing.file() if hasattr(_writing, "file") else None
    try:
        if file is None or file.owner != (os.getpid(), folder):
            Path(folder).mkdir(parents=True, exist_ok=True)
            file = _ScratchFile(folder)
            _writing.file = weakref.ref(file)  # It closes with its last slot.
        return file.write(values)
    except OSError as error:
        raise OSError(
            error.errno,
            f"{error.strerror} while writing scratch data; make room, or name another folder "
            "in DASK_TEMPORARY_DIRECTORY",
            folder,
        ) from error
