"""Contact sheets: a hundred results to a page."""

import contextlib
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image, ImageDraw, PngImagePlugin

from .._pipeline.causes import printable
from .._pipeline.pictures import BACKGROUND, TEXT_COLOR, THUMBNAIL, load_font
from ..io._atomic import atomic_path
from ._records import SHEET_TITLE
from ._report import Outcome

_GAP, _LINE = 8, 15
_DIM, _RED = (160, 160, 160), (255, 110, 100)


class Thumbnail(NamedTuple):
    """An input's place on a sheet."""

    label: str
    outcome: Outcome
    thumbnail: Path | None


def write_sheet(tiles: Sequence[Thumbnail], path: Path) -> None:
    """Write one page."""
    columns = min(len(tiles), max(5, math.ceil(math.sqrt(len(tiles)))))
    width, height = THUMBNAIL + _GAP, THUMBNAIL + 2 * _LINE + 2 * _GAP
    size = (columns * width + _GAP, math.ceil(len(tiles) / columns) * height + _GAP)
    sheet = Image.new("RGB", size, BACKGROUND)
    for number, tile in enumerate(tiles):
        row, column = divmod(number, columns)
        sheet.paste(_draw(tile), (_GAP + column * width, _GAP + row * height))
    about = PngImagePlugin.PngInfo()
    about.add_text("Title", SHEET_TITLE)
    with atomic_path(path) as temporary:
        sheet.save(temporary, "PNG", compress_level=1, pnginfo=about)


def _detail(outcome: Outcome) -> str:
    if outcome.object_count is not None:
        return f"{outcome.object_count:,} object{'s' * (outcome.object_count != 1)}"
    size = "x".join(map(str, outcome.size)) if isinstance(outcome.size, tuple) else outcome.size
    return f"size {size}, {outcome.edge_count:,} edge pixels"


def _draw(tile: Thumbnail) -> Image.Image:
    picture = Image.new("RGB", (THUMBNAIL, THUMBNAIL + 2 * _LINE + _GAP), BACKGROUND)
    draw, font, outcome = ImageDraw.Draw(picture), load_font(12), tile.outcome
    draw.rectangle((0, 0, THUMBNAIL - 1, THUMBNAIL - 1), (0, 0, 0))
    if tile.thumbnail is not None:
        with contextlib.suppress(OSError), Image.open(tile.thumbnail) as small:
            picture.paste(small, ((THUMBNAIL - small.width) // 2, (THUMBNAIL - small.height) // 2))
        detail, color = _detail(outcome), _DIM
    else:
        detail, color = outcome.status, _RED
        draw.rectangle((0, 0, THUMBNAIL - 1, THUMBNAIL - 1), outline=_RED, width=2)
        cause = textwrap.fill(outcome.message, 28, max_lines=12, placeholder=" ...")
        draw.multiline_text((10, 10), cause, _RED, font)
    # The end of a long name is what tells it from its neighbours.
    label = name = printable(tile.label)[-80:]
    while draw.textlength(label, font) > THUMBNAIL:
        name = name[1:]
        label = f"...{name}"
    draw.text((0, THUMBNAIL + 3), label, TEXT_COLOR, font)
    draw.text((0, THUMBNAIL + 3 + _LINE), detail, color, font)
    return picture
