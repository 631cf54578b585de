"""The hot path: stream slabs through every stage, from pixels to ridges, while in cache."""

from typing import Any

from numpy.typing import NDArray

from .._jit import jit_in_place, stage
from .binomial import load_smoothed
from .filters import correlate, finish, split, stencil
from .magnitude import principal, strongest
from .records import BITMAPS, BLOCK, COMPONENTS, EUCLIDEAN, MAGNITUDE, RIDGE_REACH
from .ridges import suppress
from .simd import LANES, Pointer, advance, aligned, bits_at, pointer, pointer_at
from .slabs import load_slab, store_slab

Array = NDArray[Any]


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
        ring = advance(ring, begin)
        rows = advance(ring, offsets[-1]), advance(ring, offsets[0]), advance(ring, offsets[1])
        keeps = layout.product != MAGNITUDE or not layout.fused
        stencil(
            rows, taps, (components, advance(components, size)), keeps, guarded, magnitude, count
        )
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


@jit_in_place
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
                if layout.smoothing:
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
                slabs = (advance(ring, channel * depth * size), temporaries, components, magnitude)
                _filter(
                    passes,
                    pointer(taps),
                    offsets,
                    slabs,
                    (begin, count, height),
                    layout,
                    parameters.guarded,
                )
            if layout.norm != EUCLIDEAN:
                strongest(raw, size, layout.norm, layout.vectors, vector, magnitude, count)
            elif combines:
                principal(
                    raw, size, ndim, layout.vectors, parameters.smallest, vector, magnitude, count
                )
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
                    store_slab(slab, address + k * target.channel_stride, target, tile, pitch)
