"""How reading fails: with one error that names the file, and no chatter from the libraries."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_muted = ContextVar("muted", default=False)


class ReadError(ValueError):
    """A file is damaged, too large or no image. The message names the file and the cause.

    Examples
    --------
    >>> from smoothedge import io
    >>> issubclass(io.ReadError, ValueError)
    True
    """


@contextmanager
def naming(path: Path, format: str | None) -> Iterator[None]:
    """Turn whatever a decoder raises into a ReadError that starts with `path`."""
    try:
        yield
    except ReadError as error:
        raise ReadError(f"{path}: {error}") from error.__cause__
    except (ImportError, FileNotFoundError, PermissionError):
        raise
    except MemoryError:
        raise ReadError(f"{path}: there is not enough memory to read it") from None
    except Exception as error:
        # Decoders that are fed damaged bytes raise every kind of exception.
        problem = f"{path}: the {format or 'image'} data is damaged or cut short"
        if format == "DICOM":
            # pydicom quotes the bytes that it can't parse, which may be a patient's name.
            raise ReadError(f"{problem} ({type(error).__name__})") from None
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise ReadError(f"{problem} ({detail})") from error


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
