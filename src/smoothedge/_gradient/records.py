"""What `sweep.py` tells its loops, as NumPy records.

The loops see every image as channels × slabs × rows × columns. A slab is a plane of a volume, or
one row of a 2D image. They stream slabs through a scratch buffer that stays in cache. Positions
in that buffer, and its `pitch` from row to row, count elements; strides count bytes.
"""

from typing import Any, NamedTuple

import numpy as np

#: One element of an array of records, whose fields a loop reads as attributes.
Record = Any

#: Magnitudes this close, relative to their size, count as equal.
TIE_TOLERANCE = 2.0**-14
#: After a binomial of up to this radius, the gradient of bytes fits 16 bits: 255 × 16 × 6 < 2¹⁵.
SMOOTHING_IN_SHORTS = 1
#: Suppression looks this many pixels to each side.
RIDGE_REACH = 2


# What a sweep writes.
COMPONENTS, MAGNITUDE, RIDGES, BITMAPS = range(4)
# How components become a magnitude. OpenCV's two rules follow the strongest channel.
EUCLIDEAN, STRONGEST_L2, STRONGEST_L1 = range(3)
# How a 2D pixel is compared with its neighbours: our way, OpenCV's, or scikit-image's.
FACES, SECTORS, INTERPOLATED = range(3)
# In the order of `MODES`.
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
    " smoothing"  # Bytes get a binomial of this radius, in integers, as they are loaded.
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


class SweepParameters(NamedTuple):
    """The fields of `SWEEP_PARAMETERS`, except `smallest`, which the dtype gives."""

    guarded: bool = False
    weighted: bool = False
    rule: int = FACES
    gain: float = 1.0
    cval: float = 0.0
    bias: float = -0.0  # Adding +0 would turn −0 into +0.
    low: float = 0.0
    high: float = 0.0
    floor: float = -1.0
    value_tolerance: float = 0.0
    strengths: tuple[float, ...] = (1.0, 1.0, 1.0)
    steps: tuple[float, ...] = (1.0, 1.0, 1.0)


#: A job of `bands.py`. The strong bitmap lies `bitmaps_apart` bytes after the weak one.
#: Pixels that differ by at most `quiet_range` have no gradient above `low`.
BANDS = _record(
    "address stride rows columns mode smoothing bitmaps bitmaps_apart bitmap_stride",
    "scale low high value_tolerance quiet_range",
)
