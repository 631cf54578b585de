"""A checked call of `canny` on a dask array, and its passes over the tiles, as for quantiles."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import Task
from scipy import sparse

from .._base import checks
from .._base.arrays import Array
from .._base.optional import is_chunked
from .._edges.automatic import EdgeProbability
from .._edges.detector import Detector
from .._edges.masked_image import (
    Extent,
    MaskedImage,
    frames_of_mask,
    in_lab,
    in_window,
    mask_image,
    windowed_dtype,
)
from .._edges.options import CannyOptions
from .._edges.parameters import SIZE_FOR_THRESHOLDS
from .._edges.resolving import Resolver, Thresholds
from .._gradient.plan import FilterPlan
from .._gradient.records import RIDGE_REACH
from .tasks import Graph, Later, attribute, is_task
from .tiles import (
    ChunkedInput,
    Halo,
    Reach,
    Reader,
    Tile,
    Tiling,
    as_chunked_image,
    checked,
    halo_of,
    make_tiling,
    map_axes,
    pick,
    visible_radii,
    within,
    zeros,
)

#: To order a graph, dask takes time and memory for each pair of a first and a last task that are
#: connected, as hysteresis makes them all. So beyond this many chunks, one task comes first.
_MOST_ROOTS = 512
#: The bits below the sign in each pass, by the size of a float. float32 needs no third.
_DIGITS = {4: (16, 15, 0), 8: (21, 21, 21)}
#: Strengths are counted this many at a time, which keeps the temporary arrays small.
_SLICE = 2**20

#: For each prefix, how often each next digit occurs. Most never do.
_Counts = dict[int, sparse.csr_array]


class Preparation(NamedTuple):
    """What `prepare_image` would know of the whole image, so that a tile can be prepared alike."""

    plan: FilterPlan
    options: CannyOptions
    #: Of the values once they are clipped to the window.
    dtype: np.dtype[np.generic]
    #: Whether the image may have pixels that don't count.
    masked: bool
    #: The value of white, once it is known, if colours are converted to CIELAB.
    white: float | None = None

    def prepare(self, block: Array, mask: Array | None) -> MaskedImage:
        plan = self.plan
        if self.masked:
            tile = mask_image(block, mask, plan)
        else:
            tile = MaskedImage(plan.frames(block), None, plan.ndim)
        tile = in_window(tile, self.options)
        if self.white is not None:
            return in_lab(tile, self.white)
        if self.masked and self.dtype.kind in "iu" and self.dtype.itemsize == 8:
            # Filling masked pixels rounds all others to float64, even those in other tiles.
            return MaskedImage(tile.values.astype(np.float64), tile.valid, plan.ndim)
        return tile

    def resolver(self, extent: Extent | None) -> Resolver:
        """Return the steps to the parameters, for prepared values that span `extent`."""
        dtype = np.dtype(np.float32) if self.options.lab else self.dtype
        return Resolver(self.plan, self.options, dtype, lambda: extent or (0.0, 0.0))


class ChunkedCanny(NamedTuple):
    """An image with the checked options of `canny`."""

    image: ChunkedInput
    mask: ChunkedInput | None
    plan: FilterPlan
    options: CannyOptions

    @property
    def may_be_masked(self) -> bool:
        return self.mask is not None or self.image.array.dtype.kind == "f"

    @property
    def preparation(self) -> Preparation:
        """How to prepare a tile, before anything is known of the image's values."""
        dtype = windowed_dtype(self.image.array.dtype, self.options)
        return Preparation(self.plan, self.options, dtype, self.may_be_masked)

    @property
    def largest_plan(self) -> FilterPlan:
        """The plan at the largest size that it may come to have."""
        return self.preparation.resolver(None).largest_plan()

    @property
    def tiling(self) -> Tiling:
        return make_tiling(self.image.array.chunks, self.plan, self._usual_halo())

    def graph(self, *identity: object) -> Graph:
        """Start a graph whose keys are this job's alone."""
        names = [source.array.name for source in (self.image, self.mask) if source]
        return Graph(names, self.plan, repr(self.options), self.tiling, identity)

    def reach(
        self,
        graph: Graph,
        label: str,
        judge: Later[Detector | EdgeProbability],
        preparation: Later[Preparation],
    ) -> Reach:
        """Return the reach of what judges the ridges. It and `preparation` may be tasks."""
        most = self._halo_at(self.largest_plan, np.float64, self.may_be_masked)
        halo = graph.derive(f"{label}-halo", _judge_halo, judge, preparation, most)
        return Reach.of(halo) if isinstance(halo, tuple) else Reach(halo, self._usual_halo(), most)

    def map_of(self, graph: Graph, label: str, dtype: type) -> da.Array:
        """Return the dask array of the tasks with `label`, which each give a tile's map."""
        tiling, kept = self.tiling, map_axes(self.plan)
        return graph.array(
            label, pick(tiling.lengths, kept), pick(tiling.result_lengths, kept), dtype
        )

    def empty_map(self, dtype: type) -> da.Array:
        """Return the result for an image that has no pixels."""
        return zeros(pick(self.image.array.chunks, map_axes(self.plan)), dtype)

    def read(
        self, graph: Graph, label: str, reach: Reach, after: object
    ) -> Iterator[tuple[Tile, Task, Task | None]]:
        """Yield each tile with the calls that read its values and mask, once `after` is done."""
        if not is_task(after) and self.image.array.npartitions > _MOST_ROOTS:
            after = graph.add("canny-start", (0,), int)
        image = Reader(graph, label, self.image, self.plan, reach, after)
        mask = self.mask and Reader(graph, f"{label}-mask", self.mask, self.plan, reach, after)
        # Without a halo, thin chunks are as good as cubes.
        halo = self._usual_halo() if any(reach.most) else reach.most
        for tile in make_tiling(self.image.array.chunks, self.plan, halo).tiles():
            yield tile, image.read(tile), mask.read(tile) if mask else None

    def _usual_halo(self) -> Halo:
        plan = self.plan.with_default_size(SIZE_FOR_THRESHOLDS)
        return self._halo_at(plan, np.float32, self.mask is not None)

    def _halo_at(self, plan: FilterPlan, precision: type, masked: bool) -> Halo:
        if self.options.adaptive:
            judge = EdgeProbability(plan)
            return _halo(plan, judge.largest_halo if precision is np.float64 else judge.halo, False)
        radii = visible_radii(plan, plan.first_orders, precision)
        return _halo(plan, [radius + RIDGE_REACH for radius in radii], masked)


