"""The hot path: stream slabs through every stage, from pixels to ridges, while in cache."""

from typing import Any

from numpy.typing import NDArray

from .._jit import jit
from .filters import correlate, finish, split
from .magnitude import principal, strongest
from .records import BITMAPS, COMPONENTS, EUCLIDEAN, LANES, MAGNITUDE, RIDGE_REACH
from .ridges import suppress
from .simd import advance, aligned, pointer, pointer_at
from .slabs import load_slab, store_slab

Array = NDArray[Any]


@jit
def sweep(
    views: Array,
    tiles: Array,
    layouts: Array,
    passes: Array,
    all_taps: Array,
    all_levels: Array,
    scratch: Array,
    indices: Array,
    spare_bits: Array,
) -> None:
    """Write `layout.product` for each tile. `records.py` describes the arguments."""
    source, target, layout, levels = views[0], views[1], layouts[0], all_levels[0]
    buffer, taps, spare = aligned(pointer(scratch)), pointer(all_taps), pointer(spare_bits)
    size, pitch, depth, ndim = layout.slab_size, layout.pitch, layout.depth, layout.ndim
    radius, reach, product = layout.slab_radius, layout.reach, layout.product
    # The last pair of passes can take a grey gradient's length on its way.
    fused = layout.vectors == layout.channels == 1 and layout.norm == EUCLIDEAN
    fused = fused and passes[len(passes) - 2].pairs > 0
    direct = fused or layout.vectors == 0

    # Offsets to a value's neighbours along each axis, centred. Those of the ring change.
    span = max(depth, layout.row_radius, layout.column_radius)
    offsets = advance(pointer(indices), span)
    for k in range(-span, span + 1):
        offsets[2 * span + 1 + k] = k * pitch
        offsets[4 * span + 2 + k] = k
    active = advance(offsets, 5 * span + 3)

    for t in range(len(tiles)):
        tile = tiles[t]
        width, height = tile.column_end - tile.column, tile.row_end - tile.row
        # A slab is filtered as one long row. What lands in the halo columns is never used.
        corner = (layout.row_radius + layout.row_reach) * pitch + layout.left
        begin = (corner - layout.row_reach * pitch - reach) & -LANES
        count = corner + (height + layout.row_reach - 1) * pitch + width + reach - begin
        inner = layout.row_radius * pitch
        inner_count = (height + 2 * layout.row_reach) * pitch
        newest = turn = 0
        # Magnitudes at z - 4 … z, which lie around the slab whose ridges are due.
        m = (0, size, 2 * size, 3 * size, 4 * size)

        for z in range(tile.slab - reach - 2 * radius, tile.slab_end + reach):
            newest = newest + 1 if newest + 1 < depth else 0
            for channel in range(layout.channels):
                slab = advance(buffer, layout.ring + (channel * depth + newest) * size)
                address = source.address + channel * source.channel_stride
                load_slab(slab, z + radius, address, source, tile, layout, levels)
            if z < tile.slab - reach:
                continue
            for age in range(depth):
                slot = newest - age
                offsets[radius - age] = (slot + depth if slot < 0 else slot) * size
            if reach:
                turn = turn + 1 if turn < RIDGE_REACH else 0
                m = (m[1], m[2], m[3], m[4], m[0])
            combined = advance(buffer, layout.combined + turn * ndim * size)
            raw = combined if direct else advance(buffer, layout.raw)

            magnitude = advance(buffer, layout.magnitudes + m[4] + begin)
            for channel in range(layout.channels):
                results = advance(raw, channel * layout.components * size + begin)
                p = 0
                while p < len(passes):
                    step, partner = passes[p], passes[p + passes[p].pairs]
                    p += 1 + step.pairs
                    weights = advance(taps, step.taps)
                    along = advance(offsets, step.axis * (2 * span + 1))
                    start = begin if step.axis == 2 else inner * step.axis
                    n = count if step.axis == 2 else inner_count + 2 * (inner - start)
                    first = advance(buffer, layout.temporaries + start)
                    origin = advance(first, step.source * size)
                    if step.axis == 0:
                        origin = advance(buffer, layout.ring + channel * depth * size)
                    slots = results if step.axis == 2 else first
                    result, other = (
                        advance(slots, step.target * size),
                        advance(slots, partner.target * size),
                    )
                    if not step.pairs:
                        correlate(origin, along, weights, step, result, n)
                    elif step.axis < 2:
                        split(origin, along, weights, step.radius, result, other, n)
                    else:
                        origins = (origin, advance(first, partner.source * size))
                        completes = ndim if fused and p == len(passes) else 0
                        third = advance(results, (3 - step.target - partner.target) * size)
                        finish(
                            origins,
                            weights,
                            step,
                            (result, other),
                            completes,
                            third,
                            levels.guarded,
                            magnitude,
                            n,
                        )

            parts, whole = advance(raw, begin), advance(combined, begin)
            if layout.norm != EUCLIDEAN:
                strongest(parts, size, layout.norm, layout.vectors, whole, magnitude, count)
            elif not direct:
                principal(
                    parts, size, ndim, layout.vectors, levels.smallest, whole, magnitude, count
                )

            if z - reach < tile.slab:
                continue
            address = target.address + (z - reach) * target.slab_stride
            if reach:
                due = turn + 1 if turn < RIDGE_REACH else 0
                for row in range(height):
                    at = corner + row * pitch
                    weak = strong = spare
                    if product == BITMAPS:
                        first = address + (tile.row + row) * target.row_stride + (tile.column >> 3)
                        weak = pointer_at(first, spare)
                        strong = advance(weak, target.channel_stride)
                    suppress(
                        advance(buffer, layout.magnitudes + m[2] + at),
                        (m[0] - m[2], m[1] - m[2], m[3] - m[2], m[4] - m[2]),
                        advance(buffer, layout.combined + due * ndim * size + at),
                        advance(buffer, layout.ring + offsets[-RIDGE_REACH] + at),
                        width,
                        layout,
                        levels,
                        active,
                        advance(buffer, layout.temporaries + at),
                        weak,
                        strong,
                    )
            if product != BITMAPS:
                done, n = layout.temporaries, 1
                if product == COMPONENTS:
                    done, n = layout.combined, layout.components
                elif product == MAGNITUDE:
                    done = layout.magnitudes + m[4]
                for k in range(n):
                    slab = advance(buffer, done + k * size + corner)
                    store_slab(slab, address + k * target.channel_stride, target, tile, pitch)
