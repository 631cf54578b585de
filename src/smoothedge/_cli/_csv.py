"""A CSV file as a spreadsheet saves it: its layout, its numbers and its timestamps.

pandas splits the text and reads the dates. This module finds the table among titles and totals,
and refuses what can be read in two ways. Rows are indexed by their line in the file.
"""

import contextlib
import io
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.arrays import Floats, Mask
from ..io._spreadsheet import as_text

#: The layout and the kind of each column are judged from this many rows.
_SAMPLE = 400

_MISSING = {"", "-", "--", "—", "?", ".", "na", "n/a", "#n/a", "n.a.", "nan", "-nan", "null"}
_MISSING |= {"none", "missing", "\\n", "<na>", "inf", "+inf", "-inf"}
#: Typographic and full-width signs, and invisible characters.
_SIGNS = str.maketrans("−–－＋．，：（）’\xa0\u202f", "---+.,:()'  ", "\u200b\u200e\u200f\ufeff")
_SYMBOL = "[$€£¥₹%‰°]"
#: For each decimal mark. Digits may be grouped in thousands, or in the lakhs of India.
_NUMBERS = {
    mark: re.compile(
        rf"(?P<before>[-+(]?{_SYMBOL}? ?-?)(?=[{mark}]?\d)"
        rf"(?P<whole>\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{2,3}})*[{group} ']\d{{3}})"
        rf"(?P<rest>(?:{fraction})?(?:[eE][-+]?\d{{1,3}})?)(?P<after>-? ?{_SYMBOL}?\)?)"
    )
    for mark, group, fraction in ((".", ",", r"\.\d*"), (",", ".", r",\d+"))
}
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIMESTAMP = re.compile(
    rf"""(?=.*\d) (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?P<date> \d{{4}}[./-]\ ?\d\d?[./-]\ ?\d\d? | \d{{4}}-\d\d | \d{{8}}T\d{{6}}
        | \d\d?[./-]\ ?\d\d?[./-]\ ?\d\d(?:\d\d)?
        | \d{{1,4}}[ ./-]+{_MONTH}[ ./-]+\d{{2,4}} | {_MONTH}[ .-]+(?:\d\d?,?\ )?\d{{4}} )?
    (?:(?:^|[ ,T_]+) (?P<clock> \d+:[0-5]\d (?::[0-5]\d)? (?:[.,]\d+)? ) (?P<half> \ ?[AP]M)? )?
    \ ?(?P<zone> Z | UTC | GMT | (?<=[\d ])[+-]\d\d:?(?:\d\d)? )?""",
    re.IGNORECASE | re.VERBOSE,
)
_UNIT = (
    r"[(\[].*[)\]]|[-%$€£¥]|°[CF]?|(sec|second|min|minute|hour|volt|amp|met(er|re)|deg|degree)s?"
    r"|[nuµμmck]?(s|m|g|V|A|N|Pa|Hz|W|rad|bar)(/(s|h|min)(\^?2|²)?)?|h|K|degC|rpm|dB|ppm|psi|px"
    r"|ft|in|mph|EUR|USD|GBP|UTC|counts|hh:mm(:ss)?|(?i:yyyy-mm-dd.*)"
)
_TOTAL = r"(?i)(grand |sub-?)?(totals?|sum|summe|gesamt|somme|mean|average|median|min|max|count):?"


