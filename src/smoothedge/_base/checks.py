"""Checks of arguments. Each error names the argument, its value and what would work."""

import math
import numbers
import operator
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np

from .arrays import Array

T = TypeVar("T")

#: The most taps that a kernel may have. It smooths like a Gaussian of 31.6 pixels.
MAX_SIZE = 4001


def integer(name: str, value: Any, *, minimum: int | None = None) -> int:
    """Return `value` as an int."""
    try:
        if isinstance(value, bool | np.bool_):
            raise TypeError
        whole = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, got {value!r}") from None
    if minimum is not None and whole < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {whole}")
    return whole


def real(name: str, value: Any) -> float:
    """Return `value` as a float, which may be NaN or infinite."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool | np.bool_) or not isinstance(value, float | numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a finite float that is 0 or more."""
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, got {number}")
    return number


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above 0."""
    number = real(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be finite and above 0, got {number}")
    return number


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, refusing what is merely truthy, such as "no"."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: T, options: Collection[str]) -> T:
    """Return `value` if it is one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    import difflib

    nearest = difflib.get_close_matches(str(value).lower(), options, n=1)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}{hint}")


def kernel_size(name: str, value: Any, *, minimum: int = 3, odd: bool = True) -> int:
    """Return `value` as a number of taps."""
    size = integer(name, value)
    if size > MAX_SIZE:
        raise ValueError(f"{name} must be at most {MAX_SIZE}, got {size}")
    if size < minimum or (odd and size % 2 == 0):
        least = minimum | odd
        hint = f"{size - 1} or {size + 1}" if size > least else least
        rule = f"odd and at least {least}" if odd else f"at least {least}"
        raise ValueError(f"{name} must be {rule}, got {size}; try {hint}")
    return size


def axis(name: str, value: Any, ndim: int) -> int:
    """Return `value` as an axis counted from 0."""
    index = integer(name, value)
    if not -ndim <= index < ndim:
        raise ValueError(
            f"{name} must be from {-ndim} to {ndim - 1} for {ndim} dimensions, got {index}"
        )
    return index % ndim


def one_or_each(name: str, value: Any, check: Callable[[str, Any], T]) -> T | tuple[T, ...]:
    """Return one checked value, or a tuple of them if `value` is a sequence."""
    if not isinstance(value, list | tuple) and getattr(value, "ndim", 0) == 0:
        return check(name, value)
    return tuple(check(name, item) for item in value)


def broadcast(name: str, value: Any, count: int) -> tuple[Any, ...]:
    """Return a value for each of `count` axes, from what `one_or_each` gave."""
    if not isinstance(value, tuple):
        return (value,) * count
    if len(value) != count:
        raise ValueError(
            f"{name} must be one value, or one for each of the {count} spatial axes, got {value!r}"
        )
    return value


def per_axis(name: str, value: Any, count: int, check: Callable[[str, Any], T]) -> tuple[T, ...]:
    """Return one checked value for each of `count` axes, from one value or a sequence."""
    return broadcast(name, one_or_each(name, value, check), count)


def real_array(name: str, value: Any) -> Array:
    """Return `value` as an array of real numbers, without a copy if it is one."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        found = f"dtype {array.dtype}" if array.ndim else type(value).__name__
        raise TypeError(f"{name} must be an array of real numbers, got {found}")
    return array


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the dtype of results: float32 if it holds every value of `dtype`, else float64."""
    narrow = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
    return np.dtype(np.float32 if narrow else np.float64)
