"""The layout of a CSV file: its delimiter, its header, and which rows are samples."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from .numbers import is_missing, is_number, undress
from .text import Row, decode, split_rows
from .timestamps import readings

#: In order of preference. Commas and spaces come last, as they also occur inside values.
_DELIMITERS = "\t;|, "

#: The rows from which the layout is judged.
_SAMPLE = 400

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-%$€£¥]|°[CF]?|(sec|second|min|minute|hour|volt|amp|met(er|re)|deg|degree)s?"
    r"|[nuµμmck]?(s|m|g|V|A|N|Pa|Hz|W|rad|bar)(/(s|h|min)(\^?2|²)?)?|h|K|degC|rpm|dB|ppm|psi|px"
    r"|ft|in|mph|EUR|USD|GBP|UTC|counts|hh:mm(:ss)?|(?i:yyyy-mm-dd.*)"
)
_SUMMARY = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|somme|mean|average|avg|median|min|max|std|count):?",
    re.IGNORECASE,
)


@dataclass
class Table:
    """A file's rows, all padded to one width."""

    delimiter: str
    newline: str
    marked: bool  #: Whether a UTF-8 copy needs a byte-order mark to open as the file did.
    header: list[str] | None
    rows: list[Row]  #: Everything below the header.
    samples: list[Row]  #: `rows` without units, totals and remarks.
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The name of each column, made up where the file has none."""
        cells = self.header or [""] * len(self.samples[0].cells)
        return [" ".join(undress(cell).split()) or f"column{i}" for i, cell in enumerate(cells, 1)]


class _Layout(NamedTuple):
    header: int | None  #: The index of the header among the rows.
    start: int  #: The index of the first row below it.
    values: tuple[int, ...]  #: The columns that usually hold a number or a time.
    width: int
    support: int  #: How many of the sampled rows have values.


def read_table(
    content: bytes,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    several: bool = False,
) -> Table:
    """Read a file, which is known to have `several` columns or not. What is None is detected."""
    text, notes = decode(content, encoding)
    marked = not content.startswith(text.encode())
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text, re.IGNORECASE):  # Excel's hint.
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if not text.strip():
        raise ValueError("the file is empty")
    delimiter = delimiter or _find_delimiter(text, decimal, header_line, several)
    rows = split_rows(text, delimiter)
    layout = _find_layout(rows, header_line)
    if layout is None:
        raise ValueError("found no rows of numbers; if there are some, give --delimiter")

    header = None if layout.header is None else rows[layout.header]
    titles = rows[: layout.start - (header is not None)]
    if delimiter == ";" and layout.width == 1:
        notes.append("Read as one column; if its commas part columns, give --delimiter comma.")
    if titles:
        notes.append(f"Left out {_name_lines(titles)}, above the table.")
    body = [row for row in rows[layout.start :] if not header or row.cells != header.cells]
    samples = _choose_samples(body, layout, header is not None)
    if not samples:
        raise ValueError("found no rows of numbers below the header")
    if len(samples) < len(body):
        lines = {row.line for row in samples}
        others = [row for row in body if row.line not in lines]
        notes.append(f"Copied {_name_lines(others)} as units, totals or remarks, not as samples.")

    if header:
        _check_widths(samples, header, delimiter)
    width = max(len(row.cells) for row in (*body, header or body[0]))
    for row in (*body, header or body[0]):
        row.cells.extend([""] * (width - len(row.cells)))
    newline = "\r\n" if "\r\n" in text[: text.find("\n") + 1] else "\n"
    return Table(delimiter, newline, marked, header.cells if header else None, body, samples, notes)


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number or a time."""
    return is_number(cell) or bool(readings(cell))


def _find_delimiter(text: str, decimal: str | None, header_line: int | None, several: bool) -> str:
    """Return the first delimiter that yields rows of values, preferring one that fits a header."""
    rows = {mark: split_rows(text, mark, _SAMPLE) for mark in _DELIMITERS}
    found = {mark: _find_layout(rows[mark], header_line) for mark in _DELIMITERS}
    layouts = {mark: layout for mark, layout in found.items() if layout}
    most = max((layout.support for layout in layouts.values()), default=0)
    layouts = {mark: layout for mark, layout in layouts.items() if layout.support >= most / 2}
    wide = [mark for mark, layout in layouts.items() if layout.width > 1]
    # Spaces split every title and many a cell, so they count only where nothing else does.
    if wide[:1] != [" "] or layouts.keys() != {" "}:
        wide = [mark for mark in wide if mark != " "]
    headed = [mark for mark in wide if layouts[mark].header is not None]

    whole = layouts.get(";")
    if (
        whole and whole.width == 1 and not (several and wide)
    ):  # Each line is one value as it stands.
        if not wide or decimal == "," or (whole.header is not None and not headed):
            return ";" if wide else ","
        if not headed and decimal is None:
            row = rows[";"][whole.start]
            raise ValueError(
                f"line {row.line}: {row.cells[0]!r} is ambiguous: it may be two columns, or one "
                "with a decimal comma; give --delimiter comma or --decimal comma"
            )
    return (headed or wide or [","])[0]


