import numpy as np
import pytest
from scipy import ndimage
from skimage import data


@pytest.fixture(scope="session")
def photographs():
    """Grey and BGR photographs that ship with scikit-image."""
    colour = [getattr(data, name)()[..., ::-1].copy() for name in ("astronaut", "coffee")]
    return [data.camera(), data.coins(), data.text(), *colour]


@pytest.fixture(scope="session")
def f_score():
    """The F-score of two edge maps with a tolerance of 1.5 pixels."""

    def score(ours, theirs):
        ours, theirs = ours > 0, theirs > 0
        precision = ndimage.maximum_filter(theirs, 3)[ours].mean()
        recall = ndimage.maximum_filter(ours, 3)[theirs].mean()
        return 2 * precision * recall / (precision + recall)

    return score


@pytest.fixture
def step():
    """A vertical step of 100 between columns 15 and 16."""
    image = np.zeros((24, 32), np.uint8)
    image[:, 16:] = 100
    return image
