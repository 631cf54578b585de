"""Running shares of work on threads, with optional progress and cancellation.

Threads live for one call. A pool that outlived it would deadlock in a forked child.
"""

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")

#: Below this many pixels each, starting a thread costs more than it saves.
_PIXELS_PER_THREAD = 1 << 18

observer: ContextVar[Callable[[float], None] | None] = ContextVar("observer", default=None)


@contextlib.contextmanager
def observe(callback: Callable[[float], None]) -> Iterator[None]:
    """Report the finished fraction of each sweep that this thread starts. Raise to cancel it."""
    token = observer.set(callback)
    try:
        yield
    finally:
        observer.reset(token)


def thread_count(workers: int | None, pixels: int) -> int:
    """Return how many threads are worth starting. None allows every usable core."""
    worthwhile = pixels // _PIXELS_PER_THREAD
    if worthwhile < 2:
        return 1
    if workers is None:
        affinity = getattr(os, "sched_getaffinity", None)
        workers = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min(workers, worthwhile)


def run_shares(work: Callable[[T], None], shares: Sequence[T], threads: int) -> None:
    """Call `work` on every share. The calling thread is one of the `threads`."""
    report = observer.get()
    waiting = list(reversed(shares))

    def drain(report: Callable[[float], None] | None) -> None:
        try:
            while True:
                try:
                    share = waiting.pop()
                except IndexError:
                    return
                work(share)
                if report:
                    report(1 - len(waiting) / len(shares))
        finally:
            waiting.clear()  # After Ctrl-C or a cancellation, the other threads stop too.

    if threads == 1:
        drain(report)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(drain, None) for _ in range(threads - 1)]
        drain(report)
        for other in others:
            other.result()
