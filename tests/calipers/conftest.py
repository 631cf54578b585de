import numpy as np
import pytest


class Recorded:
    """An array that, like Zarr's, is read by slices, and counts the pixels that were."""

    def __init__(self, array):
        self._array, self.shape, self.dtype, self.read = array, array.shape, array.dtype, 0

    def __getitem__(self, key):
        part = self._array[key]
        self.read += part.size
        return part


@pytest.fixture
def recorded():
    return Recorded


@pytest.fixture
def rng():
    return np.random.default_rng(0)
