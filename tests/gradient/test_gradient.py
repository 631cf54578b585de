import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special

import smoothedge as se
from smoothedge._base.threads import observe

import reference
from shapes import textured

MODES = ["nearest", "reflect", "mirror", "wrap", "constant"]
NARROW = ["?", "u1", "i1", "u2", "i2", "f2", "f4", ">u2", ">f4"]
WIDE = ["u4", "i4", "u8", "i8", "f8", ">i4", ">f8", "g"]


@given(data=st.data(), ndim=st.integers(1, 4), mode=st.sampled_from(MODES))
def test_gradient_equals_the_reference_in_any_shape(data, ndim, mode):
    def each_axis(values):
        return data.draw(st.tuples(*[values] * ndim))

    shape = each_axis(st.integers(1, {1: 99, 2: 80, 3: 19, 4: 6}[ndim]))
    size = each_axis(st.sampled_from([3, 5, 7, 9, 13] if ndim < 3 else [3, 5, 7]))
    options = {"size": size, "spacing": each_axis(st.floats(0.25, 4)), "mode": mode, "cval": 2.5}
    image = np.random.default_rng(0).normal(size=shape)
    expected = reference.gradient(image, **options)
    assert_allclose(se.gradient(image, **options), expected, atol=1e-13)
    magnitude = se.gradient_magnitude(image.astype("f4"), **options)
    assert_allclose(magnitude, np.linalg.norm(expected, axis=0), atol=1e-5)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kernel", ["separable", "isotropic", "classic"])
def test_gradient_is_scipys_correlation_with_the_mask(kernel, mode):
    image = textured((23, 45))
    masks = [se.kernels.gradient_mask(7, kernel=kernel, axis=axis) for axis in range(2)]
    expected = np.array([ndimage.correlate(image, mask, mode=mode, cval=3) for mask in masks])
    options = {"size": 7, "kernel": kernel, "mode": mode, "cval": 3}
    assert_allclose(se.gradient(image, **options), expected, atol=1e-12)
    assert_allclose(se.gradient_magnitude(image, **options), np.hypot(*expected), atol=1e-12)


@pytest.mark.parametrize("dtype", NARROW + WIDE)
def test_any_dtype_and_layout_is_read_by_value(dtype):
    values = textured((40, 150))
    image = (values > 50 if dtype == "?" else values - 50 * ("u" not in dtype)).astype(dtype)
    image.flags.writeable = False
    for view in [image, image[::-1, ::-2], image.T, np.broadcast_to(image[0], (9, 150))]:
        result = se.gradient(view)
        assert result.dtype == (np.float32 if dtype in NARROW else np.float64)
        assert_allclose(result, reference.gradient(view), atol=2e-5)


@pytest.mark.parametrize("shape", [(301, 2601), (41, 75, 301)])
@pytest.mark.parametrize("mode", ["nearest", "wrap"])
def test_tiles_and_threads_leave_no_seams(shape, mode):
    image = np.random.default_rng(1).integers(0, 256, shape, np.uint8)
    serial = se.gradient(image, mode=mode, workers=1)
    assert_allclose(serial, reference.gradient(image, mode=mode), atol=1e-4)
    for workers in (2, 3, None):
        assert_array_equal(se.gradient(image, mode=mode, workers=workers), serial)


def test_a_crop_gives_the_same_bits():
    image = np.random.default_rng(2).normal(size=(60, 200)).astype("f4")
    crop = se.gradient_magnitude(image[7:, 13:150], size=9)
    assert_array_equal(crop[4:, 4:-4], se.gradient_magnitude(image, size=9)[11:, 17:146])


@pytest.mark.parametrize("size", [3, 7, 131, 501])
@pytest.mark.parametrize("kernel", ["separable", "isotropic", "classic"])
def test_a_unit_ramp_gives_one_per_unit_of_spacing(size, kernel):
    ramp = np.tile(np.arange(-130, 131, dtype="f4"), (5, 1))
    result = se.gradient(ramp, size=size, kernel=kernel, spacing=(3, 0.5))
    assert_allclose(result[:, 2, 130], [0, 2], atol=1e-5)


def test_degree_four_is_exact_on_a_quartic():
    x = np.arange(21.0)
    result = se.gradient(np.tile(x**4, (3, 1)), size=9, degree=4)
    assert_allclose(result[1, 1, 4:-4], 4 * x[4:-4] ** 3)