def _find_layout(rows: list[Row], header_line: int | None) -> _Layout | None:
    """Find the usual shape of a row of values, then the header above the first such row."""
    skipped = sum(row.line <= header_line for row in rows) if header_line else 0
    sample = rows[skipped : skipped + _SAMPLE]
    kinds = [tuple(i for i, cell in enumerate(row.cells) if is_value(cell)) for row in sample]
    # Lines such as "Rate,100" above the table may outnumber its rows, so later rows weigh more.
    votes: Counter[tuple[int, ...]] = Counter()
    for index, kind in enumerate(kinds):
        votes[kind] += (index + 1) * len(kind)
    if not any(kinds):
        return None
    values = max(votes, key=votes.__getitem__)
    widths = Counter(len(r.cells) for r, kind in zip(sample, kinds, strict=True) if kind == values)
    shape = values, widths.most_common(1)[0][0], sum(map(bool, kinds))

    if header_line is not None:
        if header_line and (not skipped or rows[skipped - 1].line != header_line):
            raise ValueError(f"--header-line {header_line} is a blank line")
        return _Layout(skipped - 1 if header_line else None, skipped, *shape)

    first = next(index for index, kind in enumerate(kinds) if set(values) <= set(kind))
    header = _find_header(rows[:first], kinds, values)
    if header is not None:
        return _Layout(header, header + 1, *shape)
    while first and kinds[first - 1][:1] == values[:1]:  # The first samples may have gaps.
        first -= 1
    return _Layout(None, first, *shape)


def _find_header(
    above: list[Row], kinds: list[tuple[int, ...]], values: tuple[int, ...]
) -> int | None:
    def names(row: Row) -> list[str]:
        return [cell for cell in row.cells if not is_missing(cell) and not is_value(cell)]

    # A title is one cell, perhaps padded with delimiters. A header reaches across the values.
    reach = max(values[-1], min(values[-1] + 1, 2), values[0] + 1)
    spanning = [i for i, row in enumerate(above) if len(row.cells) >= reach and names(row)]
    wordy = [index for index in spanning if not kinds[index]]
    if len(wordy) > 1 and _is_units(above[wordy[-1]]):
        wordy.pop()
    # Years or wavelengths may name columns, after a word for the first.
    numbered = [
        index
        for index in spanning
        if values[0] not in kinds[index]
        and set(values[1:]) <= set(kinds[index])
        and not is_missing(above[index].cells[values[0]])
    ]
    # A header that is too short is still one, so that its rows are refused and not misread.
    short = [index for index, row in enumerate(above) if len(names(row)) > 1 and not kinds[index]]
    return next((found[-1] for found in (wordy, numbered, short) if found), None)


def _is_units(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells if cell.strip()]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return 2 * units > len(cells)


def _is_words(row: Row) -> bool:
    return not any(map(is_value, row.cells)) and not all(map(is_missing, row.cells))


def _choose_samples(body: list[Row], layout: _Layout, headed: bool) -> list[Row]:
    """Leave out comments, a row of units at the top, and totals and remarks at the bottom."""
    rows = [row for row in body if not _is_comment(row, layout)]
    if headed and rows and not any(map(is_value, rows[0].cells)):
        del rows[0]
    while rows:
        filled = [cell.strip() for cell in rows[-1].cells if cell.strip()]
        remark = len(filled) < max(2, layout.width - 1) and _is_words(rows[-1])
        if not (remark or _SUMMARY.fullmatch(filled[0])):
            break
        rows.pop()
    return rows


def _is_comment(row: Row, layout: _Layout) -> bool:
    first = row.cells[0].lstrip()
    if not first.startswith(("#", "//")) or re.match(r"#[A-Z/0]+[!?]|#N/A", first):
        return False
    # Where the first column is text, "#12" may be a label.
    return layout.values[0] == 0 or not any(map(is_value, row.cells))


def _check_widths(samples: list[Row], header: Row, delimiter: str) -> None:
    for row in samples:
        # A spreadsheet pads the header over a column that has no name.
        if len(row.cells) > len(header.cells) and row.width != header.width:
            cause = "a decimal comma or text" if delimiter == "," else "text"
            raise ValueError(
                f"line {row.line} has {row.width} cells, but the header has {header.width}; "
                f"name every column, and put quotes round {cause} that holds the delimiter"
            )


def _name_lines(rows: list[Row]) -> str:
    numbers = [str(row.line) for row in rows]
    listed = ", ".join(numbers if len(numbers) <= 4 else [*numbers[:2], "...", numbers[-1]])
    return f"line{'s' * (len(rows) > 1)} {listed}"
