from math import comb

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.morphology import thin

import smoothedge
from smoothedge.opencv import Canny, convertContours, getDerivKernels, spatialGradient

import reference
from scores import f_score

cv2 = pytest.importorskip("cv2")


def integer_convolution(image, size):
    """Return ⌊8s/d + ½⌋ for the classic mask along x, in Python's unbounded integers."""
    across = np.array([comb(size - 3, k) for k in range(size - 2)], object)
    mask = np.outer([0, *across, 0], np.convolve(across, np.array([-1, 0, 1], object)))
    padded = np.pad(image, size // 2, "edge").astype(object)
    sums = (np.lib.stride_tricks.sliding_window_view(padded, mask.shape) * mask).sum(axis=(2, 3))
    denominator = 2 ** (2 * size - 5)
    return (16 * sums + denominator) // (2 * denominator)


@given(
    st.sampled_from([3, 5, 7, 9, 11, 15, 29]),
    st.tuples(st.integers(1, 12), st.integers(1, 40), st.integers(1, 3)),
    st.integers(0, 99),
)
def test_classic_masks_equal_integer_convolution(size, shape, seed):
    image = np.random.default_rng(seed).integers(0, 256, shape, np.uint8)
    found = spatialGradient(np.asfortranarray(image), size=size, kernel="classic")
    dx, dy = np.reshape(found, (2, *shape))
    assert np.array_equal(dx[..., -1], integer_convolution(image[..., -1], size))
    assert np.array_equal(dy[..., 0], integer_convolution(image[..., 0].T, size).T)


@given(st.integers(1, 12), st.integers(1, 70))
def test_spatial_gradient_gives_opencvs_values(rows, columns):
    image = np.random.default_rng(0).integers(0, 256, (rows, columns), np.uint8)
    for options in ({}, {"ksize": 3}, {"borderType": 4}, {"ksize": 3, "borderType": 1}):
        expected = cv2.spatialGradient(image, **options)
        assert np.array_equal(spatialGradient(image, **options), expected)


@pytest.mark.parametrize("options", [{"size": 5}, {"kernel": "classic"}, {"size": 7}])
def test_our_kernels_take_a_border_and_destinations(photographs, options):
    image = photographs[1][:30, :40]
    dx, dy = np.ones((2, 30, 40), np.int16)
    assert spatialGradient(image, dx, dy, 3, cv2.BORDER_REFLECT, **options)[1] is dy
    padded = np.array(spatialGradient(np.pad(image, 3, "symmetric"), **options))
    assert np.array_equal([dx, dy], padded[:, 3:-3, 3:-3])
    with pytest.raises(ValueError, match=r"ksize must be 3.*size="):
        spatialGradient(image, ksize=5)


@pytest.mark.parametrize("size", [13, 15, 29])
def test_classic_sums_do_not_overflow_at_full_contrast(size):
    image = np.zeros((2, 60), np.uint8)
    image[:, 20:40] = 255
    dx, _ = spatialGradient(image, size=size, kernel="classic")
    assert np.array_equal(dx, integer_convolution(image, size))


@pytest.mark.parametrize("size", [3, 5, 11])
def test_derivatives_are_the_gradient_times_8(photographs, size):
    image = photographs[1][:60, :90]
    dx, dy = spatialGradient(image, size=size)
    assert dx.dtype == dy.dtype == np.int16
    assert np.abs(np.array([dy, dx]) - 8 * reference.gradient(image, size)).max() <= 0.501


@pytest.mark.parametrize("kernel", ["separable", "isotropic", "classic"])
def test_derivatives_feed_opencvs_canny(photographs, kernel):
    for image in photographs[::3]:
        theirs = cv2.Canny(*spatialGradient(image, size=7, kernel=kernel), 60, 120)
        assert f_score(thin(theirs), thin(Canny(image, 60, 120, size=7))) > 0.9


@pytest.mark.parametrize("height", [np.uint16(65535), np.float32(3e38), np.float64(1e300)])
def test_derivatives_saturate_and_never_wrap(height):
    image = np.zeros((9, 30), type(height))
    image[:, 10:20] = height
    dx, dy = spatialGradient(image, size=5)
    assert (dx[:, :15] >= 0).all()
    assert (dx[:, 15:] <= 0).all()
    assert (dx.min(), dx.max(), np.abs(dy).max()) == (-32767, 32767, 0)


def test_a_destination_that_is_the_source_spoils_neither_derivative(photographs):
    image = photographs[1].astype(np.int16)
    expected = spatialGradient(image)
    assert np.array_equal(spatialGradient(image, image), expected)


def test_nan_gives_zero_and_empty_gives_empty():
    image = np.ones((9, 9))
    image[4, 4] = np.nan
    assert not np.any(spatialGradient(image))
    assert spatialGradient(np.zeros((0, 5), np.uint8), kernel="classic")[0].shape == (0, 5)


@pytest.mark.parametrize("ksize", [-1, 1, 3, 7, 21])
@pytest.mark.parametrize("normalize", [False, True])
def test_taps_are_opencvs(ksize, normalize):
    for orders in [(1, 0), (0, 1)] + [(2, 0), (1, 1)] * (ksize > 0):
        arguments = *orders, ksize, None, None, normalize
        for pair in zip(getDerivKernels(*arguments), cv2.getDerivKernels(*arguments), strict=True):
            np.testing.assert_array_equal(*pair, strict=True)


@pytest.mark.parametrize("orders", [(1, 0), (0, 1), (2, 0), (1, 1), (3, 0)])
@pytest.mark.parametrize("normalize", [False, True])
def test_smooth_taps_have_the_layout_and_gain_of_opencvs(orders, normalize):
    offsets, arguments = np.arange(-3.0, 4), (*orders, 7, None, None, normalize)
    ours, theirs = getDerivKernels(*arguments, size=7), cv2.getDerivKernels(*arguments)
    for our, their, order in zip(ours, theirs, orders, strict=True):
        assert (our.shape, our.dtype) == (their.shape, their.dtype)
        assert offsets**order @ our == pytest.approx(offsets**order @ their)


def test_taps_feed_sepfilter2d(photographs):
    image = photographs[1][:60, :90]
    taps = getDerivKernels(0, 1, 3, normalize=True, ktype=cv2.CV_64F, size=9)
    filtered = cv2.sepFilter2D(image, cv2.CV_64F, *taps, borderType=cv2.BORDER_REPLICATE)
    assert np.allclose(filtered, reference.gradient(image, 9)[0], rtol=0, atol=1e-10)


def test_taps_are_written_where_they_fit():
    kx = np.zeros((3, 1), np.float32)
    assert getDerivKernels(1, 0, 3, kx)[0] is kx
    assert kx.ravel().tolist() == [-1, 0, 1]


def test_contours_convert_to_x_and_y():
    y, x = np.mgrid[:80, :120]
    contours = smoothedge.find_edge_contours(np.clip(20.5 - np.hypot(y - 30, x - 70), 0, 1))
    (fine,), (whole,) = convertContours(contours, subpixel=True), convertContours(contours)
    assert fine.shape == whole.shape == (len(contours[0]), 1, 2)
    centre, diameters, _ = cv2.fitEllipse(fine)
    assert (*centre, *diameters) == pytest.approx((70, 30, 40, 40), abs=0.15)
    drawn = cv2.polylines(np.zeros((80, 120), np.uint8), [whole], False, 255)
    assert np.abs(np.hypot(y - 30, x - 70)[drawn > 0] - 20).max() < 1
    assert convertContours([]) == []


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: spatialGradient(np.eye(5), kernel="sobel"), "kernel must be one of"),
        (lambda: getDerivKernels(1, 0, 4), "ksize must be odd"),
        (lambda: getDerivKernels(3, 0, 3), "ksize must exceed"),
        (lambda: getDerivKernels(1, 0, 33), "use size="),
        (lambda: getDerivKernels(1, 0, 3, ktype=0), "CV_32F"),
        (lambda: convertContours(np.zeros((5, 2))), "in a list"),
        (lambda: convertContours([[[0, np.nan]]]), "finite"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
