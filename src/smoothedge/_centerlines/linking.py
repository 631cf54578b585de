"""From line points to paths: link neighbours, keep what chance would not give, and pick a scale.

Each stretch of a path earns evidence by how far it stands above the grain, and a gap loses some.
Grain lines up by chance for a short way only, so a path counts once its evidence is high enough.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.arrays import Floats, Integers, Mask
from .._base.jit import compiled
from .line_points import LinePoints

#: A score above the first earns evidence for each σ of length. No score counts for more than the
#: second, so that a strong blob can't make up for being short.
NEUTRAL_SCORE, FULL_SCORE = 1.3, 3.8
#: The most evidence that chance gives grows like the logarithm of the number of pixels. A line
#: needs this multiple of it. `benchmarks/centerlines.py` prints what noise and grit reach.
EVIDENCE_PER_LOG = 2.7
#: Points are linked across this many σ. Where two lines cross, neither has points for about as far.
_REACH = 6.0
#: Neighbouring points are at most √2 pixels apart, and σ is a pixel or more. The rest is a gap.
_STEP = 1.5
#: A link may turn by up to 45° from the line's direction at each of its ends.
_LEAST_COSINE = 0.5**0.5


class Path(NamedTuple):
    """Line points of one scale, in order."""

    sigma: float
    positions: Floats
    #: The evidence that lies ahead of each point.
    evidence: Floats
    #: The mean strength, which is greatest at the scale that suits the line's width.
    strength: float
    #: Whether it has enough evidence to stand alone.
    certain: bool


def least_evidence(shape: Sequence[int], sensitivity: float) -> float:
    """Return the evidence that a line needs. One that joins such a line needs half."""
    return EVIDENCE_PER_LOG * math.log(math.prod(shape)) / math.sqrt(sensitivity)


def link(points: LinePoints, least: float) -> Iterator[Path]:
    """Yield the paths with enough evidence, out of the forest of the best links."""
    count = len(points.scores)
    if count < 2:
        return
    places = np.ascontiguousarray(points.positions / points.sigma)
    scores = np.minimum(points.scores, FULL_SCORE, dtype=float)
    forest = csgraph.minimum_spanning_tree(_links(places, points.tangents, scores))
    trees = csgraph.connected_components(forest, directed=False)[1]
    pairs = np.array(forest.nonzero(), np.int64)
    lengths = _lengths(places.take(pairs[0], 0) - places.take(pairs[1], 0))
    gains = np.minimum(lengths, _STEP) * scores[pairs].mean(0) - lengths * NEUTRAL_SCORE

    # As for a tree's diameter: the first pass finds one end of each tree's best path. From there
    # the second finds all of it, and the best path down each side branch.
    roots = np.zeros(0, np.int64)
    for _ in range(2):
        (best, through), (degree, links, turn) = np.zeros((2, count)), np.zeros((3, count), "i8")
        leaf, degree[roots] = np.arange(count), count
        _best_descents(pairs, gains, degree, links, best, through, leaf, turn)
        apexes = np.flatnonzero(through >= least / 2)
        apexes = apexes[np.argsort(-through[apexes])]
        roots = leaf[apexes[np.unique(trees[apexes], return_index=True)[1]]]

    # The points that lead to one leaf form a path. It starts where the most evidence lies ahead.
    members = np.flatnonzero(np.bincount(leaf, best >= least / 2, count)[leaf])
    members = members[np.lexsort((-turn[members], leaf[members]))]
    for chain in np.split(members, np.flatnonzero(np.diff(leaf[members])) + 1):
        if len(chain):
            chain = chain[best[chain].argmax() :]
            strength, evidence = float(points.strengths[chain].sum()) / len(chain), best[chain]
            yield Path(
                points.sigma, points.positions[chain], evidence, strength, evidence[0] >= least
            )


def _links(places: Floats, tangents: Floats, scores: Floats) -> sparse.csr_array:
    """Return the cost of each point's best link forwards, and of its best link backwards."""
    # With the points sorted into cells, a point's neighbours lie in a few runs of the list.
    cells = (places.T // _REACH).astype(np.int64) + 1
    shape = cells.max(1) + 2
    keys = np.ravel_multi_index(tuple(cells), shape)
    order = np.argsort(keys, kind="stable")
    starts = np.append(0, np.bincount(keys, minlength=shape.prod()).cumsum())
    beside = [(*row, 1) for row in itertools.product(range(3), repeat=len(shape) - 1)]
    rows = np.ravel_multi_index(tuple(np.transpose(beside)), shape)
    runs = keys[order, None] + (rows - rows[len(rows) // 2])
    costs, partners = np.full((len(keys), 2), np.inf), np.zeros((len(keys), 2), np.int64)
    sorted_points = places.take(order, 0), tangents.take(order, 0).astype(float), scores[order]
    _best_links(*sorted_points, starts[runs - 1], starts[runs + 2], costs, partners)
    point, side = np.nonzero(np.isfinite(costs))
    pairs = order[point], order[partners[point, side]]
    return sparse.csr_array((costs[point, side], pairs), (len(keys),) * 2)


@compiled
def _best_links(
    places: Floats,
    tangents: Floats,
    scores: Floats,
    starts: Integers,
    stops: Integers,
    costs: Floats,
    partners: Integers,
) -> None:
    for i in range(len(places)):
        for run in range(starts.shape[1]):
            for j in range(max(starts[i, run], i + 1), stops[i, run]):
                square, from_i, from_j = 0.0, 0.0, 0.0
                for axis in range(places.shape[1]):
                    step = places[j, axis] - places[i, axis]
                    square += step * step
                    from_i += step * tangents[i, axis]
                    from_j -= step * tangents[j, axis]
                if square > _REACH**2:
                    continue
                length, advance = math.sqrt(square), min(abs(from_i), abs(from_j))
                if length < 1e-3 or advance < _LEAST_COSINE * length:
                    continue
                # Steger's cost is the distance plus the turn. Weak points cost more to link.
                cost = (2 * length - advance) / min(scores[i], scores[j])
                for point, other, side in ((i, j, int(from_i > 0)), (j, i, int(from_j > 0))):
                    if cost < costs[point, side]:
                        costs[point, side], partners[point, side] = cost, other


@compiled
def _best_descents(
    pairs: Integers,
    gains: Floats,
    degree: Integers,
    links: Integers,
    best: Floats,
    through: Floats,
    leaf: Integers,
    turn: Integers,
) -> None:
    """For each point, find the `best` evidence on a way down its tree, and that way's `leaf`.

    `through` gets the best two ways down, together. Leaves are plucked off one by one, each in its
    `turn`, so a point that starts with a high `degree` becomes the root.
    """
    for k in range(len(gains)):
        for point in (pairs[0, k], pairs[1, k]):
            degree[point] += 1
            links[point] += k  # Once one link is left, this sum names it.
            turn[point] = len(best)
    plucked = 0
    for start in range(len(best)):
        point = start
        while degree[point] == 1:
            k = links[point]
            above, offered = pairs[0, k] + pairs[1, k] - point, best[point] + gains[k]
            through[above] = max(through[above], best[above] + offered)
            if offered > best[above]:
                best[above], leaf[above] = offered, leaf[point]
            degree[point], turn[point] = 0, plucked
            degree[above] -= 1
            links[above] -= k
            point, plucked = above, plucked + 1


def choose_scales(
    paths: Iterable[Path], shape: Sequence[int], pitch: Floats, least: float
) -> list[Path]:
    """Keep each stretch of line once, from the scale at which it is strongest.

    Paths claim a tube of radius σ, strongest first. The others keep what runs clear of it.
    """
    claimed, chosen = np.zeros(shape, bool), []
    balls: dict[float, Integers] = {}
    for path in sorted(paths, key=lambda path: (not path.certain, -path.strength)):
        inside = claimed[tuple(np.rint(path.positions / pitch).astype(int).T)]
        if (path.evidence[:-1] - path.evidence[1:])[~inside[1:]].clip(0).sum() < least / 2:
            continue  # Most paths are another's echo at the next scale.
        if path.sigma not in balls:
            balls[path.sigma] = _ball(path.sigma / pitch)
        # Gaps are filled, so that a line that crosses in one is seen to.
        positions, evidence = resampled(path.positions, path.sigma, path.evidence)
        centres = np.rint(positions / pitch).astype(int).T[:, :, None]
        tube = np.ravel_multi_index(tuple(centres + balls[path.sigma]), shape, mode="clip")
        for part in stretches(~claimed.take(tube).any(1)):
            if evidence[part.start] - evidence[part.stop - 1] >= least / 2:
                claimed.put(tube[part], True)
                chosen.append(path._replace(positions=positions[part], evidence=evidence[part]))
    return chosen


def stretches(flags: Mask) -> list[slice]:
    """Return the runs of true values."""
    padded = np.concatenate([[False], flags, [False]])
    return [slice(*ends) for ends in np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)]


def resampled(positions: Floats, step: float, *values: Floats) -> list[Floats]:
    """Return a line's positions, and values that belong to them, at most `step` apart."""
    travelled = np.append(0, _lengths(positions[1:] - positions[:-1]).cumsum())
    count = max(math.ceil(travelled[-1] / step), 1)
    even = np.arange(count + 1) * (travelled[-1] / count)
    course = np.array([np.interp(even, travelled, axis) for axis in positions.T]).T
    return [course, *(np.interp(even, travelled, each) for each in values)]


def _lengths(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))


def _ball(radii: Floats) -> Integers:
    """Return the offsets (ndim, 1, N) of the pixels in an ellipsoid."""
    half = radii.astype(int)
    offsets = np.indices(2 * half + 1).reshape(len(half), -1).T - half
    return np.asarray(offsets[_lengths(offsets / radii) <= 1].T[:, None])