@dataclass
class Table:
    """The rows of a file from its header down."""

    delimiter: str
    newline: str
    #: The cells as they were typed.
    cells: pd.DataFrame
    header_line: int
    #: The rows that are no header, units, totals or remarks, with `_plain` cells.
    samples: pd.DataFrame
    #: As the header spells them, and made up where it has none.
    names: list[str]
    #: From the row of units, or empty.
    units: list[str]
    notes: list[str]

    def _column(self, index: int) -> "pd.Series[str]":
        """Return the samples of a column, under its name."""
        return self.samples[index].rename(self.names[index])

    def _filled(self, index: int) -> list[str]:
        """Return the first cells of a column that are not missing: enough to tell its kind."""
        cells = (cell for cell in self.samples[index].array if cell.lower() not in _MISSING)
        return list(itertools.islice(cells, _SAMPLE))

    def columns_of_numbers(self) -> Iterator[int]:
        """Yield the columns that are mostly numbers, and not codes such as 007."""
        for index in range(len(self.names)):
            cells = self._filled(index)
            codes = all(map(str.isdigit, cells)) and any(re.match(r"0\d", cell) for cell in cells)
            if 2 * sum(map(_is_number, cells)) >= len(cells) > 0 and not codes:
                yield index

    def holds_timestamps(self, index: int) -> bool:
        """Tell whether a column is mostly dates or times."""
        cells = self._filled(index)
        return 2 * sum(bool(_TIMESTAMP.fullmatch(cell)) for cell in cells) > len(cells)

    def adds_clock(self, index: int) -> bool:
        """Tell whether a column holds the times of day for the bare dates before it."""
        if not 0 < index < len(self.names):
            return False
        date, clock = self.samples.iloc[0, index - 1 : index + 1]
        named = re.match(r"(?i)time|zeit|uhrzeit|heure|hora|column\d", self.names[index])
        return bool(named and ":" in clock and _TIMESTAMP.fullmatch(f"{date} {clock}"))

    def decimal_mark(self, index: int) -> str:
        """Return a column's decimal mark, going by the other columns if it has to."""
        cells = self._column(index)
        if mark := _proven_mark(cells):
            return mark
        marks = {_proven_mark(self._column(each)) for each in self.columns_of_numbers()} - {""}
        if len(marks) == 1:
            return marks.pop()
        usual = "," if self.delimiter == ";" else "."
        numbers = cells[cells.map(_is_number)]
        # Three decimals in every row are far likelier than thousands in every row.
        decimals = numbers.str.contains(usual, regex=False)
        settled = decimals & (self.delimiter == "," or bool(decimals.all()))
        advice = "the mark may be for decimals or for thousands; give --decimal point or comma"
        _refuse(numbers, numbers.str.contains("[.,]") & ~settled, f"is ambiguous: {advice}")
        if self.delimiter != "," and decimals.any():
            cell = numbers.iloc[0]
            self.notes.append(f"Read {cell!r} with decimals; if it has thousands, give --decimal.")
        return usual

    def numbers(self, index: int, mark: str) -> "pd.Series[str]":
        """Return a column as Python spells numbers, with "nan" where they are missing."""
        cells = self._column(index)
        digits = cells.map(lambda cell: _digits(cell, mark) or "nan")
        values = digits.astype(float)
        unread = cells[~np.isfinite(values)]
        unread = unread[~unread.str.lower().isin(_MISSING)]
        other_mark = unread.map(_is_number).astype(bool) & values[unread.index].isna()
        _refuse(unread, other_mark, f"does not fit the column's decimal {mark!r}; use one mark")
        _refuse(unread, ~other_mark, "is not a number; correct it, or choose columns with --column")
        # An amount may lack its currency, but 0.25 among percentages could mean either.
        symbols = cells[values.abs() > 0].str.extract(f"({_SYMBOL})", expand=False)
        symbols = symbols.fillna("") if symbols.eq("%").any() else symbols.dropna()
        if len(symbols):
            fault = "is not in the same unit as the values above it"
            _refuse(cells[symbols.index], symbols != symbols.iloc[0], fault)
        return digits

    def distances(self, index: int, mark: str) -> Floats:
        """Return a column of positions, from its first. They rise or fall throughout."""
        cells, digits = self._column(index), self.numbers(index, mark)
        for line in cells.index[digits == "nan"]:
            raise ValueError(f"line {line} has no {cells.name!r}; fill it in, or delete the row")
        # A float can't hold the fine digits of a time since 1970, so subtract exactly.
        exact = np.array([Decimal(each) for each in digits])
        return _in_order((exact - exact[0]).astype(float), cells)

    def times(self, index: int, form: str | None, unit: str) -> Floats:
        """Return a column of timestamps as `distances` does, in seconds or another `unit`."""
        cells = self._column(index)
        if self.adds_clock(index + 1):
            cells = cells + " " + self.samples[index + 1]
        return _in_order(np.asarray(_elapsed(cells, form) / pd.Timedelta(f"1 {unit}")), cells)

    def as_csv(self, columns: dict[str, list[str]]) -> str:
        """Return the table in the file's dialect, with new `columns` of numbers on its right."""
        added = pd.DataFrame(columns, self.samples.index, dtype=object).reindex(self.cells.index)
        if self.header_line:
            added.loc[self.header_line] = [as_text(name) for name in added.columns]
        whole = pd.concat([self.cells.map(_protected), added], axis=1)
        delimiter = self.delimiter.replace(" ", "\t")
        return whole.to_csv(sep=delimiter, lineterminator=self.newline, header=False, index=False)


