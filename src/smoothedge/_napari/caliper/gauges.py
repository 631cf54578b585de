"""The lines, circles and ellipses of the dock Caliper, and what they measure."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from ..._base.arrays import Array
from ..._calipers import caliper, fit_circle, fit_ellipse
from ..._pipeline.prompts import Place
from ..._pipeline.tables import write_table
from ..layers.snapshot import Frame, Snapshot, unit_symbol

VERSION = 2
KINDS = ("line", "circle", "ellipse")
_AROUND = np.linspace(0, 2 * np.pi, 121)[:, None]


@dataclasses.dataclass(frozen=True, eq=False)
class Gauge:
    """What a person has drawn in the slice at `place`."""

    kind: Literal["line", "circle", "ellipse"]
    place: Place
    #: Of a line, of a circle's radius from its centre, or of an ellipse's first axis.
    ends: Array
    #: For a line: the pixels to average over, and the lowest step that counts as an edge, or 0.
    width: int = 5
    min_contrast: float = 0.0
    #: For a line: the two edges to measure between, counted from 1. 0 stands for the last.
    first: int = 1
    last: int = 0
    #: For an ellipse: its second axis over its first. It starts at that of a usual skull.
    ratio: float = 0.8

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Self:
        """Undo `as_table`."""
        gauge = cls(**{**table, "ends": np.array(table["ends"], float).reshape(2, 2)})
        if gauge.kind not in KINDS:
            raise ValueError(f"a caliper's kind must be one of {KINDS}, got {gauge.kind!r}")
        return gauge

    def as_table(self) -> dict[str, Any]:
        """Return the fields as plain values."""
        return vars(self) | {"ends": self.ends.tolist()}

    def shape(self, steps: Array) -> tuple[Array, Array, Array]:
        """Return the centre of a round gauge, and the ways along its semi-axes, in indices."""
        centre = self.ends[0] if self.kind == "circle" else self.ends.mean(axis=0)
        first, ratio = self.ends[1] - centre, 1 if self.kind == "circle" else self.ratio
        return centre, first, ratio * (first * steps)[::-1] * (1, -1) / steps

    def handles(self, steps: Array) -> Array:
        """Return the points that can be dragged: the ends, and the sides of an ellipse."""
        centre, _, second = self.shape(steps)
        sides = [centre - second, centre + second] * (self.kind == "ellipse")
        return np.array([*self.ends, *sides])

    def rim(self, steps: Array) -> Array:
        """Return a round gauge as it was drawn."""
        centre, first, second = self.shape(steps)
        return np.asarray(centre + np.cos(_AROUND) * first + np.sin(_AROUND) * second)

    def offset(self, point: Array) -> Array:
        """Return the shortest way, in indices, from the line between the ends to `point`."""
        start, way = self.ends[0], self.ends[1] - self.ends[0]
        share = np.clip((point - start) @ way / (way @ way or 1), 0, 1)
        return np.asarray(point - start - share * way)


class Size(NamedTuple):
    """A length, with its standard uncertainty if it was measured in the image."""

    name: str
    value: float
    uncertainty: float | None
    #: Where it starts and ends, as indices in the slice.
    ends: Array
    #: Whether its edges are too close to tell apart, or cover too little of the rim.
    rough: bool = False
    #: Whether the image's border, or missing values, cut the pixels that it rests on.
    cut: bool = False


class Chart(NamedTuple):
    """Values along a line or around a rim."""

    title: str
    #: Where the x axis ends. It starts at 0.
    end: float
    x: Array
    y: Array
    #: Where on the x axis the line crosses edges. None for a rim, whose points stand apart.
    crossings: Array | None = None


class Reading(NamedTuple):
    """What a gauge has measured."""

    gauge: Gauge
    plane: Frame
    message: str
    sizes: list[Size]
    #: The edges that were found, as curves in the slice.
    edges: list[Array]
    chart: Chart | None = None


def measure(gauge: Gauge, source: Snapshot) -> Reading:
    """Measure along a line, or fit a rim. If nothing is found, the message says why."""
    plane = Frame.at(source, gauge.place)
    try:
        return _across(gauge, plane) if gauge.kind == "line" else _around(gauge, plane)
    except ValueError as error:
        # A fit would advise on its arguments.
        cause = error if gauge.kind == "line" else f"no edge runs near that {gauge.kind}"
        return Reading(gauge, plane, f"Nothing measured: {cause}.", [], [])


def write_readings(readings: Mapping[int, Reading], path: Path) -> None:
    """Write a CSV file with a row for each size."""
    rows = [_row(n, each.plane, size) for n, each in readings.items() for size in each.sizes]
    write_table({name: [row[name] for row in rows] for name in rows[0]}, path, VERSION)


def _row(number: int, plane: Frame, size: Size) -> dict[str, object]:
    source = plane.source
    row: dict[str, object] = {
        "image": source.name,
        "caliper": number,
        "measure": size.name,
        "value": float(f"{size.value:.6g}"),
        "uncertainty": size.uncertainty and float(f"{size.uncertainty:.3g}"),
        "unit": source.unit,
        "rough": bool(size.rough),
        "cut": bool(size.cut),
    }
    if "t" in plane.place:
        row["t_index"] = plane.place["t"]
    for end, point in zip(("start", "end"), plane.to_layer(size.ends), strict=True):
        for letter, axis in zip(source.letters.lstrip("t"), source.spatial, strict=True):
            row[f"{end}_{letter}_index"] = round(float(point[axis]), 3)
    return row


def _across(gauge: Gauge, plane: Frame) -> Reading:
    steps, width = plane.steps, gauge.width * plane.steps.min()
    least = gauge.min_contrast or None
    found = caliper(plane.pixels(), *gauge.ends, width=width, min_contrast=least, **plane.options)
    count = len(found.coordinates)

    def between(*pair: int) -> Size:
        (value, error), both = found.between(*pair), list(pair)
        name, rough = f"edges {pair[0] + 1}-{pair[1] + 1}", not found.resolved[both].all()
        return Size(name, value, error, found.coordinates[both], rough, bool(found.cut[both].any()))

    chosen = tuple(sorted(min(number or count, count) - 1 for number in (gauge.first, gauge.last)))
    sizes = [between(*chosen)] if chosen[0] != chosen[1] else []
    sizes.append(Size("whole line", found.length, None, gauge.ends))
    sizes += [between(n, n + 1) for n in range(count - 1) if (n, n + 1) != chosen]
    along = (gauge.ends[1] - gauge.ends[0]) * steps / found.length
    across = along[::-1] * (1, -1) * width / 2 / steps
    ticks = [np.array([point - across, point + across]) for point in found.coordinates]
    profile = found.profile if found.profile.ndim == 1 else found.profile.mean(axis=1)
    title = f"Distance ({unit_symbol(plane.source.unit)})"
    chart = Chart(title, found.length, found.profile_distances, profile, found.distances)
    few = [
        f"The line crosses no edge: {found.reason}.",
        "The line crosses one edge; a width needs two.",
    ]
    message = few[count] if count < 2 else f"The line crosses {count} edges."
    return Reading(gauge, plane, message, sizes, ticks, chart)


def _around(gauge: Gauge, plane: Frame) -> Reading:
    centre, first, second = gauge.shape(plane.steps)
    semi_axes = np.linalg.norm([first, second] * plane.steps, axis=1)
    if gauge.kind == "circle":
        fit: Any = fit_circle(plane.pixels(), centre, semi_axes[0], **plane.options)
        diameters = [("diameter", fit.radius, fit.radius_uncertainty, 0.0)]
    else:
        angle = float(np.arctan2(*(first * plane.steps)))
        fit = fit_ellipse(plane.pixels(), centre, semi_axes, angle, **plane.options)
        diameters = [
            (
                f"{word} diameter",
                fit.semi_axes[n],
                fit.semi_axes_uncertainty[n],
                fit.angle + n * np.pi / 2,
            )
            for word, n in zip(
                ("long", "short"), np.argsort(-np.asarray(fit.semi_axes)), strict=True
            )
        ]
    # Less than half of a rim does not hold a shape in from opposite sides.
    flags, sizes = (fit.coverage < 0.5, fit.cut), []
    for name, radius, error, angle in diameters:
        way = radius * np.array([np.sin(angle), np.cos(angle)]) / plane.steps
        sizes.append(Size(name, 2 * radius, 2 * error, fit.center + np.outer([-1, 1], way), *flags))
    around = fit.circumference, fit.circumference_uncertainty
    sizes.append(Size("circumference", *around, sizes[0].ends, *flags))
    title = f"Off the {gauge.kind} ({unit_symbol(plane.source.unit)}), by angle"
    chart = Chart(title, 360, np.degrees(fit.angles) % 360, fit.residuals)
    followed = "the middle of a bright line" if fit.ridge else "the edge"
    message = f"The {gauge.kind} follows {followed} on {fit.coverage:.0%} of its rim."
    return Reading(gauge, plane, message, sizes, [fit.outline], chart)
