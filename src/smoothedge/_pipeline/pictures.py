"""Pictures to check results by: edges, centre lines or outlines on their image."""

import contextlib
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from .._base.arrays import Array, Box, Floats
from .._base.optional import is_chunked
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._labels import describe_labels
from ..io._write import write_image
from .arguments import prepare
from .detection import Result
from .messages import printable
from .objects import Objects, Piece
from .prompts import Place, free_axes, index_of

Color = tuple[int, ...]
EDGE_COLOR, BACKGROUND, TEXT_COLOR = (0, 255, 64), (24, 24, 24), (230, 230, 230)
#: Level 40 HU and width 400 HU, the usual window for soft tissue.
SOFT_TISSUE = (-160.0, 240.0)

# Lengths in pixels of the picture.
THUMBNAIL, _CLOSE_UP, _CAPTION, _GAP = 224, 200, 24, 8
_SMALLEST, _LARGEST, _LARGEST_PANEL, _LEAST_WIDTH = 512, 2048, 1024, 1280
_WHITE = 224  # Below 255, so that edges stand out on white too.
#: More names than this would hide the image, and more close-ups would make the file huge.
_MOST_NAMED, _MOST_CLOSE_UPS = 200, 60
_SAMPLED_VALUES, _SAMPLED_PLANES = 1 << 16, 8


