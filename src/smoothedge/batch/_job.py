"""One input: see what is up to date, and make the rest."""

import dataclasses
import functools
import itertools
import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._optional import is_chunked
from .._pipeline.causes import describe, is_disk_full, printable
from .._pipeline.memory import read_if_fitting
from .._pipeline.outputs import FILES
from .._pipeline.settings import Settings
from ..io._atomic import remove
from ..io._discover import ImageSource
from ..io._image import ImageData
from ..io._limits import in_words
from ..io._read import read, read_source
from ._large import Chunking
from ._names import Names
from ._records import HOME, Record, Records, Written, checksum, digest, stamp
from ._report import Outcome
from ._schedule import Gate, Turns

if TYPE_CHECKING:
    from .._pipeline.detection import Result

#: The files that were written for an input, and the facts for its row of the summary.
_Made = tuple[dict[str, Written], dict[str, Any]]

_FACTS = (
    *("message", "axes", "shape", "spacing", "size"),
    *("low_threshold", "high_threshold", "threshold_units", "edge_count", "seconds"),
)


@dataclasses.dataclass(frozen=True)
class RunPlan:
    """What the inputs of a run share."""

    settings: Settings
    mask: ImageData | None
    mask_stamp: str
    max_bytes: int
    force: bool
    turns: Turns
    chunking: Chunking

    def read(self, source: ImageSource) -> ImageData:
        """Read an input. Zarr, and what would not fit, stay lazy."""
        return read_if_fitting(source, self.settings, self.max_bytes)

    def load(self, source: ImageSource, image: ImageData) -> ImageData:
        """Read a lazy input into memory after all, to trace its contours."""
        if image.data.nbytes > self.max_bytes:
            raise ValueError(
                f"contours and measurements need the whole image in memory, and it takes "
                f"{in_words(image.data.nbytes)}; leave them out, or raise max_bytes"
            )
        return read_source(source, max_bytes=self.max_bytes, lazy=False)

    @functools.cached_property
    def key(self) -> str:
        """A digest of all that decides an edge map, besides the input."""
        options = dataclasses.asdict(self.settings)
        unrelated = {
            name for kind in FILES.values() for name in (kind.asked_by, *kind.own_settings)
        }
        deciding = {name: options[name] for name in options.keys() - unrelated - {"mask"}}
        return digest(__version__, deciding, self.mask_stamp)

    def keys(self, source: ImageSource) -> dict[str, str]:
        """Return for each kind of result a digest of all that decides it."""
        key = digest(self.key, stamp(source.files))
        own = {
            n: [getattr(self.settings, s) for s in kind.own_settings] for n, kind in FILES.items()
        }
        return {name: digest(key, *values) if values else key for name, values in own.items()}

    def wanted(self) -> list[str]:
        """Return the kinds of result to make."""
        asked = vars(self.settings)
        return [name for name, kind in FILES.items() if not kind.asked_by or asked[kind.asked_by]]


