"""Everything that decides a result, as one frozen value and as a TOML file that people edit."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w

from .._base import checks
from .._edges.options import CannyOptions
from .._gradient.plan import least_size
from ..io._atomic import atomic_path
from ..io._units import ascii_symbol, length_unit
from ..kernels._families import MAX_WORK
from .toml_file import TomlFormat, check_key, path_as_text, path_from_text

FORMAT = TomlFormat("settings", 2, 'lines like sigma = 1.5, slices = true or unit = "um"', 1)
#: The unit of an image without a spacing, or whose spacing is not to be used.
PIXELS = "px"
#: The unit of a scale that names none, as that of a napari layer may.
UNSTATED = "units"

#: The options of `canny` that mean the same for every file. The others follow from its axes.
_CANNY = (
    *("size", "sigma", "low_threshold", "high_threshold", "threshold_units", "sensitivity"),
    *("adaptive", "window", "close_gaps", "kernel", "degree", "mode", "cval", "spacing"),
)
#: TOML has no None. These settings spell it "auto", and the others are left out.
_AUTOMATIC = ("size", "sigma", "low_threshold", "high_threshold", "spacing", "axes")
_CHOICES = {
    "color_space": ("auto", "raw", "lab"),
    "slice_axis": ("z", "y", "x"),
    "polarity": ("auto", "bright", "dark"),
}
#: A float still holds the cube of this, in any unit.
_EXTREME_SPACING = 1e80


@dataclasses.dataclass(frozen=True, init=False)
class Settings:
    """How to find the edges of a file, and which results to make.

    Other Parameters
    ----------------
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
        Leave out shorter contours and centre lines.
    preview, magnitude, contours, measurements, objects, centerlines : bool
        The results to make besides the edge map. The last two also give one table for the run.
    polarity, min_size, exclude_border : optional
        As for `smoothedge.label_objects`. Centre lines follow `polarity` and `sensitivity`.
    show_burned_in : bool
        Draw previews even of a scan whose pixels hold text that identifies the patient.

    Examples
    --------
    >>> from smoothedge.batch import Settings
    >>> settings = Settings(size=7, contours=True).updated(sigma=2)
    >>> settings.size, settings.sigma, settings.contours
    (None, 2.0, True)
    """

    #: Its options read as attributes of the settings too.
    canny: CannyOptions = dataclasses.field(default_factory=CannyOptions)
    color_space: Literal["auto", "raw", "lab"] = "auto"
    axes: str | None = None
    channel: int | str | tuple[int | str, ...] | None = None
    unit: str = "mm"
    slices: bool = False
    slice_axis: Literal["z", "y", "x"] = "z"
    mask: Path | None = None
    min_length: float = 0.0
    preview: bool = True
    magnitude: bool = False
    contours: bool = False
    measurements: bool = False
    objects: bool = False
    centerlines: bool = False
    polarity: Literal["auto", "bright", "dark"] = "auto"
    min_size: float = 0.0
    exclude_border: bool = False
    show_burned_in: bool = False

    def __init__(self, *, canny: CannyOptions | None = None, **values: Any) -> None:
        for name in values:
            check_key(name, NAMES, "setting")
        # Values become plain Python ones, so that equal settings compare and save alike.
        options = {name: values.pop(name) for name in _CANNY if name in values}
        canny = dataclasses.replace(canny or CannyOptions(), **options)
        options = {name: _for_each_axis(name, getattr(canny, name)) for name in options}
        vars(self)["canny"] = dataclasses.replace(canny, **options)
        vars(self).update({name: _checked(name, value) for name, value in values.items()})
        # What follows would otherwise fail for each input in turn.
        sizes = self.size if isinstance(self.size, tuple) else (self.size,)
        if (max(sizes) or least_size(self.degree)) * self.degree > MAX_WORK:
            raise ValueError(f"degree is too high: size × degree must be at most {MAX_WORK}")
        steps = self.spacing if isinstance(self.spacing, tuple) else (self.spacing or 1.0,)
        if not all(1 / _EXTREME_SPACING <= step <= _EXTREME_SPACING for step in steps):
            raise ValueError(f"spacing is too far from 1 to measure with, got {self.spacing}")
        if self.unit == PIXELS and self.spacing is not None:
            raise ValueError("a spacing is a length, so it needs another unit than 'px'")

    def __getattr__(self, name: str) -> Any:
        return getattr(self.canny, name) if name in _CANNY else super().__getattribute__(name)

    def updated(self, **changes: Any) -> Self:
        """Return a copy with `changes`. A new `size` replaces `sigma`, and the other way round."""
        if "size" in changes or changes.get("sigma") is not None:
            changes = {"size": None, "sigma": None, **changes}
        return dataclasses.replace(self, **changes)


#: The keywords of `Settings`, which are the keys of its file.
NAMES = (*_CANNY, *(field.name for field in dataclasses.fields(Settings)[1:]))


def idle_settings(settings: Settings) -> dict[str, str]:
    """Return the settings that are set but can't act, each with a sentence that says why."""
    s, automatic = settings, settings.canny.automatic
    curves = s.contours or s.measurements
    conditions = {
        "sensitivity": (automatic or s.centerlines, "automatic thresholds"),
        "threshold_units": (not automatic, "a threshold"),
        "cval": (s.mode == "constant", "the mode constant"),
        "slice_axis": (s.slices or curves, "slices, contours or measurements"),
        "min_length": (curves or s.centerlines, "contours, measurements or centerlines"),
        "polarity": (s.objects or s.centerlines, "objects or centerlines"),
        "min_size": (s.objects, "objects"),
        "exclude_border": (s.objects, "objects"),
        "show_burned_in": (s.preview, "previews"),
    }
    defaults = Settings()
    return {
        name: f"{name} has no effect without {needed}"
        for name, (acts, needed) in conditions.items()
        if not acts and getattr(s, name) != getattr(defaults, name)
    }


