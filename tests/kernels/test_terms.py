"""The kernels of two and more dimensions."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

from smoothedge import kernels
from smoothedge.kernels._terms import KERNELS, partial_terms


def gradient_terms(sizes, axis, kernel, degree):
    return partial_terms(sizes, (1 - axis, axis), kernel, degree)


def dense(terms):
    return sum(functools.reduce(np.multiply.outer, term) for term in terms)


def direction_error(sizes, kernel, degree=2):
    """The worst error, in degrees, at the centre of a blurred edge."""
    y, x = np.meshgrid(*(np.arange(size) - size // 2 for size in sizes), indexing="ij")
    masks = [dense(gradient_terms(sizes, axis, kernel, degree)) for axis in (0, 1)]
    errors = []
    for angle in np.radians(np.arange(0, 91, 2.5)):
        edge = erf((x * np.cos(angle) + y * np.sin(angle)) / (0.8 * np.sqrt(2)))
        errors.append(np.arctan2(*((mask * edge).sum() for mask in masks)) - angle)
    return np.degrees(np.abs(errors).max())


@pytest.mark.parametrize(
    ("across", "along", "denominator"),
    [
        ([0, 1, 2, 1, 0], [-1, -2, 0, 2, 1], 32),
        ([0, 1, 4, 6, 4, 1, 0], [-1, -4, -5, 0, 5, 4, 1], 512),
    ],
)
def test_classic_masks_are_the_published_ones(across, along, denominator):
    mask = kernels.gradient_mask(len(along), kernel="classic")
    np.testing.assert_array_equal(mask * denominator, np.outer(across, along))


def test_separable_smooths_across_with_the_binomial_and_1_4_1():
    expected = np.outer(np.convolve([1, 2, 1], [1, 4, 1]) / 24, [-1, -2, 0, 2, 1]) / 8
    np.testing.assert_allclose(kernels.gradient_mask(5), expected, rtol=1e-15)


@given(st.integers(1, 70), st.sampled_from(KERNELS), st.sampled_from([2, 4, 6]))
def test_masks_are_symmetric_and_sum_to_the_1d_taps(half, kernel, degree):
    size = 2 * half + 1
    degree = 2 if kernel == "classic" else min(degree, size - 1)
    mask = kernels.gradient_mask(size, kernel=kernel, degree=degree)
    taps = kernels.smooth(size, degree=degree).weights
    np.testing.assert_allclose(mask.sum(axis=0), taps, atol=1e-15)
    np.testing.assert_array_equal(mask, mask[::-1])
    np.testing.assert_array_equal(mask, -mask[:, ::-1])
    turned = kernels.gradient_mask(size, kernel=kernel, degree=degree, axis=0)
    np.testing.assert_array_equal(turned, mask.T)


@pytest.mark.parametrize(
    ("kernel", "size", "degree", "limit"),
    [
        ("separable", 7, 2, 0.08),
        ("isotropic", 5, 2, 0.05),
        ("isotropic", 7, 2, 0.015),
        ("isotropic", 7, 4, 0.04),
        ("isotropic", 9, 4, 0.01),
        ("isotropic", 35, 2, 0.001),
        ("isotropic", 131, 2, 0.0001),
        ("isotropic", 501, 2, 0.00001),
    ],
)
def test_direction_error_is_small(kernel, size, degree, limit):
    assert direction_error((size, size), kernel, degree) <= limit


@pytest.mark.parametrize("sizes", [(7, 11), (19, 5)])
def test_isotropic_with_a_size_per_axis_keeps_its_accuracy_and_its_sums(sizes):
    assert direction_error(sizes, "isotropic") < direction_error(sizes, "separable") / 2
    for axis in (0, 1):
        sums = dense(gradient_terms(sizes, axis, "isotropic", 2)).sum(axis=1 - axis)
        np.testing.assert_allclose(sums, kernels.smooth(sizes[axis]).weights, atol=1e-15)


@pytest.mark.parametrize(("kernel", "count"), [("separable", 1), ("classic", 1), ("isotropic", 2)])
def test_terms_are_few_and_read_only(kernel, count):
    terms = gradient_terms((9, 9), 0, kernel, 2)
    assert len(terms) == count
    assert not any(taps.flags.writeable for term in terms for taps in term)


def test_a_mixed_partial_is_exact_on_its_monomial():
    z, y, x = np.mgrid[-1:2, -2:3, -3:4]
    mask = dense(partial_terms((3, 5, 7), (0, 1, 3), "separable", 2))
    assert (mask * (y * x**3 + z)).sum() == pytest.approx(6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (((5, 5), (0, 1), "classic", 4), "'classic' has only degree 2"),
        (((3, 5), (0, 1), "separable", 4), "degree 4 needs a size of at least 5"),
        (((5, 5, 5), (0, 0, 1), "isotropic", 2), "needs 2 spatial axes"),
        (((5, 5), (1, 1), "isotropic", 2), "only first derivatives"),
        (((7, 9), (0, 1), "isotropic", 4), "one size for both axes"),
        (((5, 5), (0, 1), "seperable", 2), "did you mean 'separable'"),
    ],
)
def test_impossible_kernels_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        partial_terms(*arguments)
