"""The columns of a table: finding them by name, and reading their values."""

import difflib
import itertools
import math
import re
from collections.abc import Iterator

from .numbers import MARKS, is_missing, is_number, parse_number, proven_mark, symbol
from .table import Table, is_value
from .timestamps import parse_timestamps, readings

_TIME_NAME = re.compile(
    r"(t|time|timestamp|date|datetime|date[ _]time|elapsed|elapsed[ _]time|seconds|zeit|temps)"
    r"([ _/]+(s|secs?|seconds|ms|us|μs|ns|min|h)|\s*[(\[].*[)\]])?",
    re.IGNORECASE,
)
_MARK_NAMES = {".": "point", ",": "comma"}


def find_column(table: Table, wanted: str) -> int:
    """Return the index of the column with this name, or else with this number from 1."""
    names = table.names
    wanted = " ".join(wanted.split())
    matches = [i for i, name in enumerate(names) if name == wanted] or [
        i for i, name in enumerate(names) if name.casefold() == wanted.casefold()
    ]
    if len(matches) > 1:
        numbers = " and ".join(str(index + 1) for index in matches)
        raise ValueError(f"columns {numbers} are named {wanted!r}; choose one by its number")
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    nearest = difflib.get_close_matches(wanted, names, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"no column {wanted!r} among {', '.join(map(repr, names))}{hint}")


def find_time_column(table: Table) -> int | None:
    """Return the column of timestamps, or else the one whose name says that it is time."""
    columns = range(len(table.names))
    found = [index for index in columns if holds_timestamps(table, index)] or [
        index for index, name in enumerate(table.names) if _TIME_NAME.fullmatch(name)
    ]
    if len(found) > 1 and not (len(found) == 2 and clock_column(table, found[0]) == found[1]):
        names = " and ".join(repr(table.names[index]) for index in found)
        raise ValueError(f"{names} all look like time; choose one with --x, or give --spacing")
    return found[0] if found else None


def clock_column(table: Table, index: int) -> int | None:
    """Return the next column if it holds the times of day for this column's bare dates."""
    if index + 1 == len(table.names):
        return None
    date, clock = table.samples[0].cells[index : index + 2]
    named = re.match(r"time|zeit|uhrzeit|heure|hora|column\d", table.names[index + 1], re.I)
    bare = ":" not in date and readings(date)
    return index + 1 if named and bare and "h:m" in readings(clock) else None


def holds_numbers(table: Table, index: int) -> bool:
    """Tell whether a column is mostly numbers, and not codes such as 007."""
    cells = _filled(table, index)
    numbers = sum(map(is_number, cells))
    codes = any(re.fullmatch(r"0\d+", cell) for cell in cells) and all(map(str.isdigit, cells))
    return 2 * numbers >= len(cells) > 0 and not codes


def holds_timestamps(table: Table, index: int) -> bool:
    """Tell whether a column is mostly dates or times."""
    cells = _filled(table, index)
    return 2 * sum(is_value(cell) and not is_number(cell) for cell in cells) > len(cells)


def read_times(table: Table, index: int, form: str | None) -> list[int]:
    """Return a column of timestamps as nanoseconds from its first."""
    last = clock_column(table, index) or index
    cells = [" ".join(row.cells[index : last + 1]) for row in table.samples]
    name = table.names[index]
    return parse_timestamps(cells, [f"line {row.line}, {name!r}" for row in table.samples], form)


def read_numbers(table: Table, index: int, mark: str) -> list[float]:
    """Return a column's values, with NaN where they are missing."""
    values = []
    units: set[str] = set()
    for line, cells, _ in table.samples:
        cell = cells[index]
        value = parse_number(cell, mark)
        if value is None and not is_missing(cell):
            fault = "is not a number; correct it, empty the cell, or choose columns with --column"
            if is_number(cell):
                fault = f"does not fit the column's decimal {_MARK_NAMES[mark]}; use one mark"
            raise ValueError(f"line {line}, {table.names[index]!r}: {cell!r} {fault}")
        if value and len(units := units | {symbol(cell)}) > 1 and ("%" in units or "" not in units):
            raise ValueError(
                f"line {line}, {table.names[index]!r}: {cell!r} is not in the same unit as the "
                "values above it"
            )
        values.append(math.nan if value is None else value)
    return values


def find_decimal_mark(table: Table, index: int) -> str:
    """Return a column's decimal mark, going by the rest of the table if it has to."""
    if mark := proven_mark(_cells(table, index)):
        return mark
    numeric = [other for other in range(len(table.names)) if holds_numbers(table, other)]
    proven = {proven_mark(_cells(table, other)) for other in numeric} - {None}
    if len(proven) == 1:
        return next(mark for mark in MARKS if mark in proven)

    usual = "," if table.delimiter == ";" else "."
    rows = [row for row in table.samples if is_number(row.cells[index])]
    doubtful = [row for row in rows if "." in row.cells[index] or "," in row.cells[index]]
    if not doubtful:
        return usual
    line, cell = doubtful[0].line, doubtful[0].cells[index]
    if usual in cell and table.delimiter == ",":
        return usual
    if usual in cell and len(doubtful) == len(rows):  # Three decimals throughout.
        table.notes.append(
            f"Read {cell!r} on line {line} with a decimal {_MARK_NAMES[usual]}; "
            "if it marks thousands, give --decimal."
        )
        return usual
    raise ValueError(
        f"line {line}, {table.names[index]!r}: {cell!r} is ambiguous: the mark may be for "
        "decimals or for thousands; give --decimal point or --decimal comma"
    )


def _cells(table: Table, index: int) -> Iterator[str]:
    return (row.cells[index] for row in table.samples)


def _filled(table: Table, index: int) -> list[str]:
    """Return the first cells that are not missing: enough to tell a column's kind."""
    return list(itertools.islice(itertools.filterfalse(is_missing, _cells(table, index)), 200))
