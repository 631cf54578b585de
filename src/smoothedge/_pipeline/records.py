"""The record of the bytes that we wrote in a folder, and the one way to write a result there.

A file is replaced or deleted only if its checksum shows that it still is as we wrote it. The
record is a journal of JSON lines, in which a later line replaces an earlier one of the same name.
A file is entered before it appears, so a crash never makes it look like someone else's.
"""

import contextlib
import dataclasses
import itertools
import json
import os
import threading
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ..io._atomic import atomic_path, remove

VERSION = 1
HOME = ".smoothedge"


class Written(NamedTuple):
    """A digest of all that a file was made from, and its `checksum`.

    While a file is being replaced it has no key, and the old and the new checksum between spaces.
    """

    key: str = ""
    checksum: str = ""


@dataclasses.dataclass(frozen=True, slots=True)
class Record:
    """The results of one input, or of a run as a whole if `name` starts with a slash."""

    name: str
    #: The input's path from the output folder, so that the two can move together.
    input: str = ""
    files: dict[str, Written] = dataclasses.field(default_factory=dict)
    #: What the summary says about the input.
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)
    #: A digest by which the input is known after its folder was moved.
    identity: str = ""


def write_export(path: str | os.PathLike[str], save: Callable[[Path], object]) -> str:
    """Write one file outside a run, as `Records.write` does, and return what to tell the user."""
    path = Path(path)
    (path.parent / HOME).mkdir(exist_ok=True)
    # A journal of their own needs no lock, and makes exports the user's files in the eyes of a run.
    records = Records(path.parent, journal="exports.jsonl")
    records.compact()
    return records.write(f"/{path.name}", path.name, save)


class Records:
    """The records of `folder` whose names start with `prefix`, which tells the commands apart."""

    def __init__(self, folder: Path, prefix: str = "", journal: str = "records.jsonl") -> None:
        self.folder, self.prefix, self._journal = folder, prefix, folder / HOME / journal
        #: The records of all commands, under their whole names.
        self.entries = {record.name: record for record in _read(self._journal)}
        self._lock = threading.Lock()

    def get(self, name: str) -> Record:
        """Return the record called `name`, or an empty one."""
        return self.entries.get(self.prefix + name) or Record(self.prefix + name)

    def update(self, name: str, **changes: Any) -> None:
        """Change fields of the record called `name`, from any thread."""
        record = dataclasses.replace(self.get(name), **changes)
        with self._lock:
            if self.entries.get(record.name) != record:
                with self._journal.open("ab") as file:
                    file.write(_line(record))
                self.entries[record.name] = record

    def compact(self) -> None:
        """Write the journal anew, without the lines that were replaced."""
        with atomic_path(self._journal) as path, path.open("wb") as file:
            file.write(json.dumps({"version": VERSION}).encode())
            file.writelines(map(_line, self.entries.values()))

    def is_intact(self, owner: str, name: str) -> bool:
        """Tell whether the file `name` of the record `owner` still is as it was written."""
        known = self.get(owner).files.get(name, Written()).checksum.split()
        try:
            return bool(known) and checksum(self.folder / name).startswith(tuple(known))
        except OSError:
            return False

    def write(self, owner: str, name: str, save: Callable[[Path], object], key: str = "") -> str:
        """Make the file or folder `name` by calling `save`, whole or not at all.

        What is there is kept under another name, unless we wrote it or it equals what is new.
        Return a sentence that says where, or "".
        """
        path, old = self.folder / name, self.get(owner).files.get(name, Written()).checksum
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(path) as temporary:
            save(temporary)
            new, remark = checksum(temporary), ""
            present = checksum(path) if path.exists() else ""
            # The checksums that earlier releases gave folders lack the last part.
            if present and not present.startswith((new, *old.split())):
                present, remark = "", self._set_aside(owner, name, was_ours=bool(old))
            self._enter(owner, name, Written("", f"{present} {new}".strip()))
        self._enter(owner, name, Written(key, new))
        return remark

    def discard(self, owner: str, keep: Collection[str] = ()) -> list[str]:
        """Delete the files of a record but for `keep`. Return those that someone changed.

        They stay, in the record too, so that they are never taken for inputs.
        """
        files = self.get(owner).files
        for name in files.keys() - keep:
            if self.is_intact(owner, name):
                remove(self.folder / name)
        staying = {name: each for name, each in files.items() if (self.folder / name).exists()}
        self.update(owner, files=staying)
        return [name for name, each in staying.items() if each.key and name not in keep]

    def _enter(self, owner: str, name: str, written: Written) -> None:
        self.update(owner, files=self.get(owner).files | {name: written})

    def _set_aside(self, owner: str, name: str, *, was_ours: bool) -> str:
        """Rename a file, and keep the ending that tells programs what it holds."""
        stem = owner if name.startswith(owner) else name.removesuffix("".join(Path(name).suffixes))
        stems = numbered(f"{stem}_{'edited' if was_ours else 'earlier'}")
        options = (each + name.removeprefix(stem) for each in stems)
        aside = next(option for option in options if not os.path.lexists(self.folder / option))
        self._enter(owner, aside, Written())
        (self.folder / name).rename(self.folder / aside)
        why = "had been changed" if was_ours else "was there already"
        return f"{name} {why}, and is kept as {aside}"


def numbered(name: str) -> Iterator[str]:
    """Yield `name`, then "name_2" and so on."""
    yield name
    yield from (f"{name}_{number}" for number in itertools.count(2))


def checksum(path: Path) -> str:
    """Return the size and CRC-32 of a file, or of a folder's files and then of their names."""
    size = crc = names = 0
    for part in files_in(path):
        names = zlib.crc32(os.fsencode(part.relative_to(path).as_posix()), names)
        with part.open("rb", buffering=0) as file:
            while block := file.read(1 << 18):
                size, crc = size + len(block), zlib.crc32(block, crc)
    return f"{size}-{crc:08x}" + (f"-{names:08x}" if path.is_dir() else "")


def files_in(path: Path) -> list[Path]:
    """Return the files below a folder, or the file itself."""
    return sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def stays_inside(name: str) -> bool:
    """Tell whether a file's name leads to a place below its folder."""
    path = PurePath(name)
    return bool(path.parts) and not path.anchor and ".." not in path.parts


def _line(record: Record) -> bytes:
    # The line break comes first, to end a line that a full disk cut short.
    return b"\n" + json.dumps({name: getattr(record, name) for name in Record.__slots__}).encode()


def _read(journal: Path) -> Iterator[Record]:
    version = VERSION
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        # A damaged line only costs the work that it stood for.
        with contextlib.suppress(ValueError, TypeError, KeyError, AttributeError):
            fields = json.loads(line)
            version = int(fields.get("version", version))
            files = {name: Written(*map(str, about)) for name, about in fields["files"].items()}
            if all(map(stays_inside, files)):
                name, place, identity = fields["name"], fields["input"], fields.get("identity", "")
                yield Record(str(name), str(place), files, {**fields["facts"]}, identity)
        if version > VERSION:
            raise ValueError(
                f"{journal.parents[1]} holds records of version {version}, and this smoothedge "
                f"reads up to version {VERSION}; upgrade smoothedge or choose another folder"
            )
