"""`compat.sobel`, `scharr` and `farid`, against scikit-image's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage import filters

import smoothedge
from smoothedge import compat

NAMES = ["sobel", "scharr", "farid"]


@given(
    st.sampled_from(NAMES),
    st.lists(st.integers(2, 9), min_size=1, max_size=4),
    st.sampled_from(["u1", "i1", "u2", "i4", "i8", "?", "f2", "f4", "f8"]),
    st.sampled_from(["reflect", "nearest", "mirror", "wrap", "constant"]),
    st.booleans(),
    st.data(),
)
def test_any_call_gives_scikit_images_values(name, shape, dtype, mode, masked, data):
    rng, index = np.random.default_rng(0), st.integers(0, len(shape) - 1)
    image = rng.choice([-128, -7, 0, 0, 50, 127], shape).astype(dtype)
    mask = rng.random(shape) < 0.97 if masked else None
    axis = data.draw(st.none() | index | st.lists(index, min_size=1, max_size=3))
    options = {"axis": axis, "mode": mode, "cval": 0.4}
    ours, theirs = (getattr(each, name)(image, mask, **options) for each in (compat, filters))
    assert ours.dtype == theirs.dtype
    peak = max(abs(theirs).max(), 1e-3 * (mode == "constant"), 128 * (ours.dtype == "f4"))
    assert_allclose(ours, theirs, atol=20 * np.finfo(ours.dtype).eps * peak + 1e-15)


@pytest.mark.parametrize("name", NAMES)
def test_a_photograph_gives_scikit_images_values(photographs, name):
    for image in (photographs[0], photographs[3][:60, :80]):  # Colour is a volume there too.
        assert_allclose(getattr(compat, name)(image), getattr(filters, name)(image), atol=1e-14)


@pytest.mark.parametrize("name", NAMES)
def test_size_is_our_kernel_at_the_filters_gain(photographs, name):
    image = photographs[1] / 255
    gain = getattr(filters, name)(np.mgrid[:9.0, :9][1], axis=1)[4, 4]
    dy, dx = gain * smoothedge.gradient(image, size=9, mode="reflect")
    assert_allclose(getattr(compat, name)(image, axis=0, size=9), dy, atol=1e-14)
    assert_allclose(getattr(compat, name)(image, size=9), np.hypot(dy, dx) / 2**0.5, atol=1e-14)


def test_a_negative_axis_counts_from_the_end(step):
    assert_array_equal(compat.sobel(step, axis=-1), compat.sobel(step, axis=1))


def test_a_masked_array_of_integers_keeps_their_scale(step):
    found = compat.sobel(np.ma.masked_array(step, np.eye(*step.shape) > 0))
    assert np.isnan(found[5, 5])
    assert_allclose(found[0, 10:], filters.sobel(step)[0, 10:], atol=1e-15)


@pytest.mark.parametrize(
    "options", [{"axis": 2}, {"axis": []}, {"mask": np.ones(3)}, {"mode": "edge"}, {"size": 4}]
)
def test_bad_arguments_are_named(step, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        compat.sobel(step, **options)
