"""Pictures of the objects' outlines on their image, to check them by."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from .._base.arrays import Array
from ..io._labels import describe_labels
from . import pictures
from .arguments import prepare
from .causes import printable
from .display_window import display_window
from .objects import Objects, Piece
from .pictures import BACKGROUND, TEXT_COLOR, THUMBNAIL, View, load_font
from .prompts import free_axes, index_of

#: More names than this would hide the image, and more close-ups would make the file huge.
_MOST_NAMED, _MOST_CLOSE_UPS = 200, 60
_CLOSE_UP, _LEAST_WIDTH = 200, 1280
#: Pixels that a close-up shows on each side of its object, besides a quarter of its length.
_MARGIN = 8


def preview(objects: Objects) -> Image.Image:
    """Draw a 2D image whole. Of more axes, draw planes through the largest object, then each."""
    painter, pieces = _Painter(objects), _largest_first(objects)
    views = painter.views(pieces[0] if pieces else None)
    zoom = pictures.preview_zoom(objects.geometry, views)
    whole = pictures.side_by_side(views, [painter.draw(view, zoom, named=True) for view in views])
    if not views[0] or not pieces:
        return whole
    shown = sorted(pieces[:_MOST_CLOSE_UPS], key=lambda piece: piece.label)
    tiles = [painter.close_up(piece) for piece in shown]
    if more := len(pieces) - len(shown):
        tiles.append(_captioned([], f"and {more:,} smaller objects", TEXT_COLOR))
    return _flowed(whole, tiles)


def thumbnail(objects: Objects) -> Image.Image:
    """Draw a plane through the largest object, small."""
    painter, pieces = _Painter(objects), _largest_first(objects)
    view = painter.views(pieces[0] if pieces else None)[0]
    return painter.draw(view, THUMBNAIL / max(pictures.extent(objects.geometry, view)))


class _Painter:
    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self.image = prepare(objects.source, objects.settings)
        self.window = objects.settings.window or display_window(self.image)

    def views(self, piece: Piece | None) -> list[View]:
        """Return the planes in which `piece` is largest, or a middle one if there is none."""
        geometry = self.objects.geometry
        if piece is None:
            place = self.objects.parts[0][0] if self.objects.parts else {}
            return [pictures.middle(geometry, free_axes(place, geometry.axes)[-2:])]
        if len(piece.box) == 2:
            return [dict(piece.place)]
        views = []
        for axis, letter in enumerate("zyx"):
            areas = piece.mask.sum(axis=tuple({0, 1, 2} - {axis}))
            widest = np.flatnonzero(areas == areas.max())
            views.append({**piece.place, letter: piece.box[axis].start + widest[len(widest) // 2]})
        return views

    def close_up(self, piece: Piece) -> Image.Image:
        """Draw the surroundings of one object, under its name."""
        geometry, panels = self.objects.geometry, []
        sides = dict(zip(free_axes(piece.place, geometry.axes), piece.box, strict=True))
        for view in self.views(piece):
            box = tuple(_widened(side) for letter, side in sides.items() if letter not in view)
            shape = self.objects.everywhere[index_of(view, geometry.axes)][box].shape
            zoom = _CLOSE_UP / max(pictures.extent(geometry, view, shape))
            panels.append(self.draw(view, zoom, box))
        where = "".join(f", {letter} = {index}" for letter, index in piece.place.items())
        return _captioned(panels, self._name(piece.label) + where, self._colors([piece.label])[0])

    def draw(
        self, view: View, zoom: float, box: tuple[slice, ...] = (), *, named: bool = False
    ) -> Image.Image:
        """Draw a plane, or a box of it, with the outline of each object in its colour."""
        index, geometry = index_of(view, self.image.axes), self.objects.geometry
        labels = self.objects.everywhere[index][box]
        size = pictures.picture_size(pictures.extent(geometry, view, labels.shape), zoom)
        grey = pictures.shade(self.image.data[index][box], self.image, self.window, size)
        colours = np.array(pictures.upright(grey, self.image, view))
        numbers, ranks = _resized(labels, size)
        ranks = np.asarray(pictures.upright(Image.fromarray(ranks), self.image, view))
        palette = np.array([BACKGROUND, *self._colors(numbers[1:])], np.uint8)
        outline = _inner_boundary(ranks)
        colours[outline] = palette[ranks[outline]]
        picture = Image.fromarray(colours)
        if named and len(numbers) - 1 <= _MOST_NAMED:
            rows, columns = np.nonzero(outline)
            # Above the outline's topmost pixel, a name hides nothing of its object.
            for rank, first in zip(*np.unique(ranks[outline], return_index=True), strict=True):
                _write(
                    picture, self._name(numbers[rank]), (columns[first], rows[first]), palette[rank]
                )
        return picture

    def _name(self, label: int) -> str:
        return printable(self.objects.names.get(label) or str(label))[:40]

    def _colors(self, labels: Sequence[int]) -> list[tuple[int, ...]]:
        segments = describe_labels(np.array(labels, np.int64), {}, self.objects.colors)
        return [tuple(round(255 * share) for share in each.color or ()) for each in segments]


def _largest_first(objects: Objects) -> list[Piece]:
    """Return each object once, at the place where it is largest."""
    largest: dict[int, tuple[int, Piece]] = {}
    for piece in objects.pieces():
        size = int(np.count_nonzero(piece.mask))
        if size > largest.get(piece.label, (0,))[0]:
            largest[piece.label] = size, piece
    return [piece for _, piece in sorted(largest.values(), key=lambda each: -each[0])]


def _widened(side: slice) -> slice:
    margin = _MARGIN + (side.stop - side.start) // 4
    return slice(max(0, side.start - margin), side.stop + margin)


def _resized(labels: Array, size: tuple[int, int]) -> tuple[list[int], NDArray[np.int32]]:
    """Return 0 and the labels that show at `size`, and each pixel's position in that list."""
    rows, columns = (
        ((np.arange(new) + 0.5) * old / new).astype(int)
        for old, new in zip(labels.shape, size[::-1], strict=True)
    )
    resized = labels[np.ix_(rows, columns)]
    numbers = np.union1d(resized, np.zeros(1, resized.dtype))
    return numbers.tolist(), np.searchsorted(numbers, resized).astype(np.int32)


