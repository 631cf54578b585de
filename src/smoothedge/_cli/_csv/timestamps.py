"""Dates and times of day, read as nanoseconds."""

import contextlib
import functools
import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from .numbers import undress

SECOND = 10**9

_CLOCK = re.compile(
    r"(?:^|(?<=[\sT_]))(?P<first>\d+):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?:[.,](?P<fraction>\d+))?\s*(?:(?P<half>[AP])\.?M\.?)?\s*"
    r"(?P<utc>Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$",
    re.IGNORECASE | re.ASCII,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)")
_ORDERS = {
    "ymd": ("%Y %m %d", "%Y %m", "%Y %b %d"),
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
}
_NAMED = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%b %Y", "%B %Y")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)


class Moment(NamedTuple):
    """One reading of a cell."""

    nanoseconds: int
    dated: bool
    zoned: bool


def readings(cell: str) -> dict[str, Moment]:
    """Return the cell's value under each convention that it fits: 01/02/2024 has two."""
    text = _COMPACT.sub(r"\1-\2-\3T\4:\5:\6", undress(cell))
    clock = _CLOCK.search(text)
    date = (text[: clock.start()] if clock else text).rstrip(" ,T_")
    if clock is None:
        return {order: Moment(day, True, False) for order, day in _days(date).items()}

    first, second, third = (int(clock[part] or 0) for part in ("first", "second", "third"))
    fraction = int((clock["fraction"] or "").ljust(9, "0")[:9])
    if clock["half"]:
        if not 1 <= first <= 12:
            return {}
        first = first % 12 + 12 * (clock["half"].upper() == "P")
    zone = 3600 * int(clock["hours"] or 0) + 60 * int(clock["minutes"] or 0)
    zoned = bool(clock["utc"] or clock["sign"])
    seconds = 3600 * first + 60 * second + third + (zone if clock["sign"] == "-" else -zone)
    time = seconds * SECOND + fraction
    if date:
        if first > 24 or (clock["fraction"] and not clock["third"]):
            return {}
        return {order: Moment(day + time, True, zoned) for order, day in _days(date).items()}

    as_hours = Moment(time, False, zoned)
    if clock["third"] or clock["half"] or zoned:
        return {"h:m": as_hours, "m:s": as_hours}
    as_minutes = Moment((60 * first + second) * SECOND + fraction, False, False)
    return {"m:s": as_minutes} if clock["fraction"] else {"h:m": as_hours, "m:s": as_minutes}


@functools.lru_cache(maxsize=4096)
def _days(date: str) -> dict[str, int]:
    """Return the start of the day under each order of day, month and year that fits."""
    words = " ".join(re.split(r"[\s,./-]+", _WEEKDAY.sub("", date).strip(" .")))
    named = re.search("[A-Za-z]", date)
    # 2024.5 is a number, and 1 2 2024 is not how anybody writes a date.
    if not named and not re.fullmatch(r"\d+([./-]) ?\d+\1 ?\d+\.?|\d{4}-\d\d", date):
        return {}
    days = {}
    for order, formats in _ORDERS.items():
        for form in (*formats, *_NAMED) if named else formats:
            with contextlib.suppress(ValueError):
                days[order] = _nanoseconds(datetime.strptime(words, form))
                break
    if not named and "." in date:  # Nobody who writes dots puts the month first.
        days.pop("mdy", None)
    if "ymd" in days:  # A leading year is certain, so it can stand among dates of any order.
        return dict.fromkeys(_ORDERS, days["ymd"])
    return days


def _nanoseconds(moment: datetime) -> int:
    epoch = datetime(1970, 1, 1, tzinfo=UTC if moment.tzinfo else None)
    return (moment - epoch) // timedelta(microseconds=1) * 1000


def parse_timestamps(cells: Sequence[str], places: Sequence[str], form: str | None) -> list[int]:
    """Return nanoseconds from the first cell. `places` name the cells in errors."""
    if form is not None:
        pairs = zip(cells, places, strict=True)
        times = [_parse_with_format(cell, place, form) for cell, place in pairs]
        return [time - times[0] for time in times]

    first = readings(cells[0])
    columns: dict[str, list[int]] = {convention: [] for convention in first}
    for cell, place in zip(cells, places, strict=True):
        found = readings(cell)
        if not found:
            raise ValueError(
                f"{place}: {cell!r} is not a date or time in a known form; correct it, or give "
                'the form, as in --time-format "%d/%m/%Y %H:%M:%S"'
            )
        columns = {
            convention: times
            for convention, times in columns.items()
            if convention in found and found[convention][1:] == first[convention][1:]
        }
        if not columns:
            raise ValueError(
                f"{place}: {cell!r} is not written like the times above it, such as {cells[0]!r}; "
                "give them all the same order of day and month, and all or none a time zone"
            )
        for convention, times in columns.items():
            times.append(found[convention].nanoseconds - first[convention].nanoseconds)

    for index, candidates in enumerate(zip(*columns.values(), strict=True)):
        if len(set(candidates)) > 1:
            raise ValueError(f"{places[index]}: {_describe_ambiguity(cells[index], columns)}")
    return next(iter(columns.values()))


def _describe_ambiguity(cell: str, columns: dict[str, list[int]]) -> str:
    if "h:m" in columns:
        return (
            f"{cell!r} is ambiguous: it may be hours and minutes, or minutes and seconds; "
            "give --time-format %H:%M or --time-format %M:%S"
        )
    return (
        f"{cell!r} is ambiguous: the day or the month may come first; "
        "give --time-format dmy or --time-format mdy"
    )


def _parse_with_format(cell: str, place: str, form: str) -> int:
    with contextlib.suppress(ValueError, KeyError, re.error):
        if form in _ORDERS:
            return readings(cell)[form].nanoseconds
        return _nanoseconds(datetime.strptime(undress(cell), form))
    raise ValueError(f"{place}: {cell!r} does not fit --time-format {form!r}")
