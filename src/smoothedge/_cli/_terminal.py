"""What the person at the terminal sees: messages, the progress of a run, and its outcome."""

import contextlib
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from .._pipeline.messages import describe, is_disk_full, printable

if TYPE_CHECKING:
    from ..batch import Outcome, Report


def say(message: str) -> None:
    """Write one line to standard error, with nothing in it that a terminal would act on."""
    with contextlib.suppress(OSError):  # Nobody is listening, which is no reason to stop work.
        print(printable(message), file=sys.stderr, flush=True)


def run_and_report(
    run: "Callable[..., Report]", doing: str, quiet: bool, on_cluster: bool = False
) -> None:
    """Call `run` with the functions that show its progress, and exit with its code."""
    from .._base.jit import on_compile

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

            def progress(finished: int, total: int, outcome: "Outcome | None") -> None:
                if outcome and outcome.status == "failed":
                    say(f"error: {outcome.input}: {outcome.message}")
                elif outcome and outcome.message and not quiet:
                    say(f"warning: {outcome.input}: {outcome.message}")
                estimating = outcome is None and finished > 0
                advance("Choosing parameters" if estimating else doing, finished, total)

            report = run(progress=progress, step_progress=step)
    except KeyboardInterrupt:
        say("interrupted; the same command finishes the rest")
        sys.exit(130)
    except OSError as error:
        if not is_disk_full(error):
            raise
        say(f"error: {describe(error)}; make room, and the same command finishes the rest")
        sys.exit(1)
    if not quiet:
        worked = any(outcome.status == "done" for outcome in report.outcomes)
        if on_cluster and worked and not in_chunks.is_set():
            say(
                "warning: the cluster was not used, as the inputs were read into memory here; "
                "a lower --max-bytes sends it TIFF, .nii and .npy files"
            )
        for note in report.notes:
            say(f"warning: {note}")
        lines = map(printable, _lines(report, time.perf_counter() - start))
        try:
            print(*lines, sep="\n", flush=True)
        except BrokenPipeError:
            if not report.failed:  # A reader that has left must not hide a failure.
                raise
    if report.failed:
        sys.exit(1)


@contextlib.contextmanager
def _progress_bar(quiet: bool) -> Iterator[tuple[Callable[..., None], ...]]:
    """Yield the functions that show how far the run is, and how far a large input is."""
    if quiet or not sys.stderr.isatty():
        yield lambda *_: None, (lambda *_: None) if quiet else _step_lines()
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


def _step_lines() -> Callable[[Path, str, float], None]:
    """For a log: print when a step begins and ends, and between when 5 s and 5% have passed."""
    due: dict[tuple[Path, str], tuple[float, float]] = {}

    def show_step(path: Path, name: str, fraction: float) -> None:
        when, part = due.get((path, name), (0, 0))
        if fraction == 1 or (time.monotonic() >= when and fraction >= part):
            due[path, name] = time.monotonic() + 5, fraction + 0.05
            say(f"{path}: {name}, {fraction:.0%}")

    return show_step


def _lines(report: "Report", seconds: float) -> Iterator[str]:
    from ..batch._inputs import describe_skipped
    from ..batch._summary import counts

    statuses: Counter[str] = Counter(outcome.status for outcome in report.outcomes)
    words = {"done": "done", "kept": "up to date", "failed": "failed"}
    tally = ", ".join(f"{statuses[each]} {word}" for each, word in words.items() if statuses[each])
    skipped = describe_skipped(dict(report.skipped))
    yield f"{tally} in {seconds:.1f} s" + (f"; {skipped}" if skipped else "")
    files: dict[str, Path | str | None] = {}
    totals, only = counts(report.outcomes), report.outcomes[0]
    if len(report.outcomes) == 1 and only.files:
        files |= only.files
        if only.size and only.high_threshold is not None:
            thresholds = f"thresholds {only.low_threshold:.4g} and {only.high_threshold:.4g}"
            totals[0] += f" at size {only.size}, {thresholds}"
        elif only.size and report.settings.adaptive:
            totals[0] += f" at size {only.size}, adaptive"
    elif report.contact_sheets:
        more = len(report.contact_sheets) - 1
        files["contact sheet"] = f"{report.contact_sheets[0]}" + f" and {more} more" * bool(more)
    yield from totals
    files |= {name: getattr(report, name) for name in ("objects", "centerlines", "summary")}
    files["settings"] = report.settings_file
    yield from (f"  {kind:<20}{path}" for kind, path in files.items() if path)
