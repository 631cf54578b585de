"""The prompts file: versioned TOML that the napari plugin saves, and that people may type."""

import contextlib
import dataclasses
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

import tomli_w

from .._base import checks
from .._base.arrays import Box
from ..io._atomic import atomic_path
from .prompts import Edit, EditKind, ObjectPrompts, Pixels, Points, ScanPrompts
from .settings import Settings
from .toml_file import TomlFormat, check_key, path_as_text, path_from_text

FORMAT = TomlFormat(
    "prompts", 2, 'lines like name = "liver", box = "40:90, 100:180" or inside = [[60, 140]]', 256
)
HEADING = "# Prompts for smoothedge measure --prompts. Positions are array indices: (z,) y, x."

_SETTINGS = ("axes", "channel", "spacing")
_SCAN_KEYS = ("path", "series", "shape", *_SETTINGS, "napari", "object")
_POINTS = ("inside", "outside")
_PIXELS = ("inside_scribble", "outside_scribble", "start", "pixels")
_OBJECT_KEYS = ("name", "label", "color", *"tzyx", "box", *_POINTS, *_PIXELS, "edits")
_LARGEST_LABEL = 2**32 - 1


def load_prompts(path: str | os.PathLike[str]) -> tuple[ScanPrompts, ...]:
    """Read a prompts file. Whatever is wrong in it is a ValueError that says where."""
    path = Path(path)
    with FORMAT.read(path) as table:
        if "scan" not in table and "object" in table:  # A file for one scan needs no heading.
            table = {"scan": [table]}
        for key in table:
            if key == "object":
                raise ValueError("below a [[scan]], each object starts with [[scan.object]]")
            check_key(key, ["scan"], "key")
        scans = []
        for number, scan in enumerate(_sections(table, "scan", "[[scan]]"), start=1):
            with _within("scan", scan.get("path", number)):
                scans.append(_scan(scan, path.parent))
        if not scans:
            raise ValueError("the file holds no prompts")
        return tuple(scans)


def save_prompts(scans: Sequence[ScanPrompts], path: str | os.PathLike[str]) -> None:
    """Write a prompts file, whole or not at all."""
    content = format_prompts(scans, Path(path).parent).encode("utf-8")
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def format_prompts(scans: Sequence[ScanPrompts], folder: Path) -> str:
    """Return the text of a prompts file that will lie in `folder`."""
    lines = [HEADING, f"version = {FORMAT.version}"]
    for scan in scans:
        path = scan.path and path_as_text(_relative(scan.path, folder))
        about = {"path": path, "series": scan.series or None, "shape": scan.shape, **scan.settings}
        lines += _section("scan", about)
        if scan.napari:
            lines += ["", tomli_w.dumps({"scan": {"napari": scan.napari}}).rstrip()]
        for prompts in scan.objects:
            lines += _section("scan.object", _object_table(prompts))
    return "\n".join(lines) + "\n"


def _scan(table: dict[str, Any], folder: Path) -> ScanPrompts:
    for key in table:
        if key in _OBJECT_KEYS:
            raise ValueError(f"{key} belongs to an object; put [[scan.object]] above it")
        check_key(key, _SCAN_KEYS, "key")
    sections = _sections(table, "object", "[[scan.object]]")
    labels = {section["label"] for section in sections if type(section.get("label")) is int}
    spare = (label for label in range(1, len(sections) + 1) if label not in labels)
    objects: list[ObjectPrompts] = []
    by_label: dict[int, list[ObjectPrompts]] = {}
    for number, section in enumerate(sections, start=1):
        with _within("object", section.get("name", number)):
            new = _object(section, section["label"] if "label" in section else next(spare))
            _check_distinct(new, by_label.setdefault(new.label, []))
            objects.append(new)
            by_label[new.label].append(new)
    settings = Settings(**{name: table[name] for name in _SETTINGS if name in table})
    shape = table.get("shape")
    if shape is not None:
        shape = tuple(checks.integer("shape", n, minimum=1) for n in _list("shape", shape))
    path = _text("path", table.get("path", ""))
    return ScanPrompts(
        objects=tuple(objects),
        path=path_from_text("path", path, folder) if path else None,
        series=checks.flag("series", table.get("series", False)),
        shape=shape,
        settings={name: getattr(settings, name) for name in _SETTINGS if name in table},
        napari=next(iter(_sections(table, "napari", "[scan.napari]")), {}),
    )


def _object(table: dict[str, Any], label: Any) -> ObjectPrompts:
    for key in table:
        check_key(key, _OBJECT_KEYS, "key")
    if checks.integer("label", label, minimum=1) > _LARGEST_LABEL:
        raise ValueError(f"label must be at most {_LARGEST_LABEL}, got {label}")
    place = {a: checks.integer(a, table[a], minimum=0) for a in "tzyx" if a in table}
    if len(place.keys() - {"t"}) > 1:
        raise ValueError("z, y or x names a slice, so give only one; for a click, use inside")
    found: dict[str, Any] = {key: _points(key, table[key]) for key in _POINTS if key in table}
    found |= {key: _pixels(key, table[key]) for key in _PIXELS if key in table}
    prompts = ObjectPrompts(
        label=label,
        name=_text("name", table.get("name", "")),
        color=_color(table["color"]) if "color" in table else None,
        place=place,
        box=_box(table["box"]) if "box" in table else None,
        edits=tuple(map(_edit, _list("edits", table.get("edits", [])))),
        **found,
    )
    if not any(map(table.get, ("box", "inside", "inside_scribble", "start", "edits", "pixels"))):
        raise ValueError("it needs a box or a point inside")
    return prompts