def _inner_boundary(labels: Array) -> NDArray[np.bool_]:
    padded = np.pad(labels, 1, mode="edge")  # The picture's frame is no outline.
    neighbours = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
    return np.asarray((labels > 0) & np.any([each != labels for each in neighbours], axis=0))


def _write(picture: Image.Image, text: str, above: tuple[int, int], color: Any) -> None:
    draw, font = ImageDraw.Draw(picture), load_font(12)
    width = draw.textlength(text, font)
    corner = max(0, min(above[0] - width / 2, picture.width - width)), max(0, above[1] - 15)
    draw.rectangle(draw.textbbox(corner, text, font), (0, 0, 0))
    draw.text(corner, text, tuple(color), font)


def _captioned(panels: list[Image.Image], caption: str, color: tuple[int, ...]) -> Image.Image:
    step, height = _CLOSE_UP + 2, pictures.CAPTION + _CLOSE_UP * bool(panels)
    tile = Image.new("RGB", (max(1, len(panels)) * step, height), BACKGROUND)
    for number, panel in enumerate(panels):
        tile.paste(panel, (number * step, pictures.CAPTION))
    ImageDraw.Draw(tile).text((4, 4), caption, color, load_font(14))
    return tile


def _flowed(top: Image.Image, tiles: list[Image.Image]) -> Image.Image:
    """Return `top` with a grid of tiles below it."""
    width, height = (max(tile.size[axis] for tile in tiles) + pictures.GAP for axis in (0, 1))
    columns = min(len(tiles), max(top.width, _LEAST_WIDTH) // width)
    size = max(top.width, columns * width), top.height + math.ceil(len(tiles) / columns) * height
    picture = Image.new("RGB", size, BACKGROUND)
    picture.paste(top)
    for number, tile in enumerate(tiles):
        row, column = divmod(number, columns)
        picture.paste(tile, (column * width, top.height + pictures.GAP + row * height))
    return picture
