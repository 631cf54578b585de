"""How a box, a click or a scribble changes an object's prompts."""

import dataclasses
import itertools

import numpy as np
from scipy import ndimage
from skimage import draw

from ...._base.arrays import Array, Box
from ...._objects.boxes import bounds, box_between
from ...._pipeline.prompts import ObjectPrompts, Pixels, outline
from ....io._image import ImageData
from .. import arrays
from ..frames import Frame

#: People draw a box a few pixels and a share of the object's length wider than it, on each side.
_MARGIN_PIXELS, _MARGIN = 2, 0.2


def find_outline(frame: Frame, prompts: ObjectPrompts) -> tuple[Box, Array]:
    """Return a box that holds the object, and its mask there, just as the command line would."""
    return outline(image_of(frame), prompts)


def image_of(frame: Frame) -> ImageData:
    """Return the whole layer as the pipeline takes it, unread if it is lazy."""
    return frame.source.image(arrays.as_array(frame.source.levels[0]))


def pixels_along(points: Array, shape: tuple[int, ...]) -> Array:
    """Return the indices of the image's pixels on a line through `points`, each once."""
    ends = np.floor(points + 0.5).astype(int)
    lines = [np.transpose(draw.line_nd(*pair, endpoint=True)) for pair in itertools.pairwise(ends)]
    pixels = np.unique(np.vstack([ends, *lines]), axis=0)
    return np.asarray(pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)])


def with_pixels(prompts: ObjectPrompts, pixels: Array, *, inside: bool) -> ObjectPrompts:
    """Add a click or a scribble. It overrules earlier ones that said the opposite."""
    side, other = ("inside", "outside") if inside else ("outside", "inside")
    new = set(map(tuple, pixels.tolist()))
    changes: dict[str, object] = {
        other: tuple(point for point in getattr(prompts, other) if point not in new),
        f"{other}_scribble": _encoded(_decoded(getattr(prompts, f"{other}_scribble")) - new),
    }
    if len(new) == 1:
        changes[side] = (*getattr(prompts, side), *new)
    else:
        changes[f"{side}_scribble"] = _encoded(_decoded(getattr(prompts, f"{side}_scribble")) | new)
    return dataclasses.replace(prompts, **changes)  # type: ignore[arg-type]


def with_box(prompts: ObjectPrompts, frame: Frame, plane: Frame, corners: Array) -> ObjectPrompts:
    """Add a box that was drawn in one `plane` of `frame`. In a volume, its depth is sought."""
    starts, stops = corners.min(axis=0) + 0.5, corners.max(axis=0) + 0.5
    drawn = box_between(
        np.round(starts), np.maximum(np.round(stops), np.round(starts) + 1), plane.shape
    )
    if any(side.start >= side.stop for side in drawn):
        raise ValueError("The box lies outside the image")
    if frame == plane:
        return dataclasses.replace(prompts, box=drawn)
    (axis,) = (frame.axes.index(each) for each in frame.axes if each not in plane.axes)
    index = plane.index[frame.axes[axis]] or 0
    if prompts.box is None:
        depth = _depth(frame, plane, drawn, axis, index)
    else:  # So a second box, drawn in another view, sets the depth.
        depth = slice(min(prompts.box[axis].start, index), max(prompts.box[axis].stop, index + 1))
    return dataclasses.replace(prompts, box=(*drawn[:axis], depth, *drawn[axis:]))


def is_prompted(prompts: ObjectPrompts) -> bool:
    """Tell whether the prompts point at anything."""
    return bool(prompts.box or prompts.inside or prompts.inside_scribble)


def _depth(frame: Frame, plane: Frame, drawn: Box, axis: int, index: int) -> slice:
    """Return the slices along `axis` that hold the object in a box that was drawn at `index`.

    The object is outlined in the box, and followed from there in the two planes at right angles.
    """
    box, mask = find_outline(plane, ObjectPrompts(label=1, place=plane.place, box=drawn))
    corner, inward = (
        bounds(box)[0],
        ndimage.distance_transform_edt(np.pad(mask, 1), plane.steps)[1:-1, 1:-1],
    )
    middle = np.unravel_index(inward.argmax(), inward.shape)
    spans = [] if mask.any() else [(index, index + 1)]
    for held, free in ((0, 1), (1, 0)) if mask.any() else ():
        at = list(frame.index)
        at[plane.axes[held]] = int(corner[held] + middle[held])
        across = Frame(frame.source, tuple(at))
        column = across.axes.index(frame.axes[axis])
        core = corner[free] + np.flatnonzero(inward.take(middle[held], held) > inward.max() / 2)
        pixels = np.insert(core[:, None], column, index, axis=1)
        prompts = with_pixels(ObjectPrompts(label=1, place=across.place), pixels, inside=True)
        found, section = find_outline(across, prompts)
        reached = found[column].start + np.nonzero(section)[column]
        spans.append((reached.min(), reached.max() + 1))
    # An outline often leaks in one of the planes, so only what both reach counts.
    first, last = max(span[0] for span in spans), min(span[1] for span in spans)
    margin = _MARGIN_PIXELS + _MARGIN * (last - first)
    # Where both leak, the box still reaches no further either way than it is wide.
    limit = (np.diff(bounds(drawn), axis=0) * plane.steps).max() / frame.steps[axis]
    start, stop = max(first - margin, index - limit), min(last + margin, index + 1 + limit)
    return box_between([start], [stop], frame.shape[axis : axis + 1])[0]


def _decoded(scribble: Pixels | None) -> set[tuple[int, ...]]:
    return set() if scribble is None else set(map(tuple, scribble.points().tolist()))


def _encoded(pixels: set[tuple[int, ...]]) -> Pixels | None:
    if not pixels:
        return None
    points = np.array(list(pixels))
    starts, stops = points.min(axis=0), points.max(axis=0) + 1
    mask = np.zeros(stops - starts, bool)
    mask[tuple((points - starts).T)] = True
    return Pixels.of(mask, tuple(map(slice, starts.tolist(), stops.tolist())))
