import inspect
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage.morphology import thin

import smoothedge
from smoothedge.opencv import Canny, EdgeStage

from scores import f_score

cv2 = pytest.importorskip("cv2")


@pytest.mark.parametrize("l2", [False, True])
@pytest.mark.parametrize(("aperture", "low"), [(3, 100), (5, 1200), (7, 16000)])
def test_unchanged_arguments_give_opencvs_edges(photographs, aperture, low, l2):
    for image in photographs:
        arguments = image, low, 2 * low, None, aperture, l2
        assert np.array_equal(Canny(*arguments), cv2.Canny(*arguments))
        deep = Canny(image.astype(np.uint16), *arguments[1:])
        assert f_score(deep, cv2.Canny(*arguments)) > 0.99


shapes = st.tuples(st.integers(1, 24), st.integers(1, 140), st.sampled_from([1, 1, 3]))


@given(
    shapes,
    st.sampled_from([2, 5, 256]),
    st.sampled_from([(3, 1), (5, 12), (7, 160)]),
    st.tuples(st.floats(0, 1500), st.floats(0, 1500)),
    st.booleans(),
)
def test_any_small_image_gives_opencvs_edges_exactly(shape, levels, aperture, thresholds, l2):
    image = np.random.default_rng(0).integers(0, levels, shape, np.uint8) * (255 // (levels - 1))
    arguments = image[::-1], *np.multiply(thresholds, aperture[1]), None, aperture[0], l2
    assert np.array_equal(Canny(*arguments), cv2.Canny(*arguments))


@given(shapes, st.integers(0, 99), st.booleans())
def test_crops_of_deep_frames_have_opencvs_outermost_pixels(photographs, shape, seed, l2):
    top, left = np.random.default_rng(seed).integers(0, 300, 2)
    crop = photographs[0][top : top + shape[0], left : left + shape[1]]
    expected = cv2.Canny(crop, 20, 60, L2gradient=l2)
    assert np.array_equal(Canny(crop.astype(np.float32), 20, 60, L2gradient=l2), expected)


@given(shapes, st.sampled_from([3, 300, 23000]), st.booleans())
def test_any_derivatives_give_opencvs_edges_exactly(shape, most, l2):
    dx, dy = np.random.default_rng(0).integers(-most, most + 1, (2, *shape), np.int16)
    arguments = dx, dy, most / 3, most, None, l2
    assert np.array_equal(Canny(*arguments), cv2.Canny(*arguments))


def test_the_largest_derivatives_and_thresholds_do_not_overflow():
    ridge = np.zeros((3, 5), np.int16)
    ridge[1, 2] = -32768
    for l2 in (False, True):
        assert np.array_equal(Canny(ridge, ridge, 46000, 46000, None, l2) > 0, ridge < 0)
        assert not Canny(np.eye(9, dtype=np.uint8) * 255, 1e300, 1e300, L2gradient=l2).any()


def test_threads_change_nothing(photographs, monkeypatch):
    image = np.tile(photographs[0], (3, 3))[1:]
    monkeypatch.setattr(cv2, "getNumThreads", lambda: 3)
    assert np.array_equal(Canny(image, 50, 150), cv2.Canny(image, 50, 150))


@pytest.mark.parametrize(("aperture", "peak"), [(3, 400), (5, 4800), (7, 64000), (-1, 1600)])
def test_thresholds_have_opencvs_gain_and_are_strict(step, aperture, peak):
    for threshold, found in ((peak - 1, True), (peak, False)):
        arguments = step, threshold, threshold, None, aperture, True
        assert Canny(*arguments).any() == found
        assert np.array_equal(Canny(*arguments), cv2.Canny(*arguments))


def test_default_norm_adds_the_components():
    diagonal = np.tri(32, dtype=np.uint8) * 100  # Both of Sobel's components are 300.
    assert Canny(diagonal, 599, 599)[4:-4, 4:-4].any()
    assert not Canny(diagonal, 600, 600).any()
    assert Canny(diagonal, 424, 424, L2gradient=True)[4:-4, 4:-4].any()
    assert not Canny(diagonal, 425, 425, L2gradient=True)[4:-4, 4:-4].any()


@pytest.mark.parametrize("channel", range(4))
def test_colour_follows_the_strongest_channel_alpha_included(step, channel):
    bgra = np.dstack([step // 2] * 4)
    bgra[..., channel] = step
    assert Canny(bgra, 399, 399).any()
    for threshold in (399, 400):
        assert np.array_equal(*(f(bgra, threshold, threshold) for f in (Canny, cv2.Canny)))


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("Canny", (50, 150)),
        ("Sobel", (-1, 1, 0)),
        ("Scharr", (-1, 0, 1)),
        ("Laplacian", (-1,)),
        ("spatialGradient", ()),
    ],
)
def test_each_name_of_opencv_has_its_parameters_and_its_default_result(
    photographs, name, arguments
):
    ours, theirs = getattr(smoothedge.opencv, name), getattr(cv2, name)
    image = photographs[1]
    np.testing.assert_array_equal(ours(image, *arguments), theirs(image, *arguments), strict=True)
    parameters = inspect.signature(ours).parameters.values()
    positional = [each.name for each in parameters if each.kind != each.KEYWORD_ONLY]
    assert positional == re.findall(r"\w+", theirs.__doc__.partition("->")[0])[1:]


def test_thresholds_may_be_swapped_named_or_single(photographs):
    image = photographs[1]
    expected = Canny(image, 120, 200)
    assert np.array_equal(Canny(image, 200, 120), expected)
    assert np.array_equal(Canny(image=image, threshold2=200, threshold1=np.uint8(120)), expected)
    assert np.array_equal(Canny(image, threshold2=200), expected)
    assert np.array_equal(Canny(image, 120), expected)
    assert list(inspect.signature(Canny).parameters)[:2] == ["image", "threshold1"]


def test_result_feeds_contours_and_hough_lines():
    image = np.zeros((120, 200, 3), np.uint8)
    image[30:90, 40:160] = (0, 90, 200)
    edges = Canny(np.asfortranarray(image), 50, 150)
    assert edges.dtype == np.uint8
    assert edges.flags.c_contiguous
    assert set(np.unique(edges)) == {0, 255}
    (outline,), _ = cv2.findContours(edges, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    assert cv2.contourArea(outline) == pytest.approx(60 * 120, rel=0.03)
    assert len(cv2.HoughLinesP(edges, 1, np.pi / 180, 40, minLineLength=50)) == 4


@pytest.mark.parametrize("thresholds", [(50, 150), ()])
def test_output_may_be_the_input(photographs, thresholds):
    image = np.tile(photographs[0], (2, 2))  # Large enough for threads.
    expected = Canny(image, *thresholds)
    assert Canny(image, *thresholds, edges=image) is image
    assert np.array_equal(image, expected)


def test_destination_is_used_if_it_fits_and_ignored_as_in_opencv_if_not(step):
    expected = Canny(step, 50, 150)
    for fits in (np.ones((24, 40), np.uint8)[:, 4:36], np.ones((24, 32, 1), np.uint8)):
        assert Canny(step, 50, 150, fits) is fits
        assert np.array_equal(np.squeeze(fits), expected)
    for other in (np.ones((3, 3), np.uint8), np.ones(step.shape), 3):
        assert np.array_equal(Canny(step, 50, 150, other), expected)
        assert np.all(other)


@pytest.mark.parametrize("size", [None, 7])
@pytest.mark.parametrize(
    ("dtype", "gain"),
    [("u2", 256), (">u2", 16), ("i8", 1), ("f2", 1), ("f4", 2**-8), ("f8", 2**90)],
)
def test_deep_frames_have_the_edges_of_their_8_bit_copy(photographs, dtype, gain, size):
    image = photographs[1]
    deep = (image * float(gain)).astype(dtype)
    edges = Canny(deep, 50 * gain, 150 * gain, size=size)
    assert np.array_equal(edges, Canny(image, 50, 150, size=size))


def test_nan_costs_only_its_own_pixel(step):
    image = step.astype(np.float32)
    image[10, 15] = image[3, 3] = np.nan
    expected = Canny(step, 50, 150)
    expected[10, 15] = 0
    assert np.array_equal(Canny(image, 50, 150), expected)


def test_size_is_our_detector_at_the_apertures_gain(photographs):
    image = photographs[0]
    ours = smoothedge.canny(image, size=9, low_threshold=4, high_threshold=10)
    assert np.array_equal(Canny(image, 32, 80, L2gradient=True, size=9) > 0, ours)
    assert np.array_equal(Canny(image, 512, 1280, None, 5, True, size=9) > 0, ours)


def test_size_7_stands_for_a_gaussian_blur(photographs):
    for image in photographs:
        theirs = cv2.Canny(cv2.GaussianBlur(image, (5, 5), 1), 60, 120)
        assert f_score(thin(Canny(image, 60, 120, size=7)), thin(theirs)) > 0.9


def test_without_thresholds_the_edges_are_the_automatic_ones(photographs):
    grey, bgr = photographs[1], photographs[3]
    assert np.array_equal(Canny(grey), smoothedge.canny(grey) * 255)
    assert np.array_equal(Canny(grey, size=11), smoothedge.canny(grey, size=11) * 255)
    expected = smoothedge.canny(bgr[..., ::-1], channel_axis=-1, color_space="lab") * 255
    assert np.array_equal(Canny(bgr), expected)
    assert np.array_equal(Canny(cv2.cvtColor(bgr, cv2.COLOR_BGR2BGRA)), expected)


@pytest.mark.parametrize("l2", [False, True])
def test_derivatives_give_opencvs_edges(photographs, l2):
    for image in photographs:
        dx, dy = (cv2.Sobel(image, cv2.CV_16S, *orders) for orders in ((1, 0), (0, 1)))
        edges = Canny(dx, dy, 100, 200, None, l2)
        assert np.array_equal(edges, cv2.Canny(dx, dy, 100, 200, None, l2))
        named = Canny(dx=dx, dy=dy, threshold1=100, threshold2=200, L2gradient=l2)
        assert np.array_equal(named, edges)
        for gain in (np.float32(2**100), np.float64(2**-600)):
            scaled = Canny(dx * gain, dy * gain, 100 * gain, threshold2=200 * gain, L2gradient=l2)
            assert f_score(scaled, edges) > 0.999


@given(st.integers(0, 20), st.integers(0, 70), st.integers(1, 4), st.integers(0, 99), st.booleans())
def test_every_edge_pixel_is_above_the_low_threshold(rows, columns, channels, seed, l2):
    image = np.random.default_rng(seed).integers(0, 256, (rows, columns, channels), np.uint8)
    edges = Canny(image[::-1], 400, 600, L2gradient=l2)
    assert edges.shape == (rows, columns)
    if image.size:
        border = {"borderType": cv2.BORDER_REPLICATE}
        parts = [cv2.Sobel(image[::-1], cv2.CV_64F, k, 1 - k, **border) for k in (0, 1)]
        lengths = np.linalg.norm(parts, 2 if l2 else 1, axis=0).reshape(image.shape)
        assert (lengths.max(axis=2)[edges > 0] > 400).all()


@pytest.mark.parametrize("wrap", [np.asarray, cv2.UMat])
def test_a_umat_given_as_edges_is_filled(step, wrap):
    edges = cv2.UMat(np.ones_like(step))
    returned = Canny(wrap(step), 50, 150, edges)
    assert np.array_equal(edges.get(), cv2.Canny(step, 50, 150))
    assert np.array_equal(returned.get(), edges.get())
    assert np.array_equal(Canny(step, 50, 150, cv2.UMat()).get(), edges.get())


def test_umat_comes_back_as_umat(step):
    assert np.array_equal(Canny(cv2.UMat(step), 50, 150).get(), cv2.Canny(step, 50, 150))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda im: Canny(None, 1, 2), TypeError, "image is None.*imread"),
        (lambda im: Canny((True, im), 1, 2), TypeError, "unpack"),
        (lambda im: Canny(im[0], 1, 2), ValueError, "rows, columns"),
        (lambda im: Canny(np.zeros((3, 200, 200)), 1, 2), ValueError, "volumes"),
        (lambda im: Canny(im, np.nan, 2), ValueError, "threshold1"),
        (lambda im: Canny(im, 1, -2), ValueError, "threshold2"),
        (lambda im: Canny(im, 1, 2, apertureSize=9), ValueError, "size="),
        (lambda im: Canny(im, 1, 2, size=4), ValueError, "try 3 or 5"),
        (lambda im: Canny(im, 1, 2, L2gradient="no"), TypeError, "L2gradient"),
        (lambda im: Canny(im, L2gradient=False), ValueError, "needs thresholds"),
        (lambda im: Canny(im, apertureSize=-1), ValueError, "leave it out"),
        (lambda im: Canny(im, apertureSize=5, size=9), ValueError, "leave it out"),
        (lambda im: Canny(im, 1, 2, []), TypeError, "edges"),
        (lambda im: Canny(im, 1, 2, np.broadcast_to(im, im.shape)), ValueError, "writeable"),
        (lambda im: Canny(im, im[1:], 1, 2), ValueError, "same shape"),
        (lambda im: Canny(im, im), TypeError, "needs threshold1"),
        (lambda im: Canny(im, im, 1, 2, size=5), TypeError, r"Canny\(\).*size"),
    ],
)
def test_bad_arguments_are_named(step, call, error, words):
    with pytest.raises(error, match=words):
        call(step)


def test_given_thresholds_need_no_opencv_scipy_or_model_and_once_compiled_no_numba(step):
    Canny(np.dstack([step] * 3), 1, 9), EdgeStage(1, 9)(np.dstack([step] * 3))
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['cv2', 'scipy', 'numba', 'onnxruntime']))\n"
        "import numpy as np; from smoothedge import opencv\n"
        "frame = np.zeros((4, 8, 3), np.uint8); frame[:, 4:] = 99\n"
        "print((opencv.Canny(frame, 1, 9) & opencv.EdgeStage(1, 9)(frame)).sum() // 255)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "4"
