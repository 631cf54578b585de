import csv
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from smoothedge._pipeline.tables import join_files, object_table, rows_of, write_objects
from smoothedge.io import ImageData

FIXTURES = Path(__file__).parents[1] / "fixtures"
# Voxels of 2 × 1 × 0.5 mm, with x, y and z along the patient's X, Y and Z.
AFFINE = np.array([[0, 0, 0.5, 10], [0, 1, 0, 20], [2, 0, 0, 30], [0, 0, 0, 1]])
LABELS = np.zeros((8, 14, 24), np.uint8)
LABELS[1:6, 2:12, 2:22] = 3  # A cube of 10 mm.
CT = ImageData(np.where(LABELS, -50, 900), "zyx", (2, 1, 0.5), AFFINE, value_unit="HU")


def object_rows(*arguments, **options):
    return rows_of(object_table(*arguments, **options))


def read(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_a_cube_of_a_centimetre_holds_a_millilitre():
    (row,) = object_rows(LABELS, CT, names={3: "cube"})
    assert (row["name"], row["volume_ml"], row["volume_mm3"]) == ("cube", 1, 1000)
    assert (row["intensity_mean"], row["intensity_unit"]) == (-50, "HU")
    assert [row[f"centroid_patient_{axis}_mm"] for axis in "xyz"] == [15.75, 26.5, 36]


@given(unit=st.sampled_from([("m", 1e-3), ("cm", 0.1), ("um", 1e3)]), placed=st.booleans())
def test_each_size_scales_with_its_power_of_the_unit(unit, placed):
    image, (name, scale) = ImageData(CT.data, "zyx", CT.spacing, AFFINE if placed else None), unit
    (plain,), (row,) = object_rows(LABELS, image), object_rows(LABELS, image, unit=name)
    powers = {"volume_{}3": 3, "surface_area_{}2": 2, "axis_major_length_{}": 1}
    for column, power in (powers | {"feret_diameter_min_{}": 1}).items():
        assert row[column.format(name)] == pytest.approx(plain[column.format("mm")] * scale**power)


def test_without_a_spacing_or_on_request_sizes_are_in_pixels():
    assert object_rows(LABELS, ImageData(CT.data, "zyx"), unit="um")[0]["volume_px3"] == 1000
    assert object_rows(LABELS, CT, unit="px")[0]["volume_px3"] == 5 * 10 * 20


def test_a_given_spacing_goes_before_the_affine_and_a_tilt_counts():
    assert object_rows(LABELS, ImageData(CT.data, "zyx", (4, 1, 0.5), AFFINE))[0]["volume_ml"] == 2
    tilted, rod = AFFINE.copy(), np.zeros_like(LABELS)
    tilted[1, 0], rod[:, 5, 5] = 2, 1
    (upright,) = object_rows(rod, CT)
    (leaning,) = object_rows(rod, ImageData(CT.data, "zyx", CT.spacing, tilted))
    assert leaning["volume_mm3"] == pytest.approx(upright["volume_mm3"])
    ratio = leaning["axis_major_length_mm"] / upright["axis_major_length_mm"]
    assert ratio == pytest.approx(math.sqrt(2), rel=0.01)


@pytest.mark.parametrize(("axis", "centre"), [("z", [15.75, 26.5, 38]), ("x", [12, 26.5, 36])])
def test_an_object_in_one_slice_has_an_area_and_its_place_in_the_patient(axis, centre):
    (row,) = object_rows(LABELS, CT, place={axis: 4})
    assert (row["area_mm2"], row[f"{axis}_index"]) == (100, 4)
    assert [row[f"centroid_patient_{name}_mm"] for name in "xyz"] == centre


@pytest.mark.parametrize(
    ("names", "columns"), [(("DAPI", "GFP"), "DAPI GFP"), (("a", "a"), "channel_0 channel_1")]
)
def test_each_channel_has_its_own_columns(names, columns):
    image = ImageData(np.ones((14, 24, 2)) * (5, 7), "yxc", channel_names=names)
    (row,) = object_rows(LABELS[3], image)
    for statistic, values in {"mean": [5, 7], "median": [5, 7], "sum": [1000, 1400]}.items():
        assert [row[f"intensity_{statistic}_{name}"] for name in columns.split()] == values


def test_version_2_has_our_columns_and_names_stay_text(tmp_path):
    (row,) = object_rows(LABELS, CT, names={3: "=cmd|cube"})
    write_objects([{"scan": "-a.nii", **row}], tmp_path / "a.csv")
    (written,), (stored,) = read(tmp_path / "a.csv"), read(FIXTURES / "objects_v2.csv")
    assert list(written) == list(stored)
    assert set(read(FIXTURES / "objects_v1.csv")[0]) < set(written)
    for name, cell in {"scan": "'-a.nii", "name": "'=cmd|cube", "intensity_mean": "-50.0"}.items():
        assert written[name] == stored[name] == cell


def test_tables_of_areas_and_of_volumes_join_without_mixing(tmp_path):
    write_objects(object_rows(LABELS, CT, place={"z": 4}), tmp_path / "flat.csv")
    files = [("flat", tmp_path / "flat.csv"), ("=deep", FIXTURES / "objects_v1.csv")]
    join_files(files, 2, tmp_path / "all.csv")
    columns = ("scan", "area_mm2", "volume_ml", "intensity_mean")
    assert [[row[name] for name in columns] for row in read(tmp_path / "all.csv")] == [
        ["flat", "100.0", "", "-50.0"],
        ["'=deep", "", "1.0", "-50.0"],
    ]
