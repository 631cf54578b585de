"""Keep libraries from logging during our calls, and during no one else's."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_muted = ContextVar("muted", default=False)


@contextmanager
def muted(library: str) -> Iterator[None]:
    """Drop what this thread logs to the logger named `library`."""
    logging.getLogger(library).addFilter(_is_heard)  # Adding it again does nothing.
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def _is_heard(record: logging.LogRecord) -> bool:
    return not _muted.get()
