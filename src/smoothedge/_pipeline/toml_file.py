"""Versioned TOML files, with errors that a person who typed one can act on."""

import contextlib
import difflib
import re
import textwrap
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class TomlFormat(NamedTuple):
    """A kind of file. `noun` is what it holds, and `example` shows a few of its lines."""

    noun: str
    version: int
    example: str
    max_megabytes: int

    @contextlib.contextmanager
    def read(self, path: Path) -> Iterator[dict[str, Any]]:
        """Yield the file's table. What is found wrong with it becomes a ValueError with `path`."""
        try:
            if path.stat().st_size > self.max_megabytes << 20:
                raise ValueError(
                    f"this is not a {self.noun} file: it is larger than {self.max_megabytes} MiB"
                )
            yield self._without_version(self._parse(path.read_text("utf-8-sig")))
        except UnicodeDecodeError:
            raise ValueError(
                f"{path}: this is not a {self.noun} file, or it must be saved as UTF-8"
            ) from None
        except (ValueError, TypeError) as error:
            raise ValueError(f"{path}: {textwrap.shorten(str(error), 600)}") from None
        except RecursionError:
            raise ValueError(f"{path}: the {self.noun} are nested too deeply") from None
        except OverflowError:
            raise ValueError(f"{path}: a number in the {self.noun} is too large") from None

    def _parse(self, text: str) -> dict[str, Any]:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            number = re.search(r"at line (\d+)", str(error))
            line = text.split("\n")[int(number[1]) - 1 if number else -1].strip()[:80]
            hint = "a path with / or in single quotes" if "\\" in line else self.example
            raise ValueError(f"not valid TOML: {error}: {line!r}; write {hint}") from None

    def _without_version(self, table: dict[str, Any]) -> dict[str, Any]:
        if not table:  # What a failed export leaves must not pass for the defaults.
            raise ValueError(f"the file holds no {self.noun}")
        version = table.pop("version", self.version)
        if type(version) is not int or version < 1:
            raise ValueError(
                f"version must be a whole number such as {self.version}, got {version!r}"
            )
        if version > self.version:
            raise ValueError(
                f"these {self.noun} are version {version}, and this smoothedge reads up to "
                f"version {self.version}; upgrade smoothedge"
            )
        return table


def check_key(key: str, known: Sequence[str], noun: str) -> None:
    """Raise a ValueError that suggests the nearest of `known`, unless `key` is one."""
    if key in known:
        return
    plain = key.lower().strip("- ").replace("-", "_")
    nearest = [name for name in known if len(plain) > 2 and name.startswith(plain)]
    nearest += difflib.get_close_matches(plain, [*known, "version"], n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"the {noun}s are {', '.join(known)}"
    raise ValueError(f"unknown {noun} {key!r}; {hint}")


def path_from_text(key: str, text: str, folder: Path) -> Path:
    """Return the path that a file in `folder` means."""
    if re.search("[\x00-\x1f]", text):  # "new\table.png" is valid TOML, with a tab in it.
        raise ValueError(f"{key} is {text!r}; write a path with / or in single quotes")
    return Path(text).expanduser() if text.startswith("~") else folder / text


def path_as_text(path: Path) -> str:
    """Return what `path_from_text` reads as `path`."""
    text = path.as_posix()
    if re.search("[\x00-\x1f\ud800-\udfff]", text):
        raise ValueError(f"a TOML file cannot hold the name {text!r}; rename that file")
    return f"./{text}" if text.startswith("~") else text