def display_window(image: ImageData) -> tuple[float, float]:
    """Return the values to show as black and as white. The first is always the lower.

    That is the file's own window, or soft tissue for a CT, if it shows a fair part of the image.
    Otherwise it spans all but the extreme values, leaving out padding and NaN.
    """
    if image.rgb and image.data.dtype == np.uint8:
        return 0.0, 255.0
    values = _sample(image)
    if values.size == 0:
        return 0.0, 1.0
    for window in (image.window, SOFT_TISSUE if image.value_unit == "HU" else None):
        if window and np.mean((values > window[0]) & (values < window[1])) >= 0.02:
            return float(window[0]), float(window[1])
    ranks = [len(values) // 200, -1 - len(values) // 200]
    low, high = np.partition(values, ranks)[ranks].tolist()
    if low == high:  # A few small objects on a flat ground.
        low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (low, low + max(1.0, abs(low)))


def _sample(image: ImageData) -> Floats:
    """Return the finite, unmasked values on a grid over a few planes."""
    shape = image.geometry.shape
    count = math.prod(shape[:-2])
    planes = min(count, _SAMPLED_PLANES)
    step = max(1, math.isqrt(planes * shape[-2] * shape[-1] // _SAMPLED_VALUES))
    mask = None if image.mask is None else np.broadcast_to(image.mask, shape)
    parts: list[Array] = [np.empty(0)]
    for number in range(planes):
        place = np.unravel_index((2 * number + 1) * count // (2 * planes), shape[:-2])
        index: tuple[Any, ...] = (*map(int, place), *[slice(None, None, step)] * 2)
        plane = np.asarray(image.data[index])
        parts.append((plane if mask is None else plane[mask[index]]).ravel())
    values = np.concatenate(parts, dtype=np.float64)
    return values[np.isfinite(values)]


class Painter:
    """Draws views of an image. A view is a plane: the index along each axis that isn't in it."""

    image: ImageData
    #: The grid with the spacing in use.
    geometry: Geometry
    window: tuple[float, float]
    #: Those of the preview, and the one of the thumbnail.
    views: list[Place]
    main_view: Place

    def draw(self, view: Place, zoom: float) -> Image.Image:
        """Draw a view with its result, at `zoom` pixels for the finest spacing."""
        raise NotImplementedError

    def preview(self) -> Image.Image:
        """Draw a 2D image whole, and several views side by side, each under its position."""
        longest = max(max(self._extent(view)) for view in self.views)
        zoom = min(self._limit / longest, math.ceil(_SMALLEST / longest))
        panels = [self.draw(view, zoom) for view in self.views]
        if not self.views[0]:
            return panels[0]
        return _in_a_row([*map(_captioned, panels, map(position, self.views))], _GAP)

    def thumbnail(self) -> Image.Image:
        """Draw the main view, small."""
        return self.draw(self.main_view, THUMBNAIL / max(self._extent(self.main_view)))

    @property
    def _limit(self) -> int:
        return _LARGEST if len(self.views) == 1 else _LARGEST_PANEL

    def _middle(self, plane: str) -> Place:
        lengths = zip(self.geometry.axes, self.geometry.shape, strict=True)
        return {letter: length // 2 for letter, length in lengths if letter not in plane}

    def _shape(self, view: Place) -> list[int]:
        lengths = zip(self.geometry.axes, self.geometry.shape, strict=True)
        return [length for letter, length in lengths if letter not in view]

    def _extent(self, view: Place, shape: Sequence[int] = ()) -> list[float]:
        """Return the height and width of a view, or of a part with `shape`, in the finest step."""
        geometry = self.geometry
        steps = geometry.spacing_along(free_axes(view, geometry.axes)) or (1.0, 1.0)
        finest = float(np.nanmin(geometry.spacing or 1.0))
        pairs = zip(shape or self._shape(view), steps, strict=True)
        return [length * step / finest for length, step in pairs]

    def _shade(self, values: Any, extent: list[float], zoom: float) -> Image.Image:
        """Draw the values of a plane, in grey unless they are a photograph."""
        height, width = (max(1, round(side * zoom)) for side in extent)
        # Two samples for each pixel of the picture are enough to average over.
        rows, columns = max(1, len(values) // height // 2), max(1, values.shape[1] // width // 2)
        values, windows = np.asarray(values[::rows, ::columns]), [self.window]
        # Separate measurements, such as stains, each have a range of their own.
        if stains := values.ndim == 3 and not self.image.rgb:
            windows = [display_window(ImageData(c, "yx")) for c in np.moveaxis(values, -1, 0)]
        (low, high), by_table = np.array(windows).T, values.dtype == np.uint8 and not stains
        with np.errstate(all="ignore"):
            share = ((np.arange(256) if by_table else values) - low) / (high - low)
            share = np.fmin(np.fmax(1 - share if self.image.inverted else share, 0), 1)  # NaN: 0.
        levels = np.asarray(share * _WHITE + 0.5, np.uint8)
        levels = levels.take(values) if by_table else levels.max(axis=-1) if stains else levels
        picture = Image.fromarray(levels).resize((width, height), Image.Resampling.BILINEAR)
        return picture.convert("RGB")

    def _upright(self, picture: Image.Image, view: Place) -> Image.Image:
        """Turn a plane of a scan as radiologists view it: head or front up, right at left."""
        image, affine = self.image, self.image.affine
        if affine is None or not image.geometry.in_patient:
            return picture
        if "z" not in image.axes and image.format != "NIfTI":
            return picture
        down, right = (affine[:3, "zyx".index(axis)] for axis in free_axes(view, image.axes))
        if np.argmax(abs(down)) < np.argmax(abs(right)):
            picture, down, right = picture.transpose(Image.Transpose.TRANSPOSE), right, down
        if down[np.argmax(abs(down))] > 0:
            picture = picture.transpose(Image.Transpose.FLIP_TOP_BOTTOM)
        if right[np.argmax(abs(right))] > 0:
            picture = picture.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
        return picture


class LinePainter(Painter):
    """Draws a map of lines: in three planes of a volume, or in three frames of a series."""

    def __init__(self, result: Result, lines: Any) -> None:
        self.image, self.geometry = result.image, result.geometry
        self.main_view = main = self._middle(result.plane)
        self.views = [main]
        if len(result.axes) == 3:
            self.views = [self._middle(plane) for plane in ("yx", "zx", "zy")]
        elif main:
            axis = list(main)[-1]
            length = self.geometry.shape[self.geometry.axes.index(axis)]
            self.views = [{**main, axis: at} for at in sorted({length * n // 4 for n in (1, 2, 3)})]
        indices = {position(view): index_of(view, self.image.axes) for view in (main, *self.views)}
        self._planes = {name: (self.image.data[at], lines[at]) for name, at in indices.items()}
        sample = self.image
        if is_chunked(sample.data):
            self._shrink()
            values = self._planes[position(main)][0]
            about = {name: getattr(sample, name) for name in ("rgb", "window", "value_unit")}
            sample = ImageData(values, "yxc"[: values.ndim], **about)
        self.window = result.settings.window or display_window(sample)

    def draw(self, view: Place, zoom: float) -> Image.Image:
        values, lines = self._planes[position(view)]
        picture = self._shade(values, self._extent(view), zoom)
        # A line that shrinks to a fraction of a pixel gets much of its brightness back.
        gain = max(1.0, 0.6 * max(np.divide(self._shape(view), picture.size[::-1])))
        # Beyond a gain of 64, its share of a pixel would round to nothing in 8 bits.
        share = Image.fromarray(lines).convert("L" if lines.dtype == bool and gain < 64 else "F")
        opacity = np.asarray(share.resize(picture.size, Image.Resampling.BOX)) * np.float32(gain)
        picture.paste(EDGE_COLOR, mask=Image.fromarray(opacity.clip(0, 255).astype(np.uint8)))
        return self._upright(picture, view)

    def _shrink(self) -> None:
        """Compute lazy planes in one pass, at no more than twice the size of their pictures."""
        import dask.array as da
        from dask.base import compute

        for name, (values, lines) in self._planes.items():
            # Powers of two divide most chunks, so that none has to be joined to the next.
            rows, columns = (1 << max(0, (n // self._limit).bit_length() - 1) for n in lines.shape)
            steps = {0: rows, 1: columns}
            share = da.coarsen(np.mean, lines, steps, trim_excess=True, dtype=np.float32) * 255
            self._planes[name] = values[::rows, ::columns], share
        (self._planes,) = compute(self._planes)


class OutlinePainter(Painter):
    """Draws objects: in the planes through the largest, and if there are more planes, each."""

    def __init__(self, objects: Objects) -> None:
        self.image, self.geometry = prepare(objects.source, objects.settings), objects.geometry
        self.window = objects.settings.window or display_window(self.image)
        self._objects = objects
        largest: dict[int, Piece] = {}
        for piece in sorted(objects.pieces(), key=lambda each: -np.count_nonzero(each.mask)):
            largest.setdefault(piece.label, piece)
        self._pieces = list(largest.values())
        plane = free_axes(objects.parts[0][0] if objects.parts else {}, self.geometry.axes)[-2:]
        self.views = _widest_views(self._pieces[0]) if largest else [self._middle(plane)]
        self.main_view = self.views[0]

    def preview(self) -> Image.Image:
        whole = super().preview()
        if not self.main_view or not self._pieces:
            return whole
        shown = sorted(self._pieces[:_MOST_CLOSE_UPS], key=lambda piece: piece.label)
        tiles = [self._close_up(piece) for piece in shown]
        if more := len(self._pieces) - len(shown):
            tiles.append(_captioned(Image.new("RGB", (1, 1)), f"and {more:,} smaller objects"))
        columns = max(whole.width, _LEAST_WIDTH) // (max(tile.width for tile in tiles) + _GAP)
        below = in_a_grid(tiles, min(len(tiles), columns))
        size = max(whole.width, below.width), whole.height + below.height
        picture = Image.new("RGB", size, BACKGROUND)
        picture.paste(whole)
        picture.paste(below, (0, whole.height))
        return picture

    def draw(self, view: Place, zoom: float, box: Box = ()) -> Image.Image:
        index = index_of(view, self.image.axes)
        labels = self._objects.everywhere[index][box]
        grey = self._shade(self.image.data[index][box], self._extent(view, labels.shape), zoom)
        rows, columns = (
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for old, new in zip(labels.shape, grey.size[::-1], strict=True)
        )
        resized = labels[np.ix_(rows, columns)]
        numbers = np.union1d(resized, np.zeros(1, resized.dtype))
        ranks = np.searchsorted(numbers, resized).astype(np.int32)
        ranks = np.asarray(self._upright(Image.fromarray(ranks), view))
        padded = np.pad(ranks, 1, mode="edge")  # The picture's frame is no outline.
        neighbours = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        outline = (ranks > 0) & np.any([each != ranks for each in neighbours], axis=0)
        palette = [BACKGROUND, *self._colors(numbers[1:])]
        colours = np.array(self._upright(grey, view))
        colours[outline] = np.array(palette, np.uint8)[ranks[outline]]
        picture = Image.fromarray(colours)
        has_room = max(picture.size) > THUMBNAIL
        if has_room and len(numbers) - 1 <= _MOST_NAMED:
            # Above the outline's topmost pixel, a name hides nothing of its object.
            rows, columns = np.nonzero(outline)
            for rank, top in zip(*np.unique(ranks[outline], return_index=True), strict=True):
                _write(picture, self._name(numbers[rank]), columns[top], rows[top], palette[rank])
        return picture

    def _close_up(self, piece: Piece) -> Image.Image:
        """Draw the surroundings of one object, under its name."""
        panels, sides = [], {}
        for letter, side in zip(free_axes(piece.place, self.image.axes), piece.box, strict=True):
            margin = _GAP + (side.stop - side.start) // 4
            sides[letter] = slice(max(0, side.start - margin), side.stop + margin)
        for view in _widest_views(piece):
            box = tuple(side for letter, side in sides.items() if letter not in view)
            shape = self._objects.everywhere[index_of(view, self.image.axes)][box].shape
            panels.append(self.draw(view, _CLOSE_UP / max(self._extent(view, shape)), box))
        caption = ", ".join(filter(None, [self._name(piece.label), position(piece.place)]))
        return _captioned(_in_a_row(panels, 2), caption, self._colors([piece.label])[0])

    def _name(self, label: int) -> str:
        return printable(self._objects.names.get(label) or str(label))[:40]

    def _colors(self, labels: Sequence[int] | Array) -> list[Color]:
        segments = describe_labels(np.array(labels, np.int64), {}, self._objects.colors)
        return [tuple(round(255 * share) for share in each.color or ()) for each in segments]


def position(place: Place) -> str:
    """Return a text such as "t = 2, z = 40"."""
    return ", ".join(f"{letter} = {index}" for letter, index in place.items())


def write_picture(picture: Image.Image, path: Path) -> None:
    """Write a PNG file. Pillow would take three times as long, and longer than all the rest."""
    colours = np.asarray(picture)
    write_image(path, colours, ImageData(colours, "yxc", rgb=True))


@functools.cache
def load_font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Return a font of the system if there is one, since Pillow's own has few letters."""
    for name in ("DejaVuSans.ttf", "arial.ttf", "Arial.ttf"):
        with contextlib.suppress(OSError, ImportError):
            return ImageFont.truetype(name, size)
    return ImageFont.load_default(size)


def in_a_grid(tiles: Sequence[Image.Image], columns: int) -> Image.Image:
    """Return one picture with the tiles in rows."""
    width, height = (max(tile.size[axis] for tile in tiles) + _GAP for axis in (0, 1))
    size = columns * width + _GAP, math.ceil(len(tiles) / columns) * height + _GAP
    grid = Image.new("RGB", size, BACKGROUND)
    for number, tile in enumerate(tiles):
        grid.paste(tile, (_GAP + number % columns * width, _GAP + number // columns * height))
    return grid


def _in_a_row(panels: Sequence[Image.Image], gap: int) -> Image.Image:
    starts = np.cumsum([0, *(panel.width + gap for panel in panels)]).tolist()
    row = Image.new("RGB", (starts[-1] - gap, max(panel.height for panel in panels)), BACKGROUND)
    for panel, start in zip(panels, starts, strict=False):
        row.paste(panel, (start, 0))
    return row


def _captioned(panel: Image.Image, caption: str, color: Color = TEXT_COLOR) -> Image.Image:
    width = max(panel.width, math.ceil(load_font(14).getlength(caption)) + _GAP)
    tile = Image.new("RGB", (width, panel.height + _CAPTION), BACKGROUND)
    tile.paste(panel, (0, _CAPTION))
    ImageDraw.Draw(tile).text((4, 4), caption, color, load_font(14))
    return tile


def _write(picture: Image.Image, text: str, x: int, y: int, color: Color) -> None:
    """Write on black, above a point."""
    draw, font = ImageDraw.Draw(picture), load_font(12)
    width = draw.textlength(text, font)
    corner = max(0, min(x - width / 2, picture.width - width)), max(0, y - 15)
    draw.rectangle(draw.textbbox(corner, text, font), (0, 0, 0))
    draw.text(corner, text, color, font)


def _widest_views(piece: Piece) -> list[Place]:
    if len(piece.box) == 2:
        return [piece.place]
    views: list[Place] = []
    for axis, letter in enumerate("zyx"):
        areas = piece.mask.sum(axis=tuple({0, 1, 2} - {axis}))
        widest = np.flatnonzero(areas == areas.max())
        views.append({**piece.place, letter: piece.box[axis].start + widest[len(widest) // 2]})
    return views
