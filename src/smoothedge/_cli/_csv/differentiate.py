"""A table with the derivatives of its columns added."""

import csv
import math
from collections.abc import Iterator
from decimal import Decimal
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._signal.api import filter_samples
from ..._signal.plan import step_factor
from ..._signal.samples import even_step
from ...io._spreadsheet import as_text
from ...kernels._families import Design, build
from . import columns
from .numbers import MARKS, is_missing, is_number, is_plain_number
from .table import Table
from .timestamps import SECOND

_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400}


class DerivativeRequest(NamedTuple):
    """The command's options. What is None or empty is detected."""

    design: Design
    columns: list[str]
    x: str | None
    spacing: float | None
    per: str | None
    decimal: str | None
    time_format: str | None
    period: float | None


class Derivatives(NamedTuple):
    """The table, the new columns, and what the user should know of how they came about."""

    table: Table
    names: list[str]
    cells: list[list[str]]
    notes: list[str]

    def to_bytes(self, *, for_spreadsheet: bool) -> bytes:
        """Return UTF-8 in the input's own dialect."""
        delimiter = "\t" if self.table.delimiter == " " else self.table.delimiter
        lines: list[str] = []
        # The writer quotes cells that hold CR or LF only if its own lines end in both.
        csv.writer(SimpleNamespace(write=lines.append), delimiter=delimiter).writerows(self._rows())
        content = "".join(line.removesuffix("\r\n") + self.table.newline for line in lines)
        # Excel takes a file for UTF-8 only if it starts with the mark.
        marked = for_spreadsheet and self.table.marked
        return content.encode("utf-8-sig" if marked else "utf-8")

    def _rows(self) -> Iterator[list[str]]:
        if self.table.header is not None:
            yield [_protect(cell) for cell in (*self.table.header, *self.names)]
        lines = (row.line for row in self.table.samples)
        added = dict(zip(lines, zip(*self.cells, strict=True), strict=True))
        blank = ("",) * len(self.names)
        for line, cells, _ in self.table.rows:
            yield [*map(_protect, cells), *added.get(line, blank)]


def add_derivatives(table: Table, request: DerivativeRequest) -> Derivatives:
    """Differentiate the columns that are asked for, or else every column of numbers."""
    design = request.design
    if len(table.samples) <= max(design.degree, 1):
        raise ValueError(
            f"degree {design.degree} needs at least {max(design.degree + 1, 2)} rows of numbers, "
            f"found {len(table.samples)}"
        )
    x_column = _choose_x(table, request)
    chosen = _choose_columns(table, request, x_column)
    marks = [request.decimal or columns.find_decimal_mark(table, index) for index in chosen]
    pairs = zip(chosen, marks, strict=True)
    y = np.array([columns.read_numbers(table, index, mark) for index, mark in pairs])

    x, step, against = None, request.spacing or 1.0, ""
    notes = [*table.notes]
    if x_column is not None:
        try:
            x, against = _read_x(table, request, x_column)
        except ValueError as error:
            if design.order:
                raise
            notes.append(f"Rows are taken as evenly spaced, because {error}.")
    elif design.order:
        against = f" at spacing {step:g}" if request.spacing else " per row (no --x or --spacing)"
    # A log may have its newest row first. "Causal" still means no later time.
    forwards = slice(None, None, -1 if x is not None and x[-1] < x[0] else 1)
    x = None if x is None else x[forwards]
    if x is not None and design.order != 1 and (even := even_step(x)) is not None:
        x, step = None, even
    if not design.order:
        against = "" if x is None else ", allowing for the uneven steps"
    rising = np.ascontiguousarray(y[:, forwards])
    factor = step_factor(step, design.order)
    result = filter_samples(design, rising, 1, x, factor, math.nan, request.period)

    # Where the slope passes through zero, show 0 and not what rounding leaves of it.
    around = np.pad(abs(result), ((0, 0), (1, 1)), mode="reflect")
    result[abs(result) < 1e-14 * np.minimum(around[:, :-2], around[:, 2:])] = 0

    listed = ", ".join(repr(table.names[index]) for index in chosen)
    notes.append(f"{'Differentiated' if design.order else 'Smoothed'} {listed}{against}.")
    # A thousandth allows for angles that were rounded when they were saved.
    if (
        request.period
        and (np.fmax.reduce(y, 1) - np.fmin.reduce(y, 1) > 1.001 * request.period).any()
    ):
        notes.append(f"Values span more than the period, {request.period:g}. Is it in their unit?")
    if design.order == 0 and (gain := build(design).noise_gain) > 1:
        notes.append(f"This smoother multiplies white noise by {gain:.2f}; try --family lanczos.")
    if gaps := int(np.isnan(y).sum()):
        line = table.samples[int(np.isnan(y).any(axis=0).argmax())].line
        notes.append(f"Missing values: {gaps}, from line {line}. Results that need them are empty.")
    cells = [
        [f"{value:.15g}".replace(".", mark) if math.isfinite(value) else "" for value in values]
        for values, mark in zip(result[:, forwards].tolist(), marks, strict=True)
    ]
    return Derivatives(table, _new_names(table, chosen, design.order), cells, notes)


