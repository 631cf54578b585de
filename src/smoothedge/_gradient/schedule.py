"""Cutting an image into tiles whose slabs fit the cache, and sweeping them."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base import records
from .._base.arrays import Array
from .._base.borders import MODES, Mode
from .._base.records import BLOCK, LEAST_LANES, MOST_LANES, RIDGE_REACH
from .._base.threads import run_shares, thread_count
from .program import Program

# The widest tile in 2D and 3D, and the values in a 3D slab. Found by timing.
_COLUMNS = {2: 2048, 3: 256}
_SLAB_VALUES = 6144
#: Work between two chances to report progress or to notice Ctrl-C.
_PIXELS_PER_SHARE = 1 << 22
_CACHE_LINE = 64
_PIXEL_TYPE = {dtype: index for index, dtype in enumerate(records.PIXEL_TYPES)} | {
    np.dtype(bool): 0
}


class SweepParameters(NamedTuple):
    """The fields of `records.SWEEP_PARAMETERS`, except `smallest`, which the dtype gives."""

    guarded: bool = False
    weighted: bool = False
    rule: int = records.FACES
    gain: float = 1.0
    cval: float = 0.0
    bias: float = -0.0  # Adding +0 would turn −0 into +0.
    low: float = 0.0
    high: float = 0.0
    floor: float = -1.0
    value_tolerance: float = 0.0
    strengths: tuple[float, ...] = (1.0, 1.0, 1.0)
    steps: tuple[float, ...] = (1.0, 1.0, 1.0)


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
    norm: int = records.EUCLIDEAN,
) -> None:
    """Run `program` on `frame` (channels × 2D or 3D) and write `product` into `target`.

    The first axis of `target` counts its components or its two bitmaps, and is 1 otherwise.
    """
    if not frame.size:
        return
    frame = readable(frame)
    dtype = program.taps.dtype
    if frame.dtype == np.uint8 and _ties_ignore_bytes(product, parameters, mode):
        parameters = parameters._replace(value_tolerance=0.0)
        if program.for_bytes and parameters.gain == 1 and _suits_bytes(frame, mode):
            program = program.for_bytes
    threads = thread_count(workers, frame.size)
    schedule = _plan(program, frame.shape, product, norm, mode, threads)
    loop = _loop_for(program.ndim, schedule.combines or parameters.rule != records.FACES)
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


@functools.cache
def _loop_for(ndim: int, general: bool) -> Callable[..., None]:
    from .sweep import sweep_any, sweep_plane, sweep_volume

    return sweep_any if general else sweep_plane if ndim == 2 else sweep_volume


def _ties_ignore_bytes(product: int, parameters: SweepParameters, mode: Mode) -> bool:
    """Tell whether the tolerance of ties is the same without its term for 8-bit pixel values."""
    largest = max(255 * parameters.gain, abs(parameters.cval) if mode == "constant" else 0)
    bound = parameters.floor * records.TIE_TOLERANCE
    return product < records.RIDGES or largest * parameters.value_tolerance <= bound


def _suits_bytes(frame: Array, mode: Mode) -> bool:
    """Tell whether `load_smoothed` can read a frame. It leaves no pixel values in the ring."""
    plain = len(frame) == 1 and frame.strides[-1] == 1 and frame.shape[-1] >= BLOCK
    return plain and mode in ("nearest", "reflect", "mirror")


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
    reach = RIDGE_REACH if product in (records.RIDGES, records.BITMAPS) else 0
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
        max(_PIXELS_PER_SHARE // (width * height), 16 * slab_halo),
        slabs if across % threads == 0 else math.ceil(slabs / threads),
    )
    tiles = np.array(
        [sum(cuts, ()) for cuts in itertools.product(_cuts(slabs, longest), row_cuts, column_cuts)],
        records.TILE,
    )
    share_count = _round_up(math.ceil(slabs * rows * columns / _PIXELS_PER_SHARE), threads)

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
    combines = channels > 1 or product != records.COMPONENTS or norm != records.EUCLIDEAN
    ends_in_pair = not len(program.passes) or program.passes["pairs"][-2:].any()
    fuses_norm = norm == records.EUCLIDEAN or (
        norm == records.STRONGEST_L1 and not len(program.passes)
    )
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
        "from_bytes": program.from_bytes,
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
            neighbours, neighbours * pitch, neighbours, np.zeros(pitch // LEAST_LANES + 1, np.int64)
        ],
        combines=bool(fields["vectors"] and not fields["fused"]),
    )
