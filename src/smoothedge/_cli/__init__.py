"""The command line: arguments in, messages and exit codes out.

Commands import what they need when they run, so that ``--help`` answers at once.
"""

import contextlib
import gc
import importlib
import io
import os
import sys

import click

from .. import __version__
from .._pipeline.messages import describe
from ._terminal import say

#: The module of each command.
_COMMANDS = {
    **dict.fromkeys(("detect", "measure"), "._batch"),
    **{"info": "._info", "kernel": "._kernel", "derivative": "._derivative", "warmup": "._warmup"},
}


class _Commands(click.Group):
    """Loads only the command that runs, and turns errors of bad input into a line and code 1."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        module = importlib.import_module(_COMMANDS[name], __name__) if name in _COMMANDS else None
        return getattr(module, name, None)

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
            sys.stdout.flush()  # A closed pipe or a full disk may show only now.
        except BrokenPipeError:
            _drop_pending_output()
        except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
            say(f"error: {describe(error)}")
            try:
                sys.stdout.flush()
            except OSError:
                _drop_pending_output()
            sys.exit(1)
        except KeyboardInterrupt:
            sys.exit(130)


def _drop_pending_output() -> None:
    """Keep Python from failing again, aloud, when it flushes standard output at exit."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


_HELP = {"help_option_names": ["-h", "--help"], "max_content_width": 100}


@click.group(cls=_Commands, context_settings=_HELP)
@click.version_option(__version__, message="smoothedge %(version)s")
def cli() -> None:
    """Find edges and measure objects in images and volumes, and differentiate noisy signals.

    \b
    Examples:
      smoothedge detect scan.dcm -o edges
      smoothedge measure scan.nii --labels mask.nii -o measured
      smoothedge info scan.dcm
      smoothedge detect --help
    """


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
        cli(prog_name="smoothedge")
    except SystemExit as stop:
        if stop.code != 130:
            raise
        # Files are in order by now, and Python would wait for threads whose work nobody wants.
        with contextlib.suppress(OSError):
            sys.stdout.flush()
        os._exit(130)
    finally:
        gc.freeze()
