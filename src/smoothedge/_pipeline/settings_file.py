"""The settings file: versioned TOML that people may edit."""

import codecs
import dataclasses
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from .settings import Settings, check_name

VERSION = 1
HEADING = "# Settings for smoothedge detect --settings"

# TOML has no None. These settings spell it "auto"; `mask` is left out.
_AUTOMATIC = ("size", "sigma", "low_threshold", "high_threshold", "spacing", "axes")
_MAX_BYTES = 1 << 20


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
    with path.open("rb") as file:
        content = file.read(_MAX_BYTES + 1)
    try:
        return _from_table(_parse(_decode(content)), path.parent)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None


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
    table: dict[str, Any] = {"version": VERSION}
    for name, value in dataclasses.asdict(settings).items():
        if isinstance(value, Path):
            table[name] = _stored_path(value, folder.absolute())
        elif value is not None or name in _AUTOMATIC:
            table[name] = "auto" if value is None else value
    return f"{HEADING}\n{tomli_w.dumps(table)}"


def _stored_path(path: Path, folder: Path) -> str:
    """A mask that lies beside the settings is stored so that the two can move together."""
    text = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    if re.search("[\x00-\x1f\ud800-\udfff]", text):
        raise ValueError(f"a settings file cannot hold the mask's name {text!r}; rename the mask")
    return f"./{text}" if text.startswith("~") else text


def _decode(content: bytes) -> str:
    """Decode as any of the encodings that Windows editors and shells save."""
    if len(content) > _MAX_BYTES:
        raise ValueError("this is not a settings file: it is larger than a megabyte")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("this is not a settings file: it is not text")
    # Text pasted from a page has no-break spaces. Only inside quotes are they meant.
    text = re.sub(r"""("[^"\r\n]*"|'[^'\r\n]*')|\xa0""", lambda found: found[1] or " ", text)
    return re.sub("\r\n?", "\n", text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()[:80]
        hint = (
            "write a path with / or in single quotes"
            if "\\" in line
            else 'write lines like sigma = 1.5, slices = true or kernel = "isotropic"'
        )
        raise ValueError(f"not valid TOML: {error}: {line!r}; {hint}") from None


def _from_table(table: dict[str, Any], folder: Path) -> Settings:
    if not table:  # What a failed export leaves must not pass for the defaults.
        raise ValueError("the file holds no settings")
    version = table.pop("version", VERSION)
    if type(version) is not int or version < 1:
        raise ValueError(f"version must be a whole number such as {VERSION}, got {version!r}")
    if version > VERSION:
        raise ValueError(
            f"these settings are version {version}, and this smoothedge reads up to version "
            f"{VERSION}; upgrade smoothedge"
        )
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
        if re.search("[\x00-\x1f]", mask):  # "new\table.png" is valid TOML, with a tab in it.
            raise ValueError(f"mask is {mask!r}; write a path with / or in single quotes")
        table["mask"] = mask if mask.startswith("~") else folder / mask
    return Settings(**table)
