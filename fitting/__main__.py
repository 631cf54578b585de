"""Refit the models for 2D and 3D, and write them into the package.

python -m fitting
"""

import numpy as np

from smoothedge._edges.automatic.network import WEIGHTS, Model

from .examples import examples_of
from .network import fit_network
from .rules import fit_rules
from .scenes import make_scene, recipes


def fit(ndim):
    """Return the arrays of one model, by their names in the file."""
    examples = (examples_of(make_scene(name, seed, ndim), seed) for name, seed in recipes(ndim))
    weights, biases = fit_network(np.concatenate([rows for rows in examples if rows is not None]))
    arrays = {f"rules_{ndim}": np.array(fit_rules(Model(weights, biases, None), ndim))}
    for layer, (weight, bias) in enumerate(zip(weights, biases, strict=True)):
        arrays |= {f"weights{layer}_{ndim}": weight, f"biases{layer}_{ndim}": bias}
    return arrays


if __name__ == "__main__":
    np.savez(WEIGHTS, **fit(2), **fit(3))
