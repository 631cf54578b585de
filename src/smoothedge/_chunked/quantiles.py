"""Exact quantiles of the strengths, by radix selection.

Floats that are not negative sort like their bits. Each pass counts the next digit of those that
start with the digits found so far, so memory does not grow with the image.
"""

from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._edges.detector import Detector
from .._edges.resolving import Thresholds
from .graph import Graph, attribute
from .job import ChunkedCanny, Preparation
from .survey import Survey
from .tiles import Halo, Tile, pick, within

#: The bits below the sign in each pass, by the size of a float. float32 needs no third.
_DIGITS = {4: (16, 15, 0), 8: (21, 21, 21)}
_SLICE = 2**20

#: The digits that occur, and how often.
_Counts = tuple[Array, Array]


class RadixSearch(NamedTuple):
    """The leading bits of each quantile, and its rank among the strengths that share them."""

    detector: Detector
    preparation: Preparation
    fractions: tuple[float, ...]
    prefixes: tuple[int, ...]
    ranks: tuple[int, ...] = ()
    passes: int = 0

    @property
    def digits(self) -> tuple[int, ...]:
        """The widths of the digits that are still to be found."""
        return _DIGITS[self.detector.program.taps.itemsize][self.passes :]


def add_quantiles(graph: Graph, job: ChunkedCanny, survey: Any) -> Any:
    """Return the task that gives the strengths at the job's quantiles."""
    search = graph.derive("canny-search", _start, survey)
    parts = [attribute(search, name) for name in ("detector", "preparation")]
    reach = job.reach(graph, "canny-rank", *parts)
    for number in range(len(_DIGITS[8])):
        label = f"canny-rank{number + 1}"
        counts = [
            graph.add(label, tile.place, _count_tile, block, mask, tile, reach.halo, search)
            for tile, block, mask in job.read(graph, label, reach, after=search)
        ]
        total = graph.reduce(f"{label}-combine", _combine, counts)
        search = graph.derive(f"{label}-narrow", _narrow, search, total)
    return graph.derive("canny-quantiles", _strengths, search)


def _start(survey: Survey) -> RadixSearch:
    resolver = survey.preparation.resolver(survey.extent)
    fractions = tuple(each for each in resolver.given if each is not None)
    return RadixSearch(
        resolver.ranking_detector(), survey.preparation, fractions, (0,) * len(fractions)
    )


def _count_tile(
    block: Array, mask: Array | None, tile: Tile, halo: Halo, search: RadixSearch
) -> dict[int, _Counts]:
    width, rest = search.digits[0], sum(search.digits[1:])
    if not width:
        return {}
    masked, axes = search.preparation.prepare(block, mask), search.preparation.plan.axes
    inner = within(tile.core, tile.box(halo))
    totals = {prefix: np.zeros(2**width, np.int64) for prefix in search.prefixes}
    for index in np.ndindex(masked.looped_shape):
        ridges = search.detector.ridges(*masked.frame(index))[pick(inner, axes)]
        for part in np.array_split(ridges, 1 + ridges.size // _SLICE):
            strengths = np.abs(part[part == part])
            bits = strengths.view(f"i{strengths.itemsize}") >> rest
            for prefix, total in totals.items():
                digits = bits[bits >> width == prefix] & (2**width - 1) if search.passes else bits
                np.add.at(total, digits, 1)
    return {prefix: _occurring(total) for prefix, total in totals.items()}


def _occurring(total: Array) -> _Counts:
    digits = np.flatnonzero(total != 0)
    return digits, total[digits]


def _combine(*parts: dict[int, _Counts]) -> dict[int, _Counts]:
    combined = {}
    for prefix in parts[0]:
        total = np.zeros(max(part[prefix][0].max(initial=0) for part in parts) + 1, np.int64)
        for part in parts:
            total[part[prefix][0]] += part[prefix][1]
        combined[prefix] = _occurring(total)
    return combined


def _narrow(search: RadixSearch, counted: dict[int, _Counts]) -> RadixSearch:
    """Append to each prefix the digit in which its rank falls."""
    following = search._replace(passes=search.passes + 1)
    count = sum(int(counts.sum()) for _, counts in counted.values())
    if not count:
        return following
    prefixes, ranks = [], []
    wanted = search.ranks or [int(fraction * (count - 1)) for fraction in search.fractions]
    for prefix, rank in zip(search.prefixes, wanted, strict=True):
        digits, counts = counted[prefix]
        place = np.searchsorted(np.cumsum(counts), rank, side="right")
        prefixes.append(prefix << search.digits[0] | int(digits[place]))
        ranks.append(rank - int(counts[:place].sum()))
    return following._replace(prefixes=tuple(prefixes), ranks=tuple(ranks))


def _strengths(search: RadixSearch) -> Thresholds:
    precision = search.detector.program.taps.dtype
    found = iter(np.array(search.prefixes, f"i{precision.itemsize}").view(precision).tolist())
    given = search.preparation.resolver(None).given
    return [None if each is None else next(found) * search.detector.unit for each in given]
