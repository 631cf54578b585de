"""The hot path: stream slabs through every stage, from pixels to ridges, while in cache."""

from collections.abc import Callable
from typing import Any

from .._base.arrays import Array
from .._base.jit import compiled, inline, stage
from .._base.records import (
    BITMAPS,
    BLOCK,
    COMPONENTS,
    EUCLIDEAN,
    INTERPOLATED,
    MAGNITUDE,
    RIDGE_REACH,
    SECTORS,
    SMOOTHING_IN_SHORTS,
)
from .._base.simd import LANES, Pointer, advance, aligned, bits_at, pointer, pointer_at, shorts_at
from .binomial import load_smoothed
from .filters import correlate, finish, split, stencil
from .magnitude import principal, strongest
from .ridges import (
    Offsets,
    Row,
    suppress_by_interpolation,
    suppress_by_sector,
    suppress_in_plane,
    suppress_in_volume,
)
from .slabs import load_slab, store_slab


@stage
def _filter(
    passes: Array,
    taps: Pointer,
    offsets: Pointer,
    slabs: tuple[Pointer, Pointer, Pointer, Pointer],
    extent: tuple[int, int, int],
    layout: Any,
    guarded: int,
) -> None:
    """Run the passes on one channel. A slab is filtered as one long row, halo columns and all."""
    ring, temporaries, components, magnitude = slabs
    begin, count, height = extent
    size, margin = layout.slab_size, layout.row_radius * layout.pitch
    if not len(passes):
        up, here = advance(ring, offsets[-1]), advance(ring, offsets[0])
        down, targets = advance(ring, offsets[1]), (components, advance(components, size))
        keeps = layout.product != MAGNITUDE or not layout.fused
        if layout.from_bytes and layout.smoothing <= SMOOTHING_IN_SHORTS:
            shorts = (
                advance(shorts_at(up), begin),
                advance(shorts_at(here), begin),
                advance(shorts_at(down), begin),
            )
            stencil(shorts, taps, targets, keeps, layout.norm, guarded, magnitude, count)
        else:
            rows = advance(up, begin), advance(here, begin), advance(down, begin)
            stencil(rows, taps, targets, keeps, layout.norm, guarded, magnitude, count)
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
    raw: Pointer, layout: Any, parameters: Any, vector: Pointer, magnitude: Pointer, count: int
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
def _clear_outside(magnitude: Pointer, row: int, tile: Any, layout: Any) -> None:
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
def _suppress_by_any_rule(
    row: Row, slabs: Offsets, width: int, layout: Any, parameters: Any, active: Pointer
) -> None:
    if parameters.rule == SECTORS:
        suppress_by_sector(row, slabs, width, layout, parameters, active)
    elif parameters.rule == INTERPOLATED:
        suppress_by_interpolation(row, slabs, width, layout, parameters, active)
    elif layout.ndim == 2:
        suppress_in_plane(row, slabs, width, layout, parameters, active)
    else:
        suppress_in_volume(row, slabs, width, layout, parameters, active)


def _variant(name: str, *, volumes: bool, general: bool) -> Callable[..., None]:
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
                    if layout.from_bytes:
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
                combines = layout.vectors and not layout.fused
                raw = advance(buffer, layout.raw + begin) if combines else vector
                for channel in range(layout.channels):
                    components = advance(raw, channel * layout.components * size)
                    slabs = (
                        advance(ring, channel * depth * size),
                        temporaries,
                        components,
                        magnitude,
                    )
                    _filter(
                        passes,
                        pointer(taps),
                        offsets,
                        slabs,
                        (begin, count, height),
                        layout,
                        parameters.guarded,
                    )
                if general:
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
                    if general:
                        _suppress_by_any_rule(lines, around, width, layout, parameters, active)
                    elif volumes:
                        suppress_in_volume(lines, around, width, layout, parameters, active)
                    else:
                        suppress_in_plane(lines, around, width, layout, parameters, active)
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

    sweep.__name__ = name
    return compiled(sweep)


#: For a grey image and a grey volume with our own suppression, and for everything else.
sweep_plane = _variant("sweep_plane", volumes=False, general=False)
sweep_volume = _variant("sweep_volume", volumes=True, general=False)
sweep_any = _variant("sweep_any", volumes=True, general=True)
