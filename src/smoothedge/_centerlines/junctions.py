"""Following each strand to its ends, and cutting the network into lines between junctions."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from .._base.arrays import Floats, Integers, Mask
from .cross_sections import Sampler, Strand, normalised, spokes

#: Where the image is read beyond an end, in units of σ. Line points stop up to 3 σ short of a tip,
#: and a few more short of another line.
_AHEAD = np.linspace(-2, 8, 41)
#: A round cap ends 1 − √½ of its radius sooner at this share of the radius from its axis.
_SHOULDER = 0.5**0.5
#: A line is at least this many times as long as it is wide, and as many more for each end that
#: opens into a region of its own level. The lanes between a few discs have only such ends.
_LEAST_WIDTHS = 5


def join(strands: Sequence[Strand], sample: Sampler) -> Iterator[Floats]:
    """Yield each line between ends and junctions, as rows of position, width and contrast."""
    if not strands:
        return iter(())
    rows = np.concatenate(
        [np.column_stack([s.positions, s.widths, s.crests - s.backgrounds]) for s in strands]
    )
    positions, widths = rows[:, :-2], rows[:, -2]
    counts = np.array([len(strand.widths) for strand in strands])
    owner = np.repeat(np.arange(len(strands)), counts)
    ends = np.column_stack([counts.cumsum() - counts, counts.cumsum() - 1]).ravel()
    tips, opens, targets = _follow_ends(strands, ends, positions, widths, owner, sample)

    # A site is an end, or where an end meets another strand. Sites that are joined, or that lie
    # within a width or two of each other on one strand, make one node of the network.
    meeting = targets >= 0
    sites = np.unique(np.concatenate([ends, targets[meeting]]))
    starts, stops = sites[:-1], sites[1:]
    is_piece = owner[starts] == owner[stops]
    short = is_piece & (stops - starts < 1.5 * np.maximum(widths[starts], widths[stops]) + 2)
    a = np.searchsorted(sites, np.concatenate([ends[meeting], starts[short]]))
    b = np.searchsorted(sites, np.concatenate([targets[meeting], stops[short]]))
    links = sparse.coo_array((np.ones(len(a)), (a, b)), (len(sites),) * 2)
    count, node_of = csgraph.connected_components(links, directed=False)

    places = np.zeros((count, positions.shape[1]))
    places[node_of[np.searchsorted(sites, ends)]] = tips
    met = node_of[np.searchsorted(sites, targets[meeting])]
    places[met] = 0
    np.add.at(places, met, positions[targets[meeting]] / np.bincount(met)[met, None])

    # A network counts if some strand of it is certain, and if it is long enough to be no blob.
    pairs = (node_of[:-1][is_piece], node_of[1:][is_piece])
    graph = sparse.coo_array((np.ones(is_piece.sum()), pairs), (count, count))
    network = csgraph.connected_components(graph, directed=False)[1][node_of]
    of_strand = network[np.searchsorted(sites, ends[::2])]
    certain = np.bincount(of_strand, [strand.certain for strand in strands]) > 0
    mouths = np.bincount(of_strand[owner[ends]], opens & ~meeting)
    slender = np.bincount(of_strand[owner], 1 / widths) >= _LEAST_WIDTHS * (1 + mouths)

    kept = np.flatnonzero(is_piece & ~short & (certain & slender)[network[:-1]])
    pieces = [((node_of[k], node_of[k + 1]), rows[starts[k] : stops[k] + 1]) for k in kept]
    arriving = collections.defaultdict(list)
    for (start, stop), piece in pieces:
        arriving[start].append(piece[::-1])
        arriving[stop].append(piece)
    for node in np.unique(met):
        if len(arriving[node]) > 2:
            places[node] = _meeting_point(arriving[node], places[node])
    pieces = [
        ((start, stop), _ending_at(_ending_at(piece, places[stop])[::-1], places[start])[::-1])
        for (start, stop), piece in pieces
    ]
    return _through_plain_joints(pieces)


def _follow_ends(
    strands: Sequence[Strand],
    ends: Integers,
    positions: Floats,
    widths: Floats,
    owner: Integers,
    sample: Sampler,
) -> tuple[Floats, Mask, Integers]:
    """Return each end's place, whether it opens out there, and the point that it meets, or −1."""
    sigma = np.repeat([strand.sigma for strand in strands], 2)
    inwards = np.tile([1, -1], len(strands))
    back = np.minimum(np.rint(3 * sigma + 1).astype(int), np.repeat(ends[1::2] - ends[::2], 2))
    inner = ends + inwards * back
    heading = normalised(positions[ends] - positions[inner])
    distances, radius = sigma[:, None] * _AHEAD, widths[inner] / 2
    axis = positions[ends, None] + distances[..., None] * heading[:, None]
    each, rays = np.arange(len(ends)), spokes(heading) * radius[:, None, None]
    background = np.concatenate([strand.backgrounds for strand in strands])[inner, None]
    contrast = (
        np.concatenate([strand.crests for strand in strands])[inner, None] - background
    ).clip(1e-12)

    def height(offset: float) -> Floats:
        """The image ahead, `offset` radii off the axis: 1 as on the strand, 0 as beside it."""
        level = sample(positions[inner, None] + offset * rays).mean(1, keepdims=True)
        ahead = sample(axis[:, None] + offset * rays[:, :, None]).mean(1)
        return np.asarray((ahead - background) / (level - background).clip(1e-12))

    def reach(heights: Floats) -> Floats:
        """How far the heights stay above a half, by the sum that no single noisy pixel ends."""
        above = np.where(sample.covers(axis), heights.clip(-1, 2) - 0.5, -np.inf)
        last = above.cumsum(1).argmax(1).clip(max=len(_AHEAD) - 2)
        inside, outside = above[each, last], above[each, last + 1]
        step = (inside / (inside - outside).clip(1e-12)).clip(0, 1)
        return np.asarray(sigma * np.interp(last + step, np.arange(len(_AHEAD)), _AHEAD))

    centre = height(1 / 4)
    tip, shoulder = reach(centre), reach(height(_SHOULDER))
    # The centre line of a rounded end stops a radius short of the tip, and that of a cut end at it.
    roundness = ((tip - shoulder) / (radius * (1 - _SHOULDER)) * 2 - 0.5).clip(0, 1)
    stop = tip - roundness * radius
    # A line also ends where it opens into a wide region of its own level.
    sides = (sample(axis[:, None] + 2.5 * rays[:, :, None]).min(1) - background) / contrast
    mouth = reach(1 - sides)
    tips = positions[ends] + np.minimum(stop, mouth)[:, None] * heading

    # The way ahead meets a strand where the two would touch.
    gaps, nearest = map(np.asarray, KDTree(positions).query(axis))
    behind = owner[nearest] == owner[ends, None]
    behind &= np.abs(nearest - ends[:, None]) < 2 * _AHEAD[-1] * sigma[:, None]
    open_way = (distances >= 0) & (distances <= (tip + 1.5 * sigma)[:, None])
    meets = open_way & ~behind & (gaps <= widths[nearest] / 2 + radius[:, None] + 1)
    # Of the first strand that is met, take the point that the way passes closest to.
    meets &= owner[nearest] == owner[nearest[each, meets.argmax(1)], None]
    closest = np.where(meets, gaps + distances / 4, np.inf).argmin(1)
    return tips, mouth < tip, np.where(meets.any(1), nearest[each, closest], -1)


