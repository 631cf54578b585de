"""Pictures of the edges on their image."""

import dataclasses
import functools
import math
import weakref
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from .._base.arrays import Array
from .._base.optional import is_chunked
from ..io._geometry import Geometry
from ..io._image import ImageData
from ..io._write import write_image
from .display_window import display_window
from .prompts import free_axes, index_of

if TYPE_CHECKING:
    from .detection import Result

EDGE_COLOR = (0, 255, 64)
BACKGROUND = (24, 24, 24)
TEXT_COLOR = (230, 230, 230)
THUMBNAIL = 224
CAPTION, GAP = 24, 8

_SMALLEST, _LARGEST, _LARGEST_PANEL = 512, 2048, 1024
_WHITE = 224  # Below 255, so that edges stand out on white too.

#: A view is a plane of the image: the index along each axis that doesn't lie in it.
View = dict[str, int]


class Shrunk(NamedTuple):
    """What the pictures of a result in dask arrays need of it."""

    window: tuple[float, float]
    #: Each view, with a grid of its values and the share of edges around each, up to 255.
    planes: list[tuple[View, Array, NDArray[np.float32]]]


#: The preview and the thumbnail of a result share one pass over its chunks.
_SHRUNK: "weakref.WeakKeyDictionary[Result, Shrunk]" = weakref.WeakKeyDictionary()


def _shrunk(result: "Result") -> Shrunk | None:
    if result not in _SHRUNK and is_chunked(result.image.data):
        _SHRUNK[result] = _shrink(result)
    return _SHRUNK.get(result)


