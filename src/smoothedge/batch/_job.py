"""One input of a run: see which of its results are up to date, and make the rest."""

import abc
import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, ClassVar

from .. import __version__
from .._base.optional import is_chunked
from .._pipeline.arguments import spacing_in, unit_in_use
from .._pipeline.messages import describe, is_disk_full, printable
from .._pipeline.outputs import JOINED, KINDS, OWN_SETTINGS, THUMBNAIL, Subject
from .._pipeline.records import HOME, Records
from .._pipeline.settings import NAMES, Settings
from .._pipeline.tables import read_rows
from ..io._discover import ImageSource
from ..io._image import ImageData
from ..io._read import read
from ._inputs import Names, digest, identity, stamp
from ._resources import Resources
from ._summary import Outcome

#: What a record says for the summary and about each kind of result, each with its key.
Facts = dict[str, Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Plan(abc.ABC):
    """What the inputs of a run share. Its subclasses hold what differs between the commands."""

    #: The fields of `Outcome` and the kinds of result that the summary has, wanted or not.
    FIELDS: ClassVar[tuple[str, ...]]
    FILES: ClassVar[tuple[str, ...]]

    settings: Settings
    #: They ask for the kinds of result.
    flags: Collection[str]
    max_bytes: int
    force: bool
    resources: Resources

    @abc.abstractmethod
    def read(self, source: ImageSource, in_memory: bool) -> ImageData:
        """Read an input, which may stay lazy unless it is needed `in_memory`."""

    @abc.abstractmethod
    def start(self, source: ImageSource, image: ImageData, workers: int | None) -> Subject:
        """Return what the results of an input are made from."""

    @abc.abstractmethod
    def depends_on(self, source: ImageSource) -> object:
        """Return, as JSON values, what decides the results besides the input and the settings."""

    @abc.abstractmethod
    def remarks(self, source: ImageSource) -> Iterable[str]:
        """Return what this run has to say about an input, even if its results are kept."""

    def bytes_needed(self, image: ImageData, kinds: Collection[str]) -> int:
        """Return the memory that these kinds of result take, if it is far more than the image."""
        return 0

    def facts(self, subject: Any, notes: Iterable[str] = ()) -> Facts:
        """Return what the summary says about a subject."""
        geometry, unit = subject.geometry, self.settings.unit
        spacing = spacing_in(unit, geometry, geometry.spatial_axes) or ()
        notes = [*subject.image.notes, *notes]
        if unit_in_use(unit, geometry) != unit != Settings.unit:
            notes.append(f"it has no spacing, so lengths are in pixels and not in {unit}")
        return {
            "message": "; ".join(filter(None, notes)),
            "axes": geometry.axes,
            "shape": geometry.shape,
            "spacing": [float(step) for step in spacing if not math.isnan(step)] or None,
            "unit": unit_in_use(unit, geometry),
        }

    def paired(self, source: ImageSource) -> Path | None:
        """Return the label image that goes with an input, if there is one."""
        return None

    @functools.cached_property
    def wanted(self) -> list[str]:
        """The kinds of result to make."""
        return [name for name, kind in KINDS.items() if {*kind.asked_by} <= {*self.flags}]

    @functools.cached_property
    def key(self) -> str:
        """A digest of what decides every kind of result."""
        flags = (flag for kind in KINDS.values() for flag in kind.asked_by)
        unrelated = {"mask", *flags, *itertools.chain(*OWN_SETTINGS.values())}
        values = [getattr(self.settings, name) for name in NAMES if name not in unrelated]
        return digest(__version__, values)

    def keys(self, source: ImageSource) -> dict[str, str]:
        """Return a digest of all that decides each kind of result, and the row of the summary."""
        keys = {"summary": digest(self.key, self.depends_on(source), stamp(source.files))}
        for name, kind in KINDS.items():
            own = [each for flag in kind.asked_by for each in OWN_SETTINGS.get(flag, ())]
            keys[name] = digest(keys["summary"], [getattr(self.settings, each) for each in own])
        return keys


def kind_of(name: str) -> str:
    """Return the kind of the file `name`, or "" if it is of none."""
    return next((kind for kind in KINDS if name.endswith(KINDS[kind].endings)), "")


@dataclasses.dataclass
class Job:
    """An input, whose results' names start with `name`. `place` is its way from the output."""

    source: ImageSource
    name: str
    place: str
    plan: Plan
    records: Records
    names: Names
    #: What this run has to say about the input's files.
    remarks: list[str] = dataclasses.field(default_factory=list)
    #: The results that are up to date, by kind, whether this run wants them or not.
    current: dict[str, str] = dataclasses.field(default_factory=dict)
    #: Whether earlier results were made from another file at this path.
    replaced: bool = False

    @functools.cached_property
    def identity(self) -> str:
        return identity(self.source)

    def run(self, workers: int) -> Outcome:
        """Bring the results up to date. Only what stops every job, like a full disk, is raised."""
        try:
            outcome = self._update(workers)
        except Exception as error:  # Whatever one file does, the others go on.
            lost_cluster = isinstance(error, ConnectionError) and self.plan.resources.client
            if is_disk_full(error) or lost_cluster:
                raise
            cause = describe(error).removeprefix(f"{printable(self.source.path)}: ")
            cause = cause.replace("raise max_bytes", "raise --max-bytes (max_bytes in a script)")
            files = self.records.get(self.name).files
            if any(files[name].key for name in files.keys() - self.current.values()):
                cause += "; its results from an earlier run remain"
            message = printable("; ".join(filter(None, [cause, *self.remarks])))
            outcome = Outcome(self.source.path, "failed", message)
        return dataclasses.replace(outcome, labels_input=self.plan.paired(self.source))

    def _update(self, workers: int) -> Outcome:
        plan, records, before = self.plan, self.records, self.records.get(self.name)
        keys = plan.keys(self.source)
        for name, written in before.files.items():
            if written.key == keys.get(kind_of(name)) and records.is_intact(self.name, name):
                self.current[kind_of(name)] = name
        facts = {
            kind: about
            for kind, about in before.facts.items()
            if not plan.force and isinstance(about, dict) and about.get("key") == keys.get(kind, "")
        }
        settled = {*self.current, *(kind for kind in facts if facts[kind].get("left_out"))}
        due = [kind for kind in plan.wanted if plan.force or kind not in settled]
        if due or "summary" not in facts:
            with plan.resources.turn(self.source.format, workers) as workers:
                start = time.perf_counter()
                image = plan.read(self.source, not all(KINDS[kind].step for kind in due))
                with plan.resources.reserving(plan.bytes_needed(image, due)):
                    self._make(image, due, keys, facts, workers)
                seconds = round(time.perf_counter() - start, 4)
                facts["summary"] = facts["summary"] | {"seconds": seconds}
        with plan.resources.writing():
            self._record(facts)
            keep = [*self.current.values(), *filter(self.names.is_protected, before.files)]
            for name in records.discard(self.name, keep):
                self.remarks.append(f"{name} is not of this run, but had been changed, so it stays")
        if self.replaced and due:
            self.remarks.append("the file has changed since the last run, so its results are new")
        return self._outcome(facts, done=bool(due))

    def _make(
        self, image: ImageData, due: list[str], keys: dict[str, str], facts: Facts, workers: int
    ) -> None:
        """Write the results that are due, and complete the `facts`."""
        lazy, resources = is_chunked(image.data), self.plan.resources
        step = functools.partial(resources.step, self.source.path, lazy=lazy)
        if lazy and self.current.get("edges") != self._file("edges", image):
            due = list(dict.fromkeys(["edges", *due]))
        with step("choosing parameters"):
            subject: Any = self.plan.start(self.source, image, None if lazy else workers)
        compute = functools.lru_cache(1)(lambda function: function(subject))
        for kind in dict.fromkeys(["edges", *due]):
            output, name = KINDS[kind], self._file(kind, subject.image)
            if kind in due and (reason := output.why_not(subject)):
                facts[kind] = {"key": keys[kind], "note": reason, "left_out": True}
            elif kind in due:
                with step(output.step, lazy=lazy and not kind.endswith(THUMBNAIL)):
                    save = functools.partial(output.write, compute(output.compute))
                    if note := output.note(subject):
                        facts[kind] = {"key": keys[kind], "note": note}
                    with resources.writing():
                        self._record(facts)
                        self.remarks.append(self.records.write(self.name, name, save, keys[kind]))
                self.current[kind] = name
            if lazy and kind == "edges":  # Reading them back is quicker than finding them again.
                subject.edges = read(self.records.folder / name).data != 0
        if "summary" not in facts:
            with step("counting edges"):
                facts["summary"] = {"key": keys["summary"], **self.plan.facts(subject)}

    def _record(self, facts: Facts) -> None:
        self.records.update(self.name, input=self.place, facts={**facts}, identity=self.identity)

    def _file(self, kind: str, image: ImageData) -> str:
        if kind.endswith(THUMBNAIL):
            return f"{HOME}/thumbnails/{digest(self.records.prefix + self.name)}.{kind}"
        return self.name + KINDS[kind].ending(image)

    def _outcome(self, facts: Facts, *, done: bool) -> Outcome:
        shown = (kind for kind in self.plan.wanted if not kind.endswith(THUMBNAIL))
        files = {k: self.records.folder / self.current[k] for k in shown if k in self.current}
        fields: Facts = {name: value for name, value in facts["summary"].items() if name != "key"}
        fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
        notes = [fields["message"], *(facts[k]["note"] for k in self.plan.wanted if k in facts)]
        notes += [*self.plan.remarks(self.source), *self.remarks]
        fields["message"] = printable("; ".join(filter(None, dict.fromkeys(notes))))
        for kind in JOINED.keys() & files.keys():
            fields[f"{kind[:-1]}_count"] = sum(1 for _ in read_rows(files[kind]))
        return Outcome(self.source.path, "done" if done else "kept", files=files, **fields)
