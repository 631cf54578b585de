"""The progress of a large input as plain lines, for a log that can't show a bar."""

import time
from pathlib import Path

from ._messages import say

#: A line comes when both this much time has passed and this much more is done.
_SECONDS, _FRACTION = 5.0, 0.05


class StepLines:
    """Prints a line when a step begins, now and then while it runs, and when it ends."""

    def __init__(self) -> None:
        self._step: tuple[Path, str] | None = None
        self._time = self._fraction = 0.0

    def __call__(self, path: Path, name: str, fraction: float) -> None:
        now = time.monotonic()
        due = now >= self._time + _SECONDS and fraction >= self._fraction + _FRACTION
        if due or fraction == 1 or self._step != (path, name):
            self._step, self._time, self._fraction = (path, name), now, fraction
            say(f"{path}: {name}, {fraction:.0%}")