def make_job(image: da.Array, mask: Any, options: CannyOptions) -> ChunkedCanny:
    """Check a call, without computing anything."""
    image = as_chunked_image(image)
    plan = options.plan(image.shape)._replace(workers=1)
    source = ChunkedInput(image, tuple(range(image.ndim)))
    return ChunkedCanny(
        source, None if mask is None else _mask_source(mask, image, plan), plan, options
    )


def _mask_source(mask: Any, image: da.Array, plan: FilterPlan) -> ChunkedInput:
    stored = not is_chunked(mask) and hasattr(mask, "chunks") and hasattr(mask, "dtype")
    if stored and not hasattr(mask, "dims"):  # Zarr or HDF5, but not xarray.
        mask = da.from_array(mask, name=False)
    mask = checked("mask", mask) if is_chunked(mask) else checks.real_array("mask", mask)
    frames_of_mask(mask, image.shape, plan)
    axes = tuple(map_axes(plan) if mask.ndim > plan.ndim else sorted(plan.axes))
    if not is_chunked(mask):
        # A mask that is repeated along an axis stays a view, where dask would copy it in full.
        distinct = mask[tuple(slice(None if stride else 1) for stride in mask.strides)]
        chunks = pick(image.chunks, axes)
        own = [c if n == sum(c) else (n,) for c, n in zip(chunks, distinct.shape, strict=True)]
        lazy = da.from_array(distinct, chunks=tuple(own), name=False)
        mask = da.broadcast_to(lazy, mask.shape, chunks)
    return ChunkedInput(mask, axes)


def _halo(plan: FilterPlan, depths: Sequence[int], masked: bool) -> Halo:
    # Masked pixels are filled from as far as the widest halo, and tiles share one plane.
    *others, columns = (depth + masked * max(depths) + 1 for depth in depths)
    # In whole bytes of a bitmap, the halo comes off without shifting every row.
    return halo_of(plan, [*others, columns + -columns % 8])


def _judge_halo(judge: Detector | EdgeProbability, preparation: Preparation, most: Halo) -> Halo:
    halo = _halo(judge.plan, judge.halo, preparation.masked and isinstance(judge, Detector))
    if any(np.greater(halo, most)):
        raise RuntimeError(
            f"the size {judge.plan.sizes} that was chosen reaches farther than was planned; "
            "pass the result of estimate_canny_parameters to canny"
        )
    return halo


class RadixSearch(NamedTuple):
    """The leading bits of each quantile, and its rank among the strengths that share them.

    Floats that are not negative sort like their bits. Each pass counts the next digit of those that
    start with the digits found so far, so the quantiles are exact and memory does not grow.
    """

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


def add_quantiles(graph: Graph, job: ChunkedCanny, survey: object) -> Later[Thresholds]:
    """Return the task that gives the strengths at the job's quantiles."""
    found = [attribute(survey, name) for name in ("preparation", "extent")]
    search = graph.derive("canny-search", _start, *found)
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


def _start(preparation: Preparation, extent: Extent | None) -> RadixSearch:
    resolver = preparation.resolver(extent)
    fractions = tuple(each for each in resolver.given if each is not None)
    return RadixSearch(resolver.ranking_detector(), preparation, fractions, (0,) * len(fractions))


def _count_tile(
    block: Array, mask: Array | None, tile: Tile, halo: Halo, search: RadixSearch
) -> _Counts:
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
    return {prefix: sparse.csr_array(total[None]) for prefix, total in totals.items()}


def _combine(*parts: _Counts) -> _Counts:
    return {key: sum((part[key] for part in parts[1:]), first) for key, first in parts[0].items()}


def _narrow(search: RadixSearch, counted: _Counts) -> RadixSearch:
    """Append to each prefix the digit in which its rank falls."""
    following = search._replace(passes=search.passes + 1)
    count = sum(int(counts.sum()) for counts in counted.values())
    if not count:
        return following
    prefixes, ranks = [], []
    wanted = search.ranks or [int(fraction * (count - 1)) for fraction in search.fractions]
    for prefix, rank in zip(search.prefixes, wanted, strict=True):
        digits, counts = counted[prefix].indices, counted[prefix].data
        place = np.searchsorted(np.cumsum(counts), rank, side="right")
        prefixes.append(prefix << search.digits[0] | int(digits[place]))
        ranks.append(rank - int(counts[:place].sum()))
    return following._replace(prefixes=tuple(prefixes), ranks=tuple(ranks))


def _strengths(search: RadixSearch) -> Thresholds:
    precision = search.detector.program.taps.dtype
    found = iter(np.array(search.prefixes, f"i{precision.itemsize}").view(precision).tolist())
    given = search.preparation.resolver(None).given
    return [None if each is None else next(found) * search.detector.unit for each in given]