def _choose_x(table: Table, request: DerivativeRequest) -> int | None:
    if request.x is not None:
        return columns.find_column(table, request.x)
    try:
        found = columns.find_time_column(table)
    except ValueError:
        if request.spacing is None and request.design.order:
            raise
        return None
    asked = [columns.find_column(table, name) for name in request.columns]
    return None if found in asked else found


def _choose_columns(table: Table, request: DerivativeRequest, x_column: int | None) -> list[int]:
    if request.columns:
        return list(dict.fromkeys(columns.find_column(table, name) for name in request.columns))
    others = (index for index in range(len(table.names)) if index != x_column)
    chosen = [index for index in others if columns.holds_numbers(table, index)]
    if not chosen:
        line, cells, _ = table.samples[0]
        raise ValueError(
            f"found no column of numbers to differentiate; line {line} was read as {cells}"
        )
    if request.period and len(chosen) > 1:
        listed = ", ".join(repr(table.names[index]) for index in chosen)
        raise ValueError(f"--period needs to know which of {listed} wrap; name them with --column")
    return chosen


def _read_x(
    table: Table, request: DerivativeRequest, index: int
) -> tuple[NDArray[np.float64] | None, str]:
    """Return the positions, which rise or fall throughout, and words that describe them."""
    if request.spacing is not None:
        return None, f" at spacing {request.spacing:g}"
    name = table.names[index]
    for line, cells, _ in table.samples:
        if is_missing(cells[index]):
            raise ValueError(f"line {line} has no {name!r}; fill it in, or delete the row")

    if request.time_format or not any(is_number(row.cells[index]) for row in table.samples[:3]):
        unit = request.per or "second"
        times = columns.read_times(table, index, request.time_format)
        x = np.array([time / (SECOND * _SECONDS[unit]) for time in times])
        words = f" against {name!r}, per {unit}"
    elif request.per:
        raise ValueError(f"--per is for timestamps, but {name!r} holds plain numbers")
    else:
        mark = request.decimal or columns.find_decimal_mark(table, index)
        x, words = np.array(columns.read_numbers(table, index, mark)), f" per unit of {name!r}"
        digits = [row.cells[index].replace(mark, ".") for row in table.samples]
        # A float can't hold the fine digits of a time since 1970, so subtract the first exactly.
        if math.isclose(x[0], x[-1], rel_tol=1e-3) and all(
            is_plain_number(row.cells[index], mark) for row in table.samples
        ):
            x = np.array([float(Decimal(cell) - Decimal(digits[0])) for cell in digits])

    steps = np.sign(np.diff(x))
    wrong = np.flatnonzero(steps != (-1 if steps.sum() < 0 else 1))
    if wrong.size:
        before, row = table.samples[wrong[0] : wrong[0] + 2]
        fault = (
            f"is out of order after {before.cells[index]!r} on line {before.line}; sort the rows"
            if steps[wrong[0]]
            else f"repeats line {before.line}; delete one of the rows, or use --spacing"
        )
        raise ValueError(f"line {row.line}, {name!r}: {row.cells[index]!r} {fault}")
    return x, words


def _new_names(table: Table, chosen: list[int], order: int) -> list[str]:
    names = table.names
    for index in chosen:
        name = stem = f"{names[index]}_{f'd{order}' if order else 'smooth'}"
        copy = 1
        while name in names:
            copy += 1
            name = f"{stem}_{copy}"
        names.append(name)
    return names[-len(chosen) :]


def _protect(cell: str) -> str:
    """Keep text from running as a formula, and leave negative numbers as numbers."""
    safe = as_text(cell)
    if safe == cell or any(is_plain_number(cell, mark) for mark in MARKS) or cell.strip() == "-":
        return cell
    # "-1,234.5" and "-3%" are numbers too. "+1 555 010 999" is better kept as text.
    return cell if cell.lstrip(" ").startswith("-") and is_number(cell) else safe
