"""The resume records: which files of an output folder are results, and what they were made from.

They are a journal of JSON lines, in which a later line replaces an earlier one of the same name.
A result is entered before it is written, so even after a crash it is never taken for an input.
"""

import contextlib
import dataclasses
import hashlib
import json
import threading
import zlib
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ..io._atomic import atomic_path
from ._summary import listed_results

VERSION = 1
HOME = ".smoothedge"
JOURNAL = f"{HOME}/records.jsonl"
#: A contact sheet carries this title, which tells it from a picture of the same name.
SHEET_TITLE = "smoothedge contact sheet"


class Written(NamedTuple):
    """The `digest` of what a file was made from, and its `checksum`. Empty until it is whole."""

    key: str = ""
    checksum: str = ""


@dataclasses.dataclass(frozen=True, slots=True)
class Record:
    """The results of one input, or of the run as a whole if `name` starts with a slash."""

    name: str
    #: The input's path from the output folder, so that the two can move together.
    input: str = ""
    files: dict[str, Written] = dataclasses.field(default_factory=dict)
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)


class Records:
    """The records of `folder`. Only the run that holds the folder's lock may change them."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._records = _read(folder)
        self._lock = threading.Lock()

    def get(self, name: str) -> Record:
        """Return the record called `name`, or an empty one."""
        return self._records.get(name) or Record(name)

    def all(self) -> list[Record]:
        """Return every record."""
        return list(self._records.values())

    def put(self, record: Record) -> None:
        """Store `record`, from any thread."""
        with self._lock:
            if self._records.get(record.name) != record:
                # The line break comes first, to end a line that a full disk cut short.
                with (self.folder / JOURNAL).open("ab") as file:
                    file.write(b"\n" + _line(record))
                self._records[record.name] = record

    def compact(self) -> None:
        """Write the journal anew, without the lines that were replaced."""
        with self._lock, atomic_path(self.folder / JOURNAL) as path, path.open("wb") as file:
            file.write(json.dumps({"version": VERSION}).encode())
            file.writelines(b"\n" + _line(record) for record in self._records.values())

    def is_intact(self, name: str, written: Written) -> bool:
        """Tell whether a file still is as it was written."""
        try:
            return bool(written.checksum) and checksum(self.folder / name) == written.checksum
        except OSError:
            return False


def digest(*parts: Any) -> str:
    """Return a short name for values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def stamp(paths: Iterable[Path]) -> str:
    """Return a digest that changes when one of the files does, without reading them."""
    # The time of the last status change also shows a copy that kept the size and the date.
    total = hashlib.sha256()
    for path in paths:
        for file in _files(path):
            status = file.stat()
            total.update(b"%d %d %d," % (status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return total.hexdigest()[:24]


def checksum(path: Path) -> str:
    """Return the size and CRC-32 of a file, or of a folder's files."""
    size = crc = 0
    for part in _files(path):
        with part.open("rb", buffering=0) as file:
            while block := file.read(1 << 18):
                size, crc = size + len(block), zlib.crc32(block, crc)
    return f"{size}-{crc:08x}"


def _files(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def _line(record: Record) -> bytes:
    fields = {name: getattr(record, name) for name in ("name", "input", "files", "facts")}
    return json.dumps(fields).encode()


def _read(folder: Path) -> dict[str, Record]:
    records: dict[str, Record] = {}
    with contextlib.suppress(FileNotFoundError), (folder / JOURNAL).open("rb") as file:
        for line in file:
            version = VERSION
            # A damaged line only costs the work that it stood for.
            with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
                fields = json.loads(line)
                version = int(fields.get("version", VERSION))
                files = {name: Written(*about) for name, about in fields["files"].items()}
                if all(map(_stays_inside, files)):
                    name = str(fields["name"])
                    records[name] = Record(name, str(fields["input"]), files, {**fields["facts"]})
            if version > VERSION:
                raise ValueError(
                    f"{folder} holds records of version {version}, and this smoothedge reads up "
                    f"to version {VERSION}; upgrade smoothedge or choose another output folder"
                )
    _add_unrecorded(records, folder)
    return records


def _stays_inside(name: str) -> bool:
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _add_unrecorded(records: dict[str, Record], folder: Path) -> None:
    """Results are often copied without hidden files. The summary still tells which they are."""
    listed = listed_results(folder / "summary.csv")
    if listed is None:
        return
    known = {name for record in records.values() for name in record.files}
    for name, files in (
        ("/listed", listed),
        ("/summary", {"summary.csv"}),
        ("/sheets", {path.name for path in folder.glob("contact_sheet*.png") if _is_sheet(path)}),
    ):
        if new := dict.fromkeys(sorted(filter(_stays_inside, files - known)), Written()):
            records[name] = Record(name, files=new | records.get(name, Record(name)).files)


def _is_sheet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return SHEET_TITLE.encode() in file.read(128)
    except OSError:
        return False
