"""The command line: arguments in, messages and exit codes out.

Commands import what they need when they run, so that ``--help`` answers at once.
"""

import contextlib
import gc
import io
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from .. import __version__
from .._pipeline.messages import describe
from ._batch import MeasureCommand, detect, measure
from ._derivative import derivative
from ._info import info
from ._kernel import kernel
from ._terminal import say
from ._warmup import warmup

__all__ = ["app", "main"]


class _Commands(TyperGroup):
    """Turns the errors that bad input causes into one line and exit code 1."""

    def invoke(self, ctx: Any) -> Any:
        try:
            result = super().invoke(ctx)
            sys.stdout.flush()  # A closed pipe or a full disk may show only now.
        except BrokenPipeError:
            _drop_pending_output()
            raise typer.Exit(0) from None
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            say(f"error: {describe(error)}")
            try:
                sys.stdout.flush()
            except OSError:
                _drop_pending_output()
            raise typer.Exit(1) from None
        return result


def _drop_pending_output() -> None:
    """Keep Python from failing again, aloud, when it flushes standard output at exit."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


# Without rich's formatting, help is quicker and "[1]" in a file name is never taken for markup.
app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"smoothedge {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Find edges and measure objects in images and volumes, and differentiate noisy signals.

    \b
    Examples:
      smoothedge detect scan.dcm -o edges
      smoothedge measure scan.nii --labels mask.nii -o measured
      smoothedge info scan.dcm
      smoothedge detect --help
    """


for _command in (detect, measure, info, kernel, derivative, warmup):
    app.command(cls=MeasureCommand if _command is measure else None)(_command)


def main() -> None:
    """Run the command line, and exit with its code."""
    # A file name that the terminal's encoding lacks must not end the run.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # A short run is mostly imports. The collector's sweeps over their objects, then and at exit,
    # and the start of a thread pool for BLAS, which is hardly used, would add a third to it.
    gc.set_threshold(100_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="smoothedge")
    except SystemExit as stop:
        if stop.code != 130:
            raise
        # Files are in order by now, and Python would wait for threads whose work nobody wants.
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(130)
    finally:
        gc.freeze()
