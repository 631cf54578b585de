"""``smoothedge derivative``: differentiate the columns of a CSV file."""

import contextlib
import difflib
import itertools
import math
import re
import sys
import unicodedata
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from ._kernel import CAUSAL, DEGREE, ORDER, OUTPUT, SIZE, choice
from ._options import option, refuse
from ._terminal import say

if TYPE_CHECKING:
    from .._base.arrays import Floats
    from ..kernels._families import Design
    from ._csv import Table

_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DECIMALS = {"point": ".", "dot": ".", "comma": ",", ".": ".", ",": ","}
_TIME_UNIT = r"(s|secs?|seconds?|[mnuμ]s|mins?|minutes?|h|hrs?|hours?|d|days?|years?)"
#: A word for time may have any unit. "T" and "temps" are temperatures too, so theirs must be time.
_TIME_NAME = re.compile(
    r"((elapsed[ _]|date[ _]?)?time|timestamp|date|elapsed|seconds|zeit)"
    rf"([ _/]+{_TIME_UNIT})?( ?[(\[].*[)\]])?|(t|temps)([ _/(\[]+{_TIME_UNIT}[)\]]?)*"
)


class _Request(NamedTuple):
    """The checked options. What is None or empty is detected."""

    design: "Design"
    columns: tuple[str, ...]
    x: str | None
    spacing: float | None
    period: float | None
    per: str | None
    decimal: str | None
    time_format: str | None


