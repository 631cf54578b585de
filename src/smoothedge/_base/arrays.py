"""The types of arrays, and of their parts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

#: An array of any real dtype.
Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

#: A block of an array: a slice with a start and a stop for each axis.
Box = tuple[slice, ...]
