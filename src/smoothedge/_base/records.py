from .._gradient.records import BITMAPS as BITMAPS  # moved
from .._gradient.records import COMPONENTS as COMPONENTS  # moved
from .._gradient.records import EUCLIDEAN as EUCLIDEAN  # moved
from .._gradient.records import FACES as FACES  # moved
from .._gradient.records import INTERPOLATED as INTERPOLATED  # moved
from .._gradient.records import MAGNITUDE as MAGNITUDE  # moved
from .._gradient.records import RIDGE_REACH as RIDGE_REACH  # moved
from .._gradient.records import RIDGES as RIDGES  # moved
from .._gradient.records import SECTORS as SECTORS  # moved
from .._gradient.records import STRONGEST_L1 as STRONGEST_L1  # moved
from .._gradient.records import STRONGEST_L2 as STRONGEST_L2  # moved
from .._gradient.records import VIEW as VIEW  # moved
from .._gradient.records import _record as _record  # moved
from .simd import BLOCK as BLOCK  # moved
from .simd import MOST_LANES as MOST_LANES  # moved
from .simd import WORDS as WORDS  # moved

#: A job of `integer_canny`. `source` is the address of contiguous 8-bit pixels, or of dx if `dy` is
#: not 0. The strong bitmap lies `bitmaps_apart` bytes after the weak one. `pitch` is the length of
#: a line of scratch.
INTEGER_CANNY = _record(
    "source dy bitmaps bitmaps_apart bitmap_stride rows columns channels pitch l2 low high"
)
