"""What ``detect`` and ``measure`` show while they run, and when they are done."""

import contextlib
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import typer

from .._base.jit import on_compile
from .._pipeline.causes import describe, is_disk_full, printable
from ..batch import Outcome, Report
from ..batch._inputs import describe_skipped
from ..batch._large import StepProgress
from ..batch._run import Processed, Progress
from ._messages import say
from ._steps import StepLines

#: The files about a run as a whole, by their names in a report and their usual names on disk.
_RUN_FILES = {"objects": "objects.csv", "summary": "summary.csv", "settings_file": "settings.toml"}


def run_and_report(
    run: Callable[[Progress, StepProgress], Report | Processed],
    doing: str,
    *,
    quiet: bool,
    on_cluster: bool = False,
) -> None:
    """Call `run` with the functions that show its progress, and exit with its code."""
    start = time.perf_counter()
    first, in_chunks = threading.Lock(), threading.Event()

    def compiling() -> None:
        if not quiet and first.acquire(blocking=False):
            say("compiling, first run only")

    try:
        with _progress_bar(quiet) as (advance, show_step), on_compile(compiling):

            def step(path: Path, name: str, fraction: float) -> None:
                in_chunks.set()
                show_step(path, name, fraction)

            def progress(finished: int, total: int, outcome: Outcome | None) -> None:
                if outcome and outcome.status == "failed":
                    say(f"error: {outcome.input}: {outcome.message}")
                elif outcome and outcome.message and not quiet:
                    say(f"warning: {outcome.input}: {outcome.message}")
                estimating = outcome is None and finished > 0
                advance("Choosing parameters" if estimating else doing, finished, total)

            report = run(progress, step)
    except KeyboardInterrupt:
        say("interrupted; the same command finishes the rest")
        raise typer.Exit(130) from None
    except OSError as error:
        if not is_disk_full(error):
            raise
        say(f"error: {describe(error)}; make room, and the same command finishes the rest")
        raise typer.Exit(1) from None
    failed = any(outcome.status == "failed" for outcome in report.outcomes)
    if not quiet:
        worked = any(outcome.status == "done" for outcome in report.outcomes)
        if on_cluster and worked and not in_chunks.is_set():
            say(
                "warning: the cluster was not used, as the inputs were read into memory here; "
                "a lower --max-bytes sends it TIFF, .nii and .npy files"
            )
        for field, usual in _RUN_FILES.items():
            if (path := getattr(report, field, None)) and path.name != usual:
                say(f"warning: wrote {path}, so as not to replace the {usual} that is there")
        try:
            print(
                *map(printable, _lines(report, time.perf_counter() - start)), sep="\n", flush=True
            )
        except BrokenPipeError:
            if not failed:  # A reader that has left must not hide a failure.
                raise
    if failed:
        raise typer.Exit(1)


@contextlib.contextmanager
def _progress_bar(quiet: bool) -> Iterator[tuple[Callable[[str, int, int], None], StepProgress]]:
    """Yield the functions that show how far the run is, and how far a large input is."""
    if quiet or not sys.stderr.isatty():
        yield lambda *_: None, (lambda *_: None) if quiet else StepLines()
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        # Messages pass through this console while the bar shows, and hold file names.
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("Looking for images", total=None)

        def advance(text: str, finished: int, total: int) -> None:
            if finished == 0:
                bar.reset(task)
            bar.update(task, description=text, completed=finished, total=total)

        steps: dict[tuple[Path, str], progress.TaskID] = {}

        def show_step(path: Path, name: str, fraction: float) -> None:
            if (path, name) not in steps:
                while steps:
                    bar.remove_task(steps.popitem()[1])
                steps[path, name] = bar.add_task(printable(f"{path.name}: {name}"), total=100)
            bar.update(steps[path, name], completed=100 * fraction, visible=fraction < 1)

        yield advance, show_step


def _lines(report: Report | Processed, seconds: float) -> Iterator[str]:
    counts: Counter[str] = Counter(outcome.status for outcome in report.outcomes)
    words = {"done": "done", "kept": "up to date", "failed": "failed"}
    tally = ", ".join(f"{counts[name]} {word}" for name, word in words.items() if name in counts)
    skipped = describe_skipped(dict(report.skipped))
    yield f"{tally} in {seconds:.1f} s" + (f"; {skipped}" if skipped else "")
    files: dict[str, Path | str] = {}
    if len(report.outcomes) == 1 and (only := report.outcomes[0]).files:
        yield from _edge_lines(only)
        files |= only.files
    elif report.contact_sheets:
        more = len(report.contact_sheets) - 1
        files["contact sheet"] = f"{report.contact_sheets[0]}" + f" and {more} more" * bool(more)
    if report.objects:
        count = sum(outcome.object_count or 0 for outcome in report.outcomes)
        yield f"{count:,} object{'s' * (count != 1)}"
    whole = {field.removesuffix("_file"): getattr(report, field, None) for field in _RUN_FILES}
    files |= {kind: path for kind, path in whole.items() if path}
    yield from (f"  {kind:<14}{path}" for kind, path in files.items())


def _edge_lines(outcome: Outcome) -> Iterator[str]:
    if outcome.edge_count is not None:
        low, high = outcome.low_threshold, outcome.high_threshold
        rule = "adaptive" if high is None else f"thresholds {low:.4g} and {high:.4g}"
        yield f"{outcome.edge_count:,} edge pixels at size {outcome.size}, {rule}"
