"""`Sobel`, `Scharr` and `Laplacian`, against OpenCV's."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import smoothedge
from smoothedge import opencv
from smoothedge.opencv import Laplacian, Scharr, Sobel

cv2 = pytest.importorskip("cv2")

#: The depths that OpenCV offers for each type.
DEPTHS = {"u1": [-1, 3, 5, 6], "u2": [-1, 5, 6], "i2": [-1, 5, 6], "f4": [-1, 5], "f8": [-1, 6]}


@st.composite
def calls(draw):
    dtype = draw(st.sampled_from(sorted(DEPTHS)))
    shape = draw(st.tuples(st.integers(1, 12), st.integers(1, 70), st.sampled_from([1, 1, 3])))
    image = np.random.default_rng(0).uniform(0, 255 if dtype == "u1" else 9000, shape).astype(dtype)
    name = draw(st.sampled_from(["Sobel", "Sobel", "Scharr", "Laplacian"]))
    options = {"borderType": draw(st.sampled_from([0, 1, 2, 4, 20]))}
    ksize = -1
    if name != "Scharr":
        ksize = options["ksize"] = draw(st.sampled_from([1, 3, 5, 7, 11]))
    if name != "Laplacian":
        orders = [(1, 0), (0, 1)] + [(2, 0), (1, 1), (1, 2)] * (ksize > 0)
        options["dx"], options["dy"] = draw(st.sampled_from(orders))
    return name, (image[::-1], draw(st.sampled_from(DEPTHS[dtype]))), options


@given(calls(), st.sampled_from([(1, 0), (1, 0), (0.25, 128), (-0.3, 7.7), (0, 3)]))
def test_any_call_gives_opencvs_values(call, scaling):
    name, (image, depth), options = call
    options = options | dict(zip(("scale", "delta"), scaling, strict=True))
    ours, theirs = (getattr(each, name)(image, depth, **options) for each in (opencv, cv2))
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    if image.dtype == np.uint8 and options.get("ksize", 3) <= 7 and scaling == (1, 0):
        assert_array_equal(ours, theirs)
    else:  # Both sides round their sums, in different orders.
        terms = float(image.max()) * 4.0 ** max(options.get("ksize", 3), 3)
        rounding = terms * (1e-15 if ours.dtype == np.float64 else 1e-7)
        assert_allclose(ours, theirs.astype(float), 0, rounding + (ours.dtype.kind != "f"))


@given(st.integers(1, 6), st.integers(8, 70), st.integers(1, 4), st.sampled_from([0, 1, 2, 4]))
def test_bytes_at_full_contrast_give_opencvs_shorts(rows, columns, channels, border):
    image = np.random.default_rng(0).integers(0, 2, (rows, columns, channels), np.uint8) * 255
    for name, ksize, orders in [
        *(("Sobel", ksize, (1, 0)) for ksize in (-1, 1, 3, 5)),
        *(("Laplacian", ksize, ()) for ksize in (1, 3, 5)),
    ]:
        arguments = image, cv2.CV_16S, *orders, None, ksize, 1, 0, border
        assert_array_equal(*(getattr(each, name)(*arguments) for each in (opencv, cv2)))


def test_the_largest_sums_of_bytes_do_not_wrap():
    image = np.indices((8, 40)).sum(axis=0).astype(np.uint8) % 2 * 255
    for orders in itertools.product(range(5), range(1, 5)):
        arguments = cv2.CV_16S, *orders, None, 5
        assert_array_equal(Sobel(image, *arguments), cv2.Sobel(image, *arguments))


def test_integers_round_to_even_and_saturate_and_nan_is_0():
    slopes = np.array([0.5, 1.5, 2.5, -0.5, -3, 1e9, -1e9, np.inf, np.nan] * 3)
    image = np.float32([slopes] * 3)
    image[:2] = 0
    expected = np.array([0, 2, 2, 0, -3, 32767, -32768, 32767, 0] * 3)
    assert_array_equal(Sobel(image, cv2.CV_16S, 0, 1, ksize=1)[1], expected)
    assert_array_equal(Sobel(image, cv2.CV_8U, 0, 1, ksize=1)[1], expected.clip(0, 255))


@pytest.mark.parametrize("ksize", [1, 3, 7, 31])
def test_size_is_our_kernel_at_the_gain_of_ksize(photographs, ksize):
    image, border = photographs[1][:40, :50], {"borderType": cv2.BORDER_REPLICATE, "size": 9}
    y, x = np.mgrid[-16.0:17, -16:17]
    dx, dxx, dyy = (
        smoothedge.partial_derivative(image / 1, orders, size=9)
        for orders in ((0, 1), (0, 2), (2, 0))
    )
    gain = cv2.Sobel(x, -1, 1, 0, ksize=ksize)[16, 16]
    assert_allclose(Sobel(image, cv2.CV_64F, 1, 0, ksize=ksize, **border) / gain, dx, atol=1e-9)
    assert_allclose(Scharr(image, cv2.CV_64F, 1, 0, **border) / 32, dx, atol=1e-9)
    gain = cv2.Laplacian(y**2 / 2, -1, ksize=ksize)[16, 16]
    assert_allclose(
        Laplacian(image, cv2.CV_64F, None, ksize, **border) / gain, dxx + dyy, 1e-9, 1e-9
    )


def test_the_destination_may_be_the_source_or_a_umat(photographs):
    image = np.tile(photographs[0], (2, 2))
    expected, umat = cv2.Sobel(image, -1, 0, 1), cv2.UMat(image * 0)
    assert_array_equal(Sobel(cv2.UMat(image), -1, 0, 1).get(), expected)
    Sobel(image, -1, 0, 1, umat)
    assert_array_equal(umat.get(), expected)
    assert Sobel(image, -1, 0, 1, image) is image
    assert_array_equal(image, expected)


@pytest.mark.parametrize("dtype", ["i8", ">u2", "f2", "i1", "?"])
def test_types_that_opencv_refuses_work_with_a_depth(step, dtype):
    image = step.astype(dtype)
    assert_array_equal(Sobel(image, cv2.CV_32F, 1, 0), cv2.Sobel(image.astype("f4"), -1, 1, 0))
    assert Laplacian(image[:0], cv2.CV_16S).shape == (0, 32)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda im: Sobel(im, -1, 0, 0), "not both be 0"),
        (lambda im: Sobel(im, -1, 3, 0), "ksize must exceed"),
        (lambda im: Sobel(im, -1, 3, 0, ksize=5, size=3), "size must exceed"),
        (lambda im: Sobel(im, -1, 1, 0, ksize=4), "odd and from 1 to 31"),
        (lambda im: Sobel(im, 4, 1, 0), "ddepth"),
        (lambda im: Sobel(im.astype(int), -1, 1, 0), "src of int64"),
        (lambda im: Sobel(im, -1, 1, 0, scale=np.nan), "finite"),
        (lambda im: Scharr(im, -1, 1, 1), r"dx \+ dy"),
        (lambda im: Laplacian(im, -1, ksize=-1), "ksize"),
        (lambda im: Laplacian(im, -1, borderType=5), "borderType"),
    ],
)
def test_bad_arguments_are_named(step, call, words):
    with pytest.raises(ValueError, match=words):
        call(step)
