import numpy as np
import pytest
from scipy import ndimage

import smoothedge
from smoothedge._edges.detector import Detector
from smoothedge._pipeline.arguments import canny_options, relabel, valid_pixels
from smoothedge._pipeline.detection import Result
from smoothedge._pipeline.pictures import display_window
from smoothedge._pipeline.settings import Settings
from smoothedge.io import ImageData, read


def blobs(*shape):
    rng = np.random.default_rng(0)
    objects = ndimage.gaussian_filter(rng.normal(size=shape), 4) > 0
    return (100 * objects + rng.normal(0, 4, shape)).astype(np.float32)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 1.2},
        {"sensitivity": 2.0, "close_gaps": True},
        {"high_threshold": 30.0, "threshold_units": "contrast"},
        {"high_threshold": 0.9, "low_threshold": 0.8, "threshold_units": "quantile"},
        {"size": 9, "low_threshold": 3.0, "high_threshold": 9.0, "kernel": "isotropic"},
        {"low_threshold": 3.0, "high_threshold": 9.0, "sensitivity": 3.0},
    ],
)
def test_the_result_is_that_of_canny(options):
    data = blobs(60, 70)
    result = Result(ImageData(data, "yx", (0.5, 0.8)), Settings(**options))
    assert result.edges.any()
    if "high_threshold" in options:
        options = options | {"sensitivity": 1.0}
    assert np.array_equal(result.edges, smoothedge.canny(data, spacing=(0.5, 0.8), **options))


@pytest.mark.parametrize(
    ("settings", "axes", "spacing"),
    [
        (Settings(), (1, 2, 3), (3, 2, 1)),
        (Settings(slices=True), (2, 3), (2, 1)),
        (Settings(slices=True, slice_axis="y"), (1, 3), (3, 1)),
        (Settings(spacing=5), (1, 2, 3), (5, 5, 5)),
        (Settings(slices=True, spacing=(4, 5, 6)), (2, 3), (5, 6)),
        (Settings(slices=True, spacing=(5, 6)), (2, 3), (5, 6)),
    ],
)
def test_time_is_never_a_spatial_axis_and_spacing_follows_the_axes(settings, axes, spacing):
    options = canny_options(ImageData(np.zeros((2, 3, 4, 5)), "tzyx", (3, 2, 1)), settings)
    assert (options.axes, options.spacing) == (axes, spacing)


def test_only_rgb_pictures_are_taken_to_lab():
    data = np.zeros((4, 5, 3))
    assert canny_options(ImageData(data, "yxc", rgb=True), Settings()).color_space == "lab"
    assert canny_options(ImageData(data, "yxc"), Settings()).color_space == "raw"
    grey = ImageData(data[..., 0], "yx")
    assert canny_options(grey, Settings(color_space="lab")).color_space == "raw"


def test_a_mask_file_is_combined_with_the_padding(tmp_path):
    padding, chosen = np.ones((6, 8, 9), bool), np.zeros((8, 9), np.uint8)
    padding[0], chosen[2:5] = False, 7
    np.save(tmp_path / "mask.npy", chosen)
    image = ImageData(np.zeros((6, 8, 9)), "zyx", mask=padding)
    mask = valid_pixels(image, read(tmp_path / "mask.npy"))
    assert np.array_equal(mask, padding & (chosen > 0))
    with pytest.raises(ValueError, match=r"mask must have shape \(6, 8, 9\) or \(8, 9\)"):
        valid_pixels(image, chosen.T)


def test_a_flipped_mask_is_refused():
    image = ImageData(np.ones((4, 4, 4)), "zyx", affine=np.eye(4))
    mask = ImageData(np.ones((4, 4, 4)), "zyx", affine=np.diag([1.0, -1, 1, 1]))
    with pytest.raises(ValueError, match="mask's y axis points another way"):
        valid_pixels(image, mask)


