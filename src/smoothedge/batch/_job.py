"""One input: see what is up to date, and make the rest."""

import dataclasses
import functools
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._dispatch import is_chunked
from .._pipeline import contours
from .._pipeline.causes import describe, is_disk_full, printable
from .._pipeline.memory import read_if_fitting
from .._pipeline.settings import Settings
from ..io._atomic import remove
from ..io._discover import ImageSource
from ..io._image import ImageData
from ..io._limits import in_words
from ..io._read import read, read_source
from ._large import Chunking
from ._names import ENDINGS, Names
from ._records import HOME, Record, Records, Written, checksum, digest, stamp
from ._report import Outcome
from ._schedule import Gate, Turns

if TYPE_CHECKING:
    from .._pipeline.detection import Result
    from ._preview import Shrunk

_Writer = Callable[[Path], None]
#: The files that were written for an input, and the facts for its row of the summary.
_Made = tuple[dict[str, Written], dict[str, Any]]

#: The setting that asks for each kind of result besides the edge map.
_ASKED_BY = {
    "preview": "preview",
    "thumbnail": "preview",
    "magnitude": "magnitude",
    "contours": "contours",
    "geojson": "contours",
    "measurements": "measurements",
}
_TRACED = ("contours", "geojson", "measurements")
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
        for name in ("mask", "min_length", *set(_ASKED_BY.values())):
            del options[name]
        return digest(__version__, options, self.mask_stamp)

    def wanted(self) -> list[str]:
        """Return the kinds of result to make."""
        return ["edges", *(kind for kind, by in _ASKED_BY.items() if getattr(self.settings, by))]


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
        key = digest(self.plan.key, stamp(self.source.files))
        traced = digest(key, self.plan.settings.min_length)
        keys = {kind: traced if kind in _TRACED else key for kind in ENDINGS}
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
                if is_chunked(image.data) and not lacking.keys().isdisjoint(_TRACED):
                    image = self.plan.load(self.source, image)
                if is_chunked(image.data):
                    # A preview is drawn from the stored edges.
                    if "edges" not in intact or self._file("edges", image) not in current:
                        lacking = {"edges": key} | lacking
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

    def _in_memory(self, image: ImageData, keys: dict[str, str], workers: int) -> _Made:
        # Imported late: a run that has nothing to do never loads the compiler.
        from .._pipeline.detection import detect

        result = detect(image, self._settings_for(keys), mask=self.plan.mask, workers=workers)
        writers = {kind: _writer(kind, result) for kind in keys}
        return self._write(result.image, writers, keys), _facts(result)

    def _in_chunks(self, image: ImageData, keys: dict[str, str]) -> _Made:
        """Make each result in a pass of its own. They take long, so each is recorded at once."""
        from .._pipeline.detection import detect_lazily
        from . import _preview

        step = functools.partial(self.plan.chunking.step, self.source.path)
        files: dict[str, Written] = {}

        def write(writers: dict[str, _Writer]) -> None:
            files.update(self._write(result.image, writers, keys))
            with self.gate.writing():
                # Without facts, the next run comes back here for what is left to do.
                recorded = self.records.get(self.name).files | files
                self.records.put(Record(self.name, self.place, recorded))

        with step("choosing parameters"):
            result = detect_lazily(image, self._settings_for(keys), mask=self.plan.mask)
        for kind, name in (("edges", "finding edges"), ("magnitude", "writing the magnitude")):
            if kind in keys:
                with step(name):
                    write({kind: _writer(kind, result)})
        stored = read(self.records.folder / self._file("edges", result.image))
        result = dataclasses.replace(result, edges=stored.data != 0)
        with step("counting edges"):
            facts = _facts(result)
        if pictures := [kind for kind in keys if _ASKED_BY.get(kind) == "preview"]:
            with step("drawing the preview"):
                shrunk = _preview.shrink(result)
            write({kind: _writer(kind, result, shrunk) for kind in pictures})
        return files, facts

    def _write(
        self, image: ImageData, writers: dict[str, _Writer], keys: dict[str, str]
    ) -> dict[str, Written]:
        """Write each kind of result, and return the files with the key of their kind."""
        names = {kind: self._file(kind, image) for kind in writers}
        files = dict.fromkeys(names.values(), Written())
        with self.gate.writing():
            before = self.records.get(self.name)
            self.records.put(Record(self.name, self.place, before.files | files, before.facts))
            for kind, name in names.items():
                path = self.records.folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                writers[kind](path)
                files[name] = Written(keys[kind], checksum(path))
        return files

    def _settings_for(self, kinds: Collection[str]) -> Settings:
        """Return the settings that ask for just these kinds of result."""
        settings = self.plan.settings
        needed = {by: any(_ASKED_BY.get(kind) == by for kind in kinds) for by in _ASKED_BY.values()}
        if any(getattr(settings, by) != value for by, value in needed.items()):
            return settings.updated(**needed)
        return settings

    def _file(self, kind: str, image: ImageData) -> str:
        if kind == "thumbnail":
            return thumbnail_name(self.name)
        if kind not in ("edges", "magnitude"):
            return self.name + ENDINGS[kind][0]
        if image.format == "Zarr" or is_chunked(image.data):
            return f"{self.name}_{kind}.ome.zarr"
        flat = image.axes in ("yx", "yxc")
        if image.format == "NIfTI" or (image.format == "DICOM" and not flat):
            return f"{self.name}_{kind}.nii.gz"
        png = kind == "edges" and flat and image.format != "TIFF"
        return f"{self.name}_{kind}.{'png' if png else 'tif'}"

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
    return f"{HOME}/thumbnails/{digest(name)}{ENDINGS['thumbnail'][0]}"


def _kind(name: str) -> str:
    return next((kind for kind, endings in ENDINGS.items() if name.endswith(endings)), "")


def _facts(result: "Result") -> dict[str, Any]:
    count, notes = _count(result.edges), list(result.image.notes)
    if not count and result.parameters["high_threshold"]:
        notes.append("no edges were found; raise the sensitivity, or lower the thresholds")
    return {
        "message": printable("; ".join(notes)),
        "axes": result.image.axes.replace("c", ""),
        "shape": result.edges.shape,
        "spacing": tuple(map(float, result.spacing.values())) or None,
        **result.parameters,
        "edge_count": count,
    }


def _count(edges: Any) -> int:
    # dask's count_nonzero would first widen each chunk to 8 bytes a pixel.
    return int(edges.sum() if is_chunked(edges) else np.count_nonzero(edges))


def _writer(kind: str, result: "Result", shrunk: "Shrunk | None" = None) -> _Writer:
    """Return a function that writes one result to a path, whole or not at all."""
    if kind in ("edges", "magnitude"):
        from ..io._write import write_image

        array = getattr(result, kind)
        return lambda path: write_image(path, array, like=result.image)
    if kind in ("preview", "thumbnail"):
        from . import _preview

        draw = _preview.preview if kind == "preview" else _preview.thumbnail
        return functools.partial(_preview.write_picture, draw(result, shrunk))
    assert result.contours is not None
    write = {
        "contours": contours.write_contours_csv,
        "geojson": contours.write_contours_geojson,
        "measurements": contours.write_measurements,
    }[kind]
    return functools.partial(write, result.contours)