class _Layout(NamedTuple):
    #: The line of the header or 0, and the first line below the titles.
    header: int = 0
    start: int = 0
    #: The first column that usually holds a value, and whether rows have several cells.
    first_column: int = 0
    wide: bool = False
    #: How many rows have values, with later rows counting more.
    support: float = 0.0


def read_table(
    text: str, delimiter: str | None, decimal: str | None, header_line: int | None, several: bool
) -> Table:
    """Read a file, which is known to have `several` columns or not. What is None is detected."""
    if declared := re.match(r'(?i)"?sep=(.)"?[,;]*(?=[\r\n])', text):  # Excel's hint.
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if not text.strip():
        raise ValueError("the file is empty")
    delimiter = delimiter or _find_delimiter(text, decimal, header_line, several)
    cells, widths = _split(text, delimiter)
    layout = _find_layout(cells, header_line)
    if not layout.support:
        raise ValueError("found no rows of numbers; if there are some, give --delimiter")
    titles, cells = cells.loc[: layout.start - 1], cells.loc[layout.start :]
    used = 1 + max(k for k in range(cells.shape[1]) if any(map(str.strip, cells[k].array)))
    cells = body = cells.iloc[:, :used]
    header = [""] * used
    if layout.header:
        header = [cell.strip() for cell in cells.iloc[0]]
        body = cells[cells.ne(cells.iloc[0]).any(axis=1)]
        cells = cells.loc[[layout.header, *body.index]]
    samples = _choose_samples(body.map(_plain), layout)
    if layout.header:
        # A spreadsheet pads the header over a column that has no name.
        unnamed = samples.iloc[:, np.flatnonzero(header)[-1] + 1 :].ne("").any(axis=1)
        for line in samples.index[unnamed & (widths[samples.index] > widths[layout.header])]:
            raise ValueError(
                f"line {line} has {widths[line]} cells, but the header has {widths[layout.header]}"
                "; name every column, and put quotes round a cell that holds the delimiter"
            )

    notes = []
    if delimiter == ";" and not layout.wide:
        notes.append("Read as one column; if its commas part columns, give --delimiter comma.")
    if len(titles):
        notes.append(f"Left out {_name_lines(titles)}, above the table.")
    if len(others := body.drop(samples.index)):
        notes.append(f"Copied {_name_lines(others)} as units, totals or remarks, not as samples.")
    names = [name or f"column{number}" for number, name in enumerate(header, 1)]
    units = [""] * used
    if len(body) and body.index[0] not in samples.index:
        units = [unit.strip(" ([])-") if re.fullmatch(_UNIT, unit) else "" for unit in body.iloc[0]]
    newline = "\r\n" if "\r" in text else "\n"
    return Table(delimiter, newline, cells, layout.header, samples, names, units, notes)


