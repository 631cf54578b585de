"""Everything that decides a result, in one frozen value."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any, Literal, Self

from .._base import checks
from .._base.borders import Mode
from .._edges.options import CannyOptions
from .._gradient.plan import least_size
from ..kernels._families import MAX_WORK
from .toml_file import check_key
from .units import PIXELS, check_unit

_CHOICES = {
    "color_space": ("auto", "raw", "lab"),
    "slice_axis": ("z", "y", "x"),
    "polarity": ("auto", "bright", "dark"),
}
#: A float still holds the cube of this, in any unit.
_EXTREME_SPACING = 1e80
#: The settings that mean just what they do to `canny`. The two left out depend on the file.
_SHARED = {field.name for field in dataclasses.fields(CannyOptions)} - {"color_space", "axes"}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """How to find the edges of a file, and which results to make.

    Parameters
    ----------
    size, sigma, low_threshold, high_threshold, threshold_units, sensitivity : optional
        As for `smoothedge.canny`. What is None is chosen from each image.
    adaptive, window, close_gaps, kernel, degree, mode, cval : optional
        As for `smoothedge.canny`.
    color_space : {"auto", "raw", "lab"}
        ``"auto"`` is ``"lab"`` for RGB pictures and ``"raw"`` for other channels.
    spacing : float or tuple of float, optional
        Replaces the file's spacing: one value, or one for each of (z,) y, x.
    axes : str, optional
        Replaces the file's axes, such as ``"tyx"`` for a film stored as a volume.
    channel : int, str or tuple of them, optional
        The channels to look in, by name or by number from 0. The default is all.
    unit : str
        The unit of `sigma`, `spacing`, `min_length`, `min_size` and the tables, and the length
        that a gradient is taken over: ``"mm"``, ``"um"``, ``"nm"``, or ``"px"`` to ignore the
        file's spacing. An image without a spacing is always measured in pixels.
    slices : bool
        Run a volume slice by slice, not in 3D.
    slice_axis : {"z", "y", "x"}
        The axis across the slices. The contours of a volume lie in these slices too.
    mask : path, optional
        An image that is zero where no edges are wanted. The file's padding is masked anyway.
    min_length : float
        Leave out shorter contours, as in `smoothedge.find_edge_contours`.
    preview, magnitude, contours, measurements, objects : bool
        The results to make besides the edge map. `objects` is a label image for each input, and
        one table for the run.
    polarity, min_size, exclude_border : optional
        As for `smoothedge.label_objects`.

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
    adaptive: bool = False
    window: tuple[float, float] | None = None
    close_gaps: bool | float = False
    kernel: Literal["separable", "isotropic", "classic"] = "separable"
    degree: int = 2
    mode: Mode = "nearest"
    cval: float = 0.0
    color_space: Literal["auto", "raw", "lab"] = "auto"
    spacing: float | tuple[float, ...] | None = None
    axes: str | None = None
    channel: int | str | tuple[int | str, ...] | None = None
    unit: str = "mm"
    slices: bool = False
    slice_axis: Literal["z", "y", "x"] = "z"
    mask: str | os.PathLike[str] | None = None
    min_length: float = 0.0
    preview: bool = True
    magnitude: bool = False
    contours: bool = False
    measurements: bool = False
    objects: bool = False
    polarity: Literal["auto", "bright", "dark"] = "auto"
    min_size: float = 0.0
    exclude_border: bool = False

    def __post_init__(self) -> None:
        # Values become plain Python ones, so that equal settings compare and save alike.
        values = vars(self)
        options = self._options
        for field in dataclasses.fields(self):
            name = field.name
            if name in _SHARED:
                values[name] = _for_each_axis(name, getattr(options, name))
            elif isinstance(field.default, bool):
                values[name] = checks.flag(name, values[name])
            elif values[name] is not None or field.default is not None:
                values[name] = _checked(name, values[name])
        self._check_for_any_image()

    def _check_for_any_image(self) -> None:
        """Refuse now what would otherwise fail for each input in turn."""
        sizes = (
            self.size if isinstance(self.size, tuple) else (self.size or least_size(self.degree),)
        )
        if max(sizes) * self.degree > MAX_WORK:
            raise ValueError(f"degree is too high: size × degree must be at most {MAX_WORK}")
        steps = self.spacing if isinstance(self.spacing, tuple) else (self.spacing or 1.0,)
        if not all(1 / _EXTREME_SPACING <= step <= _EXTREME_SPACING for step in steps):
            raise ValueError(f"spacing is too far from 1 to measure with, got {self.spacing}")
        if self.unit == PIXELS and self.spacing is not None:
            raise ValueError("a spacing is a length, so it needs another unit than 'px'")

    @property
    def _options(self) -> CannyOptions:
        """The options of detection, before they are matched to the axes of a file."""
        return CannyOptions(
            **{name: value for name, value in vars(self).items() if name in _SHARED}
        )

    @property
    def _lengths(self) -> list[str]:
        """The names of the settings whose values depend on `unit`."""
        names = ["sigma", "spacing", "min_length", "min_size"]
        names += ["low_threshold", "high_threshold"] * (self.threshold_units == "gradient")
        return [name for name in names if getattr(self, name)]

    def updated(self, **changes: Any) -> Self:
        """Return a copy with `changes`. A new `size` replaces `sigma`, and the other way round."""
        for name in changes:
            check_name(name)
        if "size" in changes or changes.get("sigma") is not None:
            changes = {"size": None, "sigma": None, **changes}
        return dataclasses.replace(self, **changes)


def check_name(name: str) -> None:
    """Raise a ValueError that suggests the nearest setting, unless `name` is one."""
    check_key(name, [field.name for field in dataclasses.fields(Settings)], "setting")


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        return str(checks.choice(name, value, _CHOICES[name]))
    if name == "axes":
        return _axes(value)
    if name == "unit":
        return check_unit(value)
    if name == "channel":
        return _channels(value)
    if name == "mask":
        if not isinstance(value, str | os.PathLike) or not os.fspath(value):
            raise TypeError(f"mask must be the path of an image file, got {value!r}")
        return Path(value).expanduser().absolute()
    return checks.non_negative(name, value)


def _for_each_axis(name: str, value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    if not 1 <= len(value) <= 3:
        raise ValueError(f"{name} must be one value, or one for each of (z,) y, x, got {value!r}")
    return value if len(value) > 1 else value[0]


def _channels(value: Any) -> Any:
    def one(name: str, pick: Any) -> int | str:
        if isinstance(pick, str) and pick.strip():
            return pick
        if isinstance(pick, str | bool) or not hasattr(pick, "__index__"):
            raise TypeError(f"{name} must be a name or a number from 0, got {pick!r}")
        return checks.integer(name, pick, minimum=0)

    picks = checks.one_or_each("channel", value, one)
    return (picks[0] if len(picks) == 1 else picks or None) if isinstance(picks, tuple) else picks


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
