"""The summary: a CSV file with a row for each input."""

import contextlib
import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._pipeline.causes import printable
from .._pipeline.outputs import FILES, MEASURED_FILES
from ..io._atomic import atomic_path
from ..io._spreadsheet import as_text
from ._report import Outcome

EDGE_FACTS = ("size", "low_threshold", "high_threshold", "threshold_units", "edge_count")
EDGE_FILES = ("edges", "preview", "magnitude", "contours", "geojson", "measurements")
OBJECT_FILES = ("objects", "labels", "outlines")


def columns(facts: Iterable[str], kinds: Iterable[str]) -> list[str]:
    """Return a header with these facts and kinds of result, besides those that all have."""
    first = ("input", "status", "message", "axes", "shape", "spacing")
    return [*first, *facts, "seconds", *(f"{kind}_file" for kind in kinds), "format_version"]


#: Its lengths are all in millimetres. Version 2 has a column `unit`, and others as they are needed.
VERSION_1_COLUMNS = columns(EDGE_FACTS, EDGE_FILES)


def write_summary(outcomes: Iterable[Outcome], header: Sequence[str], path: Path) -> None:
    """Write the summary. Results are named from its folder."""
    depth = len(path.parent.parts)
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for outcome in outcomes:
            row: dict[str, Any] = {name: getattr(outcome, name, None) for name in header}
            row |= {
                f"{kind}_file": "/".join(at.parts[depth:]) for kind, at in outcome.files.items()
            }
            row["labels_input"] = outcome._labels_input
            row["format_version"] = 1 if header == VERSION_1_COLUMNS else 2
            writer.writerow(_cell(row[name]) for name in header)


def listed_results(path: Path, telling: str = "edges_file") -> set[str] | None:
    """Return the results that `path` names, or None if it is no summary with that column."""
    with contextlib.suppress(OSError, csv.Error):
        if not path.is_file():
            return None
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = csv.DictReader(file)
            if {"input", telling, "format_version"} <= set(rows.fieldnames or ()):
                cells = {row.get(f"{kind}_file") for row in rows for kind in FILES | MEASURED_FILES}
                return {_name(cell) for cell in cells if cell}
    return None


def looks_unedited(path: Path, facts: Mapping[str, Mapping[str, Any]]) -> bool:
    """Judge a summary that has no checksum, by its form and by the `facts` of each edge map."""
    try:
        text = path.read_bytes().decode("utf-8")
        header, *rows = csv.reader(io.StringIO(text, newline=""))
        named = [dict(zip(VERSION_1_COLUMNS, row, strict=True)) for row in rows]
    except (OSError, ValueError, csv.Error):
        return False
    again = io.StringIO(newline="")
    csv.writer(again).writerows([header, *rows])
    return (header, again.getvalue()) == (VERSION_1_COLUMNS, text) and all(
        row["status"] in ("done", "kept", "failed", "pending")
        and _agrees(row, facts.get(_name(row["edges_file"]), {}))
        for row in named
    )


def _agrees(row: dict[str, str], facts: Mapping[str, Any]) -> bool:
    cells = {name: _cell(value) for name, value in facts.items() if name in row}
    return all(row[name] == ("" if cell is None else str(cell)) for name, cell in cells.items())


def _cell(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return "x".join(f"{item:.9g}" for item in value)
    return as_text(printable(value)) if isinstance(value, str | Path) else value


def _name(cell: str) -> str:
    return cell[1:] if as_text(cell[1:]) == cell else cell
