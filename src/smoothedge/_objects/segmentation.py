"""One object from a box, clicks or scribbles.

One cut cannot tell a faint round tumour from a bright thin bone, because each needs its own
first guess at the object's colours. So each guess gets a cut, and the cuts are ranked.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._base.arrays import Box, Floats, Integers, Mask
from .._gradient.plan import Lengths
from . import correction
from .boxes import (
    Region,
    bounding_box,
    bounds,
    box_between,
    fill_holes,
    label_holes,
    largest_part,
    parts_at,
    whole,
    widened,
)
from .energy import CERTAIN, Energy
from .evidence import SURE, noise_level
from .grid import Window, blur, cell_gradient
from .inputs import ImageReader, Prompts, check_mask, check_prompts, open_scan
from .snap import snap_to_edge

#: The share of the box's width that a user usually leaves free on each side.
_USUAL_MARGIN = 0.12
#: A look counts as the box's own if it is more than so many times commoner there than around it.
_RARE = 5
#: The ellipses that are tried, as changes to the usual radius, and those for a box with no margin.
_RADII, _TIGHT = (-0.13, 0.0, 0.15), (0.2, 0.32)
#: The first and last of four clusters of colour, from dark to bright, that make up each guess.
_CLUSTERS = ((0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (1, 2), (2, 3), (0, 3))
#: The widest gap in a line that still encloses an object, as a share of the box's width.
_WIDEST_GAP = 0.2
#: Below this probability, a slope is no boundary however quiet its surroundings are.
_DOUBTFUL = 0.25
#: One slope of Gaussian noise in 30,000 is so many times their root mean square.
_STEEPEST_NOISE = 3.2
#: The first window's half-width in pixels, and the ratio from one window to the next.
_FIRST_REACH, _GROWTH = 10, 1.6
#: A click in a blank part of a huge image must not read all of it.
_MOST_PIXELS = 2**26
#: An outline that is less open than this is closed. The search settles for twice or three times
#: as much after two or three windows without a better one.
_CLOSED = 0.15
#: A disobeyed click is as bad as this share of open boundary.
_DISOBEDIENCE = 0.25
#: The image's border closes an object a little, but the background too is closed by it.
_BORDER = 0.7
#: Noise makes closed specks of about so many pixels.
_SPECK = 12


class Weights(NamedTuple):
    """What `fitting/outlines.py` fits. Lengths are in half-widths of the box, gains in log odds."""

    #: The loss for lying at the box's very rim.
    rim_loss: float = 3.5
    #: The usual object's radius, in 2D and in 3D.
    radius_2d: float = 0.7
    radius_3d: float = 0.58
    #: The gain for each unit of depth in that ellipse, for candidates led by shape and by colour.
    shape_pull: float = 9.0
    colour_pull: float = 4.0
    #: The cost of a unit of boundary where there is no edge, for candidates and for the result.
    candidate_stiffness: float = 0.35
    stiffness: float = 0.18
    #: The gain for lying in all candidates and not in none, and the weight of colour beside it.
    consensus: float = 4.0
    colour: float = 0.7
    #: A guess's log probability for each measure of `Guesser.misfits`.
    ranking: tuple[float, ...] = (-567.0, -0.949, -0.59, -3.37)


WEIGHTS = Weights()


def segment(
    image: ArrayLike,
    *,
    box: Sequence[slice] | None = None,
    inside: ArrayLike | None = None,
    outside: ArrayLike | None = None,
    outline: ArrayLike | None = None,
    spacing: Lengths = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> Mask:
    """Outline one object, given a box around it, points in and beside it, or both.

    Start with a box or one click, and add a click in the middle of whatever is wrong. The
    outline follows edges, and crosses their gaps by the shortest way. Only the object's
    surroundings are read, so the cost does not depend on the image's size.

    Parameters
    ----------
    image : array_like
        A 2D image or 3D volume of any real dtype. It may be a dask or Zarr array. NaN and
        infinity are left out of the object.
    box : tuple of slice, optional
        A slice for each spatial axis, such as ``np.s_[40:90, 100:180]``. The object stays within
        it. An `inside` point beyond the box widens it.
    inside, outside : array_like, optional
        Pixels that are, and are not, in the object: a list of points as array indices, or a
        boolean mask such as a scribble. They are always obeyed. List points in the order
        in which they were clicked, as each corrects the outline that the earlier ones gave,
        and only near itself.
    outline : array_like of bool, optional
        A mask for the clicks to correct, in place of a box. It may come from anywhere.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The default is 1.
    channel_axis : int, optional
        The axis of colour channels.
    workers : int, optional
        The most threads to use. It never changes the result.

    Returns
    -------
    ndarray of bool
        True in the object. It has no channel axis.

    Warns
    -----
    UserWarning
        If the image is flat or mere noise there. Only the `inside` pixels are then true.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> image = np.zeros((60, 60))
    >>> image[20:40, 10:40] = 1
    >>> int(smoothedge.segment(image, inside=[(30, 20)]).sum())
    600
    """
    if spacing is None and isinstance(box, tuple) and len(box) == 3 and slice(None) not in box:
        spacing = (1, 1, 1)  # Such a box says that a stack of few slices is no colour image.
    scan = open_scan(image, spacing, channel_axis, workers)
    first = None if outline is None else check_mask("outline", outline, scan.shape)
    prompts = check_prompts(scan.shape, box, inside, outside, first)
    found = outline_object(scan, prompts)
    if found is None:
        warnings.warn("segment found no object: no boundary stands out there", stacklevel=2)
        found = Region.at(prompts.inside)
    return found.on(whole(scan.shape))


def outline_object(scan: ImageReader, prompts: Prompts) -> Region | None:
    """Return the object that checked prompts point at, or None if the image shows none there."""
    extent = prompts.extent(scan.shape)
    flat = scan.flattened(extent)
    if flat is not scan and flat.plane:
        axis, index = flat.plane
        found = outline_object(flat, prompts.in_plane(axis, index))
        return found and Region.at(np.insert(found.points(), axis, index, axis=1))
    if prompts.box is not None:
        first = outline_in_box(scan, prompts.box, WEIGHTS)
    elif prompts.outline.mask.size or not len(prompts.inside):
        first = prompts.outline
    else:
        first = _outline_at_clicks(scan, prompts)
    limit = extent if prompts.box else whole(scan.shape)
    return first and correction.correct(scan, first, prompts, limit, correction.WEIGHTS[len(limit)])


def outline_in_box(scan: ImageReader, box: Box, weights: Weights) -> Region | None:
    """Return the object around which a user has most likely drawn `box`."""
    guesser = Guesser(Window.read(scan, box), weights)
    if not _shows_boundary(scan, guesser):
        return None
    masks = guesser.in_box()
    scores = guesser.misfits(masks) @ weights.ranking
    chances = np.exp(scores - scores.max())
    return guesser.settle(np.tensordot(chances / chances.sum(), masks, 1))


def _shows_boundary(scan: ImageReader, guesser: "Guesser") -> bool:
    """Tell whether a box holds a boundary that is at least half as long as the box is wide.

    The model is in doubt about faint or soft edges, and about coarse noise. But noise is the same
    all around the box, and its slopes follow a known law.
    """
    window, chances = guesser.window, guesser.energy.chances[guesser.energy.in_box]
    ndim = len(window.box)
    share = 1 - 0.5 / len(chances) ** (1 / ndim)
    chance = np.quantile(chances, share)
    if not _DOUBTFUL < chance < SURE:
        return bool(chance >= SURE)
    starts, stops = bounds(window.region)[0] + bounds(window.box)
    box = box_between(starts, stops, scan.shape)
    wide = Window.read(scan, widened(box, (stops - starts) / ndim, scan.shape))
    in_box = wide.grid.reduce(Region(box, np.ones(stops - starts, bool)).on(wide.region)) > 0
    steps = wide.grid.proportions
    for sigma in (1.0, 2.5):
        slopes = np.linalg.norm(cell_gradient(wide.cells, sigma, steps), axis=(0, 1))
        if np.quantile(slopes[in_box], share) > _STEEPEST_NOISE * noise_level(slopes, ndim):
            return True
    return False


class Guesser:
    """Guesses at the object in a window's box, as stacks of masks on its grid."""

    def __init__(self, window: Window, weights: Weights) -> None:
        self.window, self.weights, self.energy = window, weights, Energy(window)
        in_box = self.energy.in_box
        radius, inset = _places(window)
        #: How deep each cell lies in the ellipse of the usual object.
        self.depth = (weights.radius_2d if radius.ndim == 2 else weights.radius_3d) - radius
        #: 0 for a look that only occurs in the box, and 1 for one that is common around it. The
        #: first belongs to the object wherever it lies, or a tight box would cut off the corners.
        self.ordinary: Floats = np.ones(in_box.shape, np.float32)
        if not in_box.all():
            odds = self.energy.appearance.log_odds(1.0 * in_box, 1.0 - in_box, mixing=0)
            self.ordinary = np.clip(_RARE * np.exp(-odds), 0, 1)
        #: The loss for lying in the margin that the user has probably left.
        self.rim_loss = weights.rim_loss * np.clip(1 - inset / _USUAL_MARGIN, 0, 1) * self.ordinary

    def in_box(self) -> Mask:
        """Return objects around which a user might have drawn the box, with a margin or without."""
        gains = [gain - self.rim_loss for gain in self._gains(self.energy.in_box)]
        gains += [self._near_ellipse(change, self.weights.colour_pull) for change in _TIGHT]
        stiffness = self.weights.candidate_stiffness
        masks = [largest_part(self._cut(gain, stiffness)) for gain in gains]
        # A box around a membrane or a skull means what lies within, even if the line is broken.
        return np.array([_fill_cavities(mask, _WIDEST_GAP / self.energy.steps) for mask in masks])

    def at_clicks(self, inside: Mask, outside: Mask) -> tuple[float, Mask]:
        """Return the object at the cells `inside` that is best closed, and how open it is."""
        gains = self._gains(inside) + self._similarities(inside)
        cuts = (self._cut(gain - self.rim_loss, self.weights.candidate_stiffness) for gain in gains)
        masks = np.array([fill_holes(parts_at(cut, inside), outside) for cut in cuts])
        pixels = masks.reshape(len(masks), -1).sum(axis=1) * self.window.grid.zoom.prod()
        gaps, on_box, on_border, steepness = _judge_boundaries(self.energy, masks)
        # What the window cuts short is seen better through the next one.
        faults = gaps + 2 * on_box + _BORDER * on_border + (_SPECK / (pixels + 1)) ** 2
        # The halo around a bright object is closed too, but less steep than its edge.
        steepest = steepness[faults <= faults.min() + _CLOSED].max() + 1e-9
        faults += _CLOSED * np.maximum(1 - steepness / steepest, 0)
        for disobeyed in (~masks[:, inside], masks[:, outside]):
            # A whole scribble counts as five clicks.
            faults += _DISOBEDIENCE * disobeyed.sum(axis=1) / max(disobeyed.shape[1] / 5, 1)
        return float(faults.min()), masks[faults.argmin()]

    def misfits(self, masks: Mask) -> Floats:
        """Return a row for each mask, which tells how unlikely the box was drawn around it.

        The mask leaves much of the box unused, lacks edges, looks like the rest of the window, or
        fills the box with no edges to show for it.
        """
        margins = []
        for axis in range(masks.ndim - 1):
            others = tuple(k for k in range(masks.ndim - 1) if k != axis)
            spans = np.asarray(masks.any(axis=tuple(k + 1 for k in others)))
            spans = spans[:, self.energy.in_box.any(axis=others)]
            margins += [ends.argmax(axis=1) / ends.shape[1] for ends in (spans, spans[:, ::-1])]
        unused = np.maximum(np.array(margins) - 2 * _USUAL_MARGIN, 0).mean(axis=0)
        gaps, on_box, on_border, _ = _judge_boundaries(self.energy, masks)
        # A loose box is excused if there is no doubt about the outline.
        excused = np.minimum(0.2 + gaps / 0.15, 1)
        # The limits keep one perfect or hopeless measure from deciding alone.
        measures = [
            np.minimum(unused, 0.15) ** 2 * excused,
            np.log(0.03 + np.minimum(gaps + on_border / 4, 1)),
            np.log(0.02 + self.energy.appearance.overlaps(masks, ~masks)),
            np.sqrt(on_box) * gaps,
        ]
        return np.column_stack(measures)

    def settle(self, belief: Floats) -> Region:
        """Return the pixels of one object, given the share of the guesses that hold each cell."""
        window, weights = self.window, self.weights
        belief = blur(belief.astype(np.float32), [0.5] * belief.ndim)
        gain = weights.consensus * (belief - 0.5) + weights.colour * self._likeness(belief)
        cells = fill_holes(largest_part(self._cut(gain, weights.stiffness)))
        snapped = snap_to_edge(window.channels, window.cells, window.grid, cells, ~cells)
        mask = np.zeros_like(snapped)
        mask[window.box] = snapped[window.box]
        return Region(window.region, fill_holes(largest_part(mask)) & window.valid)

    def _gains(self, cells: Mask) -> list[Floats]:
        """Return gains for lying near an ellipse, or in a range of the colours of `cells`."""
        gains = [self._near_ellipse(change, self.weights.shape_pull) for change in _RADII]
        central = np.clip(0.7 + 2 * self.depth, 0, 1)
        cluster = _cluster(self.energy.colours, central >= min(0.5, central.max()))
        pull = self.weights.colour_pull * np.clip(self.depth, -0.5 * self.ordinary, 0.5)
        ranges = ((cluster >= first) & (cluster <= last) for first, last in _CLUSTERS)
        return gains + [self._likeness(central * one) + pull for one in ranges if one[cells].any()]

    def _near_ellipse(self, change: float, pull: float) -> Floats:
        depth = self.depth + change
        pulled: Floats = pull * np.clip(depth, -0.5, 0.5)
        return self._likeness(np.clip(0.5 + 2 * depth, 0, 1)) + pulled

    def _similarities(self, inside: Mask) -> list[Floats]:
        """Return gains for being near the colour of the cells `inside`, from strict to lenient."""
        distance = self.energy.colour_distance(inside)
        ordered = np.sort(distance.ravel()[::3])
        widest = ordered[len(ordered) * 49 // 50] / 2 + 1e-4
        tolerances = np.geomspace(max(2 * ordered[len(ordered) // 8], widest / 16), widest, 4)
        # As strong as the pull to an ellipse, so that a thin object pays for its long boundary.
        gain = self.weights.shape_pull
        return [gain * np.maximum(1 - distance / float(tolerance), -1) for tolerance in tolerances]

    def _likeness(self, belief: Floats) -> Floats:
        """Return the log odds that a cell is inside, by its look alone, if `belief` is right."""
        inside = belief * self.energy.in_box
        return self.energy.appearance.log_odds(inside, 1 - inside)

    def _cut(self, gain: Floats, stiffness: float) -> Mask:
        """Return the cells of the box that have the most gain for their boundary. Never none."""
        in_box = self.energy.in_box
        field = self.energy.cut(np.where(in_box, gain, -CERTAIN), stiffness)
        top = field.max()
        return field > 0 if top > 0 else field >= (top + np.median(field[in_box])) / 2


def _outline_at_clicks(scan: ImageReader, prompts: Prompts) -> Region | None:
    """Return the smallest well-closed object at the inside clicks."""
    from .labelling import NARROW_NECKS, split_touching

    clicks = Region.at(prompts.inside)
    found = _search(scan, clicks, Region.at(prompts.outside)).trimmed().plus(clicks)
    starts, stops = bounds(found.box)
    margin = 2 + (stops - starts) / 5
    window = Window.read(scan, box_between(starts - margin, stops + margin, scan.shape))
    guesser, grid = Guesser(window, WEIGHTS), window.grid
    if not _shows_boundary(scan, guesser):
        return None
    mask = grid.reduce(found.on(window.region)) > 0.5
    # Objects that touch are closed better together than apart, so part them at narrow necks.
    steps = grid.proportions
    pieces = split_touching(mask, mask, np.zeros(mask.shape), steps, NARROW_NECKS)
    clicked = pieces[grid.holding(clicks.on(window.region))]
    if clicked.any():
        mask &= np.isin(pieces, clicked)
    return guesser.settle(1.0 * mask)


def _search(scan: ImageReader, inside: Region, outside: Region) -> Region:
    """Look through ever larger windows, and return the best that any of them shows."""
    first, last = bounds(inside.box)
    reach = max(_FIRST_REACH, ((last - first) * scan.spacing).max() / 4) / scan.spacing
    least, misses, last_span = math.inf, 0, np.full((2, len(first)), np.inf)
    while True:
        box = box_between(first - reach, last + reach, scan.shape)
        window = Window.read(scan, box, roughly=True)
        region, grid = window.region, window.grid
        marks = (grid.holding(side.on(region)) for side in (inside, outside))
        fault, mask = Guesser(window, WEIGHTS).at_clicks(*marks)
        span = bounds(region)[0] + grid.zoom * bounds(bounding_box(mask) or whole(mask.shape))
        # A piece of something long grows with the window, and a whole object does not.
        moved = np.abs(span - last_span) > 0.05 * np.ptp(span, axis=0) + grid.zoom
        seen_twice = fault < _CLOSED and not moved.any()
        misses, last_span = 0 if fault < least else misses + 1, span
        if not misses:
            best, least = (region, grid, mask), fault
        given_up = misses > 1 and least < _CLOSED * min(misses, 3)
        too_large = window.channels[0].size * _GROWTH ** len(box) > _MOST_PIXELS
        if seen_twice or given_up or too_large or box == whole(scan.shape):
            region, grid, mask = best
            return Region(region, grid.expand(mask) > 0.4)
        reach *= _GROWTH


def _places(window: Window) -> tuple[Floats, Floats]:
    """Return how far out each cell is, where the box's ellipse has 1, and its inset."""
    grid = window.grid
    squares, inset = np.zeros(grid.shape, np.float32), np.ones(grid.shape, np.float32)
    for centres, side, length in zip(grid.centres(), window.box, grid.pixels, strict=True):
        # Where the image's border stops the box, the user had no room for a margin.
        slack = _USUAL_MARGIN / 2 * (side.stop - side.start)
        start = side.start - slack * (side.start == 0)
        stop = side.stop + slack * (side.stop == length)
        offsets = np.abs(2 * centres - start - stop) / (stop - start)
        squares += np.square(offsets)
        np.minimum(inset, (1 - offsets) / 2, out=inset)
    return np.sqrt(squares), inset


def _fill_cavities(mask: Mask, radii: Floats) -> Mask:
    """Fill what a mask encloses but for gaps of up to twice `radii` cells."""
    widths = (2 * np.round(radii) + 1).astype(int)
    parts, is_hole = label_holes(ndimage.maximum_filter(mask, widths.tolist()))
    if not is_hole.any():
        return mask
    return fill_holes(mask | ndimage.maximum_filter(is_hole[parts], (widths + 2).tolist()))


class _Boundaries(NamedTuple):
    """A value for each mask."""

    #: The share of the boundary that is not on an edge.
    gaps: Floats
    #: What lies against the box, and what the image's border cuts, as shares of the boundary.
    on_box: Floats
    on_border: Floats
    #: The mean gradient on the boundary.
    steepness: Floats


def _judge_boundaries(energy: Energy, masks: Mask) -> _Boundaries:
    """Return how well edges close each mask, in terms that do not depend on the window's size."""
    count, ndim = len(masks), masks.ndim - 1
    normals = cell_gradient(masks.astype(np.float32), 0, energy.steps).reshape(ndim, count, -1)
    rims = np.linalg.norm(normals, axis=0)
    length = rims.sum(axis=1) + 1e-6
    cells, strength = masks.reshape(count, -1).astype(np.float32), energy.strength.ravel()
    # Only the slope across a boundary closes it: a cut through a vessel is near edges too.
    slopes = energy.slopes.reshape(ndim, -1, len(strength))
    across = np.sqrt(np.square(np.einsum("akn,acn->kcn", normals, slopes)).sum(axis=1))
    across /= rims + 1e-6
    # An edge must stand out from the object's own texture, and not vanish beside its other edges.
    core = cells * blur(masks.astype(np.float32), [1.5] * ndim).reshape(count, -1) ** 8
    # A thin object has no core that its edges leave alone, so the window's texture stands in.
    usual, stand_in = np.median(strength), cells.sum(axis=1) / 20 + 1e-9
    roots = core @ np.sqrt(strength) + stand_in * np.sqrt(usual)
    texture = np.square(roots / (core.sum(axis=1) + stand_in))
    steepness = rims @ strength / length
    least = np.maximum(2 * np.minimum(texture, 2 * usual), steepness / 8)
    ratio = np.minimum(across / (least[:, None] + 1e-4), 100)
    gaps = (rims / (1 + np.square(np.square(ratio)))).sum(axis=1) / length

    beyond = blur((~energy.in_box).astype(np.float32), [1.0] * ndim)
    border = np.ones(masks.shape[1:], bool)
    border[tuple(slice(1, -1) if side > 2 else slice(None) for side in masks.shape[1:])] = False
    faces = length * energy.steps.min()
    on_box, on_border = cells @ (beyond > 0.03).ravel() / faces, cells @ border.ravel() / faces
    return _Boundaries(gaps, on_box, np.minimum(on_border, 1), steepness)


def _cluster(colours: Floats, where: Mask) -> Integers:
    """Return each cell's cluster, by a few rounds of k-means on the cells `where`."""

    def nearest(points: Floats) -> Integers:
        return np.asarray((2 * points.T @ centres - np.square(centres).sum(axis=0)).argmax(axis=1))

    sample = colours[:, where]
    sample = sample[:, :: 1 + sample.shape[1] // 500]
    ranks = (np.linspace(0.04, 0.96, 4) * sample.shape[1]).astype(int)
    centres = sample[:, np.argsort(sample[0])[ranks]]
    for _ in range(4):
        members = nearest(sample)[:, None] == np.arange(4)
        centres = (sample @ members + 1e-3 * centres) / (members.sum(axis=0) + 1e-3)
    return nearest(colours.reshape(len(colours), -1)).reshape(where.shape)
