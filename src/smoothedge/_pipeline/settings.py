"""Everything that decides a result, in one frozen value."""

import dataclasses
import difflib
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import numpy as np

from .. import _validate
from .._borders import MODES, SYNONYMS, Mode

T = TypeVar("T")

_CHOICES = {
    "threshold_units": ("gradient", "contrast", "quantile"),
    "kernel": ("separable", "isotropic", "classic"),
    "color_space": ("auto", "raw", "lab"),
    "mode": (*MODES, *SYNONYMS),
    "slice_axis": ("z", "y", "x"),
}
_FLAGS = ("slices", "preview", "magnitude", "contours", "measurements")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """How to find the edges of a file, and which results to make.

    Parameters
    ----------
    size, sigma, low_threshold, high_threshold, threshold_units, sensitivity : optional
        As for `smoothedge.canny`. What is None is chosen from each image.
    close_gaps, kernel, degree, mode, cval : optional
        As for `smoothedge.canny`.
    color_space : {"auto", "raw", "lab"}
        ``"auto"`` is ``"lab"`` for RGB pictures and ``"raw"`` for other channels.
    spacing : float or tuple of float, optional
        Replaces the file's spacing: one value, or one for each of (z,) y, x.
    axes : str, optional
        Replaces the file's axes, such as ``"tyx"`` for a film stored as a volume.
    slices : bool
        Run a volume slice by slice, not in 3D.
    slice_axis : {"z", "y", "x"}
        The axis across the slices. The contours of a volume lie in these slices too.
    mask : path, optional
        An image that is zero where no edges are wanted. The file's padding is masked anyway.
    min_length : float
        Leave out shorter contours, as in `smoothedge.find_edge_contours`.
    preview, magnitude, contours, measurements : bool
        The results to make besides the edge map.

    Examples
    --------
    >>> from smoothedge.batch import Settings
    >>> settings = Settings(size=7, contours=True).updated(sigma=2)
    >>> settings.size, settings.sigma, settings.contours
    (None, 2.0, True)
    """

    size: int | tuple[int, ...] | None = None
    sigma: float | tuple[float, ...] | None = None
    low_threshold: float | None = None
    high_threshold: float | None = None
    threshold_units: Literal["gradient", "contrast", "quantile"] = "gradient"
    sensitivity: float = 1.0
    close_gaps: bool | float = False
    kernel: Literal["separable", "isotropic", "classic"] = "separable"
    degree: int = 2
    mode: Mode = "nearest"
    cval: float = 0.0
    color_space: Literal["auto", "raw", "lab"] = "auto"
    spacing: float | tuple[float, ...] | None = None
    axes: str | None = None
    slices: bool = False
    slice_axis: Literal["z", "y", "x"] = "z"
    mask: str | os.PathLike[str] | None = None
    min_length: float = 0.0
    preview: bool = True
    magnitude: bool = False
    contours: bool = False
    measurements: bool = False

    def __post_init__(self) -> None:
        # Values become plain Python ones, so that equal settings compare and save alike.
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                object.__setattr__(self, field.name, _checked(field.name, value))
        if self.size is not None and self.sigma is not None:
            raise ValueError(f"give size or sigma, not both; got {self.size} and {self.sigma}")
        if self.kernel == "classic" and self.degree != 2:
            raise ValueError(f"degree must be 2 for the classic kernel, got {self.degree}")
        low, high = self.low_threshold, self.high_threshold
        if low is not None and high is not None and low > high:
            raise ValueError(
                f"low_threshold must not be above high_threshold, got {low} and {high}"
            )
        for name, value in (("low_threshold", low), ("high_threshold", high)):
            if self.threshold_units == "quantile" and value is not None and value > 1:
                raise ValueError(f"{name} must be from 0 to 1 for quantiles, got {value}")

    def updated(self, **changes: Any) -> Self:
        """Return a copy with `changes`. A new `size` replaces `sigma`, and the other way round."""
        for name in changes:
            check_name(name)
        if "size" in changes or changes.get("sigma") is not None:
            changes = {"size": None, "sigma": None, **changes}
        return dataclasses.replace(self, **changes)


def check_name(name: str) -> None:
    """Raise a ValueError that suggests the nearest setting, unless `name` is one."""
    names = [field.name for field in dataclasses.fields(Settings)]
    if name in names:
        return
    plain = name.lower().strip("- ").replace("-", "_")
    nearest = [known for known in names if len(plain) > 2 and known.startswith(plain)]
    nearest += difflib.get_close_matches(plain, [*names, "version"], n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"the settings are {', '.join(names)}"
    raise ValueError(f"unknown setting {name!r}; {hint}")


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        return str(_validate.choice(name, value, _CHOICES[name]))
    if name in _FLAGS or (name == "close_gaps" and isinstance(value, bool | np.bool_)):
        return _validate.flag(name, value)
    match name:
        case "size":
            return _one_or_each(name, value, _validate.kernel_size)
        case "sigma" | "spacing":
            return _one_or_each(name, value, _validate.positive)
        case "sensitivity":
            return _validate.positive(name, value)
        case "degree":
            return _validate.integer(name, value, minimum=1)
        case "cval":
            if not math.isfinite(number := _validate.real(name, value)):
                raise ValueError(f"cval must be finite, got {number}")
            return number
        case "axes":
            return _axes(value)
        case "mask":
            if not isinstance(value, str | os.PathLike) or not os.fspath(value):
                raise TypeError(f"mask must be the path of an image file, got {value!r}")
            return Path(value).expanduser().absolute()
    return _validate.non_negative(name, value)


def _one_or_each(name: str, value: Any, check: Callable[[str, Any], T]) -> T | tuple[T, ...]:
    if not isinstance(value, list | tuple) and getattr(value, "ndim", 0) == 0:
        return check(name, value)
    if not 1 <= len(value) <= 3:
        raise ValueError(f"{name} must be one value, or one for each of (z,) y, x, got {value!r}")
    values = tuple(check(name, item) for item in value)
    return values if len(values) > 1 else values[0]


def _axes(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"axes must be letters such as 'zyx', got {value!r}")
    letters = value.lower()
    if letters.count("c") > 1 or not re.fullmatch("t?z?yx", letters.replace("c", "")):
        raise ValueError(
            "axes must be 'yx', 'zyx', 'tyx' or 'tzyx', with a 'c' where the channels are, "
            f"got {value!r}"
        )
    return letters