def _plain(cell: str) -> str:
    """Return a cell with ASCII signs, and without the marks that make a spreadsheet take text."""
    cell = (cell if cell.isascii() else cell.translate(_SIGNS)).strip()
    return cell[2:].removesuffix('"') if cell.startswith('="') else cell.removeprefix("'")


def _refuse(cells: "pd.Series[str]", wrong: "pd.Series[bool] | Mask", fault: str) -> None:
    """Raise an error that names the first of the `cells` that is `wrong`, if there is one."""
    for line, cell in cells[wrong].items():
        raise ValueError(f"line {line}, {cells.name!r}: {cell!r} {fault}")


def _in_order(x: Floats, cells: "pd.Series[str]") -> Floats:
    steps, later = np.sign(np.diff(x)), cells.iloc[1:]
    if not steps.all():
        line = cells.index[:-1][steps == 0][0]
        _refuse(later, steps == 0, f"repeats line {line}; delete one of the rows, or use --spacing")
    _refuse(later, steps != (-1 if steps.sum() < 0 else 1), "is out of order; sort the rows")
    return x


def _elapsed(cells: "pd.Series[str]", form: str | None) -> "pd.Series[pd.Timedelta]":
    """Return the time since the first cell. `form` is dmy, mdy or a format of `strptime`."""
    if form and "%" in form:
        times = pd.to_datetime(cells, format=form, errors="coerce", utc=True)
        _refuse(cells, times.isna(), f"does not fit --time-format {form!r}")
        return times - times.iloc[0]
    unknown = 'is not a date or time in a known form; give it, as in --time-format "%d/%m/%Y %H:%M"'
    parts = cells.str.extract(f"^(?:{_TIMESTAMP.pattern})$", flags=_TIMESTAMP.flags)
    _refuse(cells, parts[["date", "clock"]].isna().all(axis=1), unknown)
    has = parts[["date", "zone"]].notna()
    fault = "is not written like the times above it; give all or none a date, and a time zone"
    _refuse(cells, has.ne(has.iloc[0]).any(axis=1), fault)

    clocks = parts["clock"].fillna("").str.replace(",", ".")
    if parts[["date", "half", "zone"]].isna().all(axis=None):  # A duration may exceed a day.
        short = clocks.str.count(":") == 1
        readings = [pd.to_timedelta(clocks.mask(short, "0:" + clocks))]
        if not clocks[short].str.contains(".", regex=False).any():
            readings.append(pd.to_timedelta(clocks.mask(short, clocks + ":00")))
        doubt = "hours and minutes, or minutes and seconds; give --time-format %H:%M or %M:%S"
    else:
        rest = " " + clocks + parts["half"].fillna("") + " " + parts["zone"].fillna("")
        readings = []
        for dates in _year_first(parts["date"].fillna("2000-01-01").rename(str(cells.name)), form):
            whole = (dates + rest).str.strip()
            times = pd.to_datetime(whole, format="mixed", errors="coerce", utc=True)
            _refuse(cells, times.isna(), unknown)
            readings.append(times - times.iloc[0])
        doubt = "day and month, or month and day; give --time-format dmy or mdy"
    first, last = (each - each.iloc[0] for each in (readings[0], readings[-1]))
    _refuse(cells, first != last, f"is ambiguous: it may be {doubt}")
    return first


