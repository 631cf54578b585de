"""Reading arguments as OpenCV's Python bindings do."""

import numbers
import sys
from typing import Protocol, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .._base import checks
from .._base.arrays import Array, Mode
from .._edges.parameters import complete
from .._gradient.plan import as_image

#: OpenCV's own limit. It tells a frame from most volumes that are passed by mistake.
_MOST_CHANNELS = 128
CV_16S = 3
BORDER_REPLICATE, BORDER_DEFAULT, _BORDER_ISOLATED = 1, 4, 16
_BORDERS: dict[int, Mode] = {0: "constant", 1: "nearest", 2: "reflect", 3: "wrap", 4: "mirror"}


class UMat(Protocol):
    """``cv2.UMat``, an array that may lie on a graphics card."""

    def get(self) -> Array: ...


def is_umat(value: object) -> TypeGuard[UMat]:
    """Tell whether `value` is a ``cv2.UMat``, without importing OpenCV."""
    return type(value).__name__ == "UMat"


def as_frame(name: str, value: ArrayLike | UMat | None) -> Array:
    """Return a frame as rows × columns × channels."""
    if value is None:
        raise TypeError(
            f"{name} is None, which is what cv2.imread gives for a file that it cannot read, and "
            "VideoCapture.read for a camera that fails or a clip that has ended; check the path, "
            "or the flag that read returns"
        )
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], bool):
        raise TypeError(
            f"{name} is the pair that VideoCapture.read returns; unpack it: ok, frame = read()"
        )
    if isinstance(value, np.ma.MaskedArray):
        value = as_image(value)
    frame = checks.real_array(name, value.get() if is_umat(value) else value)
    if frame.ndim == 2:
        return frame[..., None]
    if frame.ndim != 3 or not 1 <= frame.shape[2] <= _MOST_CHANNELS:
        raise ValueError(
            f"{name} must have shape (rows, columns) or (rows, columns, channels), got "
            f"{frame.shape}; smoothedge.canny takes volumes and stacks"
        )
    return frame


def destination(
    name: str, given: object, shape: tuple[int, ...], dtype: DTypeLike = np.uint8
) -> Array:
    """Return `given` if a result of `shape` fits in it, or else a new array, as OpenCV does."""
    if isinstance(given, np.ndarray):
        if given.dtype == dtype and given.shape in (shape, (*shape, 1)):
            if not given.flags.writeable:
                raise ValueError(f"{name} must be writeable, got a read-only array")
            return given
    # Many programs pass the aperture in this position, and OpenCV ignores it.
    elif not (given is None or isinstance(given, numbers.Real) or is_umat(given)):
        wanted = f"an array of {np.dtype(dtype)} or None"
        raise TypeError(f"{name} must be {wanted}, got {type(given).__name__}")
    return np.empty(shape, dtype)


def deliver(result: Array, given: object, source: object) -> Array:
    """Fill a ``cv2.UMat`` that was `given` for the result. Return one if either argument is one."""
    if is_umat(given):
        return cast(Array, sys.modules["cv2"].copyTo(result, None, given))
    return cast(Array, sys.modules["cv2"].UMat(result)) if is_umat(source) else result


def border_mode(value: int | None) -> Mode:
    """Return the mode of one of the ``cv2.BORDER_`` constants."""
    border = BORDER_DEFAULT if value is None else checks.integer("borderType", value)
    # An array knows nothing of a larger image around it, so it is always isolated.
    if (mode := _BORDERS.get(border & ~_BORDER_ISOLATED)) is None:
        raise ValueError(
            "borderType must be cv2.BORDER_CONSTANT, BORDER_REPLICATE, BORDER_REFLECT, "
            f"BORDER_WRAP or BORDER_REFLECT_101, got {border}"
        )
    return mode


def ordered_thresholds(
    threshold1: float | None, threshold2: float | None
) -> tuple[float, float] | None:
    """Return the low and the high threshold, or None if neither is given."""
    if threshold1 is None and threshold2 is None:
        return None
    first, second = complete(
        None if threshold1 is None else checks.non_negative("threshold1", threshold1),
        None if threshold2 is None else checks.non_negative("threshold2", threshold2),
    )
    return (first, second) if first <= second else (second, first)


def as_flag(name: str, value: int | None) -> bool:
    """Return a flag, which OpenCV also takes as an integer or as None."""
    if value is None or isinstance(value, int | np.integer):
        return bool(value)
    return checks.flag(name, value)


def opencv_threads() -> int | None:
    """Return the limit that ``cv2.setNumThreads`` sets, if the program has imported OpenCV."""
    count = getattr(sys.modules.get("cv2"), "getNumThreads", None)
    return max(1, count()) if count else None
