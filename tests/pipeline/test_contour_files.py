import csv
import json
from pathlib import Path

import numpy as np
import pytest

from smoothedge._pipeline import contours as files
from smoothedge.io._geometry import Geometry

FIXTURES = Path(__file__).parents[1] / "fixtures"
PIXELS = Geometry((9, 17), "yx")
RECTANGLE = np.array([[1.0, 2], [5, 2], [5, 8], [1, 8], [1, 2]])
LINE = np.array([[0.5, 0], [6.5, 16]])
# In millimetres, the rectangle is 2 by 1.5 and the line is the 5 of a 3-4-5 triangle.
CONTOURS = files.Contours(
    [RECTANGLE, LINE], [(3,), (4,)], Geometry((5, 9, 17), "zyx", (2, 0.5, 0.25))
)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("write", "name"),
    [
        (files.write_contours_csv, "contours_v1.csv"),
        (files.write_contours_geojson, "contours_v1_qupath.geojson"),
        (files.write_measurements, "measurements_v1.csv"),
    ],
)
def test_version_1_is_what_we_write(tmp_path, write, name):
    write(CONTOURS, tmp_path / name)
    assert (tmp_path / name).read_text() == (FIXTURES / name).read_text()


def test_geojson_keeps_its_members_and_adds_those_of_qupath(tmp_path):
    files.write_contours_geojson(CONTOURS, tmp_path / "a.geojson")
    written = json.loads((tmp_path / "a.geojson").read_text())
    added = [
        (feature["geometry"].pop("plane"), feature["properties"].pop("measurements"))
        for feature in written["features"]
    ]
    assert written == json.loads((FIXTURES / "contours_v1.geojson").read_text())
    assert added == [
        ({"c": -1, "z": 3, "t": 0}, {"length_mm": 7, "area_mm2": 3}),
        ({"c": -1, "z": 4, "t": 0}, {"length_mm": 5}),
    ]


@pytest.mark.parametrize("ring", [RECTANGLE, RECTANGLE[::-1]])
def test_geojson_has_x_first_and_rings_of_positive_area(tmp_path, ring):
    files.write_contours_geojson(files.Contours([ring], [()], PIXELS), tmp_path / "a.geojson")
    (feature,) = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == [[[2, 1], [8, 1], [8, 5], [2, 5], [2, 1]]]
    assert (feature["properties"]["area"], feature["properties"]["unit"]) == (24, "px")


def test_tiny_pixels_keep_their_digits(tmp_path):
    contours = files.Contours([LINE], [()], Geometry((9, 17), "yx", (1e-7, 1e-7)))
    files.write_contours_csv(contours, tmp_path / "a.csv")
    assert [float(row["y_mm"]) for row in rows(tmp_path / "a.csv")] == [5e-8, 6.5e-7]


def test_no_contours_give_empty_tables(tmp_path):
    nothing = files.Contours([], [], PIXELS)
    files.write_measurements(nothing, tmp_path / "a.csv")
    files.write_contours_geojson(nothing, tmp_path / "a.geojson")
    assert (tmp_path / "a.csv").read_text().startswith("contour,closed,length,area,")
    assert rows(tmp_path / "a.csv") == []
    assert json.loads((tmp_path / "a.geojson").read_text())["features"] == []