def test_sigma_is_a_physical_length():
    volume = textured((9, 30, 30))
    by_sigma = se.gradient(volume, sigma=1, spacing=(3, 1, 0.5))
    assert_array_equal(by_sigma, se.gradient(volume, size=(3, 7, 19), spacing=(3, 1, 0.5)))


@pytest.mark.parametrize(("kernel", "worst"), [("separable", 0.08), ("isotropic", 0.015)])
def test_direction_of_a_blurred_edge(kernel, worst):
    y, x = np.mgrid[-5:6, -5:6]
    for angle in np.radians(np.arange(-177, 180, 4)):
        edge = special.ndtr((x * np.cos(angle) + y * np.sin(angle)) / 0.8)
        found = se.gradient_orientation(edge, size=7, kernel=kernel)[5, 5]
        assert abs(np.degrees(found - angle)) <= worst


def test_other_axes_are_looped_over_and_components_follow_axes():
    stack = textured((12, 5, 17))
    result = se.gradient(stack, axes=(2, 0), spacing=(2, 1))
    magnitude = se.gradient_magnitude(stack, axes=(2, 0), spacing=(2, 1))
    angle = se.gradient_orientation(stack, axes=(0, 2), spacing=(1, 2))
    for k in range(5):
        gy, gx = reference.gradient(stack[:, k], spacing=(1, 2))
        assert_allclose(result[:, :, k], [gx, gy], atol=1e-12)
        assert_allclose(magnitude[:, k], np.hypot(gy, gx), atol=1e-12)
        assert_allclose(np.hypot(gy, gx) * np.exp(1j * angle[:, k]), gx + 1j * gy, atol=1e-9)


@pytest.mark.parametrize("shape", [(40,), (20, 33), (7, 9, 20), (3, 4, 5, 6)])
@pytest.mark.parametrize("channels", [1, 3, 5])
def test_colour_magnitude_is_the_root_of_the_largest_eigenvalue(shape, channels):
    image = np.random.default_rng(3).normal(size=(channels, *shape))
    each = np.array([reference.gradient(channel) for channel in image])
    assert_allclose(se.gradient(image, channel_axis=0), each.swapaxes(0, 1), atol=1e-13)
    expected = np.linalg.norm(reference.principal(each), axis=0)
    result = se.gradient_magnitude(np.moveaxis(image, 0, -1), channel_axis=-1)
    assert_allclose(result, expected, rtol=1e-4)


def test_colour_orientation_points_to_where_the_sum_grows():
    y, x = np.mgrid[:9, :9]
    image = np.dstack([-3 * (y + x), y + x])
    assert_allclose(se.gradient_orientation(image, channel_axis=2)[4, 4], np.radians(-135))


@pytest.mark.parametrize(
    ("dtype", "gain"), [("f4", 1e-30), ("f4", 1e30), ("f8", 1e-200), ("f8", 1e200)]
)
@pytest.mark.parametrize("channel_axis", [None, 0])
def test_magnitude_neither_overflows_nor_vanishes(dtype, gain, channel_axis):
    image = textured((6, 20, 40))
    result = se.gradient_magnitude((image * gain).astype(dtype), channel_axis=channel_axis)
    expected = se.gradient_magnitude(image, channel_axis=channel_axis)
    assert_allclose(result.astype(float) / gain, expected, atol=1e-3)


def test_nan_spreads_over_the_kernels_reach_only():
    image = textured((30, 70))
    image[10, 40] = np.nan
    expected = np.zeros(image.shape, bool)
    expected[8:13, 38:43] = True
    assert_array_equal(np.isnan(se.gradient_magnitude(image)), expected)
    masked = np.ma.masked_array(np.nan_to_num(image), np.isnan(image))
    assert_array_equal(np.isnan(se.gradient(masked)[0]), expected)


def test_out_may_be_the_input_or_another_dtype():
    image = textured((700, 900)).astype("f4")
    expected = se.gradient_magnitude(image)
    for out in (np.empty((900, 700), "f4").T, np.empty(image.shape, "f8"), image):
        assert se.gradient_magnitude(image, out=out) is out
        assert_array_equal(out, expected)


