"""How a job tells its progress, and learns that it is no longer wanted."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from ..._base.threads import observe


class CancelledError(Exception):
    """Ends a job whose result nobody waits for."""


class Progress:
    """The job's thread writes `text` and `fraction`, and the GUI reads them when it likes."""

    def __init__(self) -> None:
        self.text = ""
        #: None while the amount of work is unknown.
        self.fraction: float | None = None
        self.compiling = False
        self._cancelled = threading.Event()

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def cancel(self) -> None:
        """Make the job's next report raise."""
        self._cancelled.set()

    def report(self, fraction: float | None) -> None:
        """Set the finished part of the stage."""
        # Python waits for this thread before it exits.
        if self.cancelled or not threading.main_thread().is_alive():
            raise CancelledError
        self.fraction, self.compiling = fraction, False

    @contextlib.contextmanager
    def stage(self, text: str, sweeps: int = 0) -> Iterator[None]:
        """Follow a step that passes over a frame about `sweeps` times, if that is known."""
        self.text = text
        self.report(None)
        with observe(self._counter(sweeps)):
            yield

    def _counter(self, sweeps: int) -> Callable[[float], None]:
        finished, last = 0, 0.0

        def count(fraction: float) -> None:
            nonlocal finished, last
            finished += fraction <= last
            last = fraction
            self.report(min(1.0, (finished + fraction) / sweeps) if sweeps else self.fraction)

        return count
