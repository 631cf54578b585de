"""Guesses at the object, from a box, or from clicks that do not tell its size."""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Box
from .boxes import bounding_box, bounds, box_between, whole
from .candidates import fit_to_box, judge_boundaries, propose
from .energy import Energy
from .inputs import ImageReader
from .outline import disobeyed
from .parts import fill_cavities, fill_holes, keep_parts
from .prompts import Prompts
from .touching import split_touching
from .weights import LabelWeights, Weights
from .window import Window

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
_NARROW_NECKS = LabelWeights(neck=0.4, valley=0.0, texture=0.0)
#: As a share of the box's width.
_WIDEST_GAP = 0.2


class Guesses(NamedTuple):
    """A stack of masks on a window's grid, and the log probability of each."""

    window: Window
    energy: Energy
    masks: Array
    scores: Array


def guess_in_box(scan: ImageReader, box: Box, weights: Weights) -> Guesses:
    """Return several objects around which a user might have drawn `box`."""
    window = Window.read(scan, box)
    energy = Energy(window, weights)
    masks = np.array([keep_parts(mask) for mask in propose(energy)])
    # A box around a membrane or a skull means what lies within, even if the line is broken.
    fill_cavities(masks, _WIDEST_GAP / energy.steps)
    return Guesses(window, energy, masks, fit_to_box(energy, masks) @ weights.ranking)


def guess_at_clicks(scan: ImageReader, prompts: Prompts, weights: Weights) -> Guesses:
    """Return the smallest well-closed object at the inside clicks, in a window that fits it."""
    corner, mask = _search(scan, prompts, weights)
    starts, stops = corner + bounds(bounding_box(mask) or whole(mask.shape))
    starts = np.minimum(starts, prompts.inside.min(axis=0))
    stops = np.maximum(stops, prompts.inside.max(axis=0) + 1)
    margin = 2 + (stops - starts) / 5
    window = Window.read(scan, box_between(starts - margin, stops + margin, scan.shape))
    starts, stops = bounds(window.region)
    placed = np.zeros(window.grid.pixels, np.float32)
    shared = box_between(corner - starts, corner + mask.shape - starts, placed.shape)
    placed[shared] = mask[box_between(starts - corner, stops - corner, mask.shape)]
    mask, steps = window.grid.reduce(placed) > 0.5, window.grid.steps / window.grid.steps.min()
    # Objects that touch are closed better together than apart, so part them at narrow necks.
    pieces = split_touching(mask, mask, np.zeros(mask.shape), steps, _NARROW_NECKS)
    clicked = pieces[tuple(window.grid.cells_of(prompts.within(window.region)[0]).T)]
    if clicked.any():
        mask &= np.isin(pieces, clicked)
    return Guesses(window, Energy(window, weights), mask[None], np.zeros(1))


def _search(scan: ImageReader, prompts: Prompts, weights: Weights) -> tuple[Array, Array]:
    """Look through ever larger windows. Return a corner, and the best mask from there on."""
    spacing = scan.spacing
    first, last = prompts.inside.min(axis=0), prompts.inside.max(axis=0) + 1
    reach = max(_FIRST_REACH, ((last - first) * spacing).max() / 4) / spacing
    least, misses, last_span = math.inf, 0, np.full((2, len(first)), np.inf)
    while True:
        box = box_between(first - reach, last + reach, scan.shape)
        window = Window.read(scan, box, roughly=True)
        fault, mask = _best_in_window(window, prompts, weights)
        corner = bounds(window.region)[0]
        span = corner + window.grid.zoom * bounds(bounding_box(mask) or whole(mask.shape))
        # A piece of something long grows with the window, and a whole object does not.
        moved = np.abs(span - last_span) > 0.05 * np.ptp(span, axis=0) + window.grid.zoom
        seen_twice = fault < _CLOSED and not moved.any()
        misses, last_span = 0 if fault < least else misses + 1, span
        if not misses:
            best, least = (corner, window.grid, mask), fault
        given_up = misses > 1 and least < _CLOSED * min(misses, 3)
        too_large = window.channels[0].size * _GROWTH ** len(box) > _MOST_PIXELS
        if seen_twice or given_up or too_large or box == whole(scan.shape):
            corner, grid, mask = best
            return corner, grid.expand(mask) > 0.4
        reach *= _GROWTH


def _best_in_window(window: Window, prompts: Prompts, weights: Weights) -> tuple[float, Array]:
    energy = Energy(window, weights)
    inside, outside = (window.grid.cells_of(points) for points in prompts.within(window.region))
    parts = (keep_parts(mask, inside, largest=False) for mask in propose(energy, inside))
    masks = np.array([fill_holes(mask, outside) for mask in parts])
    pixels = masks.reshape(len(masks), -1).sum(axis=1) * window.grid.zoom.prod()
    gaps, on_box, on_border, steepness = judge_boundaries(energy, masks)
    # What the window cuts short is seen better through the next one.
    faults = gaps + 2 * on_box + _BORDER * on_border + (_SPECK / (pixels + 1)) ** 2
    # The halo around a bright object is closed too, but less steep than its edge.
    steepest = steepness[faults <= faults.min() + _CLOSED].max() + 1e-9
    faults += _CLOSED * np.maximum(1 - steepness / steepest, 0)
    faults += _DISOBEDIENCE * disobeyed(masks, inside, outside)
    return float(faults.min()), masks[faults.argmin()]
