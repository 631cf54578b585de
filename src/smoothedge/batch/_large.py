"""Inputs that are worked on chunk by chunk, on this machine's cores or on a cluster."""

import contextlib
import dataclasses
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from .._base import optional as _optional
from .._pipeline.memory import memory_limit

StepProgress = Callable[[Path, str, float], object]

#: A container may see all the cores of its host, but have memory for only a few threads.
_BYTES_AT_REST, _BYTES_PER_THREAD = 400 * 2**20, 256 * 2**20


@dataclasses.dataclass(frozen=True)
class Chunking:
    """Where a run computes dask arrays, and whom it tells how far they are."""

    #: A client of the cluster, or None for `threads` on this machine.
    client: Any
    threads: int
    #: The output folder has room for results, whereas the system's may well lie in memory.
    scratch: Path
    progress: StepProgress
    stopped: threading.Event = dataclasses.field(default_factory=threading.Event)

    @contextlib.contextmanager
    def step(self, path: Path, name: str) -> Iterator[None]:
        """Compute the dask arrays of one step on the input at `path`, until the run is stopped."""
        from .._chunked.scheduling import computing

        reached, main_part = 0.0, True

        def watch(fraction: float) -> None:
            nonlocal reached, main_part
            if self.stopped.is_set():
                raise CancelledError
            # What follows a step's first computation, such as coarser levels, is the lesser part.
            if main_part:
                reached, main_part = max(reached, 0.95 * fraction), fraction < 1
            self.progress(path, name, reached)

        with computing(self.client, self.threads, watch, str(self.scratch)):
            if self.client is not None and not self.client.nthreads():
                self.progress(path, "waiting for the cluster's first worker", 0.0)
            watch(0.0)
            yield
            self.progress(path, name, 1.0)


@contextlib.contextmanager
def chunking(
    scheduler: str | None, cores: int, scratch: Path, progress: StepProgress | None
) -> Iterator[Chunking]:
    """Connect to the `scheduler`, if there is one. On leaving, every computation stops."""
    if progress is not None and not callable(progress):
        raise TypeError(f"step_progress must be a function, got {progress!r}")
    with contextlib.ExitStack() as stack:
        client = None
        if scheduler is not None:
            check_address(scheduler)
            _optional.require("distributed", extra="dask", purpose="Using a cluster")
            from .._chunked.scheduling import connect

            client = stack.enter_context(connect(scheduler))
        threads = max(1, min(cores, (memory_limit() - _BYTES_AT_REST) // _BYTES_PER_THREAD))
        each = Chunking(client, threads, scratch, progress or (lambda *_: None))
        stack.callback(each.stopped.set)
        yield each


def check_address(scheduler: object) -> None:
    """Refuse what is no address. Given an empty one, dask would start a cluster of its own."""
    if not isinstance(scheduler, str) or not re.fullmatch(r"\w+://\S+|\S+:\d+", scheduler):
        kind = ValueError if isinstance(scheduler, str) else TypeError
        raise kind(f"scheduler must be an address such as tcp://host:8786, got {scheduler!r}")
