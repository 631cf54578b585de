"""Where an image is stored, and the bytes of a file that may be gzipped or lie in a zip archive.

A member of an archive has a path such as ``study.zip/head/I70``. It is read in place and never
extracted, so no name in an archive can make us write anywhere.
"""

import errno
import gzip
import io
import os
import re
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ._errors import ReadError
from ._limits import MAX_BYTES, in_words

GZIP = b"\x1f\x8b"
# `max_bytes` is about pixels, and a header comes on top of them.
_HEADER_BYTES = 2**24
_PIECE = 2**22
_HEAD_BYTES = 4096


@dataclass(frozen=True, slots=True)
class ImageSource:
    """One image: a file, a Zarr folder, or the files of a DICOM series.

    `path` is what to call it and to name results after, and differs from source to source. It is
    the file, or the folder of a series, or the first file of a series that shares its folder.
    Where a file holds several images it is only a name, such as ``study.zip#head``.
    `files` are what is on the disk.
    `root` is the input under which it was found: `path` itself or a folder above it.
    `format` is None if the content is not recognised, and reading then says why.
    """

    path: Path
    files: tuple[Path, ...]
    format: str | None
    root: Path
    #: Which of a file's images it is, if there are several.
    part: str = ""
    #: Its files inside the zip archive that `files` names.
    members: tuple[Path, ...] = ()
    #: Why it can't be read, where the search already showed that.
    problem: str = ""
    #: Whether that problem leaves a DICOM series without one of its slices.
    lacks_slice: bool = False

    @property
    def is_series(self) -> bool:
        """Whether it is put together from several DICOM files."""
        return self.format == "DICOM" and len(self.members or self.files) > 1


def failing(path: Path, root: Path, problem: str) -> ImageSource:
    """Return a source whose reading raises `problem`."""
    return ImageSource(path, (path,), None, root, problem=problem)


def read_head(path: Path) -> bytes:
    """Return the first bytes of a file, or of a member of a zip archive."""
    if path.is_file():
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    if path.exists():
        return b""  # Opening a pipe would wait for ever.
    with open_content(path) as member:
        return member.read(_HEAD_BYTES)


def sibling(path: Path, own: str, other: str) -> Path | None:
    """Return the file beside `path` that ends in `other` where `path` ends in `own`, if any."""
    name = re.sub(r"(?i)\.gz$", "", path.name)
    if not name.lower().endswith(own):
        return None
    endings = (other, other.upper(), f"{other}.gz", f"{other.upper()}.GZ")
    found = (path.with_name(name[: -len(own)] + ending) for ending in endings)
    return next((each for each in found if each.is_file()), None)


def open_content(path: Path, max_bytes: int = MAX_BYTES) -> io.BufferedReader:
    """Open a file or a member of a zip archive, and unpack it as it is read, up to `max_bytes`."""
    stream: Any
    try:
        stream = io.FileIO(os.fspath(path))
    except (FileNotFoundError, NotADirectoryError):
        archive = next((parent for parent in path.parents if parent.is_file()), None)
        if archive is None or not zipfile.is_zipfile(archive):
            raise
        file: io.BufferedReader = _Unpacked(_open_member(archive, path), max_bytes)
    else:
        file = _Plain(stream)
    try:
        packed = file.peek(2).startswith(GZIP)
    except BaseException:
        file.close()
        raise
    return _Unpacked(gzip.GzipFile(fileobj=file), max_bytes, file) if packed else file


def list_members(archive: Path) -> list[Path]:
    """Return the paths of the files in a zip archive, but for hidden ones."""
    return sorted(
        archive.joinpath(*parts)
        for parts in _directory(archive)[1]
        if not any(part.startswith(".") or part == "__MACOSX" for part in parts)
    )


class _Plain(io.BufferedReader):
    """`read(size)` would allocate `size` bytes, however short the file is."""

    def __init__(self, raw: io.FileIO) -> None:
        super().__init__(raw)
        self._length = os.fstat(raw.fileno()).st_size

    def read(self, size: int | None = -1, /) -> bytes:
        return super().read(size and min(size, self._length))


class _Unpacked(io.BufferedReader):
    """Counts what comes out, since the length that a packed file states may be false."""

    def __init__(self, stream: Any, max_bytes: int, packed: io.IOBase | None = None) -> None:
        super().__init__(stream)
        self._max_bytes = max_bytes
        self._packed = packed

    def read(self, size: int | None = -1, /) -> bytes:
        if size is not None and 0 <= size <= _PIECE:
            return self._read_piece(size)
        pieces: list[bytes] = []
        while size and (piece := self._read_piece(_PIECE if size < 0 else min(size, _PIECE))):
            pieces.append(piece)
            size -= len(piece)
        return self.read(-1) if size is None else b"".join(pieces)

    def _read_piece(self, size: int) -> bytes:
        piece = super().read(size)
        if self.tell() > self._max_bytes + _HEADER_BYTES:
            raise ReadError(
                f"unpacked, it is larger than the limit of {in_words(self._max_bytes)}; "
                "raise max_bytes if that is right"
            )
        return piece

    def close(self) -> None:
        super().close()
        if self._packed is not None:
            self._packed.close()


def _open_member(archive: Path, path: Path) -> IO[bytes]:
    opened, members = _directory(archive)
    member = members.get(path.relative_to(archive).parts)
    if member is None:
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if member.flag_bits & 1:
        raise ReadError("the zip archive has a password; unpack it first")
    try:
        return opened.open(member)
    except NotImplementedError:  # Such as Deflate64, which Windows uses from 2 GB on.
        raise ReadError("the zip archive's compression is not supported; unpack it first") from None


_Directory = tuple[zipfile.ZipFile, dict[tuple[str, ...], zipfile.ZipInfo]]


def _directory(archive: Path) -> _Directory:
    status = archive.stat()
    return _read_directory(archive.absolute(), status.st_size, status.st_mtime_ns, os.getpid())


@lru_cache(maxsize=4)
def _read_directory(archive: Path, size: int, modified: int, process: int) -> _Directory:
    """Parse the list of members once, and not for each of thousands of slices."""
    opened = zipfile.ZipFile(_Reopened(archive, size))
    members = {}
    for member in opened.infolist():
        name = member.filename.replace("\\", "/")
        parts = tuple(part for part in PurePosixPath(name).parts if part.strip("/."))
        if parts and not name.endswith("/"):
            members[parts] = member
    return opened, members


class _Reopened(io.RawIOBase):
    """Opens its file for each read, so that a cached archive can still be moved or deleted."""

    def __init__(self, path: Path, size: int) -> None:
        self._path, self._size, self._position = path, size, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = position
        return position

    def readinto(self, buffer: Any, /) -> int:
        with self._path.open("rb") as file:
            file.seek(self._position)
            count = file.readinto(buffer)
        self._position += count
        return count
