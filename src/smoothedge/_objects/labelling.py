"""Every bright or dark object of an image."""

import math
import warnings
from collections.abc import Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from skimage import measure, morphology, segmentation

from .._base import checks
from .._base.arrays import Box, Floats, Integers, Mask
from .._edges.masked_image import as_mask
from .._gradient.plan import Lengths
from .boxes import (
    Region,
    bounds,
    fill_holes,
    label_holes,
    label_parts,
    labelled_boxes,
    largest_part,
    touches_border,
    whole,
    widened,
)
from .evidence import DISTINCT, sample_pixels, standardise, steepness, usual_colour
from .grid import Grid
from .inputs import ImageReader, open_scan
from .level_sets import LABEL_WEIGHTS, LabelWeights, Regions, find_regions, remove_shading
from .measure import convex_hull
from .snap import snap_to_edge

Polarity = Literal["auto", "bright", "dark"]
NARROW_NECKS = LabelWeights(neck=0.4, line=0.0)
#: A pixel may be so many times its neighbours, or the range of the image, and no more.
_HOT = 4
#: In pixels: how far the blur of an edge usually reaches.
_RIM = 4
#: A hole shows the background if it has less than this share of the object's contrast to it.
_ALIKE = 0.25
#: A dish covers this share of the image, as a well of a plate of six does. It holds so many round
#: objects more than others, and none of them covers more than this share of it.
_LEAST_DISH, _MANY, _LARGEST_CONTENT = 0.08, 5, 0.03
#: A shape is convex if it fills this share of its convex hull, and many are if they fill this.
_CONVEX, _ALL_CONVEX = 0.88, 0.92
#: In pixels. Added to each distance, it keeps the jags of a thin line from looking like necks.
_JAGS = 1.5
#: An object covers half of what is around a straight outline, and more at a notch.
_NOTCHED = 0.55
#: A larger object is parted on a coarser grid, and not snapped: blur hardly changes its size.
_MOST_CELLS = 2**18


class Labelled(NamedTuple):
    """A label image. If it is empty, `reason` is a sentence that tells why."""

    labels: Integers
    reason: str = ""


