import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import color, morphology

import smoothedge as se
from smoothedge._edges.colour import to_lab
from smoothedge._edges.hysteresis import candidates_above

import reference
from shapes import ball, distance, encloses, textured

MODES = ["nearest", "reflect", "mirror", "wrap", "constant"]


def canny(image, low, high, **options):
    return se.canny(image, low_threshold=low, high_threshold=high, **options)


def hysteresis(strength, low, high):
    bitmaps = candidates_above(strength, low, high)
    bitmaps.link()
    return bitmaps.write(np.empty(strength.shape, bool))


def assert_nearly_equal(edges, expected):
    """float32 and float64 may settle a near-tie differently, once in thousands of pixels."""
    assert np.count_nonzero(edges != expected) <= np.count_nonzero(expected) / 2000


@given(data=st.data(), ndim=st.integers(2, 3), mode=st.sampled_from(MODES))
def test_canny_equals_the_reference_in_any_shape(data, ndim, mode):
    def each_axis(values):
        return data.draw(st.tuples(*[values] * ndim))

    shape = each_axis(st.integers(1, 90 if ndim == 2 else 20))
    options = {
        "size": each_axis(st.sampled_from([3, 5, 7, 9])),
        "spacing": each_axis(st.sampled_from([0.5, 1.0, 3.0])),
        "mode": mode,
        "cval": 0.5,
    }
    image = np.random.default_rng(0).normal(size=shape)
    assert_nearly_equal(
        canny(image, 0.1, 0.3, **options), reference.canny(image, 0.1, 0.3, **options)
    )


@pytest.mark.parametrize("shape", [(290, 2113), (37, 70, 263)])
def test_widths_tiles_and_threads_change_nothing(shape):
    image = textured(shape).astype(np.uint8)
    serial = canny(image, 1.7, 4.1, size=5, workers=1)
    assert serial.mean() > 0.02
    assert_nearly_equal(serial, reference.canny(image, 1.7, 4.1, size=5))
    for workers in (2, 3, None):
        assert_array_equal(canny(image, 1.7, 4.1, size=5, workers=workers), serial)


@pytest.mark.parametrize("shape", [(50, 61, 3), (11, 17, 30, 2)])
def test_colour_equals_the_reference(shape):
    image = np.random.default_rng(1).normal(size=shape)
    expected = reference.canny(image, 0.1, 0.2, colour=True)
    assert expected.any()
    assert_nearly_equal(canny(image, 0.1, 0.2, channel_axis=-1), expected)


@given(
    shape=st.one_of(
        st.tuples(st.integers(1, 40), st.integers(1, 200)),
        st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(1, 140)),
    ),
    low=st.floats(0.4, 0.95),
)
def test_hysteresis_keeps_the_components_that_hold_a_strong_pixel(shape, low):
    strength = np.random.default_rng(2).random(shape)
    assert_array_equal(hysteresis(strength, low, 0.995), reference.hysteresis(strength, low, 0.995))


def test_hysteresis_follows_a_long_winding_line_backwards():
    strength = np.zeros((201, 300))
    strength[::2] = strength[1::4, -1] = strength[3::4, 0] = 1
    strength[-1, -1] = 3
    assert_array_equal(hysteresis(strength, 0.5, 2), strength > 0)


@pytest.mark.parametrize("size", [3, 7, 19])
def test_circles_are_closed_and_one_pixel_wide(size):
    rng = np.random.default_rng(3)
    for trial in range(12):
        centre = 45 + (rng.uniform(-0.5, 0.5, 2) if trial > 1 else np.full(2, trial / 2))
        image = ball((90, 90), centre, rng.uniform(15, 35), blur=trial % 2)
        edges = canny(image, 0.3, 0.5, size=size, threshold_units="contrast")
        assert encloses(edges, centre)
        assert not ndimage.binary_erosion(edges, np.ones((2, 2))).any()
        assert edges.sum() <= 1.06 * morphology.thin(edges).sum()


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1), (3, 0.5, 0.5), (0.7, 2.5, 0.7)])
@pytest.mark.parametrize("scale", [{"size": 5}, {"size": 7}, {"sigma": 1.0}])
def test_a_sphere_is_watertight_and_in_place(spacing, scale):
    rng = np.random.default_rng(4)
    shape = tuple(int(30 / step) + 9 for step in spacing)
    for blur in (0, 0.5, 1):
        centre, radius = np.array(shape) / 2 + rng.uniform(-0.5, 0.5, 3), rng.uniform(11, 15)
        volume = ball(shape, centre, radius, spacing, blur)
        edges = canny(volume, 0.3, 0.5, spacing=spacing, threshold_units="contrast", **scale)
        assert encloses(edges, centre)
        assert abs(np.median(distance(shape, centre, spacing)[edges]) - radius) < max(spacing) / 2