@click.command()
@click.argument("file", type=Path)
@OUTPUT
@option("-c --column", "NAME", "By name or number. Default: all that hold numbers.", multiple=True)
@option("-x --x", "NAME", "The column of positions. Default: timestamps, or one named like time.")
@option("--spacing", "X", "The step between rows, in place of --x. Default: 1.", float)
@SIZE
@ORDER
@DEGREE
@CAUSAL
@choice("--family", "smooth lanczos central", "lanczos is Savitzky-Golay.", "smooth")
@option("--period", "X", "The values wrap at this period, such as 360 or 2pi.")
@choice("--per", "second minute hour day", "The unit for timestamps. Default: second.")
@option("--delimiter", "CHAR", "One character, tab or space. Default: detected.")
@choice("--decimal", " ".join(_DECIMALS), "The decimal mark. Default: detected.")
@option("--time-format", "FORM", 'dmy, mdy, or such as "%d/%m/%Y %H:%M". Default: detected.')
@option("--header-line", "N", "The line that names the columns, or 0. Default: detected.", int)
@option("--encoding", "NAME", "Such as cp1252 or utf-16. Default: utf-8.", default="utf-8")
def derivative(
    file: Path,
    output: Path | None,
    column: tuple[str, ...],
    x: str | None,
    spacing: float | None,
    size: int,
    order: int,
    degree: int | None,
    causal: bool,
    family: str,
    period: str | None,
    per: str | None,
    delimiter: str | None,
    decimal: str | None,
    time_format: str | None,
    header_line: int | None,
    encoding: str,
) -> None:
    """Differentiate the columns of a CSV file, or of standard input if FILE is -.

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
    from .._signal.stencil import check_signal_design
    from ..io._atomic import atomic_path
    from ._csv import read_table

    delimiter = _DELIMITERS.get((delimiter or "").lower(), delimiter)
    try:
        request = _Request(
            check_signal_design(family, size, order, degree, causal),
            column,
            x,
            None if spacing is None else positive("--spacing", spacing),
            None if period is None else positive("--period", _parse_period(period)),
            per,
            decimal and _DECIMALS[decimal],
            time_format,
        )
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    refuse(spacing and (x or per or time_format), "give --spacing, or --x, --per and --time-format")
    unfit = delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n')
    refuse(unfit, f"--delimiter must be one character, tab or space, got {delimiter!r}")
    unknown = time_format and time_format not in ("dmy", "mdy") and "%" not in time_format
    refuse(unknown, '--time-format must be dmy, mdy, or such as "%d/%m/%Y %H:%M"')
    piped, output = str(file) == "-", None if str(output) == "-" else output
    same = output and not piped and output.exists() and output.samefile(file)
    refuse(same, f"--output would overwrite the input, {file}; give another name")

    content = sys.stdin.buffer.read() if piped else file.read_bytes()
    try:
        text = _decoded(content, encoding)
        table = read_table(text, delimiter, request.decimal, header_line, x is not None)
        result = table.as_csv(_differentiate(table, request))
    except ValueError as error:
        raise ValueError(f"{'standard input' if piped else file}: {error}") from None
    if output:
        output.parent.mkdir(parents=True, exist_ok=True)
        # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
        marked = not content.startswith(text.encode())
        with atomic_path(output) as temporary:
            temporary.write_bytes(result.encode("utf-8-sig" if marked else "utf-8"))
    else:
        sys.stdout.buffer.write(result.encode())
        sys.stdout.buffer.flush()
    for note in table.notes:
        say(note)


def _parse_period(text: str) -> float:
    """Read a number, or a multiple of π, whose digits few people would type in full."""
    number, times_pi = re.subn(r"\*? *(pi|π)$", "", text.strip().lower())
    try:
        return float(number or 1) * math.pi if times_pi else float(number)
    except ValueError:
        raise ValueError(f"--period must be a number such as 360 or 2pi, got {text!r}") from None


def _decoded(content: bytes, encoding: str) -> str:
    with contextlib.suppress(UnicodeError, LookupError):
        # Loggers pad a file with NULs, and DOS ends it with Ctrl-Z.
        if "\0" not in (text := content.decode(encoding).strip("\ufeff\0\x1a")):
            return text
    raise ValueError(
        f"can't read this as {encoding} text; save the sheet as CSV UTF-8, or give its --encoding, "
        "such as cp1252 or utf-16"
    )


def _differentiate(table: "Table", request: _Request) -> dict[str, list[str]]:
    """Return the new columns by name, and add to the table's notes how they came about."""
    import numpy as np

    from .._signal.api import filter_samples
    from ..kernels._families import build

    design, period, notes = request.design, request.period, table.notes
    if len(table.samples) < (least := max(design.degree + 1, 2)):
        raise ValueError(f"needs at least {least} rows of numbers, found {len(table.samples)}")
    chosen = list(dict.fromkeys(_find_column(table, name) for name in request.columns))
    x_column = _find_column(table, request.x) if request.x else _time_column(table, chosen, request)
    if not chosen:
        chosen = [k for k in table.columns_of_numbers() if k != x_column]
        for name, cell in zip(table.names, table.samples.iloc[0], strict=True):
            if re.fullmatch(r"-?[\d.,]+ ?[^\W\d]\D*", cell):
                notes.append(f"Took {name!r} for text, as it has cells such as {cell!r}.")
    listed = ", ".join(repr(table.names[index]) for index in chosen)
    if not chosen:
        raise ValueError(f"found no column of numbers to differentiate among {table.names}")
    if period and len(chosen) > 1 and not request.columns:
        raise ValueError(f"--period needs to know which of {listed} wrap; name them with --column")
    marks = [request.decimal or table.decimal_mark(index) for index in chosen]
    y = np.array([table.numbers(*pair) for pair in zip(chosen, marks, strict=True)], float)

    x, against = _positions(table, x_column, request)
    # A log may have its newest row first. "Causal" still means no later time.
    step = -1 if x is not None and x[-1] < x[0] else 1
    rising, x = y[:, ::step].copy(), None if x is None else x[::step]
    result = filter_samples(design, rising, 1, x, request.spacing or 1, math.nan, period)[:, ::step]
    # Where the slope passes through zero, show 0 and not what rounding leaves of it.
    around = np.pad(abs(result), ((0, 0), (1, 1)), mode="reflect")
    result[abs(result) < 1e-14 * np.minimum(around[:, :-2], around[:, 2:])] = 0

    notes.append(f"{'Differentiated' if design.order else 'Smoothed'} {listed} {against}.")
    # A thousandth allows for angles that were rounded when they were saved.
    if period and (np.fmax.reduce(y, 1) - np.fmin.reduce(y, 1) > 1.001 * period).any():
        notes.append(f"Values span more than the period, {period:g}. Is it in their unit?")
    if design.order == 0 and (gain := build(design).noise_gain) > 1:
        notes.append(f"This smoother multiplies white noise by {gain:.2f}; try --family lanczos.")
    if gaps := np.isnan(y).sum():
        line = table.samples.index[np.isnan(y).any(axis=0)][0]
        notes.append(f"Missing values: {gaps}, from line {line}. Results that need them are empty.")

    added: dict[str, list[str]] = {}
    for index, mark, values in zip(chosen, marks, result.tolist(), strict=True):
        stem = f"{table.names[index]}_{f'd{design.order}' if design.order else 'smooth'}"
        names = itertools.chain([stem], (f"{stem}_{copy}" for copy in itertools.count(2)))
        name = next(name for name in names if name not in (*table.names, *added))
        added[name] = [f"{v:.15g}".replace(".", mark) if math.isfinite(v) else "" for v in values]
    return added


