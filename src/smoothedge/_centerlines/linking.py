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
from scipy.spatial import KDTree

from .._base.arrays import Floats, Integers
from .._base.jit import compiled
from .line_points import LinePoints

#: A score above the first earns evidence for each σ of length. No score counts for more than the
#: second, so that a strong blob can't make up for being short.
NEUTRAL_SCORE, FULL_SCORE = 1.5, 4.5
#: The evidence that a line needs; one that joins such a line needs half.
#: `benchmarks/centerlines.py` prints the most that noise and grit reach.
LEAST_EVIDENCE = 30.0
#: Points are linked across this many σ. Where two lines cross, neither has points for about as far.
_REACH = 4.0
#: Neighbouring points are at most √2 pixels apart, and σ is a pixel or more. The rest is a gap.
_STEP = 1.5
#: A link may turn by up to 45° from the line's direction at each of its ends.
_LEAST_COSINE = 0.5**0.5


class Path(NamedTuple):
    """Line points of one scale, in order."""

    sigma: float
    positions: Floats
    #: The evidence from the first point up to each.
    evidence: Floats
    #: The mean strength, which is greatest at the scale that suits the line's width.
    strength: float
    #: Whether it has enough evidence to stand alone.
    certain: bool

    @property
    def weight(self) -> float:
        """How much the path stands out, by which bright lines are weighed against dark ones."""
        return float(self.certain * self.strength * (self.evidence[-1] - self.evidence[0]))


def link(points: LinePoints, sensitivity: float) -> Iterator[Path]:
    """Yield the paths with enough evidence, out of the tree of each group's best links."""
    count, least = len(points.scores), LEAST_EVIDENCE / sensitivity / 2
    if count < 2:
        return
    first, second, costs = _links(points)
    scores = np.minimum(points.scores * sensitivity**0.5, FULL_SCORE)

    def evidence_of(a: Integers, b: Integers) -> Floats:
        step = points.positions.take(a, 0) - points.positions.take(b, 0)
        length = np.sqrt(np.einsum("ij,ij->i", step, step)) / points.sigma
        earned = np.minimum(length, _STEP) * (scores[a] + scores[b]) / 2
        return np.asarray(earned - length * NEUTRAL_SCORE)

    tree = csgraph.minimum_spanning_tree(sparse.csr_array((costs, (first, second)), (count,) * 2))
    groups = csgraph.connected_components(tree, directed=False)[1]
    a, b = tree.nonzero()
    hopeful = np.bincount(groups[a], evidence_of(a, b).clip(0), groups.max() + 1) >= least
    roots = np.unique(groups, return_index=True)[1][hopeful]
    if not len(roots):
        return
    tree = tree + tree.T
    # As for a tree's diameter: the first pass finds one end of the best path, and from there the
    # second finds all of it, and the best path down each side branch.
    for _ in range(2):
        depth, parent, _ = csgraph.dijkstra(
            tree, indices=roots, return_predecessors=True, min_only=True
        )
        below = np.flatnonzero(parent >= 0)
        below = below[np.argsort(-depth[below])]
        gain, best, through = np.zeros((3, count))
        gain[below] = evidence_of(below, parent[below])
        leaf = np.arange(count)
        _best_descents(below, parent.astype(np.int64), gain, best, through, leaf)
        apexes = np.flatnonzero(through > 0)
        apexes = apexes[np.argsort(-through[apexes])]
        roots = leaf[apexes[np.unique(groups[apexes], return_index=True)[1]]]
    # The points that lead to one leaf form a path. It starts where the most evidence lies ahead.
    members = np.flatnonzero(np.bincount(leaf, best >= least, count)[leaf])
    members = members[np.lexsort((depth[members], leaf[members]))]
    for chain in np.split(members, np.flatnonzero(np.diff(leaf[members])) + 1):
        if len(chain):
            chain = chain[best[chain].argmax() :]
            strength = float(points.strengths[chain].mean())
            certain = bool(best[chain[0]] >= 2 * least)
            # Gaps are filled, so that a line that crosses in one is seen to.
            positions, evidence = resampled(points.positions[chain], points.sigma, -best[chain])
            yield Path(points.sigma, positions, evidence, strength, certain)