@pytest.mark.parametrize("size", [3, 7, 35, (3, 7, 19)])
@pytest.mark.parametrize("axis", range(3))
def test_a_contrast_is_the_height_of_a_step_at_any_size_and_spacing(size, axis):
    volume = (np.indices((40, 40, 40))[axis] >= 20) * 50.0
    options = {"size": size, "spacing": (3, 0.5, 1), "threshold_units": "contrast"}
    assert canny(volume, 49.9, 49.9, **options).sum() == 40 * 40
    assert not canny(volume, 50.1, 50.1, **options).any()


@pytest.mark.parametrize(("axis", "step"), [(0, 3), (1, 0.5), (2, 1)])
def test_a_gradient_threshold_is_per_unit_of_spacing(axis, step):
    volume = (np.indices((20, 20, 20))[axis] >= 10) * 32.0
    peak = (5 + 4 + 1) / step  # The positive taps of size 7, which are over 32.
    assert canny(volume, 0, peak * 0.999, spacing=(3, 0.5, 1)).sum() == 20 * 20
    assert not canny(volume, 0, peak * 1.001, spacing=(3, 0.5, 1)).any()


def test_quantiles_are_those_of_the_magnitude():
    image = textured((80, 90))
    low, high = np.quantile(se.gradient_magnitude(image, size=7), [0.6, 0.9], method="lower")
    chosen = se.estimate_canny_parameters(
        image, low_threshold=0.6, high_threshold=0.9, threshold_units="quantile"
    )
    assert_allclose([chosen.low_threshold, chosen.high_threshold], [low, high], rtol=1e-5)
    edges = canny(image, 0.6, 0.9, threshold_units="quantile")
    assert_array_equal(edges, canny(image, chosen.low_threshold, chosen.high_threshold))


def test_one_threshold_gives_the_other_and_size_seven():
    image = textured((60, 60))
    expected = canny(image, 3, 5, size=7)
    assert_array_equal(se.canny(image, high_threshold=5), expected)
    assert_array_equal(se.canny(image, low_threshold=3), expected)


def test_other_axes_are_looped_over():
    stack = textured((30, 4, 40, 2))
    mask = ball((30, 40), (15, 20), 14) > 0
    edges = canny(stack, 2, 4, axes=(0, 2), channel_axis=3, mask=mask)
    for k in range(4):
        assert_array_equal(edges[:, k], canny(stack[:, k], 2, 4, channel_axis=-1, mask=mask))


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4", "f8"])
def test_lab_is_cielab_with_doubled_chroma(dtype):
    rgb = np.random.default_rng(5).integers(0, 256, (3, 9, 11)) / 255
    white = {"u1": 255, "u2": 65535}.get(dtype, 1)
    values = (rgb * white).round(6).astype(dtype)
    expected = color.rgb2lab(rgb, channel_axis=0) * np.reshape([1, 2, 2], (3, 1, 1))
    assert_allclose(to_lab(values, 2, white), expected, atol=0.02)


def test_a_photograph_has_the_same_edges_whatever_its_white():
    rgb = np.dstack([textured((50, 50), seed) * 2 for seed in range(3)]).astype(np.uint8)
    options = {"channel_axis": -1, "color_space": "lab"}
    expected = canny(rgb, 8, 12, **options)
    assert expected.any()
    for other in (rgb / 255, rgb.astype(float), rgb.astype(int), rgb.astype(np.uint16) * 257):
        assert_nearly_equal(canny(other, 8, 12, **options), expected)


@pytest.mark.parametrize(
    ("white", "dtype"), [(4095, "u2"), (5, "f4"), (1e-3, "f8"), (1e-30, "f4"), (1e30, "f4")]
)
def test_a_photograph_in_an_unusual_range_is_not_taken_for_black(white, dtype):
    rgb = np.dstack([textured((50, 50), seed) for seed in range(3)])
    rgb = rgb.clip(0, np.quantile(rgb, 0.98))  # A few lone highlights would pass for hot pixels.
    rgb = (rgb / rgb.max() * white).astype(dtype)
    options = {"channel_axis": -1, "color_space": "lab"}
    expected = canny(rgb / white, 8, 12, **options)
    assert expected.any()
    assert_nearly_equal(canny(rgb, 8, 12, **options), expected)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"low_threshold": 2, "high_threshold": 1}, ValueError, "low_threshold must not exceed"),
        ({"high_threshold": "3"}, TypeError, "high_threshold must be a number"),
        ({"high_threshold": 80, "threshold_units": "quantile"}, ValueError, "from 0 to 1"),
        ({"threshold_units": "HU"}, ValueError, "threshold_units must be one of"),
        ({"sensitivity": 0}, ValueError, "sensitivity must be finite and above 0"),
        ({"sensitivity": 2, "low_threshold": 1}, ValueError, "sensitivity adjusts automatic"),
        ({"threshold_units": "contrast"}, ValueError, "needs low_threshold or high_threshold"),
        ({"mask": np.ones((8, 1))}, ValueError, r"mask must have shape \(8, 8\), got \(8, 1\)"),
        ({"color_space": "lab"}, ValueError, "needs a channel_axis with 3 channels"),
        ({"color_space": "hsv"}, ValueError, "color_space must be one of"),
        ({"close_gaps": -1}, ValueError, "close_gaps must be"),
        ({"close_gaps": 1e9}, ValueError, "close_gaps must be at most"),
        ({"cval": np.nan}, ValueError, "cval must be finite"),
        ({"axes": 0}, ValueError, "2 or 3 spatial axes"),
        ({"out": np.zeros(3)}, ValueError, "out must have shape"),
    ],
)
def test_a_wrong_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        se.canny(np.zeros((8, 8)), **options)


