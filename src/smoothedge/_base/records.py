"""What the schedule tells the loops, as NumPy records. Importing this does not import Numba.

The loops see every image as channels × slabs × rows × columns. A slab is a plane of a volume, or
one row of a 2D image. They stream slabs through a scratch buffer that stays in cache. Positions
in that buffer, and its `pitch` from row to row, count elements; strides count bytes.
"""

import numpy as np

#: Values in a vector of the suppression loop, by processor. Rows start at multiples of the most.
LEAST_LANES, MOST_LANES = 8, 16
#: Values in a vector of the filter loops: enough registers to hide the latency of a multiply-add.
BLOCK = 32
#: Words of a bitmap in a vector of hysteresis. More would span several rows of a small image.
WORDS = 4
#: Magnitudes this close, relative to their size, count as equal.
TIE_TOLERANCE = 2.0**-14
#: After a binomial of up to this radius, the gradient of bytes fits 16 bits: 255 × 16 × 6 < 2¹⁵.
SMOOTHING_IN_SHORTS = 1
#: Suppression looks this many pixels to each side.
RIDGE_REACH = 2

PIXEL_TYPES = tuple(np.dtype(f"{kind}{size}") for kind in "ui" for size in (1, 2, 4, 8))
PIXEL_TYPES += (np.dtype("f4"), np.dtype("f8"))
#: What results can be written as.
RESULT_TYPES = tuple(map(np.dtype, ("u1", "u2", "i2", "f4", "f8")))

# What a sweep writes.
COMPONENTS, MAGNITUDE, RIDGES, BITMAPS = range(4)
# How components become a magnitude. OpenCV's two rules follow the strongest channel.
EUCLIDEAN, STRONGEST_L2, STRONGEST_L1 = range(3)
# How a 2D pixel is compared with its neighbours: our way, OpenCV's, or scikit-image's.
FACES, SECTORS, INTERPOLATED = range(3)
# In the order of `_borders.MODES`.
NEAREST, REFLECT, MIRROR, WRAP, CONSTANT = range(5)


def _record(integers: str, floats: str = "") -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in floats.split()]
    return np.dtype(fields, align=True)


#: Where an image lies in memory. For a target, channels are the components, or the two bitmaps.
VIEW = _record("address pixel_type itemsize channel_stride slab_stride row_stride column_stride")

#: A 1D filter over a slab. Along axis 0 it reads the ring of input slabs; otherwise `source` is a
#: temporary slab. So is `target`, except along the last axis, where it is a component.
#: `taps` locates the centre tap, the `radius` taps after it, and a scale for the result. The taps
#: before the centre are the same, or negated if `odd`. A pass that `adds` is a later term of a
#: sum. One that `pairs` is even, and shares a loop with the next, which is odd.
PASS = _record("axis source target adds taps radius odd pairs")

#: A part of the image.
TILE = _record("slab slab_end row row_end column column_end")

#: Everything about a sweep that depends only on the filters and on the shape of the image.
LAYOUT = _record(
    "ndim channels slabs rows columns"
    " slab_radius row_radius column_radius"  # Of the longest filter along each axis.
    " reach row_reach"  # Magnitudes are needed this far around a tile.
    " components vectors"  # Results for each channel, and how many gradients they make in all.
    " product norm mode"
    " fused"  # The last pass takes the gradient's length, so that nothing is left to combine.
    " offsets_apart"  # The length of each axis's table of offsets to a value's neighbours.
    " from_bytes smoothing"  # Bytes get a binomial of this radius, in integers, as they are loaded.
    " pitch left slab_size depth"  # A row's first pixel lies at `left`. The ring has `depth` slabs.
    " ring temporaries raw combined magnitudes"  # Where each group of slabs starts.
)

#: The numbers that change from call to call. Pixels are multiplied by `gain` when they are read,
#: and `bias` is added to what is written. The last six have one value for each axis:
#: `strength_*` weights a component in the edge's strength, and `step_*` in its direction.
SWEEP_PARAMETERS = _record(
    "guarded weighted rule",
    "smallest gain cval bias low high floor value_tolerance"
    " strength_z strength_y strength_x step_z step_y step_x",
)

#: A job of `integer_canny`. `source` is the address of contiguous 8-bit pixels, or of dx if `dy` is
#: not 0. The strong bitmap lies `bitmaps_apart` bytes after the weak one. `pitch` is the length of
#: a line of scratch.
INTEGER_CANNY = _record(
    "source dy bitmaps bitmaps_apart bitmap_stride rows columns channels pitch l2 low high"
)
