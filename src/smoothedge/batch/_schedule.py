"""Inputs on threads, a bounded number at a time.

Decoders, loops and encoders release the GIL, so threads do what processes would, without their
start-up and with one process to interrupt.
"""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np

from ..io._discover import ImageSource

T = TypeVar("T")

#: An input of this many bytes runs alone, on all cores, so that volumes don't add up in memory.
LARGE = 32 << 20


def in_threads(
    work: Callable[[int, int], T], sources: Sequence[ImageSource], cores: int
) -> Generator[tuple[int, T], None, None]:
    """Yield ``index, work(index, workers)`` for each source, as they finish.

    Closing the generator drops what has not begun, and doesn't wait for what has.
    """
    # glibc keeps freed memory up to twice the largest block that it has seen freed. Without this
    # one it returns every image's buffers to the system, and faulting them in again costs a tenth.
    np.empty(16 << 20, np.uint8)
    threads = max(1, min(cores, len(sources)))
    pool = ThreadPoolExecutor(threads, thread_name_prefix="smoothedge-batch")
    running: dict[Future[T], int] = {}

    def finish(leaving: int) -> Iterator[tuple[int, T]]:
        while len(running) > leaving:
            # Without a timeout, Windows would not deliver Ctrl-C.
            for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    try:
        for index, source in enumerate(sources):
            alone = threads > 1 and _is_large(source)
            yield from finish(0 if alone else 2 * threads)
            running[pool.submit(work, index, cores if alone else cores // threads)] = index
            if alone:
                yield from finish(0)
        yield from finish(0)
    finally:
        pool.shutdown(wait=not running, cancel_futures=True)


def _is_large(source: ImageSource) -> bool:
    try:
        return source.format == "Zarr" or sum(f.stat().st_size for f in source.files) >= LARGE
    except OSError:
        return False


class Turns:
    """Gives the first input of each format a turn of its own, with all `cores`.

    That input imports the libraries and compiles the loops. Two threads that enter one package by
    different modules at once can be handed half-imported ones.
    """

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._lock = threading.Lock()
        self._ready: set[str | None] = set()

    @contextlib.contextmanager
    def take(self, format: str | None, workers: int) -> Iterator[int]:
        """Wait while a first input runs, and yield the number of workers to use."""
        with self._lock:
            if format not in self._ready:
                yield self.cores
                self._ready.add(format)
                return
        yield workers


class Gate:
    """Lets threads write until the run ends, so that it can end without waiting for their work."""

    def __init__(self) -> None:
        self._condition = threading.Condition()
        self._writers = 0
        self._closed = False

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the gate open, or raise CancelledError if it is closed."""
        with self._condition:
            if self._closed:
                raise CancelledError
            self._writers += 1
        try:
            yield
        finally:
            with self._condition:
                self._writers -= 1
                self._condition.notify_all()

    def close(self) -> None:
        """Admit nobody else, and wait for those who are writing."""
        with self._condition:
            self._closed = True
            self._condition.wait_for(lambda: not self._writers)
