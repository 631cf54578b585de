"""One input: see what is up to date, and make the rest."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base.optional import is_chunked
from .._pipeline.causes import describe, is_disk_full, printable
from .._pipeline.object_table import count_rows
from ..io._atomic import atomic_path, remove
from ..io._discover import ImageSource
from ..io._image import ImageData
from ..io._read import read
from ._names import Names, numbered
from ._plan import Facts, RunPlan
from ._records import Record, Records, Written, checksum, identity
from ._report import Outcome
from ._schedule import Gate

#: The files that were written for an input, and the facts for its row of the summary.
_Made = tuple[dict[str, Written], Facts]


@dataclasses.dataclass(frozen=True)
class InputJob:
    """An input, whose results' names start with `name`. `place` is its way from the output."""

    source: ImageSource
    name: str
    place: str
    plan: RunPlan[Any]
    records: Records
    names: Names
    gate: Gate
    #: What this run has to say about the input's files.
    remarks: list[str] = dataclasses.field(default_factory=list)

    def run(self, workers: int) -> Outcome:
        """Bring the results up to date. Only what stops every job, like a full disk, is raised."""
        try:
            outcome = self._update(workers)
        except Exception as error:  # Whatever one file does, the others go on.
            if is_disk_full(error):
                raise
            if isinstance(error, ConnectionError) and self.plan.chunking.client is not None:
                raise
            cause = describe(error).removeprefix(f"{printable(self.source.path)}: ")
            cause = cause.replace("raise max_bytes", "raise --max-bytes (max_bytes in a script)")
            files = self.records.get(self.name).files
            if any(file.key and self._path(name).exists() for name, file in files.items()):
                cause += "; its results from an earlier run remain"
            outcome = Outcome(self.source.path, "failed", "; ".join([cause, *self.remarks]))
        return dataclasses.replace(outcome, _labels_input=self.plan.paired(self.source))

    def _update(self, workers: int) -> Outcome:
        plan, before = self.plan, self.records.get(self.name)
        keys = plan.keys(self.source)
        current = {
            n: file for n, file in before.files.items() if file.key == keys.get(plan.kind_of(n))
        }
        intact = {
            plan.kind_of(name)
            for name, written in current.items()
            if not plan.force and self.records.is_intact(name, written)
        }
        facts = before.facts
        settled = intact.union(facts.get("omitted", ()) if intact else ())
        lacking = {kind: keys[kind] for kind in plan.wanted if kind not in settled}
        if lacking or not facts.keys() >= {*plan.FACTS, "omitted", "seconds"}:
            with plan.turns.take(self.source.format, workers) as workers:
                start = time.perf_counter()
                image = plan.read(self.source)
                if is_chunked(image.data) and not all(plan.kinds[k].in_chunks for k in lacking):
                    image = plan.load(self.source, image)
                if is_chunked(image.data):
                    # A preview is drawn from the stored edges.
                    if "edges" not in intact or self._file("edges", image) not in current:
                        lacking = {"edges": keys["edges"]} | lacking
                    written, facts = self._in_chunks(image, lacking)
                else:
                    written, facts = self._in_memory(image, lacking, workers)
                facts["seconds"] = round(time.perf_counter() - start, 4)
            # A result may have moved to another format.
            current = {n: w for n, w in current.items() if plan.kind_of(n) not in lacking} | written
        with self.gate.writing():
            self._record(current | self._remove_stale(current), facts)
        return self._outcome(current, facts, done=bool(lacking))

    def _in_memory(self, image: ImageData, keys: dict[str, str], workers: int) -> _Made:
        subject = self.plan.start(self.source, image, workers)
        facts = self._facts(subject)
        possible = {kind: key for kind, key in keys.items() if kind not in facts["omitted"]}
        return self._write(subject, possible), facts

    def _in_chunks(self, image: ImageData, keys: dict[str, str]) -> _Made:
        """Make each result in a pass of its own. They take long, so each is recorded at once."""
        step, kinds = functools.partial(self.plan.chunking.step, self.source.path), self.plan.kinds
        files: dict[str, Written] = {}
        with step("choosing parameters"):
            result = self.plan.start(self.source, image, None)
        for name, group in itertools.groupby({"edges": "", **keys}, lambda kind: kinds[kind].step):
            if due := {kind: keys[kind] for kind in group if kind in keys}:
                with step(name):
                    files |= self._write(result, due)
                with self.gate.writing():
                    # Without facts, the next run comes back here for what is left to do.
                    self._record(self.records.get(self.name).files | files, {})
            if name == kinds["edges"].step:  # Reading them back is quicker than finding them again.
                result.edges = read(self._path(self._file("edges", result.image))).data != 0
        with step("counting edges"):
            return files, self._facts(result)

    def _facts(self, subject: Any) -> Facts:
        reasons = {name: kind.why_not(subject) for name, kind in self.plan.kinds.items()}
        return self.plan.facts(subject) | {"omitted": {k: why for k, why in reasons.items() if why}}

    def _write(self, subject: Any, keys: dict[str, str]) -> dict[str, Written]:
        """Compute and write these kinds of result. Return the files, with the key of their kind."""
        kinds = self.plan.kinds
        made = {kind: kinds[kind].compute(subject) for kind in keys}
        names = {kind: self._file(kind, subject.image) for kind in keys}
        files = {}
        with self.gate.writing():
            self._outdate(dict.fromkeys(names.values(), ""))
            for kind, name in names.items():
                path, write = self._path(name), functools.partial(kinds[kind].write, made[kind])
                path.parent.mkdir(parents=True, exist_ok=True)
                if kinds[kind].editable:
                    self._write_editable(name, write)
                else:
                    write(path)
                files[name] = Written(keys[kind], checksum(path))
        return files

    def _outdate(self, checksums: dict[str, str]) -> None:
        """Enter files that are about to be written. They may also have these `checksums`."""
        record = self.records.get(self.name)
        due = {
            name: record.files.get(name, Written()).or_else(new) for name, new in checksums.items()
        }
        self._record(record.files | due, record.facts)

    def _write_editable(self, name: str, write: Callable[[Path], None]) -> None:
        """Write a file, but keep the one that is there if no run wrote it like that."""
        with atomic_path(self._path(name)) as temporary:
            write(temporary)
            self._outdate({name: checksum(temporary)})
            written = self.records.get(self.name).files[name]
            if self._path(name).exists() and not self.records.is_intact(name, written):
                self._set_aside(name)

    def _set_aside(self, name: str) -> None:
        """Keep a result that someone corrected, under a name that no run writes."""
        options = (stem + name.removeprefix(self.name) for stem in numbered(f"{self.name}_edited"))
        aside = next(option for option in options if not self._path(option).exists())
        self._outdate({aside: ""})
        self._path(name).rename(self._path(aside))
        self.remarks.append(printable(f"{name} had been changed, and is kept as {aside}"))

    def _record(self, files: dict[str, Written], facts: Facts) -> None:
        self.records.put(Record(self.name, self.place, files, facts, self._identity))

    @functools.cached_property
    def _identity(self) -> str:
        return identity(self.source.files)

    def _path(self, name: str) -> Path:
        return self.records.folder / name

    def _file(self, kind: str, image: ImageData) -> str:
        output = self.plan.kinds[kind]
        if output.for_sheet:
            return self.records.thumbnail_name(self.name, output.endings[0])
        return self.name + output.ending(image)

    def _remove_stale(self, current: dict[str, Written]) -> dict[str, Written]:
        """Remove results that no longer match the others. Return those that someone edited."""
        staying = {}
        for name, written in self.records.get(self.name).files.items():
            path = self._path(name)
            if name in current or not path.exists():
                continue
            if not self.names.is_protected(name) and self.records.is_intact(name, written):
                remove(path)
            if path.exists():
                staying[name] = written
        return staying

    def _outcome(self, current: dict[str, Written], facts: Facts, *, done: bool) -> Outcome:
        paths = {self.plan.kind_of(name): self._path(name) for name in current}
        shown = (kind for kind in self.plan.wanted if not self.plan.kinds[kind].for_sheet)
        files = {kind: paths[kind] for kind in shown if kind in paths}
        fields: Facts = {name: facts[name] for name in (*self.plan.FACTS, "seconds")}
        fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
        notes = [*self.plan.notes(self.source, facts), *self.remarks]
        if "objects" in files:
            fields["object_count"] = count_rows(files["objects"])
            notes.append("" if fields["object_count"] else self.plan.why_no_objects())
        fields["message"] = printable("; ".join(filter(None, notes)))
        return Outcome(self.source.path, "done" if done else "kept", files=files, **fields)