@pytest.mark.parametrize("offset", [0, 30, 1000])
def test_a_step_that_drifts_off_a_tie_has_no_gap(offset):
    y, x = np.mgrid[:3000, :20]
    image = offset + np.tanh(x - 9.5 - 1e-7 * 1.004**y / 100)
    edges = canny(image.astype("f4"), 0.2, 0.3)
    assert edges[:, 9:11].any(axis=1).all()


@given(
    shape=st.tuples(st.integers(1, 30), st.integers(28, 140) | st.sampled_from([64, 2049, 2112])),
    size=st.sampled_from([3, 5, 7]),
    kernel=st.sampled_from(["separable", "classic"]),
    mode=st.sampled_from(MODES),
    spacing=st.sampled_from([1, (0.7, 1.3)]),
    levels=st.sampled_from([2, 256]),
)
def test_the_integer_path_for_bytes_gives_the_bits_of_floats(
    shape, size, kernel, mode, spacing, levels
):
    options = {"size": size, "kernel": kernel, "mode": mode, "spacing": spacing}
    pixels = np.random.default_rng(6).integers(0, levels, shape) * 255 // (levels - 1)
    as_bytes, as_floats = pixels.astype(np.uint8), pixels.astype(np.float32)
    assert_array_equal(se.gradient(as_bytes, **options), se.gradient(as_floats, **options))
    assert_array_equal(canny(as_bytes, 5, 20, **options), canny(as_floats, 5, 20, **options))


@given(
    shape=st.tuples(st.integers(1, 110), st.integers(32, 70) | st.integers(250, 265)),
    size=st.sampled_from([3, 5, 7]),
    mode=st.sampled_from(["nearest", "reflect", "mirror"]),
    low=st.sampled_from([0.1, 1, 6]),
    seed=st.integers(0, 99),
)
def test_bytes_with_quiet_strips_and_many_ties_give_the_edges_of_floats(
    shape, size, mode, low, seed
):
    rng = np.random.default_rng(seed)
    pixels = np.full(shape, 200, np.uint8)
    for _ in range(4):
        y, x, height, width = rng.integers(0, (*shape, 20, 20))
        patch = pixels[y : y + height + 1, x : x + width + 1]
        patch[...] = rng.integers(0, rng.choice([1, 3, 40]), patch.shape) + rng.choice([20, 197])
    expected = canny(pixels.astype(np.float32), low, 2 * low, size=size, mode=mode)
    assert_array_equal(canny(pixels, low, 2 * low, size=size, mode=mode), expected)


@pytest.mark.parametrize(("size", "peak"), [(3, 1 / 2), (5, 3 / 8), (7, 10 / 32)])
@pytest.mark.parametrize("step", [30, 31, 32, 33, 63, 64])
def test_a_step_just_above_the_threshold_is_found_beside_a_quiet_strip(size, peak, step):
    pixels = np.tile((np.arange(100) > step)[:, None], 40).astype(np.uint8) * 8
    expected = np.tile((np.arange(100) == step)[:, None], 40)
    assert_array_equal(canny(pixels, 7.99 * peak, 7.99 * peak, size=size), expected)


def test_an_image_so_large_that_threads_write_its_edges_is_the_same():
    image = np.tile(textured((301, 299)).astype(np.uint8), (9, 9))
    serial = canny(image, 2, 4, workers=1)
    assert serial[-100:].any()
    assert_array_equal(canny(image, 2, 4, workers=3), serial)


def test_options_that_were_kept_do_not_excuse_equal_ones_of_a_wrong_type():
    image = np.zeros((8, 8), np.uint8)
    canny(image, 1, 2, size=7)
    with pytest.raises(TypeError, match="size must be an integer"):
        canny(image, 1, 2, size=7.0)
