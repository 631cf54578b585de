"""The docks Gradient and Kernel explorer."""

import colorsys

import dask.array as da
import numpy as np
import pytest
from scipy.special import erf

import smoothedge


@pytest.fixture
def gradient(open_dock):
    dock = open_dock("Gradient")
    for box in dock.outputs.values():
        box.value = True
    return dock


def test_colour_wheel_is_hsv(application):
    from smoothedge._napari.gradient import colour_wheel

    angles = np.linspace(-np.pi, np.pi, 25)
    expected = [colorsys.hsv_to_rgb(angle / (2 * np.pi) % 1, 1, 0.8 * 255) for angle in angles]
    np.testing.assert_allclose(colour_wheel(angles, np.full(25, 0.8)), expected, atol=0.51)


def test_ramp_has_its_slope_per_millimetre(viewer, gradient, press):
    y, x = np.mgrid[:20, :20]
    source = viewer.add_image(1.5 * y + 8.0 * x, name="a", scale=(0.5, 2), rotate=20)
    press(gradient)
    for name, slope in {"y": 3, "x": 4, "magnitude": 5}.items():
        layer = viewer.layers[f"a gradient {name}"]
        assert layer.data[10, 10] == pytest.approx(slope)
        assert layer.data_to_world((3, 4)) == pytest.approx(source.data_to_world((3, 4)))
    hue = colorsys.rgb_to_hsv(*viewer.layers["a gradient orientation"].data[10, 10] / 255)[0]
    assert hue * 2 * np.pi == pytest.approx(np.arctan2(3, 4), abs=0.01)
    count = len(viewer.layers)
    press(gradient)
    assert (len(viewer.layers), gradient.image.layer) == (count, source)


def test_normals_are_square_to_the_edge_on_screen(viewer, gradient, press):
    y, x = np.mgrid[:60, :60]
    viewer.add_image(erf((0.6 * y + 0.8 * 1.5 * x - 55) / 4), name="a", scale=(1, 1.5))
    press(gradient)
    arrows = viewer.layers["a normals"].data[2:-2, 1] * (1, 1.5)
    assert len(arrows) > 3
    directions = arrows / np.hypot(*arrows.T)[:, None]
    np.testing.assert_allclose(directions, [(0.6, 0.8)] * len(arrows), atol=0.02)


@pytest.mark.parametrize("limit", [2**30, 1000], ids=["in memory", "on disk"])
def test_lazy_colour_volume(viewer, gradient, press, blob, monkeypatch, limit):
    monkeypatch.setattr("smoothedge._napari.widgets.large_images.MAX_IN_MEMORY", limit)
    image = np.stack([blob(10, 20, 24) / 128 * gain for gain in (1, 0.5, 0.1)], axis=-1).clip(0, 1)
    viewer.add_image(da.from_array(image, (5, 12, 12, 3)), name="a", rgb=True)
    gradient.outputs["normals"].value = limit > 1000
    press(gradient)
    expected = smoothedge.gradient_magnitude(image, channel_axis=-1)
    np.testing.assert_array_equal(viewer.layers["a gradient magnitude"].data, expected)
    assert viewer.layers["a gradient z"].data.shape == expected.shape
    assert viewer.layers["a gradient orientation"].data.shape == image.shape


def test_gradient_without_an_image_gives_a_message(gradient, press):
    press(gradient)
    assert gradient.status.text.startswith("Open an image first")


def test_explorer_draws_each_family(open_dock, wait):
    dock = open_dock("Kernel explorer")
    dock.scale.value = 5
    published = {
        "separable": np.array([-1, -2, 0, 2, 1]) / 8,
        "isotropic": np.array([-1, -2, 0, 2, 1]) / 8,
        "classic": np.array([-1, -2, 0, 2, 1]) / 8,
        "lanczos": np.array([-2, -1, 0, 1, 2]) / 10,
        "central": np.array([1, -8, 0, 8, -1]) / 12,
    }
    pictures = set()
    for dock.family.value, taps in published.items():
        wait(dock)
        np.testing.assert_allclose(dock.chart.kernel.weights, taps)
        np.testing.assert_allclose(dock.chart.mask.sum(axis=0), taps, atol=1e-12)
        pictures.add(dock.chart.pixels.tobytes())
    assert len(pictures) == 5
    assert "/ (12*h)" in dock.formula.text()


def test_explorer_keeps_the_degree_within_the_size(open_dock, wait):
    dock = open_dock("Kernel explorer")
    dock.degree.value = 6
    dock.scale.value = 3
    wait(dock)
    assert (dock.chart.kernel.size, dock.chart.kernel.degree, dock.status.text) == (3, 2, "")
