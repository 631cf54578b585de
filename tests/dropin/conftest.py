import numpy as np
import pytest
from skimage import data


@pytest.fixture(scope="session")
def photographs():
    """Grey and BGR photographs that ship with scikit-image."""
    colour = [getattr(data, name)()[..., ::-1].copy() for name in ("astronaut", "coffee")]
    return [data.camera(), data.coins(), data.text(), *colour]


@pytest.fixture
def step():
    """A vertical step of 100 between columns 15 and 16."""
    image = np.zeros((24, 32), np.uint8)
    image[:, 16:] = 100
    return image