def label_objects(
    image: ArrayLike,
    *,
    polarity: Polarity = "auto",
    min_size: float | None = None,
    exclude_border: bool = False,
    spacing: Lengths = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> Integers:
    """Label every object that is brighter, or every one that is darker, than its surroundings.

    Each object gets the threshold at which its outline lies best on edges, so dim and bright
    objects are found together, under any lighting. Objects that touch are parted at their neck.
    A hole that shows the background stays open. Of a dish with colonies, the colonies are labelled.

    Parameters
    ----------
    image : array_like
        A 2D image or 3D volume of any real dtype. NaN and infinity are masked.
    polarity : {"auto", "bright", "dark"}
        Which objects to find. ``"auto"`` takes the kind that is better outlined.
    min_size : float, optional
        Leave out objects with less area or volume than this, in the units of `spacing`.
    exclude_border : bool
        Leave out objects that touch the image's border, or a masked pixel.
    spacing : float or sequence of float, optional
        The distance between pixels along each spatial axis. The default is 1.
    mask : array_like of bool, optional
        Where to look. Other pixels affect nothing.
    channel_axis : int, optional
        The axis of colour channels.
    workers : int, optional
        The most threads to use. It never changes the result.

    Returns
    -------
    ndarray of int32
        0 in the background, and 1, 2, … in the objects. It has no channel axis.

    Warns
    -----
    UserWarning
        If there is no object, with the reason.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> y, x = np.mgrid[:60, :80]
    >>> touching = (np.hypot(y - 30, x - 28) < 14) | (np.hypot(y - 30, x - 52) < 14)
    >>> int(smoothedge.label_objects(touching).max())
    2
    """
    labels, reason = find_labels(
        image,
        polarity=polarity,
        min_size=min_size,
        exclude_border=exclude_border,
        spacing=spacing,
        mask=mask,
        channel_axis=channel_axis,
        workers=workers,
    )
    if reason:
        warnings.warn(f"label_objects found {reason}", stacklevel=2)
    return labels


def bytes_needed(shape: tuple[int, ...], channels: int = 1) -> int:
    """Return the most memory that `label_objects` takes, beside the image of this spatial shape."""
    # As `benchmarks/objects.py` measures it: for the image, and for a tile of the boundary model.
    return math.prod(shape) * (28 + 12 * channels) + 256 * min(math.prod(shape), 2**20)


def find_labels(
    image: ArrayLike,
    *,
    polarity: Polarity = "auto",
    min_size: float | None = None,
    exclude_border: bool = False,
    spacing: Lengths = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    workers: int | None = None,
) -> Labelled:
    """Like `label_objects`, but return the reason for an empty result in place of a warning."""
    scan = open_scan(image, spacing, channel_axis, workers)
    checks.choice("polarity", polarity, get_args(Polarity))
    least = 0.0 if min_size is None else checks.non_negative("min_size", min_size)
    checks.flag("exclude_border", exclude_border)
    flat = scan.flattened(whole(scan.shape))
    if mask is not None:
        mask = checks.real_array("mask", mask)
        if mask.shape != scan.shape:
            raise ValueError(f"mask must have the image's shape {scan.shape}, got {mask.shape}")
        mask = as_mask(mask.reshape(flat.shape))
    channels, valid = standardise(flat.read(whole(flat.shape)), mask)
    labels = find_objects(channels, valid, flat, polarity, LABEL_WEIGHTS).reshape(scan.shape)

    if not labels.any():
        return Labelled(labels, "no object: no closed boundary stands out from the noise")
    keep = np.zeros(labels.max() + 1, bool)
    for number, box in labelled_boxes(labels):
        size = np.count_nonzero(labels[box] == number) * math.prod(scan.plan.spacing)
        is_cut = exclude_border and touches_border(box, scan.shape)
        keep[number] = size >= least * (1 - 1e-9) and not is_cut
    if exclude_border and not valid.all():
        keep[labels[ndimage.binary_dilation(~valid).reshape(scan.shape)]] = False
    reason = "" if keep.any() else "no object but those that min_size or exclude_border leaves out"
    return Labelled((keep.cumsum() * keep).astype(np.int32)[labels], reason)


def find_objects(
    channels: Floats, valid: Mask, scan: ImageReader, polarity: str, weights: LabelWeights
) -> Integers:
    """Return a label image, whose numbers may have gaps. The standard `channels` are changed."""
    for channel in channels:
        # A hot pixel would pass for the usual object, and all others for specks beside it.
        if max(channel.max(initial=0), -channel.min(initial=0)) > _HOT:
            around = ndimage.generate_binary_structure(channel.ndim, 1)
            around[(1,) * channel.ndim] = False
            most = _HOT * ndimage.maximum_filter(
                np.abs(channel), footprint=around, mode="mirror"
            ).clip(1)
            channel.clip(-most, most, out=channel)
    scene = _Scene(channels, valid, scan, polarity, weights)
    regions = scene.regions()
    if regions is None:
        return np.zeros(scan.shape, np.int32)
    dishes = [(dish, scene.contents(dish)) for dish in scene.dishes(regions)]
    full = [(dish, contents) for dish, contents in dishes if contents is not None]
    for (box, mask), _ in full:
        # The dish goes, and with it the table that it leaves in the corners.
        regions.labels[box][mask | (mask.shape == scan.shape)] = 0
    labels = scene.refine(regions)
    for dish, contents in full:
        np.add(contents, labels.max(), out=labels[dish.box], where=contents > 0)
    return labels


class _Scene(NamedTuple):
    """An image, or the floor of a dish in it."""

    channels: Floats
    valid: Mask
    scan: ImageReader
    polarity: str
    weights: LabelWeights

    def regions(self) -> Regions | None:
        """Even out the light, and return the kind of regions that is best outlined."""
        if not self.valid.any():
            return None
        remove_shading(self.channels, self.valid, self.scan)
        best = None
        for found in find_regions(*self):
            if best is None or self._merit(found, best) > self._merit(best, found):
                best = found
            del found  # Its labels need not outlast the search for the next kind.
        return best if best and len(best.merits) else None

    def _merit(self, regions: Regions, rivals: Regions) -> float:
        """Return the merit of the regions, but for those that are holes in their rivals."""
        merits = np.r_[0, regions.merits]
        if regions.merits.sum() > rivals.merits.sum():
            for number, box in labelled_boxes(rivals.labels):
                # What reaches most sides of the image is no object with holes, but a net of walls.
                starts, stops = bounds(box)
                if np.sum(starts == 0) + np.sum(stops == self.valid.shape) <= len(box):
                    box = widened(box, _RIM, self.valid.shape)
                    solid, holes = self._holes(box, rivals.labels[box] == number, rivals)
                    near = regions.labels[box]
                    merits[np.setdiff1d(near[holes], near[~solid])] = 0
        return float(merits.sum())

    def _holes(self, box: Box, mask: Mask, regions: Regions) -> tuple[Mask, Mask]:
        """Return a region with all its holes filled, and the holes that show its surroundings.

        Any other hole is a spot on the object, as a nucleolus is.
        """
        parts, is_hole = label_holes(mask)
        solid = mask | is_hole[parts]
        around = self.valid[box] & ~solid & (regions.labels[box] == 0)
        if not is_hole.any() or not around.any():
            return solid, np.zeros_like(mask)
        channels, squares = self.channels[:, *box], np.zeros(mask.shape, np.float32)
        for channel, usual in zip(channels, usual_colour(channels, around), strict=True):
            squares += np.square(ndimage.gaussian_filter(channel, 1 / self.scan.spacing) - usual)
        alike = squares < _ALIKE**2 * np.median(squares[sample_pixels(mask, 2000)])
        holes = solid & ~mask
        sizes, shown = (np.bincount(parts[holes], w, len(is_hole)) for w in (None, alike[holes]))
        # Blur leaves only the middle of a small hole clear.
        return solid, (shown > sizes / 10)[parts]

    def dishes(self, regions: Regions) -> Iterator[Region]:
        """Yield what is so large and convex that it may be a dish, a tray or a sheet."""
        shape, least = self.valid.shape, _LEAST_DISH * np.count_nonzero(self.valid)
        boxes = ((n, widened(box, _RIM, shape)) for n, box in labelled_boxes(regions.labels))
        large = [(number, box) for number, box in boxes if self.valid[box].size >= least]
        found = [Region(box, _solid(regions.labels[box] == number)) for number, box in large]
        corners = regions.labels[np.ix_(*[[0, -1]] * len(shape))]
        if corners.all():  # A dish that fills the picture leaves only these.
            found.append(Region(whole(shape), ~np.isin(regions.labels, corners)))
        for dish in found:
            size = np.count_nonzero(dish.mask)
            if least <= size < dish.mask.size and size > _CONVEX * convex_hull(dish.mask).volume:
                yield dish

    def contents(self, dish: Region) -> Integers | None:
        """Return the labels in a dish's box, if it holds many small, round and distinct objects."""
        channels, floor = self.channels[:, *dish.box], self._floor(dish)
        inner = self._replace(channels=channels.copy(), valid=floor)
        regions = inner.regions()
        if regions is None:
            return None
        usual, outside = usual_colour(channels, floor), usual_colour(channels, ~dish.mask)
        height = regions.height(inner.channels, self.scan.spacing)
        plain = height[sample_pixels(floor, 5000)]
        distinct = np.median(plain) + DISTINCT * np.median(np.abs(plain - np.median(plain)))
        largest, votes = _LARGEST_CONTENT * np.count_nonzero(floor), 0
        for number, box in labelled_boxes(regions.labels):
            mask = regions.labels[box] == number
            gaps = np.linalg.norm(channels[:, *box][:, mask].T - outside, axis=1)
            is_hole = np.quantile(gaps, 0.1) < _ALIKE * np.linalg.norm(usual - outside)
            is_round = largest > mask.sum() > _CONVEX * convex_hull(mask).volume
            votes += 1 if is_round and not is_hole and height[box][mask].max() > distinct else -1
        return inner.refine(regions) if votes >= _MANY else None

    def _floor(self, dish: Region) -> Mask:
        """Return a dish without its wall: the outer rings, as far as they are steep all round."""
        box, mask = dish
        grid = Grid.over(mask.shape, self.scan.spacing, _MOST_CELLS // 4)
        steps = grid.proportions
        depth = ndimage.distance_transform_edt(grid.reduce(mask) > 0.5, steps)
        slopes = steepness(grid.reduce(self.channels[:, *box]), 1, steps, 1)
        rings = np.arange(1, 2 + depth.max() // 4)
        usual = np.median(slopes[depth > 0]) + 1e-3
        steep = ndimage.median(slopes, np.ceil(depth), rings) > 2 * usual
        floor: Mask = np.greater(grid.expand(depth), rings[steep].max(initial=0) + 1)
        return floor & self.valid[box]

    def refine(self, regions: Regions) -> Integers:
        """Return the regions with their spots filled, snapped to the edge, and parted."""
        labels, count = np.zeros(self.valid.shape, np.int32), 0
        spacing, most = self.scan.spacing, max(_MOST_CELLS, math.prod(self.scan.shape) // 16)
        for number, box in labelled_boxes(regions.labels):
            # Room for the blur of the edge, which is taken to be narrower than the object.
            radius = (np.ptp(bounds(box), axis=0) * spacing).min() / 2
            box = widened(box, 3 + np.minimum(radius / spacing, 16), labels.shape)
            near, pixels = regions.labels[box], self.channels[:, *box]
            solid, holes = self._holes(box, near == number, regions)
            own = rough = solid & ~holes
            grid = Grid.over(rough.shape, spacing, most)
            if grid.shape == rough.shape:
                background = self.valid[box] & (near == 0) & ~rough
                own = snap_to_edge(pixels, pixels, grid, rough, background)
                own = fill_holes(own & ((near == 0) | rough), holes)
            cells, core = (grid.reduce(mask) > 0.5 for mask in (own, rough))
            chances, steps = grid.reduce(regions.chances[box]) / 100, grid.proportions
            pieces = split_touching(cells, core, chances, steps, self.weights)
            if grid.shape != rough.shape:
                pieces = grid.spread(segmentation.expand_labels(pieces, math.inf).clip(1))
            own &= (pieces > 0) & (labels[box] == 0) & self.valid[box]
            np.add(pieces, count, out=labels[box], where=own)
            count += int(pieces.max())
        return labels


def _solid(mask: Mask) -> Mask:
    parts, is_hole = label_holes(mask)
    return mask | is_hole[parts]


def split_touching(
    mask: Mask, rough: Mask, chances: Floats, steps: Floats, weights: LabelWeights
) -> Integers:
    """Return a label image of `mask`, cut at necks and boundaries. Specks off `rough` are lost."""
    pieces = _watershed(mask, rough, chances, steps, weights)
    if pieces.max() < 2 or measure.euler_number(mask, mask.ndim) >= label_parts(mask)[1]:
        return pieces
    # The holes may be gaps between convex objects, with a notch wherever two of those meet.
    solid = _solid(mask)
    lowest = ndimage.minimum_filter(np.where(mask, pieces, pieces.max()), 3)
    meeting = ndimage.maximum_filter(pieces, 3) > lowest
    radius = (np.count_nonzero(mask) * steps.prod() / pieces.max()) ** (1 / mask.ndim) / 2
    widths = 2 * np.ceil(radius / steps).astype(int) + 1
    enclosed = ndimage.uniform_filter(solid, widths.tolist(), float, "constant")[meeting & ~solid]
    hulls = sum(convex_hull(pieces[box] == number).volume for number, box in labelled_boxes(pieces))
    if len(enclosed) and np.median(enclosed) > _NOTCHED and mask.sum() > _ALL_CONVEX * hulls:
        return pieces
    if mask.ndim == 3:  # Tunnels cannot be filled.
        return mask.astype(np.int32)
    return _watershed(solid, solid, chances, steps, NARROW_NECKS) * mask


def _watershed(
    mask: Mask, rough: Mask, chances: Floats, steps: Floats, weights: LabelWeights
) -> Integers:
    if mask.all() or not (mask & rough).any():
        return mask.astype(np.int32)
    distance = ndimage.gaussian_filter(ndimage.distance_transform_edt(mask, steps), 1 / steps)
    peaks = mask & (distance == ndimage.maximum_filter(distance, 3))
    relief = np.log(distance + _JAGS) - weights.line * ndimage.gaussian_filter(chances, 1 / steps)
    relief[~mask] = floor = relief[mask].min() - 1
    if np.count_nonzero(peaks) > 1:
        # A boundary only deepens a neck. Alone it would cut a nucleolus out of its nucleus.
        seeds = np.where(peaks, relief - weights.neck, floor)
        peaks = morphology.local_maxima(morphology.reconstruction(seeds, relief))
    markers, count = label_parts(peaks & mask & rough)
    if count < 2:
        return largest_part(mask).astype(np.int32)
    return np.asarray(segmentation.watershed(-relief, markers, mask=mask), np.int32)
