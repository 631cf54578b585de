"""What a header may claim before its pixels are read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ._errors import ReadError

#: The default of `max_bytes`.
MAX_BYTES = 4 * 2**30


@dataclass(frozen=True)
class Limits:
    """What a caller asks of a reader: the `max_bytes` and `lazy` of `read`, and a little more."""

    max_bytes: int = MAX_BYTES
    lazy: bool | None = None
    #: What can be read piece by piece is opened lazily above this size, if not above `max_bytes`.
    lazy_above: int | None = None
    #: Whether a picture with a palette gives its indices, as labels need, and not its colours.
    indices: bool = False

    def check(self, shape: Sequence[int], dtype: DTypeLike) -> None:
        """Refuse an array that is empty, not real, or too large to hold in memory."""
        size = checked_size(shape, dtype)
        if size > self.max_bytes:
            raise ReadError(
                f"the header claims {' × '.join(map(str, shape))} values of {np.dtype(dtype).name}"
                f", or {in_words(size)}, which is larger than the limit of "
                f"{in_words(self.max_bytes)}; raise max_bytes if that is right"
            )

    def go_lazy(self, shape: Sequence[int], dtype: DTypeLike, *, whole: int | None = None) -> bool:
        """Tell whether to open an array lazily, given that it can be read piece by piece.

        `whole` is the number of bytes that the file has for it, if it is not compressed.
        """
        size = checked_size(shape, dtype)
        if self.lazy is False or (whole is not None and whole < size):
            self.check(shape, dtype)
        if self.lazy is not None:
            return self.lazy
        return size > min(self.max_bytes, self.lazy_above or self.max_bytes)


def checked_size(shape: Sequence[int], dtype: DTypeLike) -> int:
    """Return the bytes that an array takes, if it can be an image."""
    if np.dtype(dtype).kind not in "biuf":
        raise ReadError(f"its values are of type {np.dtype(dtype)}, not real numbers")
    if any(length < 1 for length in shape):
        raise ReadError(f"it holds no pixels: its shape is {tuple(shape)}")
    return math.prod(map(int, shape)) * np.dtype(dtype).itemsize


def in_words(size: float) -> str:
    """Return a number of bytes such as "1.5 GiB"."""
    for unit in ("bytes", "KiB", "MiB", "GiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} TiB"
