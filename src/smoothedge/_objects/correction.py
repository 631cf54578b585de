"""Correcting an outline with clicks and scribbles, each of which changes only its surroundings.

A correction needs the outline and the image, and no history, so it does the same to an outline
that was just found, read from a file or painted. People click in the middle of an error, so a
click's distance from the outline tells how large the error is. Within that reach, a cut decides.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, spatial, special
from skimage import morphology, segmentation

from .._base.arrays import Box, Integers
from .boxes import Region, label_holes, label_parts, parts_at, widened
from .energy import CERTAIN, Energy
from .evidence import DISTINCT, standardise, usual_colour
from .grid import Window, blur
from .inputs import ImageReader, Prompts
from .snap import snap_to_edge

#: Nothing changes beyond this multiple of a click's reach.
_FARTHEST = 3.0
#: An inside click counts as no deeper than this share of the object's radius, so it reaches about
#: one radius and at most doubles the object. Further out, it may be on a thin limb.
_DEEPEST = 0.6
#: How many pixels a click may be off the middle of an error.
_AIM = 2
#: A neck has less than this share of the width on either side.
_NECK = 0.75
#: What a click cuts off goes with it, if it is less than this share of the object.
_SCRAP = 0.25


class Weights(NamedTuple):
    """What `fitting/outlines.py` fits. Gains are in log odds that a cell is part of the error."""

    #: A click reaches a multiple of its depth in the error, plus a share of the object's radius.
    reach: float = 1.0
    least_reach: float = 0.2
    #: The gain at the click, and the loss far from it.
    gain: float = 5.0
    inertia: float = 2.0
    #: The loss for lying further from the outline than the click does.
    depth: float = 5.0
    #: The loss for differing from the click's colour, and the weight of the histograms' odds.
    colour: float = 1.3
    likeness: float = 0.7
    #: The cost of a unit of boundary where there is no edge.
    stiffness: float = 0.15


#: In 2D and in 3D.
WEIGHTS = {2: Weights(), 3: Weights(reach=1.3, least_reach=0.22, likeness=1.3)}


class _Stroke(NamedTuple):
    """The pixels of a click or scribble that are on the wrong side of the outline."""

    #: How far from the outline they lie, up to the object's radius.
    depth: float
    adds: bool
    pixels: Region


def correct(
    scan: ImageReader, outline: Region, prompts: Prompts, limit: Box, weights: Weights
) -> Region:
    """Return `outline` so changed that it obeys the prompts' clicks, and grows only within `limit`.

    Each click was made on the outline that the earlier ones gave, so they are replayed in order.
    Of the next inside and the next outside one, the deeper is taken to have come first.
    """
    waiting = {True: _connected(prompts.inside), False: _connected(prompts.outside)}
    outline, settled = outline.trimmed(), prompts.settled
    while True:
        heads = [_first_disobeyed(scan, outline, waiting[adds], adds) for adds in waiting]
        if not any(heads):
            return outline
        stroke, marks = max(filter(None, heads), key=lambda head: head[0].depth)
        waiting[stroke.adds] = [each for each in waiting[stroke.adds] if each is not marks]
        # What was settled the other way gives in where it is joined to the stroke.
        opposed = settled.mask & (outline.on(settled.box) != stroke.adds)
        held = Region(settled.box, opposed & ~parts_at(opposed, marks.on(settled.box)))
        change = _narrowed(scan, _error(scan, outline, stroke, held, weights), stroke)
        if not stroke.adds:
            change = _with_spur(scan, outline, change, stroke).minus(held)
        change = _with_scraps(scan, outline, change, stroke, held)
        outline = outline.plus(change.within(limit)) if stroke.adds else outline.minus(change)
        outline, settled = outline.trimmed(), settled.plus(marks)


def _connected(points: Integers) -> list[Region]:
    """Return the clicks and scribbles among pixels, in the order of their first pixels."""
    if len(points) < 2:
        return [Region.at(points)]
    pairs = spatial.KDTree(points).query_pairs(1, p=np.inf, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points),) * 2)
    count, numbers = sparse.csgraph.connected_components(links, directed=False)
    return [Region.at(points[numbers == number]) for number in range(count)]


def _radius(scan: ImageReader, outline: Region) -> float:
    """Return the radius of a ball as large as the object, and at least a pixel."""
    ndim = outline.mask.ndim
    size = np.count_nonzero(outline.mask) * scan.spacing.prod()
    return max(float(size / (math.pi if ndim == 2 else 4 / 3 * math.pi)) ** (1 / ndim), 1.0)


def _first_disobeyed(
    scan: ImageReader, outline: Region, waiting: list[Region], adds: bool
) -> tuple[_Stroke, Region] | None:
    for marks in waiting:
        wrong = Region(marks.box, marks.mask & (outline.on(marks.box) != adds))
        if wrong.mask.any():
            depth = radius = _radius(scan, outline) * (_DEEPEST if adds else 1)
            box = widened(marks.box, radius / scan.spacing, scan.shape)
            right = outline.on(box) == adds
            rim = Region(box, right & ndimage.binary_dilation(~right)).points()
            if len(rim):
                depths = spatial.KDTree(rim * scan.spacing).query(wrong.points() * scan.spacing)[0]
                depth = min(float(np.median(depths)), radius)
            return _Stroke(depth, adds, wrong), marks
    return None


def _error(
    scan: ImageReader, outline: Region, stroke: _Stroke, held: Region, weights: Weights
) -> Region:
    """Return the pixels around a stroke that belong on the other side of the outline."""
    reach = weights.reach * stroke.depth + weights.least_reach * _radius(scan, outline)
    box = widened(stroke.pixels.box, _FARTHEST * reach / scan.spacing, scan.shape)
    window = Window.read(scan, box, roughly=True)
    region, grid, energy = window.region, window.grid, Energy(window)
    right, marked, fixed = (
        outline.on(region) == stroke.adds,
        stroke.pixels.on(region),
        held.on(region),
    )
    clicked, kept = grid.holding(marked), grid.reduce(right) > 0.5

    distance = ndimage.distance_transform_edt(~clicked, grid.steps) / reach
    depth = ndimage.distance_transform_edt(~kept, grid.steps) * kept.any()
    # The depth of the narrowest place on the way from the click, and how much deeper a cell lies.
    passage = morphology.reconstruction(depth * clicked, depth)
    beyond = (depth - passage) / (stroke.depth + _AIM)
    spread = np.sqrt(energy.colours[:, energy.in_box].var(axis=1).sum()) + 1e-6
    gain = weights.gain * np.exp(-(distance**2)) - weights.inertia * distance / 2
    gain -= weights.depth * beyond
    gain -= weights.colour * np.minimum(energy.colour_distance(clicked) / spread, 3)
    belief, near = np.where(kept, 1, special.expit(gain)), np.exp(-0.5 * distance**2)
    gain += weights.likeness * energy.appearance.log_odds(belief * near, (1 - belief) * near)
    # What swells again behind a neck is another part, down to its rim.
    own = passage >= _NECK * passage.max()
    parts = segmentation.watershed(-depth, own + 2 * (~own & (_NECK * depth > passage)), mask=~kept)
    gain[parts == 2] = np.minimum(gain[parts == 2], -weights.inertia)
    gain[(distance > _FARTHEST) | grid.holding(fixed)] = -CERTAIN
    gain[kept | clicked] = CERTAIN
    moved = parts_at((energy.cut(gain, weights.stiffness) > 0) & ~kept | clicked, clicked)

    cells = (kept | moved) == stroke.adds
    change = snap_to_edge(window.channels, window.cells, grid, cells, ~cells) == stroke.adds
    change &= grid.expand(ndimage.maximum_filter(moved, 3)) > 0.5
    if not change[marked].any():
        # The image speaks against the click. Bend the outline to it, so as to leave no speck.
        gaps = ndimage.distance_transform_edt(~marked, scan.spacing)
        change = gaps <= gaps[right].min(initial=stroke.depth)
    change &= ~right & ~fixed & (window.valid | (not stroke.adds))
    return Region(region, parts_at(change | marked, marked))


def _narrowed(scan: ImageReader, error: Region, stroke: _Stroke) -> Region:
    """Return only what looks like the stroke, if that stands out from the rest of an error.

    On a small hole or a thin bone, a click's depth says nothing about the size of the error.
    """
    box, mask = error.trimmed()
    channels = blur(standardise(scan.read(box))[0], 0.7 / scan.spacing)
    marked, colours = stroke.pixels.on(box), np.moveaxis(channels, 0, -1)
    own, usual = (
        np.linalg.norm(colours - usual_colour(channels, where), axis=-1) for where in (marked, mask)
    )
    if np.median(usual[marked]) > DISTINCT * np.median(usual[mask]) + 1e-3:
        mask = parts_at(mask & (own < usual) | marked, marked)
    return Region(box, mask)


def _with_spur(scan: ImageReader, outline: Region, cut: Region, stroke: _Stroke) -> Region:
    """Add to a cut the thin branch that it goes right through, however long that is."""
    thickness = 2 * stroke.depth + scan.spacing.min()
    around = widened(stroke.pixels.box, thickness / scan.spacing, scan.shape)
    if outline.minus(cut).on(around).sum() > _SCRAP * outline.on(around).sum():
        return cut
    box = widened(outline.box, 1, scan.shape)
    mask = outline.on(box)
    core = ndimage.distance_transform_edt(mask, scan.spacing) > thickness
    if not core.any():
        return cut
    beyond = ndimage.distance_transform_edt(~core, scan.spacing) - thickness
    branch = parts_at(mask & (beyond > 1), stroke.pixels.on(box))
    is_spur = beyond[branch].max(initial=0) > thickness and branch.sum() < _SCRAP * mask.sum()
    return cut.plus(Region(box, branch)) if is_spur else cut


def _with_scraps(
    scan: ImageReader, outline: Region, change: Region, stroke: _Stroke, held: Region
) -> Region:
    """Add to a change the small pieces that it cuts off the object, or closes in as holes."""
    box = widened(outline.plus(change.trimmed()).box, 1, scan.shape)
    side = outline.on(box) != stroke.adds
    changed = parts_at(change.on(box) & side, stroke.pixels.on(box))
    rest = parts_at(side, changed) & ~changed
    pieces, is_hole = label_holes(~rest) if stroke.adds else (label_parts(rest)[0], True)
    sizes = np.bincount(pieces[rest], minlength=pieces.max() + 1)
    remaining = np.count_nonzero(outline.on(box) & ~changed)
    is_scrap = is_hole & (sizes > 0) & (sizes < _SCRAP * remaining)
    is_scrap[pieces[held.on(box)]] = False
    return Region(box, changed | is_scrap[pieces])
