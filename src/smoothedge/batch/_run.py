"""A run over many inputs."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._base import checks
from .._base.threads import usable_cores
from .._pipeline.masks import mask_files, read_mask
from .._pipeline.outputs import FILES
from .._pipeline.settings import Settings
from .._pipeline.settings_file import load_settings
from ..io._atomic import clear_temporaries
from ..io._limits import MAX_BYTES
from ._detecting import DetectPlan
from ._inputs import Inputs, Sieve, find_inputs
from ._job import InputJob
from ._large import StepProgress, chunking
from ._lock import locked
from ._names import Names
from ._overview import RunOverview
from ._plan import RunPlan
from ._records import DETECT, HOME, Records, stamp
from ._report import Outcome, Report
from ._schedule import Gate, Turns, in_threads
from ._shared import shared_settings

PathLike = str | os.PathLike[str]
Progress = Callable[[int, int, Outcome | None], object]


def run(
    inputs: PathLike | Iterable[PathLike],
    output: PathLike,
    settings: Settings | PathLike | None = None,
    *,
    shared_parameters: bool = False,
    jobs: int | None = None,
    force: bool = False,
    max_bytes: int = MAX_BYTES,
    scheduler: str | None = None,
    progress: Progress | None = None,
    step_progress: StepProgress | None = None,
) -> Report:
    """Find the edges of files, folders and patterns, and write the results to a folder.

    An input that fails is reported, and the others go on. Results that are up to date are kept,
    so calling again finishes an interrupted run.

    Parameters
    ----------
    inputs : path or iterable of paths
        Files, folders and patterns such as ``"scans/**/*.tif"``.
    output : path
        The folder for the results. It is created if need be.
    settings : Settings or path, optional
        The settings, or a file that holds them.
    shared_parameters : bool
        Choose one size and one pair of thresholds for all inputs, not for each. With `adaptive`
        there are no thresholds, and only the size is shared.
    jobs : int, optional
        How many cores to use; all by default. Results don't depend on it.
    force : bool
        Redo results that are up to date.
    max_bytes : int
        The largest image to load into memory, as in `smoothedge.io.read`. Zarr, and files that
        are larger or that this machine has no room for, go chunk by chunk to OME-Zarr.
    scheduler : str, optional
        The address of a dask scheduler, such as ``"tcp://host:8786"``, for the inputs that go
        chunk by chunk. Its workers must see the inputs and `output` under the same paths.
    progress : callable, optional
        Called as ``progress(finished, total, outcome)`` in the caller's thread. `outcome` is
        None before the first input, and while shared parameters are being chosen.
    step_progress : callable, optional
        Called as ``step_progress(input, step, fraction)``, from another thread, while an input
        goes chunk by chunk. `step` is a text such as ``"finding edges"``.

    Returns
    -------
    Report

    Raises
    ------
    OSError
        If there are no images, the output can't be written, another run is writing to it, or
        the scheduler can't be reached.

    Examples
    --------
    >>> import tempfile
    >>> from importlib.resources import files
    >>> from smoothedge import batch
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report = batch.run(files("smoothedge") / "sample_data" / "c*.png", folder)
    >>> [(outcome.status, outcome.files["edges"].name) for outcome in report.outcomes]
    [('done', 'camera_edges.png'), ('done', 'cell_edges.png')]
    """
    if isinstance(settings, str | os.PathLike):
        settings = load_settings(settings)
    elif settings is None:
        settings = Settings()
    elif not isinstance(settings, Settings):
        raise TypeError(f"settings must be a Settings or the path of a file, got {settings!r}")
    cores = usable_cores() if jobs is None else checks.integer("jobs", jobs, minimum=1)
    shared_parameters = checks.flag("shared_parameters", shared_parameters)
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function, got {progress!r}")
    notify = progress or (lambda *_: None)
    folder, masks = output_folder(output), mask_files(settings)
    max_bytes = checks.integer("max_bytes", max_bytes, minimum=1)
    force = checks.flag("force", force)
    mask_stamp, mask = stamp(masks), read_mask(settings, max(max_bytes, MAX_BYTES))
    found = find_inputs(_paths(inputs), Sieve(Path(settings.mask) if settings.mask else None))
    with (
        chunking(scheduler, cores, folder / HOME, step_progress) as chunks,
        opened(folder, DETECT) as records,
    ):
        plan = DetectPlan(
            kinds=FILES,
            settings=settings,
            max_bytes=max_bytes,
            force=force,
            turns=Turns(cores),
            chunking=chunks,
            mask=mask,
            mask_stamp=mask_stamp,
        )
        if shared_parameters:
            step = functools.partial(_without_outcome, notify)
            chosen = shared_settings(found.sources, plan, records, cores, step)
            plan = dataclasses.replace(plan, settings=chosen)
        names = Names(records, masks)
        settings_file = RunOverview(records, names).keep_settings(plan.settings)
        done = process(found, plan, records, names, notify)
        return Report(**done._asdict(), settings=plan.settings, settings_file=settings_file)


class Processed(NamedTuple):
    """What a run of any command did. The fields are those of `Report`."""

    outcomes: tuple[Outcome, ...]
    skipped: dict[str, int]
    summary: Path
    contact_sheets: tuple[Path, ...]
    objects: Path | None


def output_folder(output: object) -> Path:
    """Return the folder that the argument `output` names."""
    return Path(_path("output", output)).expanduser()


@contextlib.contextmanager
def opened(folder: Path, command: str) -> Iterator[Records]:
    """Hold the folder's lock, clear up after a run that was killed, and yield the records."""
    with locked(folder):
        clear_temporaries(folder)
        records = Records(folder, command)
        records.compact()
        yield records


