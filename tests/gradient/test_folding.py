import tracemalloc

import numpy as np
import pytest
from scipy import ndimage

import smoothedge as se
from smoothedge.kernels._terms import partial_terms

VOLUME = np.random.default_rng(0).normal(size=(1, 30, 41)).cumsum(axis=1).cumsum(axis=2)


@pytest.mark.parametrize("mode", ["nearest", "reflect", "mirror", "wrap", "constant"])
def test_a_kernel_longer_than_the_volume_gives_scipys_result(mode):
    for axis, found in enumerate(se.gradient(VOLUME, size=1003, mode=mode)):
        orders = tuple(int(axis == k) for k in range(3))
        (term,) = partial_terms((1003,) * 3, orders, "separable", 2)
        expected = VOLUME
        for along, taps in enumerate(term):
            expected = ndimage.correlate1d(expected, taps, along, mode=mode)
        np.testing.assert_allclose(found, expected, atol=1e-12)


def test_the_longest_kernel_takes_little_memory_on_a_small_volume():
    step = np.zeros((25, 33, 41), np.int16)
    step[..., 20:] = 1000
    options = {"high_threshold": 500, "threshold_units": "contrast"}
    se.find_edge_points(step, **options)  # Compiling takes memory too.
    tracemalloc.start()
    points = se.find_edge_points(step, size=4001, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6
    assert len(points) == 25 * 33
    np.testing.assert_allclose(points.coordinates[:, 2], 19.5, atol=0.05)