def _folded(name: str) -> str:
    """Return a name in the form in which names are compared: µ and μ, or case, don't matter."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _find_column(table: "Table", wanted: str) -> int:
    """Return the index of the column with this name, or else with this number from 1."""
    names = table.names
    matches = [k for k, name in enumerate(names) if name == wanted]
    matches = matches or [k for k, name in enumerate(names) if _folded(name) == _folded(wanted)]
    if len(matches) > 1:
        numbers = " and ".join(str(index + 1) for index in matches)
        raise ValueError(f"columns {numbers} are named {wanted!r}; choose one by its number")
    if matches or (wanted.isdecimal() and 1 <= int(wanted) <= len(names)):
        return matches[0] if matches else int(wanted) - 1
    hint = "".join(f"; did you mean {n!r}?" for n in difflib.get_close_matches(wanted, names, n=1))
    raise ValueError(f"no column {wanted!r} among {', '.join(map(repr, names))}{hint}")


def _time_column(table: "Table", chosen: list[int], request: _Request) -> int | None:
    """Return the column of timestamps, or else the one whose name says that it is time."""
    others = [k for k in range(len(table.names)) if k not in chosen]
    found = [k for k in others if table.holds_timestamps(k) and not table.adds_clock(k)]
    if not found:
        named = {k: f"{table.names[k]} ({table.units[k]})".removesuffix(" ()") for k in others}
        # A bare T is the usual sign for a temperature, unless it leads the table.
        found = [k for k in others if _TIME_NAME.fullmatch(_folded(named[k])) and named[k] != "T"]
        found = found or [0] * (named.get(0) == "T")
    if len(found) > 1 and request.spacing is None:
        names = " and ".join(repr(table.names[index]) for index in found)
        raise ValueError(f"{names} all look like time; choose one with --x, or give --spacing")
    return found[0] if found else None


def _positions(table: "Table", index: int | None, request: _Request) -> "tuple[Floats | None, str]":
    """Return the positions unless the rows are evenly spaced, and words that describe them."""
    timed = index is not None and (bool(request.time_format) or table.holds_timestamps(index))
    if not timed and (request.per or request.time_format):
        raise ValueError("--per is for timestamps, as is --time-format; name their column with --x")
    if request.spacing:
        return None, f"at spacing {request.spacing:g}"
    if index is None:
        return None, "per row (no --x or --spacing)"
    name, unit = table.names[index], request.per or "second"
    try:
        if timed:
            x = table.times(index, request.time_format, unit)
        else:
            x = table.distances(index, request.decimal or table.decimal_mark(index))
    except ValueError as error:
        if request.design.order:
            raise
        return None, f"as if evenly spaced, because {error}"
    return x, f"against {name!r}, per {unit}" if timed else f"per unit of {name!r}"
