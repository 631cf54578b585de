"""The progress bar, the Cancel button and the line of text that every dock has."""

import contextlib
from collections.abc import Iterator

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QGridLayout, QLabel, QProgressBar, QPushButton, QSizePolicy, QWidget

from ..._pipeline.causes import describe
from .runner import Runner

#: Work that is over sooner than this shows no bar, which would only flicker.
_PATIENCE_MS = 200


class Status(QWidget):
    """Shows the progress of the runners that it watches, or else the last message."""

    def __init__(self) -> None:
        super().__init__()
        self.text = ""
        self.is_problem = False
        self.runners: list[Runner] = []
        #: Compiles ahead of need. It shows only while other work waits for it.
        self.warm_up = Runner(self)
        self.label = plain_label()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.cancel_button = QPushButton("Cancel")
        self.cancel_button.setToolTip("Stop the work in progress. The layers stay as they are.")
        self.cancel_button.clicked.connect(self.cancel)
        layout = QGridLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.label, 0, 0, 1, 2)
        layout.addWidget(self.bar, 1, 0)
        layout.addWidget(self.cancel_button, 1, 1)
        self._timer = QTimer(self)
        self._timer.setInterval(_PATIENCE_MS)
        self._timer.timeout.connect(self._show_progress)
        self._show_message()

    @property
    def busy(self) -> bool:
        return any(runner.progress for runner in self.runners)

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

    def say(self, text: str) -> None:
        """Show a message."""
        self.text, self.is_problem = text, False
        self._on_change()

    def complain(self, text: str) -> None:
        """Show why something could not be done."""
        self.text, self.is_problem = text.rstrip(".") + ".", True
        self._on_change()

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Show a ValueError as a complaint, and go on after the block."""
        try:
            yield
        except ValueError as error:
            self.complain(describe(error))

    def cancel(self) -> None:
        """Stop all work."""
        for runner in self.runners:
            runner.cancel()
        self.say("Cancelled.")

    def abandon(self, runner: Runner, layer_name: str) -> None:
        """Stop the work on a layer that has left the viewer."""
        if runner.progress:
            runner.cancel()
            self.complain(f"Stopped, because “{layer_name}” was removed")

    def _on_change(self) -> None:
        if not self.busy:
            self._timer.stop()
            self._show_message()
        elif self.bar.isHidden():
            self._timer.start()

    def _show_message(self) -> None:
        self.label.setText(f"⚠ {self.text}" if self.is_problem else self.text)
        self.label.setVisible(bool(self.text))
        self.bar.hide()
        self.cancel_button.hide()

    def _show_progress(self) -> None:
        progress = next((runner.progress for runner in self.runners if runner.progress), None)
        if progress is None:
            return
        compiling = any(each and each.compiling for each in (progress, self.warm_up.progress))
        text = "Compiling for this computer, only this once" if compiling else progress.text
        fraction = None if compiling else progress.fraction
        self.label.setText(f"{text or 'Working'}…")
        self.bar.setRange(0, 0 if fraction is None else 100)
        self.bar.setValue(round(100 * (fraction or 0)))
        self.cancel_button.setEnabled(self.can_cancel)
        for widget in (self.label, self.bar, self.cancel_button):
            widget.show()


def plain_label(text: str = "") -> QLabel:
    """Return a label that wraps, never widens its dock, and shows a name with < in it as typed."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    policy = label.sizePolicy()
    policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
    label.setSizePolicy(policy)
    return label
