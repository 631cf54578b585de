"""Measurements are checked against formulas and against scikit-image."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage.measure import regionprops_table

from smoothedge import measure_objects
from smoothedge._objects.measure import measure_in_box

from balls import ball


def blobs(seed, shape):
    rng = np.random.default_rng(seed)
    smooth = ndimage.gaussian_filter(rng.normal(size=shape), 2)
    return ndimage.label(ndimage.binary_opening(smooth > 0.5 * smooth.std()))[0], rng


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(0.5, 0.5), (2, 0.7), (3, 1, 0.5)]))
def test_columns_equal_those_of_scikit_image(seed, spacing):
    labels, rng = blobs(seed, (40, 50) if len(spacing) == 2 else (12, 20, 24))
    image = rng.normal(size=(*labels.shape, 2))
    ours = measure_objects(labels, image, spacing=spacing, channel_axis=-1)
    names = ["label", "area", "axis_major_length", "axis_minor_length", "centroid"]
    names += ["intensity_mean", "intensity_std", "intensity_min", "intensity_max"]
    names += ["euler_number"]
    for name, column in regionprops_table(labels, image, names, spacing=spacing).items():
        scale = spacing[int(name[-1])] if name.startswith("centroid") else 1
        name = "volume" if name == "area" and len(spacing) == 3 else name
        np.testing.assert_allclose(ours[name] * scale, column, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("spacing", [(1, 1), (1.5, 0.5), (1, 1, 1), (3, 0.8, 0.8)])
def test_ball_has_the_sizes_of_the_formulas(spacing):
    table = measure_objects(ball(15, spacing) > 0.5, spacing=spacing)
    expected = {"area": np.pi * 15**2, "perimeter": 2 * np.pi * 15, "circularity": 1}
    if len(spacing) == 3:
        expected = {"volume": 4 / 3 * np.pi * 15**3, "surface_area": 4 * np.pi * 15**2}
        expected["sphericity"] = 1
    for name, value in (expected | {"axis_major_length": 30, "axis_minor_length": 30}).items():
        assert table[name][0] == pytest.approx(value, rel=0.02), name
    assert table["feret_diameter_max"][0] == pytest.approx(30, abs=max(spacing))


def test_rectangle_has_its_perimeter_and_diagonal():
    table = measure_objects(np.ones((60, 80), bool))
    assert table["perimeter"][0] == pytest.approx(280, rel=0.03)
    assert table["feret_diameter_max"][0] == pytest.approx(100, abs=1)
    assert table["touches_border"].tolist() == [True]


@pytest.mark.parametrize("spacing", [(1, 1), (1.5, 0.5)])
@pytest.mark.parametrize("angle", [-1.2, 0, 0.4, np.pi / 2])
def test_turned_bar_has_its_width_and_angle(spacing, angle):
    y, x = np.ix_(*(np.arange(-60, 60, step) + 0.25 for step in spacing))
    along, across = y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)
    bar = (abs(along) < 45) & (abs(across) < 15)
    flipped = np.diag([1, -spacing[0], spacing[1], 1])
    for table in (measure_objects(bar, spacing=spacing), measure_objects(bar, affine=flipped)):
        assert table["feret_diameter_min"][0] == pytest.approx(30, abs=max(spacing))
        assert table["orientation"][0] == pytest.approx(angle, abs=0.01)
    peer = regionprops_table(bar.view(np.uint8), properties=["orientation"], spacing=spacing)
    assert np.sin(table["orientation"] - peer["orientation"]) == pytest.approx(0, abs=1e-6)


def test_tetrahedron_is_narrowest_between_two_edges():
    z, y, x = np.ogrid[-20:21:2, -20:21, -20:21]
    solid = (abs(y + x) <= 20 + z) & (abs(y - x) <= 20 - z)
    # Across a face it is 46 wide. Its edges lie in the faces of a cube of 41 pixels.
    assert measure_objects(solid, spacing=(2, 1, 1))["feret_diameter_min"][0] == pytest.approx(41)


def test_slanted_rod_in_thick_slices_has_its_angle_and_a_ring_its_tunnel():
    z, y, x = np.ogrid[-40:40:2.5, -40:40, -12:12]
    along, across = z * np.cos(0.6) - y * np.sin(0.6), y * np.cos(0.6) + z * np.sin(0.6)
    rod = measure_objects((along / 36) ** 2 + (across**2 + x**2) / 64 < 1, spacing=(2.5, 1, 1))
    assert rod["orientation"][0] == pytest.approx(0.6, abs=0.01)
    assert rod["feret_diameter_min"][0] == pytest.approx(16, abs=1)
    ring = measure_objects(np.hypot(np.hypot(z, y) - 25, x) < 8, spacing=(2.5, 1, 1))
    assert (rod["euler_number"][0], ring["euler_number"][0]) == (1, 0)


def test_each_channel_has_its_sum_and_median_without_overflow():
    image = np.array([[[200, 250, 255, 9]], [[1, 2, 90, 9]]], np.uint8)
    table = measure_objects([[1, 1, 1, 0]], image, spacing=3, channel_axis=0)
    assert [table[f"intensity_sum-{k}"][0] for k in (0, 1)] == [705, 93]
    assert [table[f"intensity_median-{k}"][0] for k in (0, 1)] == [250, 2]


def test_channel_axis_without_an_image_is_refused():
    with pytest.raises(ValueError, match="no image"):
        measure_objects([[1]], channel_axis=0)


def test_sheared_affine_gives_lengths_and_places():
    labels = np.zeros((30, 5, 5), int)
    labels[4:25, 2, 3] = 9
    affine = np.array([[0, 0, -1, 10], [3, 1, 0, 20], [4, 0, 0, 30], [0, 0, 0, 1]])
    table = measure_objects(labels, affine=affine)
    assert table["volume"][0] == pytest.approx(21 * 4)
    assert table["feret_diameter_max"][0] == pytest.approx(21 * 5)
    assert [table[f"centroid_patient_{name}"][0] for name in "xyz"] == pytest.approx([7, 64, 86])
    assert table["touches_border"].tolist() == [False]


@pytest.mark.parametrize("dtype", [np.uint64, np.int64, float, ">i8"])
def test_huge_labels_of_any_dtype_keep_their_numbers(dtype):
    table = measure_objects(np.array([[0, 2**40, 2**40], [5, 0, 0]], dtype))
    assert table["label"].tolist() == [5, 2**40]
    assert table["area"].tolist() == [1, 2]


def test_nan_is_left_out_of_intensities():
    table = measure_objects([[1, 1, 1, 2]], [[1, np.nan, 3, np.nan]])
    np.testing.assert_equal(table["intensity_mean"], [2, np.nan])


def test_no_objects_give_every_column_empty():
    options = {"image": np.ones((4, 4)), "affine": np.eye(4)}
    empty, full = (measure_objects(np.full((4, 4), k), **options) for k in (0, 1))
    assert {name: (0, full[name].dtype) for name in full} == {
        name: (len(column), column.dtype) for name, column in empty.items()
    }


def test_one_object_in_a_box_gives_its_row_of_the_whole_table():
    labels, rng = blobs(0, (40, 50))
    image = rng.normal(size=labels.shape)
    row = measure_in_box(labels, image, ndimage.find_objects(labels)[2], label=3, affine=np.eye(4))
    for name, column in measure_objects(labels, image, affine=np.eye(4)).items():
        assert row[name].tolist() == [column[2]]


@pytest.mark.parametrize(
    ("labels", "image", "message"),
    [
        (np.ones((4, 5)), np.ones((5, 4)), "another grid"),
        (np.ones((4, 5)), np.ones((4, 5, 3)), "channel_axis"),
        ([[0.5, 1]], None, "whole numbers"),
        ([[np.nan, 1]], None, "whole numbers"),
        ([[-1, 1]], None, "from 0 up"),
    ],
)
def test_bad_input_is_named(labels, image, message):
    with pytest.raises(ValueError, match=message):
        measure_objects(labels, image)
