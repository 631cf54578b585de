"""Running jobs off the GUI thread, and showing their progress."""

import collections
import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from qtpy.compat import isalive
from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QGridLayout, QProgressBar, QPushButton, QWidget

from ..._base.jit import on_compile
from ..._base.threads import observe
from ..._pipeline.messages import describe
from .controls import plain_label

T = TypeVar("T")
#: Work that is over sooner than this shows no bar, which would only flicker.
_PATIENCE_MS = 200


class CancelledError(Exception):
    """Ends a job whose result nobody waits for."""


class Progress:
    """The job's thread writes `text` and `fraction`, and the GUI reads them when it likes."""

    def __init__(self, text: str = "Working") -> None:
        self.text = text
        #: None while the amount of work is unknown.
        self.fraction: float | None = None
        self.compiling = False
        #: Once this is set, the job's next report raises.
        self.cancelled = False

    def report(self, fraction: float | None) -> None:
        """Set the finished part of the stage."""
        # Python waits for this thread before it exits.
        if self.cancelled or not threading.main_thread().is_alive():
            raise CancelledError
        self.fraction, self.compiling = fraction, False

    @contextlib.contextmanager
    def stage(self, text: str, sweeps: int = 0) -> Iterator[None]:
        """Follow a step that passes over a frame about `sweeps` times, if that is known."""
        finished, last = 0, 0.0

        def count(fraction: float) -> None:
            nonlocal finished, last
            finished += fraction <= last
            last = fraction
            self.report(min(1.0, (finished + fraction) / sweeps) if sweeps else self.fraction)

        self.text = text
        self.report(None)
        with observe(count):
            yield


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

    def submit(
        self, text: str, work: Callable[[Progress], T], deliver: Callable[[T], None]
    ) -> None:
        """Call `work` on another thread, and then `deliver` on this one. `text` says what it is."""
        self._waiting = _Job(work, deliver, Progress(text))
        self._start_next()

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
            self._running.progress.cancelled = True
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
            with on_compile(note_compiling), job.progress.stage(job.progress.text):
                result = job.work(job.progress)
        except CancelledError:
            pass
        except Exception as error:
            logging.getLogger("smoothedge").debug("A job failed", exc_info=True)
            cause = describe(error)
        # At exit, Qt may be gone before the thread ends.
        if threading.main_thread().is_alive():
            self._ended.emit(result, cause)

    def _finish(self, result: object, cause: str | None) -> None:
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


class Status(QWidget):
    """Shows the progress of its runners, with a button Cancel, or else the last message."""

    def __init__(self) -> None:
        super().__init__()
        self.text, self.is_problem = "", False
        self.runners: list[Runner] = []
        #: Compiles ahead of need. It shows only while other work waits for it.
        self.warm_up = Runner(self)
        self.label, self.bar = plain_label(), QProgressBar(textVisible=False)
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.setToolTip("Stop the work in progress. The layers stay as they are.")
        self.cancel_button.clicked.connect(self.cancel)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.label, 0, 0, 1, 2)
        layout.addWidget(self.bar, 1, 0)
        layout.addWidget(self.cancel_button, 1, 1)
        self._timer = QTimer(self, interval=_PATIENCE_MS, timeout=self._show_progress)
        self._on_change()

    @property
    def can_cancel(self) -> bool:
        return any(runner.progress and runner.cancellable for runner in self.runners)

    def new_runner(self, *, cancellable: bool = True) -> Runner:
        """Return a runner whose progress and failures are shown here."""
        runner = Runner(self, cancellable=cancellable)
        runner.changed.connect(self._on_change)
        runner.failed.connect(self.complain)
        self.runners.append(runner)
        return runner

    def say(self, text: str, *, is_problem: bool = False) -> None:
        """Show a message."""
        self.text, self.is_problem = text, is_problem
        self._on_change()

    def complain(self, text: str) -> None:
        """Show why something could not be done."""
        self.say(text.rstrip(".") + ".", is_problem=True)

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Show an error that the user can mend as a complaint, and go on after the block."""
        try:
            yield
        except (ValueError, OSError) as error:
            self.complain(describe(error))

    def cancel(self) -> None:
        """Stop all work."""
        for runner in self.runners:
            runner.cancel()
        self.say("Cancelled.")

    def _on_change(self) -> None:
        if not any(runner.progress for runner in self.runners):
            self._timer.stop()
            self.label.setText(f"⚠ {self.text}" if self.is_problem else self.text)
            self.label.setVisible(bool(self.text))
            self.bar.hide()
            self.cancel_button.hide()
        elif self.bar.isHidden():
            self._timer.start()

    def _show_progress(self) -> None:
        progress = next((runner.progress for runner in self.runners if runner.progress), None)
        if progress is None:
            return
        compiling = any(each and each.compiling for each in (progress, self.warm_up.progress))
        text = "Compiling for this computer, only this once" if compiling else progress.text
        fraction = None if compiling else progress.fraction
        self.label.setText(f"{text}…")
        self.bar.setRange(0, 0 if fraction is None else 100)
        self.bar.setValue(round(100 * (fraction or 0)))
        self.cancel_button.setEnabled(self.can_cancel)
        for widget in (self.label, self.bar, self.cancel_button):
            widget.show()