def test_axes_can_be_relabelled():
    data = blobs(2, 8, 9)
    volume = ImageData(data, "zyx", (3.0, 2.0, 1.0), mask=data > 50)
    colour = relabel(volume, Settings(axes="cyx"))
    assert (colour.axes, colour.spacing) == ("yxc", (2, 1))
    assert np.array_equal(colour.data[..., 1], data[1])
    assert np.array_equal(colour.mask, (data > 50).all(axis=0))
    with pytest.raises(ValueError, match="give the spacing"):
        relabel(ImageData(data, "tyx", (2.0, 1.0)), Settings(axes="zyx"))
    with pytest.raises(ValueError, match="has 3 axes"):
        relabel(volume, Settings(axes="yx"))


@pytest.mark.parametrize("slices", [False, True])
def test_a_cylinder_has_one_circle_in_each_slice(slices):
    y, x = np.ogrid[:64, :64]
    disc = 100 / (1 + np.exp(np.hypot(y - 30, x - 33) - 20))
    image = ImageData(np.stack([disc] * 4).astype(np.float32), "zyx", (2.0, 0.5, 0.5))
    settings = Settings(sigma=0.5, high_threshold=5, contours=True, slices=slices)
    contours = Result(image, settings).contours
    assert contours.places == [(0,), (1,), (2,), (3,)]
    for curve in contours.curves:
        assert np.hypot(*(curve - (30, 33)).T) == pytest.approx(20, abs=0.1)


def test_edges_points_and_contours_come_from_one_detection(monkeypatch):
    sweeps, sweep = [], Detector._sweep
    monkeypatch.setattr(Detector, "_sweep", lambda *args: sweeps.append(sweep(*args)))
    result = Result(ImageData(blobs(60, 70), "yx"), Settings(high_threshold=9, close_gaps=True))
    assert result.contours.curves
    assert len(result.points) == result.edges.sum()
    assert len(sweeps) == 2  # One finds the ridges, and one keeps the gradient beside them.


def test_the_magnitude_of_a_ramp_is_its_slope_in_millimetres():
    ramp = np.tile(3 * np.arange(30, dtype=np.float32), (20, 1))
    result = Result(ImageData(ramp, "yx", (1.0, 0.5)), Settings(size=5, magnitude=True))
    assert result.magnitude[:, 3:-3] == pytest.approx(6)


def test_a_ct_gets_a_window_for_soft_tissue(samples):
    low, high = display_window(read(samples / "ct_abdomen.dcm"))
    assert -300 < low < -50
    assert 150 < high < 400


def test_the_window_ignores_padding_nan_outliers_and_a_useless_suggestion():
    data = np.random.default_rng(0).uniform(1000, 2000, (100, 100))
    data[:30], data[50, :3] = -5000, (np.nan, np.inf, 1e9)
    image = ImageData(data, "yx", mask=data != -5000, window=(0, 1))
    assert display_window(image) == pytest.approx((1000, 2000), abs=15)


@pytest.mark.parametrize("value", [0.0, 1e30, np.nan])
def test_the_window_is_never_empty(value):
    low, high = display_window(ImageData(np.full((3, 4, 4), value), "zyx"))
    assert low < high


def test_unrelated_frames_keep_their_places_in_every_result():
    data = blobs(2, 30, 3, 40) * np.array([1, 0.01, 1], np.float32)[:, None]
    settings = Settings(slices=True, slice_axis="y")
    result = Result(ImageData(data, "tzyx", separate_frames=True), settings)
    assert result.edges[1, :, 1].any()
    assert np.array_equal(result.edges[1, :, 1], smoothedge.canny(data[1, :, 1]))
    assert (
        np.abs(
            result.points.coordinates[:, [0, 2]].mean(axis=0)
            - np.argwhere(result.edges)[:, [0, 2]].mean(axis=0)
        ).max()
        < 1e-5
    )
    assert set(result.contours.places) == set(np.ndindex(2, 3))
    assert result.magnitude.shape == data.shape
