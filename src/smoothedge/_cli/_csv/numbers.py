"""Numbers as spreadsheets and people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

MARKS = (".", ",")

_MISSING = {"", "-", "--", "–", "—", "?", ".", "na", "n/a", "#n/a", "n.a.", "nan", "-nan"}
_MISSING |= {"null", "none", "missing", "\\n", "<na>", "inf", "+inf", "-inf"}
_SYMBOL = r"[$€£¥₹%‰°]"
_DRESSED = re.compile(rf"([+-]?) ?({_SYMBOL}?) ?([+-]?)([\d.,].*?)(-?) ?({_SYMBOL}?)")


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    # Thousands, or the lakhs of India, with one kind of separator throughout.
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>[{group} '’])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    return re.compile(rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    mark: re.compile(rf"[+-]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII)
    for mark in MARKS
}


def undress(cell: str) -> str:
    """Drop invisible characters and a spreadsheet's marks for text, and use ASCII forms."""
    if not cell.isascii():
        # Superscripts must not turn into digits, which would make 10³ into 103.
        cell = "".join(
            char if unicodedata.category(char) == "No" else unicodedata.normalize("NFKC", char)
            for char in cell
            if unicodedata.category(char) != "Cf"
        )
        cell = re.sub("[−–](?=.)", "-", cell)
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.removeprefix("'")


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or one of the usual words for no value."""
    return undress(cell).lower() in _MISSING


def is_plain_number(cell: str, mark: str) -> bool:
    """Tell whether a cell is a bare number, which no spreadsheet could take for a formula."""
    return bool(_PLAIN[mark].fullmatch(cell.strip(" ")))


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in MARKS)


def parse_number(cell: str, mark: str) -> float | None:
    """Return the value of a cell whose decimal mark is `mark`, or None. 12% counts as 12."""
    if _PLAIN[mark].fullmatch(cell):
        value = float(cell.replace(",", "."))
        return value if math.isfinite(value) else None
    text = undress(cell)
    if text.startswith("(") and text.endswith(")"):  # An accountant's negative.
        text = "-" + text[1:-1]
    parts = _DRESSED.fullmatch(text)
    if not parts or not (digits := _GRAMMARS[mark].fullmatch(parts[4])):
        return None
    sign = parts[1] + parts[3] + parts[5]
    if len(sign) > 1:
        return None
    bare = parts[4].replace(digits["group"], "") if digits["group"] else parts[4]
    value = float(sign + bare.replace(",", "."))
    return value if math.isfinite(value) else None


def symbol(cell: str) -> str:
    """Return the currency, per cent or degree sign in a number, if it has one."""
    found = re.search(_SYMBOL, cell)
    return found[0] if found else ""


def proven_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in MARKS if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
