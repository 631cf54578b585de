"""The files about a run as a whole: its settings, its summary and its contact sheets."""

import contextlib
import itertools
from collections.abc import Sequence
from pathlib import Path

from .._pipeline.settings import Settings
from .._pipeline.settings_file import load_settings, save_settings
from ._job import thumbnail_name
from ._names import Names
from ._records import Record, Records, Written, checksum, digest
from ._report import Outcome
from ._summary import write_summary

PAGE = 100


def keep_settings(settings: Settings, records: Records) -> Path:
    """Write the run's settings, but never over a file that someone else wrote or edited."""
    written = records.get("/settings").files
    numbered = (f"settings_{number}.toml" for number in itertools.count(2))
    for name in itertools.chain(["settings.toml"], numbered):
        path = records.folder / name
        last = written.get(name)
        if not path.exists() or (last and (not last.checksum or records.is_intact(name, last))):
            records.put(Record("/settings", files=written | {name: Written()}))
            save_settings(settings, path)
            records.put(Record("/settings", files=written | {name: Written("", checksum(path))}))
            break
        with contextlib.suppress(OSError, ValueError):
            if load_settings(path) == settings:
                break
    return path


def keep_summary(outcomes: Sequence[Outcome], name: str, records: Records) -> Path:
    """Write the summary."""
    records.put(Record("/summary", files={name: Written()}))
    write_summary(outcomes, records.folder / name)
    return records.folder / name


def keep_sheets(
    outcomes: Sequence[Outcome], stems: Sequence[str], records: Records, names: Names
) -> tuple[Path, ...]:
    """Write the pages that changed, and remove those of earlier runs. `stems` name the results."""
    before = records.get("/sheets").files
    starts = range(0, len(outcomes), PAGE)
    pages = dict(zip(names.for_run("contact_sheet", ".png"), starts, strict=False))
    records.put(Record("/sheets", files=dict.fromkeys(pages, Written()) | before))
    files = {}
    for page, start in pages.items():
        entries = list(
            zip(stems[start : start + PAGE], outcomes[start : start + PAGE], strict=True)
        )
        key = digest([_content(stem, outcome, records) for stem, outcome in entries])
        old = before.get(page, Written())
        if old.key != key or not records.is_intact(page, old):
            _write_page(entries, records.folder, page)
        files[page] = Written(key, checksum(records.folder / page))
    for page in before.keys() - pages.keys():
        if not names.is_protected(page):
            (records.folder / page).unlink(missing_ok=True)
    records.put(Record("/sheets", files=files))
    return tuple(records.folder / page for page in pages)


def _content(stem: str, outcome: Outcome, records: Records) -> object:
    thumbnail = records.get(stem).files.get(thumbnail_name(stem)) if outcome.files else None
    return stem, outcome.message, thumbnail


def _write_page(entries: list[tuple[str, Outcome]], folder: Path, page: str) -> None:
    from ._sheet import Thumbnail, write_sheet

    tiles = [
        Thumbnail(stem, outcome, folder / thumbnail_name(stem) if outcome.files else None)
        for stem, outcome in entries
    ]
    write_sheet(tiles, folder / page)
