"""Which voxels of a Labels layer a new outline may change.

An outline takes only background, and gives up only what an earlier outline of the same object put
there. So other objects stay whole, and so does what the user painted, erased or traced.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import draw

from ...._base.arrays import Array, Box
from ...._objects.boxes import bounding_box, bounds, box_between, widened
from ...._pipeline.prompts import ObjectPrompts
from ..frames import Frame
from .prompting import find_outline, with_pixels


class Region(NamedTuple):
    """A mask that fills a box."""

    box: Box
    mask: Array

    def on(self, box: Box) -> Array:
        """Return the mask in a box that holds its own."""
        starts, stops = bounds(box)
        result = np.zeros(stops - starts, bool)
        result[tuple(map(slice, *(end - starts for end in bounds(self.box))))] = self.mask
        return result

    def indices(self) -> Array:
        """Return a row of indices for each true voxel."""
        return np.asarray(np.argwhere(self.mask) + bounds(self.box)[0])


@dataclasses.dataclass(frozen=True, eq=False)
class Outlined:
    """An object's prompts in one frame, and the voxels that its outlines have put in the layer."""

    prompts: ObjectPrompts
    #: A voxel of these that is now background was erased by the user, and stays so.
    written: Region | None = None

    def was_written(self, points: Array) -> Array:
        """Tell for each row of indices whether an outline put that voxel in the layer."""
        result = np.zeros(len(points), bool)
        if self.written is not None:
            starts, stops = bounds(self.written.box)
            within = ((points >= starts) & (points < stops)).all(axis=1)
            result[within] = self.written.mask[tuple((points[within] - starts).T)]
        return result


class Edit(NamedTuple):
    """The voxels that an object gains and loses, as rows of indices."""

    gained: Array
    lost: Array


def merge(
    labels: Array, before: Outlined, prompts: ObjectPrompts, found: Region, clicked: Array
) -> tuple[Edit, Outlined]:
    """Put `found` in place of the last outline. Erased parts return if they are `clicked`."""
    old = before.written or Region(found.box, np.zeros_like(found.mask))
    ends = np.array([*bounds(found.box), *bounds(old.box)])
    box = box_between(ends.min(axis=0), ends.max(axis=0), labels.shape)
    part, wanted, written = np.asarray(labels[box]), found.on(box), old.on(box)
    kept, erased = written & (part == prompts.label), written & (part == 0)
    erased &= ~_pieces(erased & wanted, clicked - bounds(box)[0])
    gained, lost = wanted & (part == 0) & ~erased, kept & ~wanted
    edit = Edit(Region(box, gained).indices(), Region(box, lost).indices())
    return edit, Outlined(prompts, Region(box, (kept & wanted) | gained | erased))


def cut_away(frame: Frame, labels: Array, label: int, clicked: Array) -> Array:
    """Return the voxels of the clicked part of an object that has no prompts to add to.

    The object is outlined anew from its far side, and only what that leaves out at the click goes.
    """
    whole = np.asarray(labels) == label
    used = bounding_box(whole)
    if used is None:
        return clicked[:0]
    box = widened(used, 2, frame.shape)
    corner, mask = bounds(box)[0], whole[box]
    touched = _mask_of(clicked - corner, mask.shape) & mask
    # The seed is deep inside the object, and far from the click.
    merit = ndimage.distance_transform_edt(mask, frame.steps)
    merit *= ndimage.distance_transform_edt(~touched, frame.steps)
    if not merit.any():
        return Region(box, touched).indices()
    seed = np.unravel_index(np.argmax(merit), mask.shape) + corner
    prompts = ObjectPrompts(label=label, place=frame.place, box=box, inside=(tuple(seed.tolist()),))
    found = Region(*find_outline(frame, with_pixels(prompts, clicked, inside=False)))
    left_out = mask & ~_mask_of(found.indices() - corner, mask.shape)
    # Two outlines differ by a thin rim all round, which must not join the clicked part.
    core = _pieces(ndimage.binary_opening(left_out) | touched, clicked - corner)
    return Region(box, left_out & ndimage.binary_dilation(core, iterations=2) | touched).indices()


def enclosed(path: Array, shape: tuple[int, ...]) -> Array:
    """Return the indices of the pixels whose centres lie within a closed path."""
    return np.transpose(draw.polygon(path[:, 0], path[:, 1], shape))


def _mask_of(points: Array, shape: tuple[int, ...]) -> Array:
    mask = np.zeros(shape, bool)
    mask[tuple(points[((points >= 0) & (points < shape)).all(axis=1)].T)] = True
    return mask


def _pieces(mask: Array, points: Array) -> Array:
    """Return the connected parts of `mask` that hold any of `points`."""
    seeds = _mask_of(points, mask.shape) & mask
    if not seeds.any():
        return seeds
    parts = ndimage.label(mask)[0]
    return np.isin(parts, parts[seeds])