@dataclasses.dataclass(frozen=True)
class InputJob:
    """An input, whose results' names start with `name`. `place` is its way from the output."""

    source: ImageSource
    name: str
    place: str
    plan: RunPlan
    records: Records
    names: Names
    gate: Gate

    def run(self, workers: int) -> Outcome:
        """Bring the results up to date. Only what stops every job, like a full disk, is raised."""
        try:
            return self._update(workers)
        except Exception as error:  # Whatever one file does, the others go on.
            if is_disk_full(error):
                raise
            if isinstance(error, ConnectionError) and self.plan.chunking.client is not None:
                raise
            cause = describe(error).removeprefix(f"{printable(self.source.path)}: ")
            cause = cause.replace("raise max_bytes", "raise --max-bytes (max_bytes in a script)")
            files = self.records.get(self.name).files
            if any(
                file.key and (self.records.folder / name).exists() for name, file in files.items()
            ):
                cause += "; its results from an earlier run remain"
            return Outcome(self.source.path, "failed", cause)

    def _update(self, workers: int) -> Outcome:
        before = self.records.get(self.name)
        keys = self.plan.keys(self.source)
        current = {
            name: written
            for name, written in before.files.items()
            if written.key == keys.get(_kind(name))
        }
        intact = {
            _kind(name)
            for name, written in current.items()
            if not self.plan.force and self.records.is_intact(name, written)
        }
        lacking = {kind: keys[kind] for kind in self.plan.wanted() if kind not in intact}
        facts = before.facts
        if lacking or not facts.keys() >= set(_FACTS):
            with self.plan.turns.take(self.source.format, workers) as workers:
                start = time.perf_counter()
                image = self.plan.read(self.source)
                if is_chunked(image.data) and not all(FILES[kind].in_chunks for kind in lacking):
                    image = self.plan.load(self.source, image)
                if is_chunked(image.data):
                    # A preview is drawn from the stored edges.
                    if "edges" not in intact or self._file("edges", image) not in current:
                        lacking = {"edges": keys["edges"]} | lacking
                    written, facts = self._in_chunks(image, lacking)
                else:
                    written, facts = self._in_memory(image, lacking, workers)
                facts["seconds"] = round(time.perf_counter() - start, 4)
            # A result may have moved to another format.
            current = {n: w for n, w in current.items() if _kind(n) not in lacking} | written
        with self.gate.writing():
            files = current | self._remove_stale(before, current)
            record = Record(self.name, self.place, files, facts)
            self.records.put(record)
        return self._outcome(record, current, done=bool(lacking))

    def _detect(self, image: ImageData, workers: int | None = None) -> "Result":
        # Imported late: a run that has nothing to do never loads the compiler.
        from .._pipeline.detection import detect

        return detect(image, self.plan.settings, mask=self.plan.mask, workers=workers)

    def _in_memory(self, image: ImageData, keys: dict[str, str], workers: int) -> _Made:
        result = self._detect(image, workers)
        return self._write(result, keys), _facts(result)

    def _in_chunks(self, image: ImageData, keys: dict[str, str]) -> _Made:
        """Make each result in a pass of its own. They take long, so each is recorded at once."""
        step = functools.partial(self.plan.chunking.step, self.source.path)
        files: dict[str, Written] = {}
        with step("choosing parameters"):
            result = self._detect(image)
        for name, kinds in itertools.groupby({"edges": "", **keys}, lambda kind: FILES[kind].step):
            if due := {kind: keys[kind] for kind in kinds if kind in keys}:
                with step(name):
                    files |= self._write(result, due)
                with self.gate.writing():
                    # Without facts, the next run comes back here for what is left to do.
                    recorded = self.records.get(self.name).files | files
                    self.records.put(Record(self.name, self.place, recorded))
            if name == FILES["edges"].step:  # Reading them back is quicker than finding them again.
                result.edges = (
                    read(self.records.folder / self._file("edges", result.image)).data != 0
                )
        with step("counting edges"):
            return files, _facts(result)

    def _write(self, result: "Result", keys: dict[str, str]) -> dict[str, Written]:
        """Compute and write these kinds of result. Return the files, with the key of their kind."""
        made = {kind: FILES[kind].compute(result) for kind in keys}
        names = {kind: self._file(kind, result.image) for kind in keys}
        files = dict.fromkeys(names.values(), Written())
        with self.gate.writing():
            before = self.records.get(self.name)
            self.records.put(Record(self.name, self.place, before.files | files, before.facts))
            for kind, name in names.items():
                path = self.records.folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                FILES[kind].write(made[kind], path)
                files[name] = Written(keys[kind], checksum(path))
        return files

    def _file(self, kind: str, image: ImageData) -> str:
        if kind == "thumbnail":
            return thumbnail_name(self.name)
        return self.name + FILES[kind].ending(image)

    def _remove_stale(self, before: Record, current: dict[str, Written]) -> dict[str, Written]:
        """Remove results that no longer match the edge map. Return those that someone edited."""
        staying = {}
        for name, written in before.files.items():
            path = self.records.folder / name
            if name in current or not path.exists():
                continue
            if not self.names.is_protected(name) and self.records.is_intact(name, written):
                remove(path)
            if path.exists():
                staying[name] = written
        return staying

    def _outcome(self, record: Record, current: dict[str, Written], *, done: bool) -> Outcome:
        paths = {_kind(name): self.records.folder / name for name in current}
        files = {kind: paths[kind] for kind in self.plan.wanted() if kind != "thumbnail"}
        facts: dict[str, Any] = {name: record.facts[name] for name in _FACTS}
        facts |= {name: tuple(value) for name, value in facts.items() if isinstance(value, list)}
        return Outcome(self.source.path, "done" if done else "kept", files=files, **facts)


def thumbnail_name(name: str) -> str:
    """Return where the picture for the contact sheet is kept."""
    return f"{HOME}/thumbnails/{digest(name)}{FILES['thumbnail'].endings[0]}"


def _kind(name: str) -> str:
    return next((kind for kind in FILES if name.endswith(FILES[kind].endings)), "")


def _facts(result: "Result") -> dict[str, Any]:
    count, notes = _count(result.edges), list(result.image.notes)
    if not count and result.parameters["high_threshold"]:
        notes.append("no edges were found; raise the sensitivity, or lower the thresholds")
    spacing = result.geometry.spacing or ()
    return {
        "message": printable("; ".join(notes)),
        "axes": result.image.axes.replace("c", ""),
        "shape": result.edges.shape,
        "spacing": tuple(float(step) for step in spacing if not math.isnan(step)) or None,
        **result.parameters,
        "edge_count": count,
    }


def _count(edges: Any) -> int:
    # dask's count_nonzero would first widen each chunk to 8 bytes a pixel.
    return int(edges.sum() if is_chunked(edges) else np.count_nonzero(edges))
