import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import smoothedge as se

import reference
from shapes import textured


def test_first_order_is_the_gradient():
    image = textured((20, 41))
    for component, orders in zip(se.gradient(image), [(1, 0), (0, 1)], strict=True):
        assert_array_equal(se.partial_derivative(image, orders), component)


@pytest.mark.parametrize("orders", [(0, 0), (2, 0), (1, 2), (3, 1), (0, 5), (1, 1, 1), (2, 0, 3)])
def test_a_monomial_gives_its_factorials(orders):
    spacing = (0.5, 2.0, 1.5)[: len(orders)]
    grids = np.meshgrid(*[np.arange(-6, 7) * step for step in spacing], indexing="ij")
    image = np.prod([grid**order for grid, order in zip(grids, orders, strict=True)], axis=0)
    result = se.partial_derivative(image, orders, spacing=spacing)
    expected = np.prod([np.prod(np.arange(1, order + 1)) for order in orders])
    assert_allclose(result[(slice(3, -3),) * len(orders)], expected, rtol=1e-9)


@pytest.mark.parametrize("mode", ["nearest", "reflect", "mirror", "wrap", "constant"])
def test_second_derivative_uses_the_published_taps(mode):
    image = textured((15, 50))
    mask = np.outer(reference.taps(7)[1], np.array([1, 2, -1, -4, -1, 2, 1]) / 16)
    result = se.partial_derivative(image, (0, 2), size=7, mode=mode, cval=9)
    assert_allclose(result, ndimage.correlate(image, mask, mode=mode, cval=9), atol=1e-12)


@pytest.mark.parametrize("ndim", [1, 2, 3, 4])
def test_hessian_of_a_quadratic_form_is_its_matrix(ndim):
    matrix = np.random.default_rng(0).normal(size=(ndim, ndim))
    matrix += matrix.T
    spacing = (3.0, 0.5, 0.7, 1.0)[:ndim]
    points = np.moveaxis(np.indices((7,) * ndim), 0, -1) * spacing
    image = np.einsum("...a,ab,...b", points, matrix, points) / 2
    centre = (3,) * ndim
    assert_allclose(se.hessian(image, spacing=spacing)[:, *centre], matrix[np.triu_indices(ndim)])
    assert_allclose(se.laplace(image, spacing=spacing)[centre], np.trace(matrix))


def test_laplace_is_the_trace_of_the_hessian_in_each_channel():
    image = textured((9, 11, 40, 2))
    hessian = se.hessian(image, channel_axis=-1, size=(3, 5, 7))
    laplace = se.laplace(image, channel_axis=-1, size=(3, 5, 7))
    assert_allclose(laplace, hessian[[0, 3, 5]].sum(axis=0), atol=1e-12)


@pytest.mark.parametrize("orders", [(1,), (1, 1, 1), (-1, 0), (1.5, 0), 2])
def test_wrong_orders_are_named(orders):
    with pytest.raises((ValueError, TypeError), match="orders must"):
        se.partial_derivative(np.zeros((8, 8)), orders)


def test_a_size_too_short_for_the_order_is_named():
    with pytest.raises(ValueError, match="size"):
        se.partial_derivative(np.zeros((8, 8)), (0, 3), size=3)