def _check_distinct(new: ObjectPrompts, earlier: Sequence[ObjectPrompts]) -> None:
    """One object may be outlined at several time points, or in several slices."""
    for other in earlier:
        elsewhere = other.place != new.place and other.place.keys() == new.place.keys()
        if not (elsewhere and other.name == new.name):
            raise ValueError(f"its label, {new.label}, is that of {other.title} too")


def _box(text: Any) -> Box:
    parts = text.strip().strip("[]()").split(",") if isinstance(text, str) else [""]
    sides = [re.fullmatch(r"\s*(\d{1,18})?\s*:\s*(\d{1,18})?\s*", part) for part in parts]
    box = tuple(slice(*(end and int(end) for end in side.groups())) for side in sides if side)
    if len(box) < len(sides):
        raise ValueError(
            f'box must be start:stop for each axis, in quotes, such as "40:90, 100:180"; '
            f"got {text!r}"
        )
    return box


def _points(key: str, value: Any) -> Points:
    points = _list(key, value)
    if points and not any(isinstance(point, list) for point in points):
        points = [points]
    checked = tuple(tuple(checks.real(key, n) for n in _list(key, point)) for point in points)
    if not all(math.isfinite(n) for point in checked for n in point):
        raise ValueError(f"{key} must be finite, got {value!r}")
    return checked


def _pixels(key: str, value: Any) -> Pixels:
    if isinstance(value, dict) and value.keys() == {"box", "runs"}:
        box, runs = _box(value["box"]), _text("runs", value["runs"]).split()
        closed = all(None not in (side.start, side.stop) and side.start < side.stop for side in box)
        if closed and all(map(str.isdecimal, runs)):
            return Pixels(box, tuple(map(int, runs)))
    raise ValueError(f'{key} must be like {{ box = "4:6, 10:13", runs = "1 4 1" }}')


def _edit(table: object) -> Edit:
    if not isinstance(table, dict) or len(table) != 1:
        raise ValueError(f"each edit must be like {{ inside = [60, 140] }}, got {table!r}")
    ((kind, value),) = table.items()
    check_key(kind, get_args(EditKind), "edit")
    if isinstance(value, dict):
        return Edit(kind, _pixels(kind, value))
    point = [math.floor(n + 0.5) for points in _points(kind, [value]) for n in points]
    if min(point, default=-1) < 0:
        raise ValueError(f"{kind} must be a point in the image, got {value!r}")
    return Edit(kind, Pixels(tuple(slice(n, n + 1) for n in point), (0, 1)))


def _color(text: Any) -> tuple[float, ...]:
    if not isinstance(text, str) or not re.fullmatch("#[0-9a-fA-F]{6}", text):
        raise ValueError(f'color must be like "#ff8000", got {text!r}')
    return tuple(level / 255 for level in bytes.fromhex(text[1:]))


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{key} must be text in quotes, got {value!r}")
    return value


def _list(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        examples = {"shape": "[512, 512]", "edits": "[{ inside = [60, 140] }]"}
        example = examples.get(key, "[[60, 140], [72, 150]]")
        raise ValueError(f"{key} must be a list such as {example}, got {value!r}")
    return value


def _sections(table: dict[str, Any], key: str, heading: str) -> list[dict[str, Any]]:
    value = table.get(key, [])
    sections = [value] if isinstance(value, dict) else value
    if not isinstance(sections, list) or not all(isinstance(each, dict) for each in sections):
        raise ValueError(f"each {key} must start with the line {heading}")
    return sections


@contextlib.contextmanager
def _within(noun: str, name: object) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{noun} {name!r}: {error}") from None


def _relative(path: Path, folder: Path) -> Path:
    """Return the way from `folder` to a scan, so that the two can move together."""
    # ".." leads up from where a linked folder really lies.
    place = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(place, folder.resolve()))
    except ValueError:  # Another drive.
        return place


def _object_table(prompts: ObjectPrompts) -> dict[str, Any]:
    fields = {field.name: getattr(prompts, field.name) for field in dataclasses.fields(prompts)}
    if prompts.color is not None:
        fields["color"] = "#" + bytes(round(255 * share) for share in prompts.color[:3]).hex()
    fields |= {letter: int(index) for letter, index in prompts.place.items()}
    return {key: fields[key] for key in _OBJECT_KEYS if fields.get(key, "") not in ("", ())}


def _section(heading: str, table: dict[str, Any]) -> list[str]:
    lines = [f"{key} = {_value(value)}" for key, value in table.items() if value is not None]
    return ["", f"[[{heading}]]", *lines]


def _value(value: Any) -> str:
    """Return TOML on one line. tomli_w would give each number of a list a line of its own."""
    if isinstance(value, Edit):
        is_click = value.pixels.runs == (0, 1)
        pixels = value.pixels.points()[0].tolist() if is_click else value.pixels
        return f"\n    {{ {value.kind} = {_value(pixels)} }}"
    if isinstance(value, Pixels):
        return f'{{ box = {_value(value.box)}, runs = "{" ".join(map(str, value.runs))}" }}'
    if isinstance(value, slice):
        return ":".join("" if end is None else str(end) for end in (value.start, value.stop))
    if isinstance(value, tuple | list):
        items = ", ".join(map(_value, value)).replace(" \n", "\n")
        return f'"{items}"' if value and isinstance(value[0], slice) else f"[{items}]"
    if isinstance(value, str | bool):
        return tomli_w.dumps({"_": value}).removeprefix("_ = ").removesuffix("\n")
    return repr(float(value)).removesuffix(".0")
