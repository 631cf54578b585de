"""Writes that either finish or leave nothing behind."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_TEMPORARY = re.compile(r"\.smoothedge-(\d{1,9})-[0-9a-f]{8}(\..*)?")

# A process in a container often has the same id as the killed one before it.
_in_use: set[str] = set()


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with its suffixes, that becomes `path` on success.

    The caller creates a file or a folder there, so permissions are the usual ones.
    On failure it is removed, and what was at `path` stays. A folder replaces a folder.
    """
    target = Path(path)
    temporary = _temporary_beside(target)
    _in_use.add(temporary.name)
    try:
        yield temporary
        _replace(temporary, target)
    except BaseException as error:
        remove(temporary)
        if isinstance(error, OSError) and error.errno and _is_about(error, temporary):
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise
    finally:
        _in_use.discard(temporary.name)


def is_temporary(path: Path) -> bool:
    """Tell whether `path` is named like an unfinished write."""
    return _TEMPORARY.fullmatch(path.name) is not None


def clear_temporaries(folder: str | os.PathLike[str]) -> int:
    """Remove what killed processes left unfinished in and below `folder`; return how many."""
    count = 0
    for parent, folders, files in os.walk(folder):
        for name in folders + files:
            match = _TEMPORARY.fullmatch(name)
            if match and name not in _in_use and not _is_another_live_process(int(match[1])):
                remove(Path(parent, name))
                count += 1
        # A Zarr store may hold millions of chunks, and never a temporary of ours.
        folders[:] = [name for name in folders if not name.endswith(".zarr")]
    return count


def _temporary_beside(target: Path) -> Path:
    # The stem is left out, so that a name at the file system's length limit still fits.
    suffixes = "".join(suffix for suffix in target.suffixes[-2:] if len(suffix) <= 16)
    return target.with_name(f".smoothedge-{os.getpid()}-{os.urandom(4).hex()}{suffixes}")


def _is_about(error: OSError, temporary: Path) -> bool:
    return error.filename is None or temporary.name in str(error.filename)


def _replace(temporary: Path, target: Path) -> None:
    if not (temporary.is_dir() and target.is_dir()):
        temporary.replace(target)
        return
    # No system renames a folder over one that has contents.
    old = target.rename(_temporary_beside(target))
    try:
        temporary.rename(target)
    except BaseException:
        old.rename(target)
        raise
    remove(old)


def remove(path: Path) -> None:
    """Remove a file or a folder, as far as that is possible."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()


def _is_another_live_process(pid: int) -> bool:
    # On Windows os.kill would end the process; there, an open file can't be removed anyway.
    if pid == os.getpid() or os.name == "nt":
        return False
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True
