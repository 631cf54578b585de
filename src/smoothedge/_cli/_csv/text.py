"""From the bytes of a file to rows of cells."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_END = "\0"  # No decoded text holds it.


class Row(NamedTuple):
    """The cells of one record, and the line of the file on which it starts."""

    line: int
    cells: list[str]
    width: int  #: The number of cells as written, with the empty ones at the end.


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text of a file, and a note if its encoding had to be assumed."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook or an archive, not text; save the sheet as CSV")
    notes = []
    codec = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if codec is None and b"\0" in content[:16]:  # UTF-16 without its mark.
        codec = "utf-16-le" if content.index(b"\0") % 2 else "utf-16-be"
    try:
        text = content.decode(codec or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is unknown; try utf-8 or cp1252") from None
    except UnicodeDecodeError as error:
        if codec:
            raise ValueError(
                f"byte {error.start} is not {codec} text; is this a CSV file? If so, "
                "give its --encoding"
            ) from None
        # Latin-1 stands in for the five bytes that Windows-1252 leaves undefined.
        text = content.decode("cp1252", "surrogateescape")
        text = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) - 0xDC00), text)
        notes.append("Not UTF-8, so read as Windows-1252; if letters look wrong, give --encoding.")
    # Loggers pad a file with NULs, and DOS ends it with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a NUL byte, so the file is damaged or is not CSV text")
    return text, notes


def split_rows(text: str, delimiter: str, limit: int | None = None) -> list[Row]:
    """Return the rows that are not blank, without the empty cells at their ends.

    With `limit`, return only the first rows, and don't insist that quotes are closed.
    """
    rows = (row for row in _records(text, delimiter) if row.cells)
    if limit is not None:
        return [row for row in itertools.islice(rows, limit) if row.cells != [_END]]
    *complete, last = rows
    if last.cells != [_END]:
        raise ValueError(f"line {last.line}: a quotation mark is never closed")
    return complete


def _records(text: str, delimiter: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text) + 9, 2**31 - 1)))
    lines: Iterator[str] = io.StringIO(f"{text}\n{_END}", newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for cells in reader:
        width = len(cells)
        while cells and not cells[-1].strip():
            cells.pop()
        yield Row(line, cells, width)
        line = reader.line_num + 1
