"""One run at a time in an output folder."""

import contextlib
import errno
import sys
from collections.abc import Iterator
from pathlib import Path

from ._records import HOME


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create `folder` and hold its lock, which the system releases however the process ends."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"the output must be a folder, but {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / HOME).mkdir(exist_ok=True)
    with (folder / HOME / "lock").open("ab") as file:
        try:
            _acquire(file.fileno())
        except OSError as error:
            # Any other error means a file system without locks, which is no reason to refuse.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BlockingIOError(
                    f"another run is writing to {folder}; wait for it, or choose another folder"
                ) from None
        yield


def _acquire(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
