"""Running jobs off the GUI thread, so that only the newest one counts."""

import collections
import logging
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from qtpy.compat import isalive
from qtpy.QtCore import QObject, Qt, Signal

from ..._base.jit import on_compile
from ..._pipeline.causes import describe
from ..work.progress import CancelledError, Progress

_log = logging.getLogger("smoothedge")


class _Job(NamedTuple):
    work: Callable[[Progress], Any]
    deliver: Callable[[Any], None]
    progress: Progress


class Runner(QObject):
    """Runs one job at a time. A new job replaces the one that waits, so results come in order.

    It has no Qt parent: a job's thread keeps it alive, and may signal it after its dock is gone.
    napari's workers don't serve here: they start late, can't be waited for within a slice's
    drawing, and end without a signal after a RuntimeError.
    """

    #: A job has started or ended.
    changed = Signal()
    #: A job has failed, for this reason.
    failed = Signal(str)
    _ended = Signal(object, object)

    def __init__(self, owner: QObject, *, cancellable: bool = True) -> None:
        super().__init__()
        #: False where a job, such as writing a file, would take effect regardless.
        self.cancellable = cancellable
        self._owner = owner
        self._running: _Job | None = None
        self._waiting: _Job | None = None
        self._actions: collections.deque[Callable[[], None]] = collections.deque()
        self._thread: threading.Thread | None = None
        self._ended.connect(self._finish, Qt.ConnectionType.QueuedConnection)

    @property
    def progress(self) -> Progress | None:
        """The progress of a job whose result is still wanted, if there is one."""
        jobs = (self._running, self._waiting)
        return next((job.progress for job in jobs if job and not job.progress.cancelled), None)

    @property
    def idle(self) -> bool:
        """Whether even cancelled jobs have ended."""
        return self._running is None

    def submit(self, work: Callable[[Progress], Any], deliver: Callable[[Any], None]) -> None:
        """Call `work` on another thread, and then `deliver` on this one with its result."""
        self._waiting = _Job(work, deliver, Progress())
        self._start_next()

    def submit_stage(
        self, text: str, work: Callable[[], Any], deliver: Callable[[Any], None]
    ) -> None:
        """Like `submit`, for work that reports no progress of its own. `text` says what it does."""

        def staged(progress: Progress) -> Any:
            with progress.stage(text):
                return work()

        self.submit(staged, deliver)

    def then(self, action: Callable[[], None]) -> None:
        """Call `action` on this thread once the jobs before it are done. It may submit another.

        This is for steps of which none may be dropped, such as clicks that build on each other.
        """
        self._actions.append(action)
        self._start_next()

    def wait(self, seconds: float) -> None:
        """Give the running job a moment to end. Its result still comes through the event loop."""
        if self._thread is not None:
            self._thread.join(seconds)

    def cancel(self) -> None:
        """Drop all jobs. One that is running stops at its next report, and delivers nothing."""
        if not self.cancellable:
            return
        self._waiting = None
        self._actions.clear()
        if self._running:
            self._running.progress.cancel()
        self.changed.emit()

    def _start_next(self) -> None:
        if self._running is None and self._waiting is not None:
            self._running, self._waiting = self._waiting, None
            self._thread = threading.Thread(None, self._run, "smoothedge", (self._running,))
            self._thread.start()
        while self._running is None and self._actions:
            self._actions.popleft()()
        self.changed.emit()

    def _run(self, job: _Job) -> None:
        thread, result, cause = threading.get_ident(), None, None

        def note_compiling() -> None:
            job.progress.compiling |= threading.get_ident() == thread

        try:
            with on_compile(note_compiling):
                result = job.work(job.progress)
        except CancelledError:
            pass
        except Exception as error:
            _log.debug("A job failed", exc_info=True)
            cause = describe(error)
        # At exit, Qt may be gone before the thread ends.
        if threading.main_thread().is_alive():
            self._ended.emit(result, cause)

    def _finish(self, result: Any, cause: str | None) -> None:
        job, self._running = self._running, None
        # Closing napari's window destroys the docks without closing them.
        if job is None or not isalive(self._owner):
            return
        try:
            if job.progress.cancelled:
                return
            if cause is None:
                job.deliver(result)
            elif self._waiting is None:
                self.failed.emit(cause)
        finally:
            self._start_next()
