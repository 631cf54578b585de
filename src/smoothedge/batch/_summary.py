"""What a run did: as values for its caller, as a CSV file, and as a contact sheet."""

import contextlib
import csv
import dataclasses
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

from PIL import Image, ImageDraw

from .._pipeline import pictures
from .._pipeline.messages import printable
from .._pipeline.outputs import JOINED, KINDS, THUMBNAIL
from .._pipeline.records import Record, Records, Written, stays_inside
from .._pipeline.settings import Settings
from .._pipeline.tables import cell, read_rows, write_csv

VERSION = 2
#: How the names of each command's records start. To one, the other's results are the user's files.
DETECT, MEASURE = "", "/measure/"
_LINE, _DIM, _RED = 15, (160, 160, 160), (255, 110, 100)


@dataclasses.dataclass(frozen=True, slots=True)
class Outcome:
    """What became of one input: a row of the summary.

    Attributes
    ----------
    input : pathlib.Path
        The file, or the folder of a DICOM series.
    status : {"done", "kept", "failed", "pending"}
        ``"kept"`` results were up to date. ``"pending"`` inputs were not reached.
    message : str
        Why it failed, or what was assumed while reading it.
    files : mapping of str to pathlib.Path
        Its results, as far as they were asked for: ``"edges"``, ``"preview"``, ``"magnitude"``,
        ``"contours"``, ``"geojson"``, ``"measurements"``, ``"objects"``, ``"labels"``,
        ``"outlines"``, ``"centerlines"``, ``"centerline_points"`` and ``"centerline_preview"``.
    axes, shape, spacing
        Of the edge map. `spacing` is None if it is unknown.
    unit : str or None
        The unit of `spacing` and of the results' lengths: that of the settings, or ``"px"``.
    size, low_threshold, high_threshold, threshold_units
        The arguments with which `smoothedge.canny` repeats the result. With `adaptive` there are
        no thresholds, and what differs between unrelated frames is None.
    edge_count, object_count, centerline_count : int or None
        The number of edge pixels, and of the objects and centre lines that were asked for.
    seconds : float or None
        The time from reading to writing, in the run that made the results.
    """

    input: Path
    status: Literal["done", "kept", "failed", "pending"]
    message: str = ""
    _: dataclasses.KW_ONLY
    files: Mapping[str, Path] = dataclasses.field(default_factory=dict)
    axes: str | None = None
    shape: tuple[int, ...] | None = None
    spacing: tuple[float, ...] | None = None
    size: int | tuple[int, ...] | None = None
    low_threshold: float | None = None
    high_threshold: float | None = None
    threshold_units: Literal["gradient", "contrast"] | None = None
    edge_count: int | None = None
    seconds: float | None = None
    unit: str | None = None
    object_count: int | None = None
    centerline_count: int | None = None
    #: The label image that ``smoothedge measure`` measured on it.
    labels_input: Path | None = None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Report:
    """What `run` did.

    Attributes
    ----------
    outcomes : tuple of Outcome
        One for each input, in the order of the summary.
    skipped : mapping of str to int
        How many files were passed over: ``"hidden"``, ``"non_images"`` and earlier ``"results"``.
    settings : Settings
        As written to `settings_file`, with shared parameters filled in.
    settings_file, summary : pathlib.Path
    contact_sheets : tuple of pathlib.Path
    objects, centerlines : pathlib.Path or None
        The tables with the rows of all inputs, if they were asked for.
    notes : tuple of str
        Where files were kept that these would have replaced.
    """

    outcomes: tuple[Outcome, ...] = dataclasses.field(repr=False)
    skipped: Mapping[str, int]
    settings: Settings
    settings_file: Path | None = None
    summary: Path
    contact_sheets: tuple[Path, ...]
    objects: Path | None = None
    centerlines: Path | None = None
    notes: tuple[str, ...] = ()

    @property
    def failed(self) -> tuple[Outcome, ...]:
        """The outcomes of the inputs that failed."""
        return tuple(outcome for outcome in self.outcomes if outcome.status == "failed")


