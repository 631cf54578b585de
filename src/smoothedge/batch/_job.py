"""One input: see what is up to date, and make the rest."""

import contextlib
import dataclasses
import errno
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from .._pipeline import contours
from .._pipeline.causes import describe, printable
from .._pipeline.settings import Settings
from ..io._discover import Source
from ..io._image import ImageData
from ..io._read import read_source
from ._names import ENDINGS, Names
from ._records import HOME, Record, Records, Written, checksum, digest, stamp
from ._report import Outcome
from ._schedule import Gate, Turns

if TYPE_CHECKING:
    from .._pipeline.detection import Result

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
_DISK_FULL = (errno.ENOSPC, getattr(errno, "EDQUOT", errno.ENOSPC))
_FACTS = (
    *("message", "axes", "shape", "spacing", "size"),
    *("low_threshold", "high_threshold", "threshold_units", "edge_count", "seconds"),
)


@dataclasses.dataclass(frozen=True)
class Plan:
    """What the inputs of a run share."""

    settings: Settings
    mask: ImageData | None
    mask_stamp: str
    max_bytes: int
    force: bool
    turns: Turns

    def read(self, source: Source) -> ImageData:
        """Read an input into memory."""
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
class Job:
    """An input, whose results' names start with `name`. `place` is its way from the output."""

    source: Source
    name: str
    place: str
    plan: Plan
    records: Records
    names: Names
    gate: Gate

    def run(self, workers: int) -> Outcome:
        """Bring the results up to date. Only a full disk, which stops every job, is raised."""
        try:
            return self._update(workers)
        except Exception as error:  # Whatever one file does, the others go on.
            if isinstance(error, OSError) and error.errno in _DISK_FULL:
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
                result = self._detect(list(lacking), workers)
                current |= self._write(result, lacking, before)
                facts = _facts(result) | {"seconds": round(time.perf_counter() - start, 4)}
        with self.gate.writing():
            files = current | self._remove_stale(before, current)
            record = Record(self.name, self.place, files, facts)
            self.records.put(record)
        return self._outcome(record, current, done=bool(lacking))

    def _write(self, result: "Result", keys: dict[str, str], before: Record) -> dict[str, Written]:
        """Write the kinds of result that `keys` lists."""
        writers = {self._file(kind, result.image): _writer(kind, result) for kind in keys}
        files = dict.fromkeys(writers, Written())
        with self.gate.writing():
            self.records.put(Record(self.name, self.place, before.files | files, before.facts))
            for name, write in writers.items():
                path = self.records.folder / name
                path.parent.mkdir(parents=True, exist_ok=True)
                write(path)
                files[name] = Written(keys[_kind(name)], checksum(path))
        return files

    def _detect(self, kinds: list[str], workers: int) -> "Result":
        # Imported late: a run that has nothing to do never loads the compiler.
        from .._pipeline.detection import detect

        settings = self.plan.settings
        needed = {by: any(_ASKED_BY.get(kind) == by for kind in kinds) for by in _ASKED_BY.values()}
        if any(getattr(settings, by) != value for by, value in needed.items()):
            settings = settings.updated(**needed)
        return detect(self.plan.read(self.source), settings, mask=self.plan.mask, workers=workers)

    def _file(self, kind: str, image: ImageData) -> str:
        if kind == "thumbnail":
            return thumbnail_name(self.name)
        if kind not in ("edges", "magnitude"):
            return self.name + ENDINGS[kind][0]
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
                with contextlib.suppress(OSError):
                    path.unlink()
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
    return {
        "message": printable("; ".join(result.image.notes)),
        "axes": result.image.axes.replace("c", ""),
        "shape": result.edges.shape,
        "spacing": tuple(map(float, result.spacing.values())) or None,
        **result.parameters,
        "edge_count": int(np.count_nonzero(result.edges)),
    }


def _writer(kind: str, result: "Result") -> Callable[[Path], None]:
    """Return a function that writes one result to a path, whole or not at all."""
    if kind in ("edges", "magnitude"):
        from ..io._write import write_image

        array = getattr(result, kind)
        return lambda path: write_image(path, array, like=result.image)
    if kind in ("preview", "thumbnail"):
        from . import _preview

        draw = _preview.preview if kind == "preview" else _preview.thumbnail
        return functools.partial(_preview.write_picture, draw(result))
    assert result.contours is not None
    write = {
        "contours": contours.write_contours_csv,
        "geojson": contours.write_contours_geojson,
        "measurements": contours.write_measurements,
    }[kind]
    return functools.partial(write, result.contours)
