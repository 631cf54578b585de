"""The types of arrays, of their parts and of their borders."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

#: An array of any real dtype.
Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

#: A block of an array: a slice with a start and a stop for each axis.
Box = tuple[slice, ...]


#: How an array continues past its border, under SciPy's names.
Mode = Literal["nearest", "reflect", "mirror", "wrap", "constant"]
MODES: tuple[Mode, ...] = ("nearest", "reflect", "mirror", "wrap", "constant")
#: SciPy's other names for the same modes.
SYNONYMS = {"grid-mirror": "reflect", "grid-wrap": "wrap", "grid-constant": "constant"}
#: What `numpy.pad` calls each mode.
PAD_MODES = {
    "nearest": "edge",
    "reflect": "symmetric",
    "mirror": "reflect",
    "wrap": "wrap",
    "constant": "constant",
}
