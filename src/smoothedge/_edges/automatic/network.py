"""The fitted model: a small network, and the constants of the decisions that rest on it."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array

#: `python -m fitting` writes it. The arrays' names end in the number of spatial axes.
WEIGHTS = Path(__file__).with_name("weights.npz")


class Rules(NamedTuple):
    """The constants that turn probabilities into a size and thresholds."""

    #: How far below the best an expected F score counts 1/e as much: of a cut, and of a scale.
    cut_softness: float
    scale_softness: float
    #: The expected F score that a doubling of sigma must gain. Finer scales measure better.
    toll: float
    #: The share of the pixels that counts as found anyway, so that a few by chance gain nothing.
    credit: float
    #: The thresholds of hysteresis over the best single cut.
    low: float
    high: float
    #: The same for probabilities.
    weak: float
    strong: float
    #: The median strength of the ridges of noise, over the deviation of a component.
    noise_median: float


class Model(NamedTuple):
    """Gives the probability that a ridge pixel lies on a boundary."""

    #: Units × inputs, and each unit's bias. The first layer's last inputs are the constants.
    weights: tuple[Array, ...]
    biases: tuple[Array, ...]
    rules: Rules

    def given(self, constants: tuple[float, ...]) -> "Model":
        """Return the model for ridges that share these values of the last inputs."""
        first, shared = self.weights[0][:, : -len(constants)], self.weights[0][:, -len(constants) :]
        bias = self.biases[0] + (shared * constants).sum(axis=1).astype(np.float32)
        return Model((first.copy(), *self.weights[1:]), (bias, *self.biases[1:]), self.rules)

    def __call__(self, features: Array) -> Array:
        """Return the probability for each column of `features`."""
        from .network_loops import dense

        for weights, biases, least in zip(
            self.weights, self.biases, (0.0, 0.0, -30.0), strict=True
        ):
            source, features = features, np.empty((len(weights), features.shape[1]), np.float32)
            dense(weights, biases, least, source, features)
        # The last layer's second unit only makes their number even.
        return np.asarray(1 / (1 + np.exp(-features[0])))


@functools.cache
def load_model(ndim: int) -> Model:
    """Return the model for images with `ndim` spatial axes."""
    with np.load(WEIGHTS) as arrays:
        return Model(
            tuple(arrays[f"weights{layer}_{ndim}"] for layer in range(3)),
            tuple(arrays[f"biases{layer}_{ndim}"] for layer in range(3)),
            Rules(*arrays[f"rules_{ndim}"].tolist()),
        )
