"""How reading fails."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
