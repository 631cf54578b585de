"""The files about a run as a whole: its settings, summary, table of objects and contact sheets."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from .._pipeline.object_table import join_files
from .._pipeline.settings import Settings
from .._pipeline.settings_file import load_settings, save_settings
from ..io._atomic import atomic_path
from ._names import Names, numbered
from ._records import Record, Records, Written, checksum, digest
from ._report import Outcome
from ._summary import looks_unedited, write_summary

PAGE = 100


@dataclasses.dataclass(frozen=True)
class RunOverview:
    """Writes each under the first of its names that holds nothing that a person wrote or edited."""

    records: Records
    names: Names

    def keep_settings(self, settings: Settings) -> Path:
        """Write the run's settings, unless a file of the user's says the same."""
        name = next(self._free_names("/settings", "settings", ".toml"))
        for earlier in numbered("settings"):
            path = self.records.folder / f"{earlier}.toml"
            if path.name == name:
                break
            with contextlib.suppress(OSError, ValueError):
                if load_settings(path) == settings:
                    return path
        return self._write("/settings", name, functools.partial(save_settings, settings))

    def keep_summary(self, outcomes: Sequence[Outcome], header: Sequence[str]) -> Path:
        """Write the summary."""
        write = functools.partial(write_summary, outcomes, header)
        return self._keep_table("summary", write)

    def keep_objects(self, outcomes: Sequence[Outcome]) -> Path:
        """Write one table with the objects of all inputs."""
        files = [(str(each.input), each.files["objects"]) for each in outcomes if each.files]
        return self._keep_table("objects", functools.partial(join_files, files))

    def keep_sheets(self, tiles: Sequence[tuple[str, Outcome, str]]) -> tuple[Path, ...]:
        """Write the pages that changed, and remove those of earlier runs.

        Each tile has the name of an input's results, its outcome and the name of its thumbnail.
        """
        before, starts = self.records.get("/sheets").files, range(0, len(tiles), PAGE)
        pages = dict(
            zip(self._free_names("/sheets", "contact_sheet", ".png"), starts, strict=False)
        )
        for page, start in pages.items():
            shown = tiles[start : start + PAGE]
            key = digest([self._content(*tile) for tile in shown])
            old = before.get(page, Written())
            if old.key != key or not self.records.is_intact(page, old):
                self._write("/sheets", page, functools.partial(self._write_page, shown), key)
        self._remove_others("/sheets", pages)
        return tuple(self.records.folder / page for page in pages)

    def _keep_table(self, stem: str, write: Callable[[Path], None]) -> Path:
        name = next(self._free_names(f"/{stem}", stem, ".csv"))
        path = self._write(f"/{stem}", name, write)
        self._remove_others(f"/{stem}", [name])
        return path

    def _free_names(self, group: str, stem: str, extension: str) -> Iterator[str]:
        for name in self.names.for_run(stem, extension):
            if not (self.records.folder / name).exists() or self._is_as_written(group, name):
                yield name

    def _is_as_written(self, group: str, name: str) -> bool:
        written = self.records.get(group).files.get(name)
        if written is None or written.checksum:
            return written is not None and self.records.is_intact(name, written)
        # The records were lost, or are those of smoothedge 0.1, which had none for its summary.
        facts = {file: record.facts for record in self.records.all() for file in record.files}
        return group != "/summary" or looks_unedited(self.records.folder / name, facts)

    def _write(self, group: str, name: str, write: Callable[[Path], None], key: str = "") -> Path:
        """Record the new checksum beside the old one first, so that a crash looks like no edit."""
        path, files = self.records.folder / name, self.records.get(group).files
        with atomic_path(path) as temporary:
            write(temporary)
            new = checksum(temporary)
            old = Written("", checksum(path) if path.exists() else "")
            self.records.put(Record(group, files=files | {name: old.or_else(new)}))
        self.records.put(Record(group, files=files | {name: Written(key, new)}))
        return path

    def _remove_others(self, group: str, current: Collection[str]) -> None:
        """What was edited stays in the records too, so that it is never taken for an input."""
        files = self.records.get(group).files
        for name in files.keys() - current:
            if not self.names.is_protected(name) and self._is_as_written(group, name):
                (self.records.folder / name).unlink(missing_ok=True)
        staying = {
            name: each for name, each in files.items() if (self.records.folder / name).exists()
        }
        self.records.put(Record(group, files=staying))

    def _content(self, stem: str, outcome: Outcome, thumbnail: str) -> object:
        written = self.records.get(stem).files.get(thumbnail) if outcome.files else None
        return stem, outcome.message, written

    def _write_page(self, tiles: Sequence[tuple[str, Outcome, str]], path: Path) -> None:
        from ._sheet import Thumbnail, write_sheet

        folder = self.records.folder
        shown = [
            Thumbnail(stem, outcome, folder / thumbnail if outcome.files else None)
            for stem, outcome, thumbnail in tiles
        ]
        write_sheet(shown, path)
