"""The hot path: cut an image into tiles, and stream their slabs through every stage in cache."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._base.arrays import MODES, Array, Mode
from .._base.jit import compiled, inline, stage
from .._base.simd import (
    BLOCK,
    LANES,
    MOST_LANES,
    PIXEL_TYPES,
    Pointer,
    advance,
    aligned,
    bits_at,
    pointer,
    pointer_at,
)
from .._base.threads import PIXELS_PER_SHARE, run_shares, thread_count
from . import records
from .bands import mark_ridges
from .filters import correlate, finish, principal, split, stencil, stencil_of_bytes, strongest
from .program import Program
from .records import (
    BITMAPS,
    COMPONENTS,
    EUCLIDEAN,
    FACES,
    INTERPOLATED,
    MAGNITUDE,
    RIDGE_REACH,
    RIDGES,
    SECTORS,
    Record,
    SweepParameters,
)
from .slabs import load_slab, load_smoothed, store_slab
from .suppression import (
    Offsets,
    Row,
    Suppressor,
    suppress_by_interpolation,
    suppress_by_sector,
    suppress_in_plane,
    suppress_in_volume,
)

# The widest tile in 2D and 3D, and the values in a 3D slab. Found by timing.
_COLUMNS = {2: 2048, 3: 256}
_SLAB_VALUES = 7168
_CACHE_LINE = 64
_PIXEL_TYPE = {dtype: index for index, dtype in enumerate(PIXEL_TYPES)} | {np.dtype(bool): 0}


@dataclass(frozen=True)
class _Schedule:
    layout: Array
    shares: tuple[Array, ...]
    scratch_size: int
    #: For each axis, offsets to the neighbours of a value. Then room to list a row's vectors.
    indices: Array
    #: The magnitude needs a pass of its own, as it does for colour.
    combines: bool


def sweep(
    program: Program,
    frame: Array,
    target: Array,
    product: int,
    parameters: SweepParameters,
    *,
    mode: Mode,
    workers: int | None,
    norm: int = EUCLIDEAN,
) -> None:
    """Run `program` on `frame` (channels × 2D or 3D) and write `product` into `target`.

    The first axis of `target` counts its components or its two bitmaps, and is 1 otherwise.
    """
    if not frame.size:
        return
    frame = readable(frame)
    dtype = program.taps.dtype
    threads = thread_count(workers, frame.size)
    if frame.dtype == np.uint8:
        ignored = _ties_ignore_bytes(product, parameters, mode)
        tolerance = 0.0 if ignored else parameters.value_tolerance
        if program.for_bytes and dtype == np.float32 and _suits_bytes(frame, parameters, mode):
            if _suits_bands(program.for_bytes, product, parameters, norm):
                levels = parameters.low, parameters.high, tolerance
                mark_ridges(program.for_bytes, frame[0], target, levels, mode, threads)
                return
            program = program if tolerance else program.for_bytes
        parameters = parameters._replace(value_tolerance=tolerance)
    schedule = _plan(program, frame.shape, product, norm, mode, threads)
    loop = _loop_for(program, schedule.combines, product, parameters.rule)
    views = np.array([view_of(frame), view_of(target)], records.VIEW)
    smallest = 1.2e-38 if dtype.itemsize == 4 else 2.3e-308
    fields = (
        *parameters[:3],
        smallest,
        *parameters[3:-2],
        *parameters.strengths,
        *parameters.steps,
    )
    all_parameters = np.array([fields], records.SWEEP_PARAMETERS)

    def work(tiles: Array, _owners: object = (frame, target)) -> None:
        # The loop knows only addresses, so `_owners` keeps the arrays alive while it runs.
        scratch = np.zeros(schedule.scratch_size, dtype)
        indices = schedule.indices.copy()
        loop(
            views,
            tiles,
            schedule.layout,
            program.passes,
            program.taps,
            all_parameters,
            scratch,
            indices,
        )

    run_shares(work, schedule.shares, threads)


def _loop_for(program: Program, combines: bool, product: int, rule: int) -> Callable[..., None]:
    """Return the sweep with the least code that can do the job, as it may have to be compiled."""
    if program.from_bytes:
        return _sweep_bytes
    if product < RIDGES:
        return _sweep_colour if combines else _sweep_filters
    if rule == FACES and program.ndim == 2:
        return _sweep_colour if combines else _sweep_plane
    return _sweep_volume if rule == FACES and not combines else _sweep_any


def _ties_ignore_bytes(product: int, parameters: SweepParameters, mode: Mode) -> bool:
    """Tell whether the tolerance of ties is the same without its term for 8-bit pixel values."""
    largest = max(255 * parameters.gain, abs(parameters.cval) if mode == "constant" else 0)
    bound = parameters.floor * records.TIE_TOLERANCE
    return product < RIDGES or largest * parameters.value_tolerance <= bound


def _suits_bytes(frame: Array, parameters: SweepParameters, mode: Mode) -> bool:
    """Tell whether `load_smoothed` can read a frame. It leaves no pixel values in the ring."""
    plain = len(frame) == 1 and frame.strides[-1] == 1 and frame.shape[-1] >= BLOCK
    plain &= parameters.gain == 1 and not parameters.guarded and parameters.rule == FACES
    return plain and mode in ("nearest", "reflect", "mirror")


def _suits_bands(program: Program, product: int, parameters: SweepParameters, norm: int) -> bool:
    """Tell whether this is our own Canny, with the separable kernel and square pixels."""
    ours = product == BITMAPS and norm == EUCLIDEAN
    return ours and not parameters.weighted and program.taps[1] == 4


def readable(array: Array) -> Array:
    """Return `array` itself if the loops can read its dtype, or else a converted copy."""
    if array.dtype in _PIXEL_TYPE:
        return array
    if array.dtype.kind == "f":
        return array.astype(np.float32 if array.dtype.itemsize <= 4 else np.float64)
    return array.astype(array.dtype.newbyteorder("="))


def view_of(array: Array) -> tuple[int, ...]:
    """Return the fields of `records.VIEW` for channels × 2D or 3D."""
    strides = array.strides if array.ndim == 4 else (*array.strides[:2], 0, array.strides[2])
    return (array.ctypes.data, _PIXEL_TYPE[array.dtype], array.itemsize, *strides)


def _round_up(value: int, step: int) -> int:
    return -(-value // step) * step


def _cuts(length: int, most: int, step: int = 1) -> list[tuple[int, int]]:
    """Cut a length into nearly equal parts that start at multiples of `step`."""
    part = _round_up(math.ceil(length / math.ceil(length / most)), step)
    return [(start, min(start + part, length)) for start in range(0, length, part)]


@functools.lru_cache(maxsize=256)
def _plan(
    program: Program, shape: tuple[int, ...], product: int, norm: int, mode: Mode, threads: int
) -> _Schedule:
    ndim, channels = program.ndim, shape[0]
    slabs, rows, columns = shape[1:] if ndim == 3 else (shape[1], 1, shape[2])
    radii = program.radii if ndim == 3 else (program.radii[0], 0, program.radii[1])
    reach = RIDGE_REACH if product in (RIDGES, BITMAPS) else 0
    row_reach = reach if ndim == 3 else 0
    slab_halo, row_halo, column_halo = radii[0] + reach, radii[1] + row_reach, radii[2] + reach
    column_halo += program.smoothing

    # A tile is never much thinner than its halo, which its neighbours compute again.
    column_cuts = _cuts(columns, max(_COLUMNS[ndim], 8 * column_halo), BLOCK)
    width = column_cuts[0][1]
    left = _round_up(column_halo, MOST_LANES)
    pitch = _round_up(left + width + column_halo, MOST_LANES)
    row_cuts = _cuts(rows, max(_SLAB_VALUES // pitch, 6 * row_halo, 1))
    height = row_cuts[0][1]
    across = len(row_cuts) * len(column_cuts)
    longest = min(
        max(PIXELS_PER_SHARE // (width * height), 16 * slab_halo),
        slabs if across % threads == 0 else math.ceil(slabs / threads),
    )
    tiles = np.array(
        [sum(cuts, ()) for cuts in itertools.product(_cuts(slabs, longest), row_cuts, column_cuts)],
        records.TILE,
    )
    share_count = _round_up(math.ceil(slabs * rows * columns / PIXELS_PER_SHARE), threads)

    # Loops overrun a slab by less than a block plus a halo. An odd number of cache lines keeps
    # the slabs of the ring from competing for one set of the cache.
    line = _CACHE_LINE // program.taps.itemsize
    slab_size = _round_up((height + 2 * row_halo) * pitch + BLOCK + MOST_LANES, line)
    slab_size += line * (slab_size // line % 2 == 0)
    depth = max(2 * radii[0], radii[0] + reach) + 1
    groups = {
        "ring": channels * depth,
        "temporaries": program.temporaries,
        "raw": channels * program.components,
        "combined": max(program.components, ndim) * (reach + 1),
        "magnitudes": 2 * RIDGE_REACH + 1,
    }
    margin = _round_up(left + BLOCK, line)
    starts = [margin + slab_size * n for n in itertools.accumulate(groups.values(), initial=0)]
    combines = channels > 1 or product != COMPONENTS or norm != EUCLIDEAN
    ends_in_pair = not len(program.passes) or program.passes["pairs"][-2:].any()
    fuses_norm = norm == EUCLIDEAN or not len(program.passes)
    neighbours = np.arange(-max(depth, *radii), max(depth, *radii) + 1, dtype=np.int64)
    fields = {
        "ndim": ndim,
        "channels": channels,
        "slabs": slabs,
        "rows": rows,
        "columns": columns,
        **dict(zip(("slab_radius", "row_radius", "column_radius"), radii, strict=True)),
        "reach": reach,
        "row_reach": row_reach,
        "components": program.components,
        "vectors": channels * program.components // ndim if combines else 0,
        "product": product,
        "norm": norm,
        "mode": MODES.index(mode),
        "fused": combines and ends_in_pair and channels == 1 and fuses_norm,
        "offsets_apart": len(neighbours),
        "smoothing": program.smoothing,
        "pitch": pitch,
        "left": left,
        "slab_size": slab_size,
        "depth": depth,
        **dict(zip(groups, starts, strict=False)),
    }
    return _Schedule(
        np.array([tuple(fields[name] for name in records.LAYOUT.names or ())], records.LAYOUT),
        tuple(np.array_split(tiles, min(share_count, len(tiles)))),
        scratch_size=starts[-1] + margin + line,
        indices=np.r_[
            neighbours, neighbours * pitch, neighbours, np.zeros(pitch // LANES + 1, np.int64)
        ],
        combines=bool(fields["vectors"] and not fields["fused"]),
    )


@inline
def _rows(ring: Pointer, offsets: Pointer) -> tuple[Pointer, Pointer, Pointer]:
    return advance(ring, offsets[-1]), advance(ring, offsets[0]), advance(ring, offsets[1])


@stage
def _filter(
    passes: Array,
    taps: Pointer,
    offsets: Pointer,
    slabs: tuple[Pointer, Pointer, Pointer, Pointer],
    extent: tuple[int, int, int],
    layout: Record,
    guarded: int,
) -> None:
    """Run the passes on one channel. A slab is filtered as one long row, halo columns and all."""
    ring, temporaries, components, magnitude = slabs
    begin, count, height = extent
    size, margin = layout.slab_size, layout.row_radius * layout.pitch
    if not len(passes):
        rows = _rows(advance(ring, begin), offsets)
        stencil(rows, taps, components, layout, guarded, magnitude, count)
    p = 0
    while p < len(passes):
        step = passes[p]
        partner = passes[p + step.pairs]
        p += 1 + step.pairs
        # Once an axis has been filtered, later passes need no margin along it.
        start, n = begin, count
        if step.axis < 2:
            start = margin * step.axis
            n = (height + 2 * layout.row_reach) * layout.pitch + 2 * (margin - start)
        sources = advance(temporaries, start)
        source = advance(sources, step.source * size) if step.axis else ring
        targets = components if step.axis == 2 else sources
        target, other = (
            advance(targets, step.target * size),
            advance(targets, partner.target * size),
        )
        along, weights = (
            advance(offsets, step.axis * layout.offsets_apart),
            advance(taps, step.taps),
        )
        if not step.pairs:
            correlate(source, along, weights, step, target, n)
        elif step.axis < 2:
            split(source, along, weights, step.radius, target, other, n)
        else:
            pair = (source, advance(sources, partner.source * size))
            ndim = layout.ndim if layout.fused and p == len(passes) else 0
            third = advance(components, (3 - step.target - partner.target) * size)
            finish(pair, weights, step, (target, other), ndim, third, guarded, magnitude, n)


@stage
def _combine(
    raw: Pointer,
    layout: Record,
    parameters: Record,
    vector: Pointer,
    magnitude: Pointer,
    count: int,
) -> None:
    """Make one gradient and its magnitude from the components of all channels."""
    size, channels = layout.slab_size, layout.vectors
    if not channels or layout.fused:
        return
    if layout.norm == EUCLIDEAN:
        principal(raw, size, layout.ndim, channels, parameters.smallest, vector, magnitude, count)
    else:
        strongest(raw, size, layout.norm, channels, vector, magnitude, count)


@inline
def _clear_outside(magnitude: Pointer, row: int, tile: Record, layout: Record) -> None:
    """Set a row's magnitudes past the image's border to 0, as OpenCV takes them to be."""
    width = tile.column_end - tile.column
    if not 0 <= row < layout.slabs:
        for x in range(-1, width + 1):
            magnitude[x] = 0
    if tile.column == 0:
        magnitude[-1] = 0
    if tile.column_end == layout.columns:
        magnitude[width] = 0


@inline
def _suppress_nothing(
    row: Row, slabs: Offsets, width: int, layout: Record, parameters: Record, active: Pointer
) -> None:
    pass


@inline
def _suppress_by_any_rule(
    row: Row, slabs: Offsets, width: int, layout: Record, parameters: Record, active: Pointer
) -> None:
    if parameters.rule == SECTORS:
        suppress_by_sector(row, slabs, width, layout, parameters, active)
    elif parameters.rule == INTERPOLATED:
        suppress_by_interpolation(row, slabs, width, layout, parameters, active)
    elif layout.ndim == 2:
        suppress_in_plane(row, slabs, width, layout, parameters, active)
    else:
        suppress_in_volume(row, slabs, width, layout, parameters, active)


def _variant(
    suppress: Suppressor, *, from_bytes: bool = False, combines: bool = False
) -> Callable[..., None]:
    """Build a sweep. Numba drops the branches that the flags rule out, and compiles less."""

    def sweep(
        views: Array,
        tiles: Array,
        layouts: Array,
        passes: Array,
        taps: Array,
        all_parameters: Array,
        scratch: Array,
        indices: Array,
    ) -> None:
        """Write `layout.product` for each tile. `records.py` describes the arguments."""
        source, target, layout, parameters = views[0], views[1], layouts[0], all_parameters[0]
        size, pitch, depth, ndim = layout.slab_size, layout.pitch, layout.depth, layout.ndim
        radius, reach, product = layout.slab_radius, layout.reach, layout.product
        buffer = aligned(pointer(scratch))
        ring, temporaries = advance(buffer, layout.ring), advance(buffer, layout.temporaries)
        magnitudes = advance(buffer, layout.magnitudes)
        offsets = advance(pointer(indices), layout.offsets_apart >> 1)
        active = advance(pointer(indices), 3 * layout.offsets_apart)

        for t in range(len(tiles)):
            tile = tiles[t]
            width, height = tile.column_end - tile.column, tile.row_end - tile.row
            corner = (layout.row_radius + layout.row_reach) * pitch + layout.left
            begin = (corner - layout.row_reach * pitch - reach) & -LANES
            count = corner + (height + layout.row_reach - 1) * pitch + width + reach - begin
            # Magnitudes can go straight to the target if no vector overhangs its row.
            direct = product == MAGNITUDE and ndim == 2 and width % BLOCK == 0
            direct = direct and target.column_stride == target.itemsize
            newest = turn = 0
            # Where the magnitudes of slabs z - 4 to z lie. Ridges are found in the middle one.
            m = (0, size, 2 * size, 3 * size, 4 * size)

            for z in range(tile.slab - reach - 2 * radius, tile.slab_end + reach):
                newest = newest + 1 if newest + 1 < depth else 0
                for channel in range(layout.channels):
                    slab = advance(ring, (channel * depth + newest) * size)
                    if from_bytes:
                        load_smoothed(slab, z + radius, temporaries, source, tile, layout)
                    else:
                        address = source.address + channel * source.channel_stride
                        load_slab(slab, z + radius, address, source, tile, layout, parameters)
                if z < tile.slab - reach:
                    continue
                for age in range(depth):
                    slot = newest - age
                    offsets[radius - age] = (slot + depth if slot < 0 else slot) * size
                if reach:
                    turn = turn + 1 if turn < RIDGE_REACH else 0
                    m = (m[1], m[2], m[3], m[4], m[0])

                vector = advance(buffer, layout.combined + turn * ndim * size + begin)
                magnitude = advance(magnitudes, m[4] + begin)
                if direct:
                    line = pointer_at(target.address + z * target.slab_stride, buffer)
                    magnitude = advance(line, tile.column)
                raw = vector
                if combines and layout.vectors and not layout.fused:
                    raw = advance(buffer, layout.raw + begin)
                for channel in range(layout.channels):
                    components = advance(raw, channel * layout.components * size)
                    slabs = (
                        advance(ring, channel * depth * size),
                        temporaries,
                        components,
                        magnitude,
                    )
                    if from_bytes:
                        rows = _rows(ring, offsets)
                        stencil_of_bytes(
                            rows, begin, pointer(taps), vector, layout, magnitude, count
                        )
                    else:
                        extent, guarded = (begin, count, height), parameters.guarded
                        _filter(passes, pointer(taps), offsets, slabs, extent, layout, guarded)
                if combines:
                    _combine(raw, layout, parameters, vector, magnitude, count)
                    if parameters.rule == SECTORS:
                        _clear_outside(advance(magnitudes, m[4] + corner), z, tile, layout)
                if direct or z - reach < tile.slab:
                    continue

                address = target.address + (z - reach) * target.slab_stride
                due = turn + 1 if turn < RIDGE_REACH else 0
                for row in range(height if reach else 0):
                    at = corner + row * pitch
                    # A map of ridges has no bitmaps, so its bits go to a slab that is not in use.
                    weak = strong = bits_at(advance(buffer, layout.raw))
                    if product == BITMAPS:
                        start = address + (tile.row + row) * target.row_stride + (tile.column >> 3)
                        weak, strong = bits_at(start), bits_at(start + target.channel_stride)
                    lines = (
                        advance(magnitudes, m[2] + at),
                        advance(buffer, layout.combined + due * ndim * size + at),
                        advance(ring, offsets[-RIDGE_REACH] + at),
                        advance(temporaries, at),
                        weak,
                        strong,
                    )
                    around = (m[0] - m[2], m[1] - m[2], m[3] - m[2], m[4] - m[2])
                    suppress(lines, around, width, layout, parameters, active)
                if product != BITMAPS:
                    done, n = layout.temporaries, 1
                    if product == COMPONENTS:
                        done, n = layout.combined, layout.components
                    elif product == MAGNITUDE:
                        done = layout.magnitudes + m[4]
                    for k in range(n):
                        slab = advance(buffer, done + k * size + corner)
                        store_slab(
                            slab,
                            address + k * target.channel_stride,
                            target,
                            tile,
                            pitch,
                            parameters.bias,
                        )

    return compiled(sweep)


_sweep_filters = _variant(_suppress_nothing)
_sweep_plane = _variant(suppress_in_plane)
_sweep_volume = _variant(suppress_in_volume)
_sweep_colour = _variant(suppress_in_plane, combines=True)
_sweep_any = _variant(_suppress_by_any_rule, combines=True)
_sweep_bytes = _variant(suppress_in_plane, from_bytes=True)
