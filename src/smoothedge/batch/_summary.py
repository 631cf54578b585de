"""The summary: a CSV file with a row for each input."""

import contextlib
import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._pipeline.causes import printable
from ..io._atomic import atomic_path
from ..io._spreadsheet import as_text
from ._report import Outcome

VERSION = 1

_FACTS = (
    *("input", "status", "message", "axes", "shape", "spacing", "size"),
    *("low_threshold", "high_threshold", "threshold_units", "edge_count", "seconds"),
)
_FILES = ("edges", "preview", "magnitude", "contours", "geojson", "measurements")
_HEADER = [*_FACTS, *(f"{kind}_file" for kind in _FILES), "format_version"]


def write_summary(outcomes: Iterable[Outcome], path: Path) -> None:
    """Write the summary. Results are named from its folder."""
    depth = len(path.parent.parts)
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_HEADER)
        for outcome in outcomes:
            names = {kind: "/".join(place.parts[depth:]) for kind, place in outcome.files.items()}
            facts = [getattr(outcome, name) for name in _FACTS]
            writer.writerow(map(_cell, [*facts, *map(names.get, _FILES), VERSION]))


def listed_results(path: Path) -> set[str] | None:
    """Return the results that the summary at `path` names, or None if it is no summary."""
    with contextlib.suppress(OSError, csv.Error):
        if not path.is_file():
            return None
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = csv.DictReader(file)
            if {"input", "edges_file", "format_version"} <= set(rows.fieldnames or ()):
                cells = {row.get(f"{kind}_file") for row in rows for kind in _FILES}
                return {_name(cell) for cell in cells if cell}
    return None


def _cell(value: Any) -> Any:
    if isinstance(value, tuple):
        return "x".join(f"{item:.9g}" for item in value)
    return as_text(printable(value)) if isinstance(value, str | Path) else value


def _name(cell: str) -> str:
    return cell[1:] if as_text(cell[1:]) == cell else cell