@pytest.mark.parametrize("shape", [(0,), (0, 5), (5, 0), (2, 0, 7)])
def test_empty_gives_empty(shape):
    assert se.gradient(np.zeros(shape)).shape == (len(shape), *shape)
    assert se.gradient_magnitude(np.zeros(shape)).shape == shape


def test_callers_on_several_threads_do_not_interfere():
    images = [textured((700, 800), seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(se.gradient_magnitude, images))
    assert_array_equal(results, [se.gradient_magnitude(image, workers=1) for image in images])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_can_use_threads():
    image = np.ones((1000, 1000), np.uint8)
    se.gradient(image, workers=2)
    context = multiprocessing.get_context("fork")
    child = context.Process(target=se.gradient, args=(image,), kwargs={"workers": 2}, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_a_thread_that_outlives_the_main_one_gets_its_result():
    script = """
import threading, numpy as np, smoothedge
gradient, ramp = smoothedge.gradient, np.indices((1000, 1000))[1]
def late():
    threading.main_thread().join()
    print(gradient(ramp, workers=2)[1, -1, 500])
threading.Thread(target=late).start()
"""
    assert float(subprocess.check_output([sys.executable, "-c", script])) == pytest.approx(1)


def test_an_observer_sees_progress_and_can_cancel():
    image, seen = np.zeros((4000, 3000), np.uint8), []
    with observe(seen.append):
        se.gradient_magnitude(image, workers=1)
    assert len(seen) > 1
    assert seen == sorted(seen)
    assert seen[-1] == 1
    with observe(lambda fraction: 1 / 0), pytest.raises(ZeroDivisionError):
        se.gradient_magnitude(image, workers=1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"size": 4}, ValueError, "size must be odd and at least 3, got 4; try 3 or 5"),
        ({"size": 10**9 + 1}, ValueError, "size must be at most 4001"),
        ({"size": 5.0}, TypeError, "size must be an integer"),
        ({"size": True}, TypeError, "size must be an integer"),
        ({"size": (3, 5, 7)}, ValueError, "size must be one value, or one for each of the 2"),
        ({"size": 5, "sigma": 1}, ValueError, "size or sigma, not both"),
        ({"sigma": 1e300}, ValueError, "sigma must be at most 31.6"),
        ({"sigma": -1}, ValueError, "sigma must be finite and at least 0"),
        ({"spacing": (1, 0)}, ValueError, "spacing must be finite and above 0"),
        ({"spacing": np.nan}, ValueError, "spacing must be finite"),
        ({"spacing": "1"}, TypeError, "spacing must be a number"),
        ({"kernel": "isotropc"}, ValueError, "kernel.*did you mean 'isotropic'"),
        ({"kernel": "classic", "degree": 4}, ValueError, "degree"),
        ({"mode": "edge"}, ValueError, "mode must be one of"),
        ({"axes": (0, 0)}, ValueError, "axes must differ"),
        ({"axes": 2}, ValueError, "axes must be from -2 to 1"),
        ({"channel_axis": 5}, ValueError, "channel_axis must be from"),
        ({"workers": 0}, ValueError, "workers must be at least 1"),
        ({"out": np.empty((3, 3))}, ValueError, r"out must have shape \(8, 8\)"),
        ({"out": np.empty((8, 8), int)}, TypeError, "out must be an array of floats"),
    ],
)
def test_a_wrong_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        se.gradient_magnitude(np.zeros((8, 8)), **options)


@pytest.mark.parametrize("image", [None, "scan.dcm", np.zeros((4, 4), complex), [[1], [1, 2]], 3.0])
def test_what_is_no_image_is_refused(image):
    with pytest.raises((TypeError, ValueError), match="image must"):
        se.gradient(image)


@pytest.mark.parametrize("size", [3, 5, 9])
@pytest.mark.parametrize("width", [32, 33, 2112])
def test_nothing_is_written_beside_out(size, width):
    image, canvas = textured((12, width)).astype("u1"), np.full((14, width + 80), -1, "f4")
    result = se.gradient_magnitude(image, size=size, out=canvas[1:-1, 40:-40])
    assert_allclose(result, np.hypot(*reference.gradient(image, size)), atol=1e-4)
    assert np.count_nonzero(canvas != -1) == image.size
