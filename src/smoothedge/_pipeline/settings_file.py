"""The settings file: versioned TOML that people may edit."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import tomli_w

from .settings import Settings, check_name
from .toml_file import TomlFormat, path_as_text, path_from_text

FORMAT = TomlFormat(
    "settings", 1, 'lines like sigma = 1.5, slices = true or kernel = "isotropic"', max_megabytes=1
)
HEADING = "# Settings for smoothedge detect --settings"

# TOML has no None. These settings spell it "auto", and the others are left out.
_AUTOMATIC = ("size", "sigma", "low_threshold", "high_threshold", "spacing", "axes")
# smoothedge 0.1 refuses keys that it doesn't know, so these are written only where they matter.
_ADDED = (
    *("adaptive", "window", "channel", "unit"),
    *("objects", "polarity", "min_size", "exclude_border"),
)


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

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from smoothedge.batch import load_settings
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "settings.toml")
    ...     _ = path.write_text("sigma = 1.5")
    ...     load_settings(path).sigma
    1.5
    """
    path = Path(path)
    with FORMAT.read(path) as table:
        return _from_table(table, path.parent)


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
    from ..io._atomic import atomic_path

    if not isinstance(settings, Settings):
        raise TypeError(f"settings must be a Settings, got {settings!r}")
    content = format_settings(settings, Path(path).parent).encode("utf-8")
    with atomic_path(Path(path)) as temporary:
        temporary.write_bytes(content)


def format_settings(settings: Settings, folder: Path) -> str:
    """Return the text of a settings file that will lie in `folder`."""
    # Defaults are written too, so that the file keeps its meaning if one ever changes.
    table: dict[str, Any] = {"version": FORMAT.version}
    for name, value in dataclasses.asdict(settings).items():
        if name in _ADDED and value == getattr(Settings, name):
            continue
        if isinstance(value, Path):
            # A mask that lies beside the settings is stored so that the two can move together.
            beside = value.is_relative_to(folder.absolute())
            table[name] = path_as_text(value.relative_to(folder.absolute()) if beside else value)
        elif value is not None or name in _AUTOMATIC:
            table[name] = "auto" if value is None else value
    return f"{HEADING}\n{tomli_w.dumps(table)}"


def _from_table(table: dict[str, Any], folder: Path) -> Settings:
    for name, value in table.items():
        if isinstance(value, dict):
            raise ValueError(f"settings have no sections; remove the line [{name}]")
        check_name(name)
        if name in _AUTOMATIC and isinstance(value, str):
            if value.strip().lower() == "auto":
                table[name] = None
            elif name != "axes":
                raise ValueError(
                    f'{name} must be a number without quotes, or "auto"; got {value!r}'
                )
    if isinstance(mask := table.get("mask"), str) and mask:
        table["mask"] = path_from_text("mask", mask, folder)
    return Settings(**table)
