"""Running shares of work on threads, with optional progress and cancellation.

Starting a thread can take as long as sweeping half a megapixel, so idle ones are kept. A forked
child has none of them, and starts its own.
"""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")

#: Below this many pixels each, starting a thread costs more than it saves.
_PIXELS_PER_THREAD = 1 << 18
_MOST_THREADS = 256
#: Work between two chances to report progress or to notice Ctrl-C.
PIXELS_PER_SHARE = 1 << 22

observer: ContextVar[Callable[[float], None] | None] = ContextVar("observer", default=None)


@functools.cache
def _pool() -> "ThreadPoolExecutor":
    from concurrent.futures import ThreadPoolExecutor  # It takes longer than a small image does.

    # It starts a thread only when none is idle.
    return ThreadPoolExecutor(_MOST_THREADS, "smoothedge-sweep")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextlib.contextmanager
def observe(callback: Callable[[float], None]) -> Iterator[None]:
    """Report the finished fraction of each sweep that this thread starts. Raise to cancel it."""
    token = observer.set(callback)
    try:
        yield
    finally:
        observer.reset(token)


def usable_cores() -> int:
    """Return how many cores this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def thread_count(workers: int | None, pixels: int) -> int:
    """Return how many threads are worth starting. None allows every usable core."""
    worthwhile = pixels // _PIXELS_PER_THREAD
    # Once the main thread has ended, Python's pools take no more work.
    if worthwhile < 2 or not threading.main_thread().is_alive():
        return 1
    return min(usable_cores() if workers is None else workers, worthwhile)


def run_shares(work: Callable[[T], None], shares: Sequence[T], threads: int) -> None:
    """Call `work` on every share. The calling thread is one of the `threads`."""
    report = observer.get()
    if len(shares) == 1 and not report:
        work(shares[0])
        return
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

    others = [_pool().submit(drain, None) for _ in range(threads - 1)]
    try:
        drain(report)
    finally:
        started = [other for other in others if not other.cancel()]
        for other in started:
            other.exception()  # Waits, so that no thread writes after the call has ended.
    for other in started:
        other.result()


def run_rows(work: Callable[[slice], None], rows: int, pixels: int, workers: int | None) -> None:
    """Call `work` on a band of `rows` on each thread, for a loop that costs less than a sweep."""
    threads = min(thread_count(workers, pixels // 2), max(rows, 1))
    if threads == 1:
        work(slice(0, rows))
        return
    bands = [slice(rows * k // threads, rows * (k + 1) // threads) for k in range(threads)]
    run_shares(work, bands, threads)
