"""From a rough guess to the shape that most edge points near it agree on (RANSAC)."""

import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .derivative import SIZES
from .shapes import Shape, even_shares
from .surroundings import ROWS, Peaks, Surroundings

#: A fit needs edge points on this share of the part of its shape that lies in the image. A
#: straight edge comes within a pixel of a quarter of a circle of radius 7.
LEAST_SHARE = 0.3
#: Choice: the profiles across the guess. Few let chance agree on a shape, and many cost time.
FEWEST_PROFILES, _MOST_PROFILES = 12, 120
#: Choice: peaks from this share of the usual height count in full, so that the nearest edge wins
#: and not the strongest. With a lower share, texture has as many votes as the edge.
STRONG = 0.3
#: If a fifth of the points are on the shape, 600 sets of three miss it once in 120 times.
_TRIALS = 600
#: Three points of random polarity agree once in four times, so four times as many are drawn.
_DRAWN = 4 * _TRIALS
#: Choice: the cosine from which two changes of colour belong to one edge. In grey it is ±1.
_LIKE_COLOUR = 0.5
#: Choice: the share by which a radius may shrink. Tiny circles would fit any speck in the guess.
_MOST_SHRINKING = 0.8
#: Choice: the widest smoothing, as √size over the search distance. A wider kernel finds fainter
#: edges, but can't tell whether they lie within that distance.
_WIDEST_KERNEL = 1.5


class Search(NamedTuple):
    """What to look for."""

    guess: Shape
    reach: float  # How far from the guess the edge may be.
    sense: int  # Its polarity, or 0 for any.


class Consensus(NamedTuple):
    """A shape that is good to a pixel, and what its edge is like."""

    shape: Shape
    size: int  # Of the kernel that found it.
    colour: Array  # The unit direction in which the channels change along the normal.
    height: float  # Of the derivative's peak.
    share: float  # Of the profiles, that have a point on the shape.


class _Votes(NamedTuple):
    """Peaks, as points that vote for the shapes through them."""

    points: Array
    profiles: Array  # The one that each lies on.
    heights: Array
    colours: Array
    weights: Array


def find_consensus(around: Surroundings, search: Search) -> Consensus | None:
    """Return the shape with most support, trying coarser scales until one is clear."""
    length = search.guess.length
    count = int(np.clip(length / (ROWS * around.row_pitch), FEWEST_PROFILES, _MOST_PROFILES))
    best = None
    for size in SIZES:
        if size > SIZES[0] and math.sqrt(size) * around.pitch > _WIDEST_KERNEL * search.reach:
            break
        found = _ransac(search, around.peaks(search.guess, count, search.reach, size), around.pitch)
        if found is not None and (best is None or found.share > best.share):
            best = found
        if best is not None and best.share > 2 * LEAST_SHARE:
            break
    # Refining finds points that were missed here, so half of the share that it needs will do.
    return best if best is not None and best.share >= LEAST_SHARE / 2 else None


def _ransac(search: Search, peaks: Peaks, pitch: float) -> Consensus | None:
    """Return the best of many shapes through random points, if there is one."""
    guess = search.guess
    jacobian = guess.jacobian(even_shares(len(peaks.offsets)))
    votes = _votes(search, peaks)
    if votes is None or len(set(votes.profiles)) <= jacobian.shape[1]:
        return None
    # A pixel at the finest scale, growing with the root of the kernel's width as peaks widen.
    tolerance = pitch * math.sqrt(math.sqrt(peaks.size / SIZES[0]))
    changes = guess.changes_through(_draw_sets(votes, jacobian.shape[1]))
    moves = np.abs(changes @ jacobian.T)
    allowed = moves.max(axis=1) <= search.reach + tolerance
    allowed &= changes[:, 0] * guess.curvature > -_MOST_SHRINKING
    if not allowed.any():
        return None
    changes, moves = changes[allowed], moves[allowed]
    misses = guess.offsets_after(changes, votes.points) / tolerance
    support = (1 - misses**2).clip(0) * votes.weights
    colours = support @ votes.colours
    support *= colours @ votes.colours.T > 0  # Only points of the shape's main polarity count.
    # Of shapes with like support, the nearest to the guess wins.
    best = np.argmax(support.sum(axis=1) * np.exp(-moves.mean(axis=1) / search.reach))
    agreeing = support[best] > 0
    if not agreeing.any():
        return None
    return Consensus(
        guess.moved(changes[best]),
        peaks.size,
        colour=colours[best] / np.linalg.norm(colours[best]),
        height=float(np.median(votes.heights[agreeing])),
        share=len(set(votes.profiles[agreeing])) / max(int(peaks.seen.sum()), FEWEST_PROFILES),
    )


def _votes(search: Search, peaks: Peaks) -> _Votes | None:
    """Return the peaks of the wanted polarity, if there are any."""
    wanted = peaks.slopes.sum(axis=-1) * search.sense >= 0
    heights = np.linalg.norm(peaks.slopes, axis=-1) * wanted
    if not heights.any():
        return None
    strongest = heights.max(axis=1)
    usual = np.median(strongest[strongest > 0])
    profiles, _ = chosen = np.nonzero(heights)
    shares, heights = even_shares(len(heights))[profiles], heights[chosen]
    offsets = peaks.offsets[chosen][:, None] * search.guess.normals(shares)
    return _Votes(
        search.guess.points(shares) + offsets,
        profiles,
        heights,
        colours=peaks.slopes[chosen] / heights[:, None],
        weights=(heights / (STRONG * usual)).clip(0, 1) ** 2,
    )


def _draw_sets(votes: _Votes, size: int) -> Array:
    """Return sets of points (sets × size × 2) of one polarity each, drawn by their weights."""
    chances = votes.weights / votes.weights.sum()
    sets = np.random.default_rng(0).choice(len(chances), (_DRAWN, size), p=chances)
    cosines = np.einsum("ijc,ic->ij", votes.colours[sets], votes.colours[sets[:, 0]])
    return np.asarray(votes.points[sets[(cosines > _LIKE_COLOUR).all(axis=1)][:_TRIALS]])
