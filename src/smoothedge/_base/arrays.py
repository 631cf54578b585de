"""The types of arrays, of their parts and of their borders."""

from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

#: An array of any real dtype.
Array = NDArray[Any]
Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

#: A block of an array: a slice with a start and a stop for each axis.
Box = tuple[slice, ...]


@runtime_checkable
class Sliceable(Protocol):
    """An array that can be read in parts, as those of NumPy, dask and Zarr can."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, box: Any, /) -> Any: ...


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