def _year_first(dates: "pd.Series[str]", form: str | None) -> "list[pd.Series[str]]":
    """Return the dates with the year first, once for each order that all of them fit.

    pandas itself would swap day and month, without a word, in just the cells that need it.
    """
    parts = dates.str.extract(r"^(\d\d?)([./-]) ?(\d\d?)[./-] ?(\d{4}|\d\d)$").astype(object)
    # As in `strptime`, years of two digits run from 1969 to 2068.
    years = parts[3].str.replace(r"^(69|[7-9].)$", r"19\1", regex=True)
    years = years.str.replace("^(..)$", r"20\1", regex=True)
    # Nobody who writes dots puts the month first.
    misfits = {"dmy": parts[2].astype(float) > 12}
    misfits["mdy"] = (parts[0].astype(float) > 12) | (parts[1].eq(".") & (form != "mdy"))
    orders = [form] if form in misfits else list(misfits)
    fitting = [order for order in orders if not misfits[order].any()]
    if not fitting:
        _refuse(dates, misfits[orders[0]], "does not have day and month in the order of the others")
    places = ((2, 0) if order == "dmy" else (0, 2) for order in fitting)
    return [years.str.cat(parts[list(each)], sep="-").fillna(dates) for each in places]


def _digits(cell: str, mark: str) -> str | None:
    """Return a number as Python spells it, or None. 12% counts as 12, and (12) as −12."""
    if cell.removeprefix("-").replace(mark, "", 1).isdecimal() and cell[-1] != ",":  # The usual.
        return cell.replace(",", ".")
    if not (parts := _NUMBERS[mark].fullmatch(cell)):
        return None
    sign = re.sub("[^-+()]", "", parts["before"] + parts["after"]).replace("()", "-")
    whole = re.sub(r"\D", "", parts["whole"])
    return sign + whole + parts["rest"].replace(",", ".") if sign in ("", "+", "-") else None


def _is_number(cell: str) -> bool:
    return any(_digits(cell, mark) for mark in _NUMBERS)


def _is_value(cell: str) -> bool:
    return _is_number(cell) or bool(_TIMESTAMP.fullmatch(cell))


def _proven_mark(cells: "pd.Series[str]") -> str:
    """Return the decimal mark of the first cell that can be read in only one way, if any can."""
    for cell in cells.array:
        if (
            not cell.isdecimal()
            and len(marks := [mark for mark in _NUMBERS if _digits(cell, mark)]) == 1
        ):
            return marks[0]
    return ""


def _protected(cell: str) -> str:
    """Keep text from running as a formula, and leave signed numbers as numbers."""
    safe = as_text(cell)
    if safe == cell or cell.strip(" ") == "-":
        return cell
    # "+1 555 010 999" is better kept as text.
    is_number = _is_number(cell.strip(" ")) and not re.match(r" *\+.* \d", cell)
    return cell if is_number else safe


