import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import feature

from smoothedge.compat import canny

from scores import f_score

MODES = ["constant", "nearest", "reflect", "mirror", "wrap"]


def test_arguments_and_defaults_are_scikit_images():
    ours, theirs = (
        [(each.name, each.kind, each.default) for each in inspect.signature(f).parameters.values()]
        for f in (canny, feature.canny)
    )
    assert ours == theirs


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sigma": 0},
        {"sigma": 2.3},
        {"sigma": (1, 3)},
        {"low_threshold": 40, "high_threshold": 120},
        {"low_threshold": 0.8, "high_threshold": 0.9, "use_quantiles": True},
        {"use_quantiles": True},
        {"cval": 0.5},
        *({"mode": mode} for mode in MODES[1:]),
    ],
    ids=str,
)
@pytest.mark.parametrize("masked", [False, True])
def test_unchanged_arguments_give_scikit_images_edges(photographs, options, masked):
    for image in photographs[1:3]:
        mask = np.hypot(*np.indices(image.shape)) < 300 if masked else None
        ours, theirs = (f(image, mask=mask, **options) for f in (canny, feature.canny))
        assert ours.dtype == bool
        assert f_score(ours, theirs) > 0.99


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "f2", "f4", "f8", ">u2"])
def test_default_thresholds_follow_the_dtype(photographs, dtype):
    full = 1 if "f" in dtype else np.iinfo(dtype).max
    image = (photographs[1] / 255 * full).astype(dtype)
    assert f_score(canny(image), feature.canny(image)) > 0.99


def test_booleans_and_64_bit_integers_read_like_floats(photographs):
    binary = photographs[1] > 110
    assert canny(binary).any()
    for dtype in (bool, np.int64, np.uint64):
        assert np.array_equal(canny(binary.astype(dtype)), canny(binary.astype(float)))


def test_unit_step_peaks_at_2_564(step):
    assert canny(step / 100, 1, 2.563, 2.563).any()
    assert not canny(step / 100, 1, 2.565, 2.565).any()


def test_a_pixel_that_equals_the_threshold_is_kept(step):
    assert feature.canny(step / 100, 0, 4, 4, mode="nearest").any()
    assert canny(step / 100, 0, 4, 4, mode="nearest").any()


@pytest.mark.parametrize("sigma", [0, 1, 2.5])
@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_symmetric_step_gives_one_line_that_stops_short_of_the_border(step, sigma, dtype):
    edges = canny(step.astype(dtype), sigma, 10, 20)
    assert np.argwhere(edges).tolist() == [[row, 15] for row in range(1, 23)]


@given(
    st.floats(0, 4),
    st.sampled_from(MODES),
    st.sampled_from(["f4", "f8"]),
    st.floats(-1e6, 1e6, width=32),
    st.booleans(),
)
def test_a_constant_has_no_edges_even_at_a_threshold_of_zero(sigma, mode, dtype, level, masked):
    mask = np.tri(30, 41, 5, bool) if masked else None
    assert not canny(np.full((30, 41), level, dtype), sigma, 0, 0, mask, mode=mode).any()


@given(st.floats(0, 3), st.floats(-3, 3), st.floats(-3, 3), st.sampled_from(["f4", "f8"]))
def test_a_ramp_has_no_edges_away_from_the_border(sigma, down, along, dtype):
    y, x = np.mgrid[:64, :64]
    ramp = (500 + down * y + along * x).astype(dtype)
    assert not canny(ramp, sigma, 0.01, 0.01)[16:-16, 16:-16].any()


@pytest.mark.parametrize("gain", [2.0**-100, 2.0**100])
def test_extreme_values_have_the_same_edges(photographs, gain):
    image = photographs[1].astype(np.float32)
    assert np.array_equal(canny(image * gain, 1, 20 * gain, 50 * gain), canny(image, 1, 20, 50))


def test_masked_values_affect_nothing_and_their_neighbours_are_no_edges(photographs):
    image, mask = photographs[1] / 255, np.ones(photographs[1].shape, bool)
    mask[100:150, 100:200] = False
    edges = canny(image, mask=mask)
    assert np.array_equal(canny(np.where(mask, image, 1e30), mask=mask.astype(int)), edges)
    assert not edges[99:151, 99:201].any()


@pytest.mark.parametrize("options", [(1, 50, 99), (1, 0.9, 0.95, None, True)])
def test_nan_costs_only_its_own_pixel(step, options):
    image = step + np.float64(0)
    image[:, 16] = 50
    expected = canny(image, *options)
    image[10, 16], image[3, 3] = np.nan, np.inf
    assert expected[10, 16]
    expected[10, 16] = False
    assert np.array_equal(canny(image, *options), expected)
    assert not canny(image * np.nan, *options).any()


@pytest.mark.parametrize("shape", [(0, 5), (1, 9), (2, 2), (3, 3), (5, 70)])
def test_images_smaller_than_the_kernel_work(shape):
    edges = canny(np.ones(shape), sigma=4)
    assert edges.shape == shape
    assert not edges.any()


def test_arguments_are_not_changed(step):
    low, image = np.array(20.0), step.astype(float)
    canny(image, 1, low, 50, step > 0)
    canny(step, 1, low, 50)
    assert low == 20
    assert np.array_equal(image, step)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"image": np.zeros((9, 9, 3))}, "channel_axis=-1"),
        ({"sigma": -1}, "sigma"),
        ({"low_threshold": np.nan}, "low_threshold"),
        ({"high_threshold": -1}, "high_threshold"),
        ({"low_threshold": 100}, "100 and 51; one of them is a default"),
        ({"high_threshold": 2, "use_quantiles": True}, "from 0 to 1"),
        ({"mask": np.ones((2, 2))}, "mask must have shape"),
        ({"mode": "edge"}, "mode"),
        ({"cval": np.nan}, "cval"),
    ],
)
def test_bad_arguments_are_named(step, options, words):
    with pytest.raises(ValueError, match=words):
        canny(**{"image": step, **options})
