"""The lines and circles of the dock Caliper, and what they measure."""

import csv
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._calipers import caliper, fit_circle
from ..._pipeline.causes import describe, printable
from ...io._atomic import atomic_path
from ...io._spreadsheet import as_text
from ..source import unit_symbol
from .frames import Frame

VERSION = 1
_CIRCLE = np.linspace(0, 2 * np.pi, 121)


@dataclasses.dataclass(frozen=True, eq=False)
class Gauge:
    """A line between two `ends`, or a rough circle from its centre to its rim, in one slice."""

    kind: Literal["line", "circle"]
    plane: Frame
    ends: Array
    #: For a line: the pixels to average over, and the lowest step that counts as an edge.
    width: int = 5
    min_contrast: float | None = None

    @property
    def length(self) -> float:
        """The distance between the ends, in the table's unit."""
        return float(np.linalg.norm((self.ends[1] - self.ends[0]) * self.plane.steps))

    def circle(self) -> Array:
        """Return the circle as it was drawn."""
        return _circle(self.plane, self.ends[0], self.length)

    def offset(self, point: Array) -> Array:
        """Return the shortest way, in indices, from the line or the circle's radius to `point`."""
        start, way = self.ends[0], self.ends[1] - self.ends[0]
        share = np.clip((point - start) @ way / (way @ way or 1), 0, 1)
        return np.asarray(point - start - share * way)


class Size(NamedTuple):
    """A width or a diameter, with its standard uncertainty."""

    name: str
    value: float
    uncertainty: float
    #: Where it starts and ends, as indices in the slice.
    ends: Array
    #: Whether its edges are too close to tell apart, or cover too little of the circle.
    rough: bool


class GaugeChart(NamedTuple):
    """Values along a line or around a circle."""

    title: str
    #: Where the x axis ends. It starts at 0.
    end: float
    x: Array
    y: Array
    #: Where on the x axis the line crosses edges. None for a circle, whose points stand apart.
    crossings: Array | None


class Reading(NamedTuple):
    """What a gauge has measured."""

    gauge: Gauge
    sizes: list[Size]
    #: The edges that were found, as curves in the slice.
    edges: list[Array]
    chart: GaugeChart | None
    message: str


def measure(gauge: Gauge) -> Reading:
    """Measure along a line, or fit a circle. If nothing is found, the message says why."""
    try:
        return _across(gauge) if gauge.kind == "line" else _around(gauge)
    except ValueError as error:
        cause = describe(error)
        if gauge.kind == "circle":  # `fit_circle` would advise on its arguments.
            cause = "there is no round edge near that circle. Drag it closer, or use a line"
        return Reading(gauge, [], [], None, f"Nothing measured: {cause}.")


def write_readings(readings: Mapping[int, Reading], path: Path) -> None:
    """Write a CSV file with a row for each width and diameter."""
    rows = [_row(number, each, size) for number, each in readings.items() for size in each.sizes]
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def _row(number: int, reading: Reading, size: Size) -> dict[str, object]:
    plane = reading.gauge.plane
    source, ends = plane.source, plane.to_layer(size.ends)
    row: dict[str, object] = {
        "image": as_text(printable(source.name)),
        "caliper": number,
        "measure": size.name,
        "value": f"{size.value:.6g}",
        "uncertainty": f"{size.uncertainty:.3g}",
        "unit": source.table_unit,
        "rough": str(size.rough).lower(),
    }
    if "t" in plane.place:
        row["t_index"] = plane.place["t"]
    spatial = source.layout.spatial
    for end, point in zip(("start", "end"), ends, strict=True):
        for letter, axis in zip("zyx"[-len(spatial) :], spatial, strict=True):
            row[f"{end}_{letter}_index"] = f"{point[axis]:.3f}"
    return row | {"format_version": VERSION}


def _across(gauge: Gauge) -> Reading:
    plane, steps = gauge.plane, gauge.plane.steps
    width = gauge.width * steps.min()
    found = caliper(
        plane.pixels(),
        *gauge.ends,
        width=width,
        min_contrast=gauge.min_contrast,
        spacing=steps.tolist(),
        channel_axis=plane.channel_axis,
    )
    sizes = [
        Size(
            f"edges {n + 1}-{n + 2}",
            value,
            error,
            found.coordinates[n : n + 2],
            not found.resolved[n : n + 2].all(),
        )
        for n, (value, error) in enumerate(
            zip(found.widths, found.width_uncertainties, strict=True)
        )
    ]
    along = (gauge.ends[1] - gauge.ends[0]) * steps / gauge.length
    across = along[::-1] * (1, -1) * width / 2 / steps
    ticks = [np.array([point - across, point + across]) for point in found.coordinates]
    profile = found.profile if found.profile.ndim == 1 else found.profile.mean(axis=1)
    chart = GaugeChart(
        f"Distance ({_unit(plane)})",
        gauge.length,
        found.profile_distances,
        profile,
        found.distances,
    )
    few = ["The line crosses no edge.", "The line crosses one edge; a width needs two."]
    message = few[len(ticks)] if len(ticks) < 2 else f"The line crosses {len(ticks)} edges."
    return Reading(gauge, sizes, ticks, chart, message)


def _around(gauge: Gauge) -> Reading:
    plane, steps = gauge.plane, gauge.plane.steps
    fit = fit_circle(
        plane.pixels(),
        gauge.ends[0],
        gauge.length,
        spacing=steps.tolist(),
        channel_axis=plane.channel_axis,
    )
    ends = fit.center + np.outer([-1, 1], [0, fit.radius / steps[1]])
    # Less than half of a rim does not hold a circle in from opposite sides.
    size = Size("diameter", 2 * fit.radius, 2 * fit.radius_uncertainty, ends, fit.coverage < 0.5)
    chart = GaugeChart(
        f"Off the circle ({_unit(plane)}), by angle",
        360,
        np.degrees(fit.angles),
        fit.residuals,
        None,
    )
    message = f"The circle follows the edge on {fit.coverage:.0%} of its rim."
    return Reading(gauge, [size], [_circle(plane, fit.center, fit.radius)], chart, message)


def _circle(plane: Frame, centre: Array, radius: float) -> Array:
    return np.asarray(
        centre + radius * np.transpose([np.sin(_CIRCLE), np.cos(_CIRCLE)]) / plane.steps
    )


def _unit(plane: Frame) -> str:
    return unit_symbol(plane.source.table_unit)