def _shrink(result: "Result") -> Shrunk:
    """Compute the planes of both pictures in one pass, at no more than twice their size."""
    import dask.array as da
    from dask.base import compute

    image, views = result.image, _views(result)
    limit = _LARGEST if len(views) == 1 else _LARGEST_PANEL
    central, lazy = middle(result.geometry, result.plane), []
    for view in views if central in views else [*views, central]:
        index = index_of(view, image.axes)
        edges = result.edges[index]
        # Powers of two divide most chunks, so that none has to be joined to the next.
        rows, columns = (1 << max(0, (n // limit).bit_length() - 1) for n in edges.shape)
        steps = {0: rows, 1: columns}
        share = da.coarsen(np.mean, edges, steps, trim_excess=True, dtype=np.float32) * 255
        lazy.append((view, image.data[index][::rows, ::columns], share))
    planes = list(compute(*lazy))
    axes = "yxc" if "c" in image.axes else "yx"
    values = next(values for view, values, _ in planes if view == central)
    sample = dataclasses.replace(image, data=values, axes=axes, spacing=None, mask=None)
    return Shrunk(display_window(sample), planes)


def preview(result: "Result") -> Image.Image:
    """Draw a 2D image whole, and three planes of a volume or a time series side by side."""
    views = _views(result)
    return side_by_side(views, _draw(result, views, preview_zoom(result.geometry, views)))


def thumbnail(result: "Result") -> Image.Image:
    """Draw the middle plane, small."""
    view = middle(result.geometry, result.plane)
    return _draw(result, [view], THUMBNAIL / max(extent(result.geometry, view)))[0]


def preview_zoom(geometry: Geometry, views: list[View]) -> float:
    """Return the scale at which `views` are neither tiny nor huge."""
    longest = max(max(extent(geometry, view)) for view in views)
    limit = _LARGEST if len(views) == 1 else _LARGEST_PANEL
    return min(limit / longest, math.ceil(_SMALLEST / longest))


def side_by_side(views: list[View], panels: list[Image.Image]) -> Image.Image:
    """Join the pictures of `views`, each under its position."""
    if not views[0]:
        return panels[0]
    widths = [max(panel.width, 120) + GAP for panel in panels]
    height = max(panel.height for panel in panels) + CAPTION
    picture = Image.new("RGB", (sum(widths) - GAP, height), BACKGROUND)
    for number, (view, panel) in enumerate(zip(views, panels, strict=True)):
        left = sum(widths[:number])
        picture.paste(panel, (left, CAPTION))
        caption = ", ".join(f"{letter} = {index}" for letter, index in view.items())
        ImageDraw.Draw(picture).text((left + 4, 4), caption, TEXT_COLOR, load_font(14))
    return picture


def write_picture(picture: Image.Image, path: Path) -> None:
    """Write a PNG file. Pillow would take three times as long, and longer than all the rest."""
    colours = np.asarray(picture)
    write_image(path, colours, ImageData(colours, "yxc", rgb=True))


@functools.cache
def load_font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Return a font of the system if there is one, since Pillow's own has few letters."""
    for name in ("DejaVuSans.ttf", "arial.ttf", "Arial.ttf"):
        try:
            return ImageFont.truetype(name, size)
        except (OSError, ImportError):
            continue
    return ImageFont.load_default(size)


def middle(geometry: Geometry, plane: str) -> View:
    """Return the middle one of the views along the two axes of `plane`."""
    return {axis: n // 2 for axis, n in _lengths(geometry).items() if axis not in plane}


def extent(geometry: Geometry, view: View, shape: tuple[int, ...] = ()) -> list[float]:
    """Return the height and width of a view, or of a part with `shape`, in the finest spacing."""
    pairs = zip(geometry.spatial_axes, geometry.spacing or (1.0,) * 3, strict=False)
    steps = {axis: step for axis, step in pairs if not math.isnan(step)}
    lengths = {axis: n for axis, n in _lengths(geometry).items() if axis not in view}
    sides = zip(lengths, shape or lengths.values(), strict=True)
    return [n * steps[axis] / min(steps.values()) for axis, n in sides]


def picture_size(sides: list[float], zoom: float) -> tuple[int, int]:
    """Return the width and height, in Pillow's order, for what `extent` gave."""
    height, width = (max(1, round(side * zoom)) for side in sides)
    return width, height


def shade(
    values: Any, image: ImageData, window: tuple[float, float], size: tuple[int, int]
) -> Image.Image:
    """Draw a plane of `image`."""
    width, height = size
    # Two samples for each pixel of the picture are enough to average over.
    sparse = np.s_[:: max(1, len(values) // height // 2), :: max(1, values.shape[1] // width // 2)]
    levels = _levels(np.asarray(values[sparse]), image, window)
    return Image.fromarray(levels).resize(size, Image.Resampling.BILINEAR).convert("RGB")


def _lengths(geometry: Geometry) -> dict[str, int]:
    return dict(zip(geometry.axes, geometry.shape, strict=True))


def _views(result: "Result") -> list[View]:
    if len(result.axes) == 3:
        return [middle(result.geometry, plane) for plane in ("yx", "zx", "zy")]
    central = middle(result.geometry, result.plane)
    if not central:
        return [central]
    axis = list(central)[-1]
    length = _lengths(result.geometry)[axis]
    return [central | {axis: index} for index in sorted({length * n // 4 for n in (1, 2, 3)})]


def _draw(result: "Result", views: list[View], zoom: float) -> list[Image.Image]:
    shrunk = _shrunk(result)
    window = result.settings.window or (shrunk.window if shrunk else display_window(result.image))
    return [_draw_view(result, view, window, zoom, shrunk) for view in views]


def _draw_view(
    result: "Result", view: View, window: tuple[float, float], zoom: float, shrunk: Shrunk | None
) -> Image.Image:
    image, index = result.image, index_of(view, result.image.axes)
    width, height = picture_size(extent(result.geometry, view), zoom)
    rows, columns = (n for axis, n in _lengths(result.geometry).items() if axis not in view)
    edges: Array
    if shrunk:
        values, edges = next(plane[1:] for plane in shrunk.planes if plane[0] == view)
    else:
        values, edges = image.data[index], result.edges[index]
    picture = shade(values, image, window, (width, height))
    # A line that shrinks to a fraction of a pixel gets much of its brightness back.
    gain = max(1.0, 0.6 * max(rows / height, columns / width))
    lines = Image.fromarray(edges) if shrunk else Image.fromarray(np.asarray(edges)).convert("L")
    if shrunk or gain > 64:  # Its share of a pixel would round to nothing in 8 bits.
        lines = lines.convert("F").resize((width, height), Image.Resampling.BOX)
        lines = lines.point(lambda value: value * gain).convert("L")
    else:
        lines = lines.resize((width, height), Image.Resampling.BOX)
        lines = lines.point([min(255, round(value * gain)) for value in range(256)])
    picture.paste(EDGE_COLOR, mask=lines)
    return upright(picture, image, view)


def _levels(values: Array, image: ImageData, window: tuple[float, float]) -> Array:
    """Return grey or RGB levels of 8 bits."""
    windows = [window]
    if values.ndim == 3 and not image.rgb:
        # Separate measurements, such as stains, each have a range of their own.
        channels = np.moveaxis(values, -1, 0)
        windows = [display_window(ImageData(channel, "yx")) for channel in channels]
    low, high = np.array(windows).T
    with np.errstate(all="ignore"):
        if values.dtype == np.uint8 and len(windows) == 1:
            return _scaled(np.arange(256), low, high, image.inverted).take(values)
        levels = _scaled(values, low, high, image.inverted)
    return levels.max(axis=-1) if levels.ndim == 3 and not image.rgb else levels


def _scaled(values: Array, low: Any, high: Any, inverted: bool) -> NDArray[np.uint8]:
    share = (values - low) / (high - low)
    share = np.fmin(np.fmax(1 - share if inverted else share, 0), 1)  # NaN becomes black.
    return np.asarray(share * _WHITE + 0.5, dtype=np.uint8)


def upright(picture: Image.Image, image: ImageData, view: View) -> Image.Image:
    """Turn a plane of a placed volume as radiologists view it: head or front up, right at left."""
    if image.affine is None or not ("z" in image.axes or image.format == "NIfTI"):
        return picture
    down, right = (image.affine[:3, "zyx".index(axis)] for axis in free_axes(view, image.axes))
    if np.argmax(abs(down)) < np.argmax(abs(right)):
        picture, down, right = picture.transpose(Image.Transpose.TRANSPOSE), right, down
    if down[np.argmax(abs(down))] > 0:
        picture = picture.transpose(Image.Transpose.FLIP_TOP_BOTTOM)
    if right[np.argmax(abs(right))] > 0:
        picture = picture.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
    return picture