def resampled(positions: Floats, step: float, *values: Floats) -> list[Floats]:
    """Return a line's positions, and values that belong to them, at most `step` apart."""
    moves = positions[1:] - positions[:-1]
    travelled = np.append(0, np.sqrt(np.einsum("ij,ij->i", moves, moves)).cumsum())
    count = max(math.ceil(travelled[-1] / step), 1)
    even = np.arange(count + 1) * (travelled[-1] / count)
    course = np.array([np.interp(even, travelled, axis) for axis in positions.T]).T
    return [course, *(np.interp(even, travelled, each) for each in values)]


def _links(points: LinePoints) -> tuple[Integers, Integers, Floats]:
    """Return the pairs of points that may follow each other, and what each link costs."""
    tree = KDTree(points.positions, balanced_tree=False, compact_nodes=False)
    first, second = tree.query_pairs(_REACH * points.sigma, output_type="ndarray").T
    places = (points.positions / points.sigma).astype(np.float32)
    step, tangents = places.take(second, 0) - places.take(first, 0), points.tangents.astype("f4")
    length = np.sqrt(np.einsum("ij,ij->i", step, step))
    advance = np.minimum(
        *(np.abs(np.einsum("ij,ij->i", step, tangents.take(end, 0))) for end in (first, second))
    )
    # The allowance is for two points so close that the direction between them means nothing.
    kept = advance >= _LEAST_COSINE * length - 0.25
    first, second, length, advance = first[kept], second[kept], length[kept], advance[kept]
    # Steger's cost is the distance plus the turn. A link between weak points costs more.
    weaker = np.minimum(points.scores[first], points.scores[second]).clip(max=FULL_SCORE)
    return first, second, (2 * length - advance + 1e-6) / weaker


@compiled
def _best_descents(
    below: Integers,
    parent: Integers,
    gain: Floats,
    best: Floats,
    through: Floats,
    leaf: Integers,
) -> None:
    """For each point, find the `best` evidence on a way down its tree, and that way's `leaf`.

    `below` lists children before their parents. `through` gets the best two ways down, together.
    """
    for child in below:
        above, offered = parent[child], best[child] + gain[child]
        through[above] = max(through[above], best[above] + offered)
        if offered > best[above]:
            best[above], leaf[above] = offered, leaf[child]


def choose_scales(
    paths: Iterable[Path], shape: Sequence[int], pitch: Floats, sensitivity: float
) -> list[Path]:
    """Keep each stretch of line once, from the scale at which it is strongest.

    Paths claim a tube of radius σ, strongest first. The others keep what runs clear of it.
    """
    claimed, chosen = np.zeros(shape, bool).ravel(), []
    balls: dict[float, Integers] = {}
    for path in sorted(paths, key=lambda path: (not path.certain, -path.strength)):
        if path.sigma not in balls:
            balls[path.sigma] = _ball(path.sigma / pitch)
        centres = np.rint(path.positions / pitch).astype(int).T[:, :, None]
        tube = np.ravel_multi_index(tuple(centres + balls[path.sigma]), shape, mode="clip")
        free = np.concatenate([[False], ~claimed[tube].any(1), [False]])
        for start, stop in np.flatnonzero(free[1:] != free[:-1]).reshape(-1, 2):
            if path.evidence[stop - 1] - path.evidence[start] >= LEAST_EVIDENCE / sensitivity / 2:
                claimed[tube[start:stop]] = True
                positions, evidence = path.positions[start:stop], path.evidence[start:stop]
                chosen.append(path._replace(positions=positions, evidence=evidence))
    return chosen


def _ball(radii: Floats) -> Integers:
    """Return the offsets (ndim, 1, N) of the pixels in an ellipsoid."""
    offsets = np.array([*itertools.product(*(range(-int(r), int(r) + 1) for r in radii))])
    return np.asarray(offsets[np.linalg.norm(offsets / radii, axis=1) <= 1].T[:, None])
