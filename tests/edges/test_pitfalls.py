"""Inputs on which other edge detectors go wrong."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

import smoothedge as se

import reference
from shapes import ball, encloses, textured

DTYPES = ["u1", "i1", "u2", "i2", "i4", "i8", "u8", "f2", "f4", "f8", ">u2", ">f4", ">f8"]
ZERO = {"low_threshold": 0, "high_threshold": 0}
FIXED = {"low_threshold": 2, "high_threshold": 4}
both = pytest.mark.parametrize("options", [FIXED, {}], ids=["fixed", "automatic"])


def scene():
    """Return a noisy disc with integer values from 0 to 127."""
    noise = np.random.default_rng(0).normal(0, 2, (70, 83))
    return np.round(20 + 80 * ball((70, 83), (35, 40), 22, blur=0.7) + noise)


@both
@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
@pytest.mark.parametrize("size", [3, 7, 19])
def test_a_step_between_two_pixels_gives_one_straight_line(dtype, size, options):
    step = np.tile((np.arange(45) >= 20) * 100, (31, 1)).astype(dtype)
    expected = np.tile(np.arange(45) == 19, (31, 1))
    for image in (step, 100 - step):
        assert_array_equal(se.canny(image, size=size, **options), expected)
        assert_array_equal(se.canny(image.T, size=size, **options), expected.T)


@pytest.mark.parametrize("flip", [1, -1])
def test_a_diagonal_step_gives_one_pixel_in_each_row(flip):
    edges = se.canny(np.tri(40)[:, ::flip] * 100, **FIXED)
    assert_array_equal(edges[5:-5].sum(axis=1), 1)
    assert ndimage.label(~edges)[1] == 2


@pytest.mark.parametrize("options", [ZERO, {}])
@pytest.mark.parametrize("shape", [(40, 50), (12, 14, 16)])
def test_a_large_constant_has_no_edges(shape, options):
    assert not se.canny(np.full(shape, 1e6, np.float32), **options).any()


@pytest.mark.parametrize("options", [ZERO, {}])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("slopes", [(0, 1), (0.1, 0), (0.3, -0.7), (1, 1), (0.1, 0.2, -0.3)])
@pytest.mark.parametrize("offset", [0, -5, 1000])
def test_a_linear_ramp_has_no_edges(slopes, offset, dtype, options):
    ramp = np.tensordot(slopes, np.indices((40,) * len(slopes)), 1) + offset
    assert not se.canny(ramp.astype(dtype), **options).any()


@pytest.mark.parametrize("shape", [(300, 300), (48, 48, 48)])
def test_pure_noise_has_almost_no_edges(shape):
    assert se.canny(np.random.default_rng(1).normal(size=shape)).mean() <= 0.001


def test_twelve_bit_data_has_the_edges_of_the_same_picture():
    expected = se.canny(scene().astype(np.uint8))
    assert encloses(expected, (35, 40))
    assert_array_equal(se.canny((scene() * 32).astype(np.uint16)), expected)
    assert_array_equal(se.canny((scene() * 8 - 1024).astype(np.int16)), expected)


@pytest.mark.parametrize(
    ("dtype", "gain"), [("f4", 1e-30), ("f4", 1e30), ("f8", 1e-200), ("f8", 1e200)]
)
def test_an_extreme_gain_changes_nothing(dtype, gain):
    image = (scene() * gain).astype(dtype)
    scaled = {name: value * gain for name, value in FIXED.items()}
    assert_array_equal(se.canny(image, **scaled), se.canny(scene(), **FIXED))
    assert_array_equal(se.canny(image), se.canny(scene()))


@both
@pytest.mark.parametrize(("dtype", "offset"), [("f4", 1e6), ("f8", 1e12), ("i8", 2**40)])
def test_a_large_offset_hides_no_edge(dtype, offset, options):
    edges = se.canny((scene() + offset).astype(dtype), **options)
    assert encloses(edges, (35, 40))
    assert np.count_nonzero(edges != se.canny(scene(), **options)) <= 6


def test_one_huge_pixel_hides_no_edge_elsewhere():
    image = scene().astype("f4")
    image[0, 0] = -3e38
    assert_array_equal(se.canny(image, **FIXED)[9:], se.canny(scene(), **FIXED)[9:])


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("pixel", [(15, 19), (15, 20), (15, 22), (0, 3)])
@pytest.mark.parametrize(
    "options", [FIXED, {}, {"high_threshold": 0.9, "threshold_units": "quantile"}]
)
def test_one_nan_leaves_out_only_that_pixel(bad, pixel, options):
    image = np.tile((np.arange(45) >= 20) * 100.0, (31, 1))
    expected = np.tile(np.arange(45) == 19, (31, 1))
    image[pixel], expected[pixel] = bad, False
    assert_array_equal(se.canny(image, **options), expected)


@pytest.mark.parametrize("mode", ["nearest", "wrap"])
@pytest.mark.parametrize(
    "options", [FIXED, {}, {"high_threshold": 0.9, "threshold_units": "quantile"}]
)
def test_masked_pixels_affect_nothing(options, mode):
    mask = ball((70, 83), (35, 15), 30) > 0
    edges = se.canny(scene(), mask=mask, mode=mode, **options)
    assert edges.any()
    assert not edges[~mask].any()
    for junk in (0, 1e30, np.nan, textured(mask.shape)):
        image = np.where(mask, scene(), junk)
        assert_array_equal(se.canny(image, mask=mask, mode=mode, **options), edges)
    assert_array_equal(se.canny(np.ma.masked_array(scene(), ~mask), mode=mode, **options), edges)


@pytest.mark.parametrize("options", [ZERO, {}])
@pytest.mark.parametrize("shape", [(50, 50), (24, 24, 24)])
def test_the_outline_of_a_mask_is_no_edge(shape, options):
    mask = ball(shape, np.array(shape) / 2, shape[0] / 3) > 0
    assert not se.canny(mask * 1000.1, mask=mask, **options).any()


def test_edges_reach_the_outline_of_a_mask():
    image = np.tile((np.arange(45) >= 20) * 100.0, (31, 1))
    mask = np.zeros(image.shape, bool)
    mask[8:20, 5:40] = True
    assert_array_equal(se.canny(image, mask=mask, **FIXED), mask & (np.arange(45) == 19))


@pytest.mark.parametrize("options", [FIXED, ZERO, {}])
@pytest.mark.parametrize("dtype", DTYPES)
def test_any_dtype_and_stride_gives_the_same_edges(dtype, options):
    image = scene().astype(dtype)[::-1, ::-1]
    assert_array_equal(se.canny(image, **options), se.canny(scene()[::-1, ::-1].copy(), **options))


def test_booleans_are_zero_and_one():
    disc = ball((40, 40), (20, 20), 12)
    assert encloses(se.canny(disc > 0), (20, 20))
    assert_array_equal(se.canny(disc > 0), se.canny(disc))


@pytest.mark.parametrize("color_space", ["raw", "lab"])
def test_two_colours_of_equal_brightness_have_an_edge(color_space):
    image = np.zeros((20, 30, 3), np.uint8)
    image[:, :15], image[:, 15:] = (200, 0, 100), (0, 102, 99)
    edges = se.canny(image, channel_axis=-1, color_space=color_space)
    assert_array_equal(edges, np.tile(np.arange(30) == 14, (20, 1)))


@pytest.mark.parametrize("function", [se.canny, se.gradient, se.find_edge_points])
@pytest.mark.parametrize("channels", [3, 4])
def test_colour_without_a_channel_axis_is_refused(function, channels):
    with pytest.raises(ValueError, match="channel_axis=-1"):
        function(np.zeros((20, 30, channels)))


@pytest.mark.parametrize("function", [se.canny, se.edge_probability, se.find_edge_contours])
@pytest.mark.parametrize("channels", [2, 3, 4])
def test_channels_that_come_first_are_not_taken_for_slices(function, channels):
    with pytest.raises(ValueError, match=r"channel_axis=0\. If it really is a volume, pass axes="):
        function(np.zeros((channels, 20, 30)))


@pytest.mark.parametrize("shape", [(20, 30, 3), (3, 20, 30)])
@pytest.mark.parametrize("options", [{"axes": (0, 1, 2)}, {"spacing": (1, 1, 5)}])
def test_a_thin_volume_is_accepted_when_declared(shape, options):
    assert se.canny(np.zeros(shape), **FIXED, **options).shape == shape


def test_arguments_are_never_changed():
    image, low, high, mask = scene(), np.array(2.0), np.array(4.0), scene() > 18
    image[3, 3] = np.nan
    before = [each.copy() for each in (image, low, high, mask)]
    se.canny(image, low_threshold=low, high_threshold=high, mask=mask, threshold_units="contrast")
    for argument, copy in zip((image, low, high, mask), before, strict=True):
        assert_array_equal(argument, copy)


@pytest.mark.parametrize("name", ["low_threshold", "high_threshold"])
@pytest.mark.parametrize("value", [np.nan, -1, np.inf])
def test_a_nan_or_negative_threshold_is_an_error(name, value):
    with pytest.raises(ValueError, match=f"{name} must be finite and at least 0"):
        se.canny(scene(), **{name: value})


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (2, 3), (1, 1, 9), (2, 2, 2)])
def test_an_image_smaller_than_the_kernel_follows_the_border_rule(shape):
    image = np.random.default_rng(2).normal(size=shape) * 50
    assert_array_equal(se.canny(image, size=11, **FIXED), reference.canny(image, 2, 4, size=11))
    assert se.canny(image).shape == shape


@both
@pytest.mark.parametrize("shape", [(0, 0), (0, 9), (9, 0), (3, 0, 5)])
def test_empty_gives_empty(shape, options):
    edges = se.canny(np.zeros(shape), close_gaps=True, **options)
    assert (edges.shape, edges.dtype) == (shape, bool)


def test_the_output_may_be_the_input():
    image = textured((800, 900)).astype(np.uint8)
    expected = se.canny(image, **FIXED)
    assert se.canny(image, out=image, **FIXED) is image
    assert_array_equal(image, expected)


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_threshold_of_zero_finds_no_rounding(dtype):
    image = np.full((40, 50), 37, dtype)
    image[:, 25:] = 111
    assert_array_equal(se.canny(image, **ZERO), np.tile(np.arange(50) == 24, (40, 1)))


@pytest.mark.parametrize("width", [*range(29, 36), 63, 64, 65, 1025])
def test_no_width_gives_a_false_line_at_the_right_edge(width):
    image = np.full((20, width), 200, np.uint8)
    image[10:] = 0
    assert_array_equal(np.argwhere(se.canny(image, **ZERO)), [(9, x) for x in range(width)])


def test_a_step_whose_blur_changes_along_it_stays_one_line():
    y, x = np.mgrid[:30, :40]
    edges = se.canny(100 * np.tanh((x - 19.5) / (0.5 + y / 10)), **FIXED)
    assert_array_equal(edges, x == 19)


@pytest.mark.parametrize("shape", [(31, 45), (100, 100), (20, 20, 20)])
@pytest.mark.parametrize("size", [None, 3, 7])
@pytest.mark.parametrize("adaptive", [False, True])
def test_clean_bars_of_two_values_are_no_terraces_of_rounding(shape, size, adaptive):
    columns = np.indices(shape)[-1]
    edges = se.canny(columns // 10 % 2, size=size, adaptive=adaptive)
    assert_array_equal(edges, (columns % 10 == 9) & (columns < shape[-1] - 1))