def _meeting_point(pieces: Sequence[Floats], near: Floats) -> Floats:
    """Return the point that the pieces head for, by least squares.

    Their last width is not asked, since the other lines bend it. Pieces that are nearly parallel
    leave the point open, so it is held weakly to `near`.
    """
    normal, pull = np.eye(len(near)) / 4, np.zeros(len(near))
    for piece in pieces:
        back = min(round(piece[-1, -2]) + 1, (len(piece) - 1) // 2)
        last, earlier = piece[-1 - back, :-2], piece[-1 - 2 * back, :-2]
        heading = normalised(last - earlier)
        across = np.eye(len(near)) - np.outer(heading, heading)
        normal, pull = normal + across, pull + across @ (last - near)
    return np.asarray(near + np.linalg.solve(normal, pull))


def _ending_at(piece: Floats, place: Floats) -> Floats:
    """Let a piece end at `place`, without the points that lie beyond it or right beside it."""
    distances = np.linalg.norm(piece[:, :-2] - place, axis=1)
    half = len(piece) // 2
    nearest = half + distances[half:].argmin()
    kept = piece[: max(nearest - int(min(distances[nearest], piece[nearest, -2])), 1)]
    return np.vstack([kept, [*place, *piece[nearest, -2:]]])


def _through_plain_joints(pieces: Sequence[tuple[tuple[int, int], Floats]]) -> Iterator[Floats]:
    """Chain the pieces wherever only two meet: that is a gap or a change of scale, no junction."""
    at_node = collections.defaultdict(list)
    for k, (nodes, _) in enumerate(pieces):
        for node in nodes:
            at_node[node].append(k)
    left = set(range(len(pieces)))
    # Rings come last, since they have no end to start from.
    for node in sorted(at_node, key=lambda node: len(at_node[node]) == 2):
        for first in at_node[node]:
            chain, here, following = [], node, {first} & left
            while following:
                left.remove(k := following.pop())
                (start, stop), piece = pieces[k]
                chain.append(piece if start == here else piece[::-1])
                here = stop if start == here else start
                following = left.intersection(at_node[here]) if len(at_node[here]) == 2 else set()
            if chain:
                yield np.concatenate(chain)