def write_summary(
    outcomes: Iterable[Outcome], facts: Sequence[str], kinds: Iterable[str], path: Path
) -> None:
    """Write the summary, with these fields and kinds of result. Those are named from its folder."""
    fields = ["input", "status", "message", "axes", "shape", "spacing", "unit", *facts, "seconds"]
    kinds = [kind for kind in dict.fromkeys(kinds) if not kind.endswith(THUMBNAIL)]

    def row(outcome: Outcome) -> Iterable[object]:
        files = {kind: at.relative_to(path.parent).as_posix() for kind, at in outcome.files.items()}
        return map(cell, [*(getattr(outcome, name) for name in fields), *map(files.get, kinds)])

    write_csv([*fields, *(f"{kind}_file" for kind in kinds)], map(row, outcomes), path, VERSION)


def read_records(folder: Path, command: str) -> Records:
    """Return the records of `folder`, with the results that only its summary knows of.

    Results are often copied without hidden files. These then have no checksum, so they are no
    inputs and their names are free for new results, but they are never deleted.
    """
    records, path = Records(folder, command), folder / "summary.csv"
    rows: list[dict[str, str]] = []
    with contextlib.suppress(OSError, csv.Error):
        if path.is_file() and {"input", "seconds", "format_version"} <= {
            *next(read_rows(path), ())
        }:
            rows = list(read_rows(path))
    if not rows:
        return records
    cells = {row.get(f"{kind}_file") or "" for row in rows for kind in KINDS}
    listed = {"/listed": {text[1:] if cell(text[1:]) == text else text for text in cells}}
    listed |= {f"/{stem}": {f"{stem}.csv"} for stem in JOINED if f"{stem}_file" in rows[0]}
    listed["/summary"] = {"summary.csv"}
    if any(row.get("preview_file") or row.get("outlines_file") for row in rows):
        listed["/sheets"] = {sheet.name for sheet in folder.glob("contact_sheet*.png")}
    known = {name for record in records.entries.values() for name in record.files}
    for owner, names in listed.items():
        key = (MEASURE if "labels_input" in rows[0] else DETECT) + owner
        # Where a file about the whole run has a record, one that it lacks is the user's.
        if key not in records.entries or owner == "/listed":
            files = dict.fromkeys(sorted(filter(stays_inside, names - known)), Written())
            earlier = records.entries.get(key, Record(key)).files
            records.entries[key] = Record(key, files=files | earlier)
    return records


def write_sheet(tiles: Sequence[tuple[str, Outcome, Path | None]], path: Path) -> None:
    """Write a contact sheet, from each input's name, outcome and thumbnail."""
    columns = min(len(tiles), max(5, math.ceil(math.sqrt(len(tiles)))))
    pictures.write_picture(pictures.in_a_grid([_tile(*tile) for tile in tiles], columns), path)


def _tile(name: str, outcome: Outcome, thumbnail: Path | None) -> Image.Image:
    side, font = pictures.THUMBNAIL, pictures.load_font(12)
    tile = Image.new("RGB", (side, side + 2 * _LINE + 8), pictures.BACKGROUND)
    draw, color = ImageDraw.Draw(tile), _DIM if outcome.files else _RED
    draw.rectangle((0, 0, side - 1, side - 1), (0, 0, 0), None if thumbnail else color, 2)
    if thumbnail:
        with Image.open(thumbnail) as small:
            tile.paste(small, ((side - small.width) // 2, (side - small.height) // 2))
    else:
        draw.multiline_text((10, 10), textwrap.fill(outcome.message, 28, max_lines=12), color, font)
    # The end of a long name is what tells it from its neighbours.
    label = name = printable(name)[-80:]
    while draw.textlength(label, font) > side:
        name = name[1:]
        label = f"...{name}"
    draw.text((0, side + 3), label, pictures.TEXT_COLOR, font)
    draw.text((0, side + 3 + _LINE), ([outcome.status, *counts([outcome])])[-1], color, font)
    return tile


def counts(outcomes: Sequence[Outcome]) -> list[str]:
    """Return the totals that there are, such as "5,120 edge pixels" and "1 object"."""
    texts = []
    for noun in ("edge pixel", "centerline", "object"):
        found = [getattr(outcome, f"{noun.split()[0]}_count") for outcome in outcomes]
        if any(count is not None for count in found):
            total = sum(filter(None, found))
            texts.append(f"{total:,} {noun}{'s' * (total != 1)}")
    return texts