def _split(
    text: str, delimiter: str, rows: int | None = None
) -> "tuple[pd.DataFrame, pd.Series[int]]":
    """Return the cells of the rows that are not blank, and how many each line has as written."""
    lines = io.StringIO(text, newline=None)
    counts = [len(line.split(delimiter.strip(" ") or None)) for line in lines]
    try:
        cells = pd.read_csv(
            io.StringIO(text, newline=""),
            sep=delimiter.strip(" ") or r"\s+",
            names=range(max(counts) + 1),
            nrows=rows,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if row := re.search(r"EOF inside string starting at row (\d+)", str(error)):
            raise ValueError(f"line {int(row[1]) + 1}: a quotation mark is never closed") from None
        raise
    joined = pd.Series(map("".join, cells.to_numpy()), dtype=object)
    spans = 1 + joined.str.count(r"\r\n?|\n")
    cells.index = pd.Index(spans.cumsum() - spans + 1)
    return cells[joined.str.strip().ne("").to_numpy()], pd.Series([0, *counts])


def _find_delimiter(text: str, decimal: str | None, header_line: int | None, several: bool) -> str:
    """Return the first delimiter that yields rows of values, preferring one that fits a header."""
    layouts = {}
    for each in "\t;|, ":  # Commas and spaces come last, as they also occur inside values.
        with contextlib.suppress(ValueError):
            if each in text or each == ";":
                layouts[each] = _find_layout(_split(text, each, _SAMPLE)[0], header_line)
    most = max((layout.support for layout in layouts.values()), default=0)
    layouts = {each: layout for each, layout in layouts.items() if layout.support > most / 2}
    wide = [each for each, layout in layouts.items() if layout.wide]
    headed = [each for each in wide if layouts[each].header]
    if wide and ";" in layouts.keys() - wide and not several:  # Each line is also one number.
        if decimal == "," or (layouts[";"].header and not headed):
            return ";"
        if not decimal and "," not in headed:
            line = layouts[";"].start + bool(layouts[";"].header)
            raise ValueError(
                f"line {line}: {text.splitlines()[line - 1]!r} is ambiguous: it may be one number "
                "or two; give --decimal comma or --delimiter"
            )
    return (headed or wide or [","])[0]


def _find_layout(cells: pd.DataFrame, header_line: int | None) -> _Layout:
    """Find the columns that usually hold values, then the header above their first full row."""
    if header_line and header_line not in cells.index:
        raise ValueError(f"--header-line {header_line} is a blank line")
    sample = cells[cells.index > (header_line or 0)].head(_SAMPLE)
    lines, rows = sample.index.to_numpy(), np.vectorize(_plain, [object])(sample.to_numpy())
    values = np.vectorize(_is_value, [bool])(rows)
    if not values.any():
        return _Layout()
    # Lines such as "Rate,100" above the table may outnumber its rows, so later rows weigh more.
    votes = np.arange(1, len(rows) + 1) @ values
    columns = np.flatnonzero(votes > votes.max() / 2)
    found = values[:, columns].sum(axis=1)
    full = found == found.max()
    wide = np.median((rows[full] != "").sum(axis=1)) > 1
    header, first = header_line or 0, int(full.argmax())
    if header_line is None:
        words = ~values & ~np.vectorize(lambda cell: cell.lower() in _MISSING)(rows)
        # A title is one cell, perhaps padded with delimiters. A header reaches further.
        named = words[:first, int(wide) :].any(axis=1) & ~values[:first].any(axis=1)
        candidates = list(np.flatnonzero(named))
        if len(candidates) > 1:
            units = [bool(re.fullmatch(_UNIT, cell)) for cell in rows[candidates[-1]] if cell]
            candidates = candidates[:-1] if 2 * sum(units) > len(units) else candidates
        # Years or wavelengths may name columns, after a word for the first.
        numbered = words[:first, columns[0]] & values[:first, columns[1:]].all(axis=1)
        if candidates := candidates or list(np.flatnonzero(numbered & (len(columns) > 1))):
            header = lines[candidates[-1]]
    while first and (header_line == 0 or values[first - 1, columns[0]]):  # Early gaps.
        first -= 1
    return _Layout(int(header), int(header or lines[first]), columns[0], wide, votes.max())


def _choose_samples(body: pd.DataFrame, layout: _Layout) -> pd.DataFrame:
    """Leave out comments, a row of units at the top, and totals and remarks at the bottom."""
    marked = body[body[0].str.match(r"(#|//)(?![A-Z/0]+[!?]|N/A)")]
    # Where the first column is text, "#12" may be a label.
    labels = marked.map(_is_value).any(axis=1) & bool(layout.first_column)
    rows = body.drop(marked.index[~labels])
    if layout.header and len(rows) and not any(map(_is_value, rows.iloc[0])):
        rows = rows.iloc[1:]
    while len(rows):
        last = [cell for cell in rows.iloc[-1] if cell.lower() not in _MISSING]
        remark = 0 < len(last) < max(2, rows.shape[1] - 1) and not any(map(_is_value, last))
        if not (remark or (last and re.fullmatch(_TOTAL, last[0]))):
            break
        rows = rows.iloc[:-1]
    return rows


def _name_lines(rows: pd.DataFrame) -> str:
    numbers = list(map(str, rows.index))
    listed = ", ".join(numbers if len(numbers) <= 4 else [*numbers[:2], "...", numbers[-1]])
    return f"line{'s' * (len(rows) > 1)} {listed}"
