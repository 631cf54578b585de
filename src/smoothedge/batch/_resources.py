"""How the inputs of a run share the machine's cores and memory, or a cluster.

Decoders, loops and encoders release the GIL, so threads do what processes would, without their
start-up and with one process to interrupt.
"""

import contextlib
import functools
import importlib.util
import os
import re
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from .._base.optional import require
from .._pipeline.settings import Settings
from ..io._discover import ImageSource
from ..io._image import ImageData
from ..io._limits import in_words
from ..io._read import read_source

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
StepProgress = Callable[[Path, str, float], object]

#: An input of this many bytes runs alone, on all cores, so that volumes don't add up in memory.
LARGE = 32 << 20
#: What the process takes with its libraries loaded, and what each thread of dask adds.
_BYTES_AT_REST, _BYTES_PER_THREAD = 400 << 20, 256 << 20
_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


class Resources:
    """What the threads of one run take turns with. `scratch` is a folder for dask."""

    def __init__(self, cores: int, scratch: Path, progress: StepProgress | None = None) -> None:
        self.cores, self._scratch, self._progress = cores, scratch, progress or (lambda *_: None)
        #: The cluster that computes dask arrays, if this machine doesn't.
        self.client: Client | None = None
        self._room = memory_limit() - _BYTES_AT_REST
        # A container may see all the cores of its host, but have memory for only a few threads.
        self.dask_threads = max(1, min(cores, self._room // _BYTES_PER_THREAD))
        self._first_turn, self._changed = threading.Lock(), threading.Condition()
        self._ready: set[str | None] = set()
        self._reserved = self._writers = 0
        self._stopped = False

    @contextlib.contextmanager
    def connected(self, scheduler: str | None) -> Iterator[None]:
        """Use the cluster at `scheduler`, if there is one. On leaving, all work stops."""
        with contextlib.ExitStack() as stack:
            if scheduler is not None:
                require("distributed", extra="dask", purpose="Using a cluster")
                from .._chunked.tasks import connect

                self.client = stack.enter_context(connect(scheduler))
            stack.callback(self.stop)
            yield

    def in_threads(
        self, work: Callable[[int, int], T], sources: Sequence[ImageSource]
    ) -> Generator[tuple[int, T], None, None]:
        """Yield ``index, work(index, workers)`` for each source, as they finish.

        Closing the generator drops what has not begun, and doesn't wait for what has.
        """
        # glibc keeps freed memory up to twice the largest block that it has seen freed. Without
        # this one it returns each image's buffers, and faulting them in again costs a tenth.
        np.empty(16 << 20, np.uint8)
        cores, threads = self.cores, max(1, min(self.cores, len(sources)))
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

    @contextlib.contextmanager
    def turn(self, format: str | None, workers: int) -> Iterator[int]:
        """Yield the number of workers to use. The first input of each format runs alone, on all.

        That input imports the libraries and compiles the loops. Two threads that enter one package
        by different modules at once can be handed half-imported ones.
        """
        with self._first_turn:
            if format not in self._ready:
                yield self.cores
                self._ready.add(format)
                return
        yield workers

    @contextlib.contextmanager
    def reserving(self, need: int) -> Iterator[None]:
        """Wait until other inputs leave `need` bytes free, or refuse if they never can."""
        if need > max(0, self._room):
            raise MemoryError(
                f"the results need about {in_words(need + _BYTES_AT_REST)}, and there is "
                f"{in_words(memory_limit())}; crop the image, or run a volume with --slices"
            )
        with self._changed:
            self._changed.wait_for(lambda: not need or self._reserved + need <= self._room)
            self._reserved += need
        try:
            yield
        finally:
            with self._changed:
                self._reserved -= need
                self._changed.notify_all()

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Make `stop` wait for this write, or raise CancelledError if the run is stopped."""
        with self._changed:
            if self._stopped:
                raise CancelledError
            self._writers += 1
        try:
            yield
        finally:
            with self._changed:
                self._writers -= 1
                self._changed.notify_all()

    def stop(self) -> None:
        """Wait for the threads that are writing, but not for those that compute."""
        with self._changed:
            self._stopped = True
            self._changed.wait_for(lambda: not self._writers)

    @contextlib.contextmanager
    def step(self, path: Path, name: str, lazy: bool) -> Iterator[None]:
        """Compute the dask arrays of one step on a `lazy` input, and report how far they are."""
        if not lazy:
            yield
            return
        from .._chunked.tasks import computing

        reached, main_part = 0.0, True

        def watch(fraction: float) -> None:
            nonlocal reached, main_part
            if self._stopped:
                raise CancelledError
            # What follows a step's first computation, such as coarser levels, is the lesser part.
            if main_part:
                reached, main_part = max(reached, 0.95 * fraction), fraction < 1
            self._progress(path, name, reached)

        with computing(self.client, self.dask_threads, watch, str(self._scratch)):
            if self.client is not None and not self.client.nthreads():
                self._progress(path, "waiting for the cluster's first worker", 0.0)
            watch(0.0)
            yield
            self._progress(path, name, 1.0)


def check_address(scheduler: object) -> str:
    """Refuse what is no address. Given an empty one, dask would start a cluster of its own."""
    if not isinstance(scheduler, str) or not re.fullmatch(r"\w+://\S+|\S+:\d+", scheduler):
        kind = ValueError if isinstance(scheduler, str) else TypeError
        raise kind(f"scheduler must be an address such as tcp://host:8786, got {scheduler!r}")
    return scheduler


def read_if_fitting(source: ImageSource, settings: Settings, max_bytes: int) -> ImageData:
    """Read an image into memory, or open it lazily if it is Zarr or leaves no room for results.

    That follows from the memory that there is, and not from what is free at the moment, so that a
    command gives the same files each time.
    """
    # These keep floats or several maps of the image's shape. Plain edges take 2 bytes a pixel.
    costly = settings.mask or settings.magnitude or settings.adaptive
    costly = costly or settings.canny.needs_extra_maps
    fitting = memory_limit() // (32 if costly else 8) if _has_dask() else None
    return read_source(source, max_bytes=max_bytes, lazy_above=fitting)


@functools.cache
def memory_limit() -> int:
    """Return the machine's memory, or the less that a container or a job scheduler allows."""
    if sys.platform == "win32":
        import psutil

        return psutil.virtual_memory().total
    import resource

    kinds = resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_limits()]
    return min(n for n in [*limits, *(resource.getrlimit(kind)[0] for kind in kinds)] if n > 0)


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of those above it, in either version."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        group = PurePosixPath(name.lstrip("/"))
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        for each in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" means no limit.
                yield int((_CGROUPS / controllers / each / file).read_text())


@functools.cache
def _has_dask() -> bool:
    return all(map(importlib.util.find_spec, ("dask", "zarr")))


def _is_large(source: ImageSource) -> bool:
    try:
        return source.format == "Zarr" or sum(f.stat().st_size for f in source.files) >= LARGE
    except OSError:
        return False
