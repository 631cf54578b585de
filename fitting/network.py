"""Fitting the network to examples."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

UNITS = (48, 24)
#: Adam's rate, the batch and the passes over the examples, in each stage.
STAGES = ((4e-3, 1024, 8), (2e-3, 2048, 10), (7e-4, 2048, 6), (1e-4, 2048, 2))


def fit_network(rows, seed=0):
    """Return the layers' weights and biases, for rows of features that end in their label."""
    rng, labels = np.random.default_rng(seed), rows[:, -1]
    mean, deviation = (
        rows[:, :-1].mean(axis=0, dtype=float),
        rows[:, :-1].std(axis=0, dtype=float) + 1e-3,
    )
    features = (rows[:, :-1] - mean.astype(np.float32)) / deviation.astype(np.float32)
    network = MLPClassifier(
        UNITS, alpha=3e-2, random_state=seed, warm_start=True, n_iter_no_change=99
    )
    for rate, batch, passes in STAGES:
        network.set_params(learning_rate_init=rate, batch_size=batch, max_iter=passes)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            # The classifier takes only 0 and 1, so a label between is drawn by its chance.
            network.fit(features, rng.random(len(labels)) < labels)
    print(f"{len(rows)} examples, log loss {network.loss_:.4f}", flush=True)
    weights, biases = [each.T for each in network.coefs_], list(network.intercepts_)
    weights[0] = weights[0] / deviation
    biases[0] = biases[0] - weights[0] @ mean
    # The loop takes units in pairs.
    weights[-1], biases[-1] = np.vstack([weights[-1]] * 2), np.tile(biases[-1], 2)
    return [
        tuple(np.ascontiguousarray(each, np.float32) for each in part) for part in (weights, biases)
    ]
