"""A run of either command: the lock, the jobs, and the files about the run as a whole."""

import contextlib
import errno
import functools
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from .._pipeline.outputs import JOINED, KINDS, THUMBNAIL
from .._pipeline.records import HOME, Records, numbered
from .._pipeline.settings import Settings, load_settings, save_settings
from .._pipeline.tables import join_files
from ..io._atomic import clear_temporaries
from ._inputs import Inputs, Names, digest
from ._job import Job, Plan
from ._summary import DETECT, Outcome, Report, read_records, write_sheet, write_summary

Progress = Callable[[int, int, Outcome | None], object]
#: The inputs on one contact sheet.
PAGE = 100


@contextlib.contextmanager
def opened(folder: Path, command: str) -> Iterator[Records]:
    """Hold the folder's lock, which the system releases however we end, and yield its records."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"the output must be a folder, but {folder} is a file")
    (folder / HOME).mkdir(parents=True, exist_ok=True)
    with (folder / HOME / "lock").open("ab") as file:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error means a file system without locks, which is no reason to refuse.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise BlockingIOError(
                    f"another run is writing to {folder}; wait for it, or choose another folder"
                ) from None
        clear_temporaries(folder)
        records = read_records(folder, command)
        records.compact()
        yield records


def process(
    found: Inputs, plan: Plan, records: Records, protected: Iterable[Path], progress: Progress
) -> Report:
    """Bring the results of all inputs up to date, and write the files about the whole run."""
    names = Names(records, protected)
    endings = [ending for kind in plan.wanted for ending in KINDS[kind].endings]
    named = zip(found.sources, names.for_sources(found.sources, found.base, endings), strict=True)
    jobs = [Job(source, *name, plan, records, names) for source, name in named]
    outcomes = [Outcome(source.path, "pending") for source in found.sources]
    outcomes += [Outcome(path, "failed", cause) for path, cause in found.missing.items()]
    overview = _Overview(plan, records, names, jobs, outcomes)
    # Even if the process is killed, no table of an earlier run may pass for this one's.
    overview.drop_outdated_tables()
    overview.write_summary()
    settings_file = overview.write_settings() if records.prefix == DETECT else None
    try:
        progress(0, len(outcomes), None)
        for count, outcome in enumerate(outcomes[len(jobs) :], start=1):
            progress(count, len(outcomes), outcome)
        working = plan.resources.in_threads(lambda n, workers: jobs[n].run(workers), found.sources)
        with contextlib.closing(working):
            for count, (index, outcome) in enumerate(working, start=len(found.missing) + 1):
                outcomes[index] = outcome
                progress(count, len(outcomes), outcome)
    except BaseException:
        plan.resources.stop()
        with contextlib.suppress(OSError):  # The first error is the one to report.
            overview.write_summary()
        raise
    return Report(
        outcomes=tuple(outcomes),
        skipped=found.skipped,
        settings=plan.settings,
        settings_file=settings_file,
        summary=overview.write_summary(),
        objects=overview.write_joined("objects"),
        centerlines=overview.write_joined("centerlines"),
        contact_sheets=overview.write_sheets(),
        notes=tuple(filter(None, dict.fromkeys(overview.notes))),
    )


class _Overview:
    """Writes each file about the whole run under the first of its names that is free or ours."""

    def __init__(
        self, plan: Plan, records: Records, names: Names, jobs: list[Job], outcomes: list[Outcome]
    ) -> None:
        self._plan, self._records, self._names = plan, records, names
        self._jobs, self._outcomes = jobs, outcomes
        #: Which files were in the way.
        self.notes: list[str] = []

    def drop_outdated_tables(self) -> None:
        """Delete the joined tables, and those of files that have been replaced by others."""
        for stem in JOINED:
            self._records.discard(f"/{stem}")
        by_place = {job.place: job for job in self._jobs}
        for owner, record in self._names.owners.items():
            job = by_place.get(record.input)
            if job and record.files and record.identity not in ("", job.identity):
                job.replaced = True
                others = [name for name in record.files if not name.endswith((".csv", ".geojson"))]
                self._records.discard(owner, others)

    def write_summary(self) -> Path:
        plan = self._plan
        fields = [*plan.FIELDS, *(f"{stem[:-1]}_count" for stem in JOINED if stem in plan.wanted)]
        save = functools.partial(write_summary, self._outcomes, fields, [*plan.FILES, *plan.wanted])
        return self._write("summary", ".csv", save)

    def write_settings(self) -> Path:
        """Write the run's settings, unless a file of the user's says the same."""
        path, settings = self._records.folder / "settings.toml", self._plan.settings
        if not self._records.is_intact("/settings", path.name) and _read_settings(path) == settings:
            return path
        return self._write("settings", ".toml", functools.partial(save_settings, settings))

    def write_joined(self, stem: str) -> Path | None:
        """Join the inputs' tables, even those that an earlier run asked for, while they hold."""
        files = [
            (str(job.source.path), self._records.folder / job.current[stem])
            for job, outcome in zip(self._jobs, self._outcomes, strict=False)
            if stem in job.current and outcome.status != "failed"
        ]
        save, wanted = functools.partial(join_files, files, JOINED[stem]), stem in self._plan.wanted
        path = self._write(stem, ".csv", save) if files or wanted else None
        if not path and f"{stem}.csv" in self._records.get(f"/{stem}").files:
            self.notes.append(f"{stem}.csv is not of this run, but may hold changes, so it stays")
        return path if wanted else None

    def write_sheets(self) -> tuple[Path, ...]:
        """Write the pages that changed, and delete those of earlier runs."""
        # The last of the thumbnails, such as that of the objects, shows the most.
        kinds, records = [k for k in self._plan.wanted if k.endswith(THUMBNAIL)], self._records
        tiles, keys = [], []
        for number, outcome in enumerate(self._outcomes if kinds else ()):
            name = self._jobs[number].name if number < len(self._jobs) else str(outcome.input)
            small = self._jobs[number].current.get(kinds[-1], "") if outcome.files else ""
            tiles.append((name, outcome, records.folder / small if small else None))
            keys.append((name, records.get(name).files.get(small) or outcome.message))
        free = self._free_names("/sheets", "contact_sheet", ".png")
        pages = {next(free): slice(start, start + PAGE) for start in range(0, len(tiles), PAGE)}
        for page, shown in pages.items():
            key, old = digest(keys[shown]), records.get("/sheets").files.get(page)
            if not (old and old.key == key and records.is_intact("/sheets", page)):
                save = functools.partial(write_sheet, tiles[shown])
                self.notes.append(records.write("/sheets", page, save, key))
        self._discard("/sheets", list(pages))
        return tuple(records.folder / page for page in pages)

    def _write(self, stem: str, extension: str, save: Callable[[Path], None]) -> Path:
        for name in self._free_names(f"/{stem}", stem, extension):
            try:
                self.notes.append(self._records.write(f"/{stem}", name, save))
                break
            except PermissionError:  # Windows locks a file that is open in a spreadsheet.
                if not (self._records.folder / name).exists():
                    raise
                self.notes.append(f"{name} is open in another program, and is not of this run")
        self._discard(f"/{stem}", [name])
        return self._records.folder / name

    def _free_names(self, owner: str, stem: str, extension: str) -> Iterator[str]:
        for name in (each + extension for each in numbered(stem)):
            written = self._records.get(owner).files.get(name)
            edited = written and written.checksum and not self._records.is_intact(owner, name)
            if self._names.is_foreign(name) or (edited and (self._records.folder / name).exists()):
                why = "had been changed" if edited else "is no file of this command"
                self.notes.append(f"{name} {why}, so it is kept, and the run takes another name")
            else:
                yield name

    def _discard(self, owner: str, current: Sequence[str]) -> None:
        protected = filter(self._names.is_protected, self._records.get(owner).files)
        self._records.discard(owner, [*current, *protected])


def _read_settings(path: Path) -> Settings | None:
    with contextlib.suppress(OSError, ValueError):
        return load_settings(path)
    return None


def path_argument(name: str, value: object) -> str:
    """Return the path that the argument `name` gives."""
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be a path, got {type(value).__name__}")
    if not os.fspath(value):  # An unset shell variable must not mean the current folder.
        raise ValueError(f"{name} must be a path, got an empty string")
    return os.fsdecode(value)
