"""The resume records: which files of an output folder are results, and what they were made from.

They are a journal of JSON lines, in which a later line replaces an earlier one of the same name.
A result is entered before it is written, so even after a crash it is never taken for an input.
Each command sees only its own records, so that to it the other's results are the user's files.
"""

import contextlib
import dataclasses
import hashlib
import json
import threading
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ..io._atomic import atomic_path
from ._summary import listed_results

VERSION = 1
HOME = ".smoothedge"
JOURNAL = f"{HOME}/records.jsonl"
#: How the names of each command's records start.
DETECT, MEASURE = "", "/measure/"
#: A contact sheet carries this title, which tells it from a picture of the same name.
SHEET_TITLE = "smoothedge contact sheet"


class Written(NamedTuple):
    """The `digest` of what a file was made from, and its `checksum`.

    While a file is being replaced it has no key, and may have several checksums, between spaces.
    """

    key: str = ""
    checksum: str = ""

    def or_else(self, new: str) -> "Written":
        """Return the entry for while the file is replaced by one with the checksum `new`."""
        return Written("", " ".join(dict.fromkeys(f"{self.checksum} {new}".split())))


@dataclasses.dataclass(frozen=True, slots=True)
class Record:
    """The results of one input, or of the run as a whole if `name` starts with a slash."""

    name: str
    #: The input's path from the output folder, so that the two can move together.
    input: str = ""
    files: dict[str, Written] = dataclasses.field(default_factory=dict)
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)
    #: The input's `identity`, by which it is known after a move.
    identity: str = ""


class Records:
    """The records of `folder`. Only the run that holds the folder's lock may change them."""

    def __init__(self, folder: Path, command: str = DETECT) -> None:
        self.folder, self._command = folder, command
        self._records = _read(folder)
        self._lock = threading.Lock()

    def get(self, name: str) -> Record:
        """Return the record called `name`, or an empty one."""
        return self._records.get(self._command + name) or Record(name)

    def all(self) -> list[Record]:
        """Return the command's records."""
        return [
            record for key, record in self._records.items() if key == self._command + record.name
        ]

    def of_all_commands(self) -> list[Record]:
        """Return every record."""
        return list(self._records.values())

    def thumbnail_name(self, name: str, ending: str) -> str:
        """Return where the picture for the contact sheet is kept, for the results called `name`."""
        return f"{HOME}/thumbnails/{digest(self._command + name)}{ending}"

    def put(self, record: Record) -> None:
        """Store `record`, from any thread."""
        key = self._command + record.name
        with self._lock:
            if self._records.get(key) != record:
                # The line break comes first, to end a line that a full disk cut short.
                with (self.folder / JOURNAL).open("ab") as file:
                    file.write(b"\n" + _line(key, record))
                self._records[key] = record

    def compact(self) -> None:
        """Write the journal anew, without the lines that were replaced."""
        with self._lock, atomic_path(self.folder / JOURNAL) as path, path.open("wb") as file:
            file.write(json.dumps({"version": VERSION}).encode())
            file.writelines(b"\n" + _line(*entry) for entry in self._records.items())

    def is_intact(self, name: str, written: Written) -> bool:
        """Tell whether a file still is as it was written."""
        try:
            return (
                bool(written.checksum) and checksum(self.folder / name) in written.checksum.split()
            )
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


def identity(paths: Sequence[Path]) -> str:
    """Return a digest that files keep when their folder is moved, and that no copy shares."""
    return digest(stamp(paths), [path.stat().st_ino for path in paths])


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


def _line(key: str, record: Record) -> bytes:
    fields = {name: getattr(record, name) for name in ("input", "files", "facts", "identity")}
    return json.dumps({"name": key, **fields}).encode()


def _read(folder: Path) -> dict[str, Record]:
    records: dict[str, Record] = {}
    with contextlib.suppress(FileNotFoundError), (folder / JOURNAL).open("rb") as file:
        for line in file:
            try:
                fields = json.loads(line)
                version = int(fields.get("version", VERSION))
                records |= {} if "version" in fields else _parse(fields)
            except (ValueError, TypeError, KeyError, AttributeError):
                # A damaged line only costs the work that it stood for. If that was the summary's
                # last checksum, an earlier one would make the summary look edited.
                records.pop("/summary", None)
                continue
            if version > VERSION:
                raise ValueError(
                    f"{folder} holds records of version {version}, and this smoothedge reads up "
                    f"to version {VERSION}; upgrade smoothedge or choose another output folder"
                )
    for command, telling in ((DETECT, "edges_file"), (MEASURE, "labels_input")):
        if (listed := listed_results(folder / "summary.csv", telling)) is not None:
            _add_unrecorded(records, folder, command, listed)
    return records


def _parse(fields: dict[str, Any]) -> dict[str, Record]:
    files = {name: Written(*map(str, about)) for name, about in fields["files"].items()}
    if not all(map(_stays_inside, files)):
        raise ValueError("a result lies outside the folder")
    key, place, known_by = str(fields["name"]), str(fields["input"]), fields.get("identity", "")
    return {key: Record(key.removeprefix(MEASURE), place, files, {**fields["facts"]}, known_by)}


def _stays_inside(name: str) -> bool:
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _add_unrecorded(
    records: dict[str, Record], folder: Path, command: str, listed: set[str]
) -> None:
    """Results are often copied without hidden files. The summary still tells which they are."""
    known = {name for record in records.values() for name in record.files}
    for name, files in (
        ("/listed", listed),
        ("/summary", {"summary.csv"}),
        ("/sheets", {path.name for path in folder.glob("contact_sheet*.png") if _is_sheet(path)}),
    ):
        if new := dict.fromkeys(sorted(filter(_stays_inside, files - known)), Written()):
            earlier = records.get(command + name, Record(name))
            records[command + name] = Record(name, files=new | earlier.files)


def _is_sheet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return SHEET_TITLE.encode() in file.read(128)
    except OSError:
        return False
