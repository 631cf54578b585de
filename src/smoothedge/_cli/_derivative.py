"""``smoothedge derivative``: differentiate the columns of a CSV file."""

import enum
import math
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from ._messages import say

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


class _Family(enum.StrEnum):
    smooth = "smooth"
    lanczos = "lanczos"
    central = "central"


class _TimeUnit(enum.StrEnum):
    second = "second"
    minute = "minute"
    hour = "hour"
    day = "day"


def _parse_period(text: str) -> float:
    """Read a number, or a multiple of π, whose digits few people would type in full."""
    number, times_pi = re.subn(r"\*? *(pi|π)$", "", text.strip().lower())
    try:
        return float(number or 1) * math.pi if times_pi else float(number)
    except ValueError:
        raise ValueError(f"--period must be a number such as 360 or 2pi, got {text!r}") from None


def derivative(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", allow_dash=True, help="A CSV file, or - for stdin."),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", dir_okay=False, help="Write here instead of printing."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            "-c",
            metavar="NAME",
            help="A column to differentiate, by name or by number from 1. May be repeated. "
            "[default: every column of numbers]",
        ),
    ] = None,
    x: Annotated[
        str | None,
        typer.Option(
            "--x",
            "-x",
            metavar="NAME",
            help="The column of times or positions, which may be unevenly spaced. "
            "[default: the column of timestamps, or the one named time or t]",
        ),
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(help="The step between rows, instead of --x. [default: 1]")
    ] = None,
    order: Annotated[int, typer.Option(help="The derivative to estimate. 0 smooths.")] = 1,
    size: Annotated[int, typer.Option(help="Rows in each estimate: odd, unless --causal.")] = 5,
    degree: Annotated[
        int | None,
        typer.Option(help="Be exact on polynomials up to this degree. [default: 2, or the order]"),
    ] = None,
    causal: Annotated[bool, typer.Option("--causal", help="Use no later sample.")] = False,
    family: Annotated[
        _Family, typer.Option(case_sensitive=False, help="lanczos is Savitzky-Golay.")
    ] = _Family.smooth,
    period: Annotated[
        str | None,
        typer.Option(metavar="NUMBER", help="The values wrap at this period, such as 360 or 2pi."),
    ] = None,
    per: Annotated[
        _TimeUnit | None,
        typer.Option(case_sensitive=False, help="The unit for timestamps. [default: second]"),
    ] = None,
    delimiter: Annotated[
        str | None, typer.Option(help="One character, tab or space. [default: detected]")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark: point or comma. [default: detected]")
    ] = None,
    time_format: Annotated[
        str | None,
        typer.Option(help='dmy, mdy, or a format such as "%d/%m/%Y %H:%M". [default: detected]'),
    ] = None,
    header_line: Annotated[
        int | None,
        typer.Option(min=0, help="The line that names the columns, or 0. [default: detected]"),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Such as cp1251 or shift_jis. [default: detected]")
    ] = None,
) -> None:
    """Differentiate the columns of a CSV file.

    The result is the same table with new columns on its right, written with the file's own
    delimiter and decimal mark.

    \b
    Examples:
      smoothedge derivative track.csv -o speed.csv
      smoothedge derivative track.csv --x time --column position --size 11
      smoothedge derivative scan.csv --spacing 0.05 --order 2 -o curvature.csv
      smoothedge derivative compass.csv --column heading --period 360
    """
    from .._base.checks import positive
    from .._signal.plan import check_signal_design
    from ..io._atomic import atomic_path
    from ._csv.differentiate import DerivativeRequest, add_derivatives
    from ._csv.table import read_table

    try:
        design = check_signal_design(family.value, size, order, degree, causal)
        step = None if spacing is None else positive("--spacing", spacing)
        wrap = None if period is None else positive("--period", _parse_period(period))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if x is not None and spacing is not None:
        raise typer.BadParameter("give --x or --spacing, not both")
    delimiter = _DELIMITERS.get((delimiter or "").lower(), delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise typer.BadParameter(
            f"--delimiter must be one character, tab or space, got {delimiter!r}"
        )
    if decimal is not None and decimal.lower() not in _DECIMALS:
        raise typer.BadParameter(f"--decimal must be point or comma, got {decimal!r}")
    decimal = _DECIMALS.get((decimal or "").lower())

    piped = str(file) == "-"
    if output and str(output) == "-":
        output = None
    if output and not piped and output.exists() and output.samefile(file):
        raise typer.BadParameter(f"--output would overwrite the input, {file}; give another name")

    content = sys.stdin.buffer.read() if piped else file.read_bytes()
    request = DerivativeRequest(design, column or [], x, step, per, decimal, time_format, wrap)
    try:
        table = read_table(content, encoding, delimiter, decimal, header_line, x is not None)
        result = add_derivatives(table, request)
    except ValueError as error:
        raise ValueError(f"{'standard input' if piped else file}: {error}") from None

    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(output) as temporary:
            temporary.write_bytes(result.to_bytes(for_spreadsheet=True))
    else:
        sys.stdout.buffer.write(result.to_bytes(for_spreadsheet=False))
        sys.stdout.buffer.flush()
    for note in result.notes:
        say(note)