def load_settings(path: str | os.PathLike[str]) -> Settings:
    """Read a settings file.

    Parameters
    ----------
    path : path
        A TOML file from `save_settings`, a run or the napari plugin. Settings that it leaves out
        keep their defaults. A relative `mask` starts from the file's folder.

    Returns
    -------
    Settings

    Raises
    ------
    ValueError
        For an unknown key, a wrong value or a newer version of the format.
    """
    with FORMAT.read(Path(path)) as table:
        for name, value in table.items():
            if isinstance(value, dict):
                raise ValueError(f"settings have no sections; remove the line [{name}]")
            check_key(name, NAMES, "setting")
            if name in _AUTOMATIC and isinstance(value, str):
                if value.strip().lower() == "auto":
                    table[name] = None
                elif name != "axes":
                    raise ValueError(
                        f'{name} must be a number without quotes, or "auto"; got {value!r}'
                    )
        if isinstance(mask := table.get("mask"), str) and mask:
            table["mask"] = path_from_text("mask", mask, Path(path).parent)
        return Settings(**table)


def save_settings(settings: Settings, path: str | os.PathLike[str]) -> None:
    """Write a settings file, whole or not at all.

    Parameters
    ----------
    settings : Settings
    path : path
        The TOML file to write.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from smoothedge.batch import Settings, load_settings, save_settings
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "settings.toml")
    ...     save_settings(Settings(size=9), path)
    ...     load_settings(path) == Settings(size=9)
    True
    """
    if not isinstance(settings, Settings):
        raise TypeError(f"settings must be a Settings, got {settings!r}")
    # Defaults are written too, so that the file keeps its meaning if one ever changes.
    table: dict[str, Any] = {"version": FORMAT.version}
    for name in NAMES:
        if (value := getattr(settings, name)) is not None or name in _AUTOMATIC:
            table[name] = "auto" if value is None else value
    if mask := settings.mask:
        folder = Path(path).parent.absolute()  # A mask below it can move with the settings.
        table["mask"] = path_as_text(mask.relative_to(folder) if folder in mask.parents else mask)
    text = f"# Settings for smoothedge detect --settings\n{tomli_w.dumps(table)}"
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def _checked(name: str, value: Any) -> Any:
    default = getattr(Settings, name)
    if value is None and default is None:
        return None
    if isinstance(default, bool):
        return checks.flag(name, value)
    if isinstance(default, float):
        return checks.non_negative(name, value)
    if name in _CHOICES:
        return str(checks.choice(name, value, _CHOICES[name]))
    return {"axes": _axes, "unit": _unit, "channel": _channels, "mask": _mask}[name](value)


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


def _unit(value: Any) -> str:
    if isinstance(value, str) and value.strip().lower() in (PIXELS, "pixel", "pixels"):
        return PIXELS
    if name := length_unit(value):
        return ascii_symbol(name)
    raise ValueError(f"unit must be a length such as 'mm', 'um' or 'nm', or 'px', got {value!r}")


def _mask(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise TypeError(f"mask must be the path of an image file, got {value!r}")
    return Path(value).expanduser().absolute()