def process(
    found: Inputs, plan: RunPlan[Any], records: Records, names: Names, progress: Progress
) -> Processed:
    """Bring the results of all inputs up to date, and write the files about the whole run."""
    named = names.for_sources(found.sources, found.base, plan.endings)
    outcomes = [Outcome(source.path, "pending") for source in found.sources]
    outcomes += [Outcome(path, "failed", cause) for path, cause in found.missing.items()]
    overview, gate, cores = RunOverview(records, names), Gate(), plan.turns.cores
    keep_summary = functools.partial(overview.keep_summary, outcomes, plan.summary_columns())
    # If the process is killed, no summary of an earlier run may pass for this one's.
    keep_summary()

    def work(index: int, workers: int) -> Outcome:
        job = InputJob(found.sources[index], *named[index], plan, records, names, gate)
        return job.run(workers)

    try:
        progress(0, len(outcomes), None)
        for count, outcome in enumerate(outcomes[len(named) :], start=1):
            progress(count, len(outcomes), outcome)
        with contextlib.closing(in_threads(work, found.sources, cores)) as finished:
            for count, (index, outcome) in enumerate(finished, start=len(found.missing) + 1):
                outcomes[index] = outcome
                progress(count, len(outcomes), outcome)
    except BaseException:
        plan.chunking.stopped.set()
        gate.close()
        with contextlib.suppress(OSError):  # The first error is the one to report.
            keep_summary()
        raise
    objects = overview.keep_objects(outcomes) if "objects" in plan.wanted else None
    summary, tiles = keep_summary(), []
    # Where there are objects, their thumbnails come last and show more than those of the edges.
    if small := [plan.kinds[kind].endings[0] for kind in plan.wanted if plan.kinds[kind].for_sheet]:
        stems = [stem for stem, _ in named] + [str(path) for path in found.missing]
        thumbnails = [records.thumbnail_name(stem, small[-1]) for stem in stems]
        tiles = list(zip(stems, outcomes, thumbnails, strict=True))
    return Processed(tuple(outcomes), found.skipped, summary, overview.keep_sheets(tiles), objects)


def _without_outcome(progress: Progress, finished: int, total: int) -> None:
    progress(finished, total, None)


def _paths(inputs: PathLike | Iterable[PathLike]) -> list[str]:
    several = isinstance(inputs, Iterable) and not isinstance(inputs, str | bytes | os.PathLike)
    items = list(inputs) if several else [inputs]  # type: ignore[arg-type]
    if not items:
        raise ValueError("inputs is empty; give at least one file, folder or pattern")
    return [_path("each input", item) for item in items]


def _path(name: str, value: object) -> str:
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be a path, got {type(value).__name__}")
    if not os.fspath(value):  # An unset shell variable must not mean the current folder.
        raise ValueError(f"{name} must be a path, got an empty string")
    return os.fsdecode(value)
