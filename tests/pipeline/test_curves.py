import csv
import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from smoothedge._pipeline import curves as files
from smoothedge.io._geometry import Geometry

FIXTURES = Path(__file__).parents[1] / "fixtures"
PIXELS = Geometry((9, 17), "yx")
RECTANGLE = np.array([[1.0, 2], [5, 2], [5, 8], [1, 8], [1, 2]])
LINE = np.array([[0.5, 0], [6.5, 16]])
# In millimetres, the rectangle is 2 by 1.5 and the line is the 5 of a 3-4-5 triangle.
CONTOURS = files.Contours(
    [RECTANGLE, LINE], [(3,), (4,)], Geometry((5, 9, 17), "zyx", (2, 0.5, 0.25))
)
LINES = files.Centerlines(
    [np.array([[2.0, 4, 2], [2, 4, 6], [2, 4, 10]])],
    [()],
    CONTOURS.geometry,
    "zyx",
    "um",
    widths=[np.array([500.0, 600, 1000])],
    lengths=[2000.0],
    contrasts=[40.0],
)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("write", "curves", "name"),
    [
        (files.write_points, CONTOURS, "contours_v1.csv"),
        (files.write_geojson, CONTOURS, "contours_v2.geojson"),
        (files.write_measurements, CONTOURS, "measurements_v2.csv"),
        (files.write_centerlines, LINES, "centerlines_v1.csv"),
        (files.write_points, LINES, "centerline_points_v1.csv"),
    ],
)
def test_the_fixtures_are_what_we_write(tmp_path, write, curves, name):
    write(curves, tmp_path / name)
    assert (tmp_path / name).read_text() == (FIXTURES / name).read_text()


def test_version_2_keeps_the_values_of_version_1():
    pairs = zip(*(rows(FIXTURES / f"measurements_v{n}.csv") for n in (1, 2)), strict=True)
    for old, new in pairs:
        assert (old | {"format_version": "2"}).items() < new.items()
    names = "contours_v1_qupath.geojson", "contours_v2.geojson"
    features = (json.loads((FIXTURES / name).read_text())["features"] for name in names)
    for old, new in zip(*features, strict=True):
        assert old["properties"].items() < new["properties"].items()
        assert old["geometry"]["plane"] == new["geometry"]["plane"]
        moved = np.add(old["geometry"]["coordinates"], 0.5)
        assert np.array_equal(moved, new["geometry"]["coordinates"])


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=1, max_size=9))
def test_any_ring_gives_a_valid_shape(tmp_path_factory, corners):
    path, ring = (
        tmp_path_factory.getbasetemp() / "a.geojson",
        np.array([*corners, corners[0]], float),
    )
    files.write_geojson(files.Contours([ring], [()], PIXELS), path)
    (feature,) = json.loads(path.read_text())["features"]
    shape = shapely.geometry.shape(feature["geometry"])
    assert shape.is_valid
    assert not shape.is_empty


@pytest.mark.parametrize("ring", [RECTANGLE, RECTANGLE[::-1]])
def test_geojson_has_x_first_from_the_corner_and_rings_of_positive_area(tmp_path, ring):
    files.write_geojson(files.Contours([ring], [()], PIXELS), tmp_path / "a.geojson")
    (feature,) = json.loads((tmp_path / "a.geojson").read_text())["features"]
    corners = [[2.5, 1.5], [8.5, 1.5], [8.5, 5.5], [2.5, 5.5], [2.5, 1.5]]
    assert feature["geometry"]["coordinates"] == [corners]
    assert (feature["properties"]["area"], feature["properties"]["unit"]) == (24, "px")


def test_tiny_pixels_keep_their_digits(tmp_path):
    contours = files.Contours([LINE], [()], Geometry((9, 17), "yx", (1e-7, 1e-7)))
    files.write_points(contours, tmp_path / "a.csv")
    assert [float(row["y_mm"]) for row in rows(tmp_path / "a.csv")] == [5e-8, 6.5e-7]


def test_no_contours_give_empty_tables(tmp_path):
    nothing = files.Contours([], [], PIXELS)
    files.write_measurements(nothing, tmp_path / "a.csv")
    files.write_geojson(nothing, tmp_path / "a.geojson")
    assert (tmp_path / "a.csv").read_text().startswith("contour,closed,length,area,")
    assert rows(tmp_path / "a.csv") == []
    assert json.loads((tmp_path / "a.geojson").read_text())["features"] == []
