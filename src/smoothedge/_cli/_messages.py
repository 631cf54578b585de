"""Messages for the person at the terminal."""

import contextlib
import sys


def say(message: str) -> None:
    """Write one line to standard error, with nothing in it that a terminal would act on."""
    from .._pipeline.causes import printable

    with contextlib.suppress(OSError):  # Nobody is listening, which is no reason to stop work.
        print(printable(message), file=sys.stderr, flush=True)
