"""Fit the constants of `label_objects` on random scenes, and print them for `_objects/weights.py`.

    python fitting/labels.py

It starts from the current constants, and takes about two minutes. No real image is used.
"""

import numpy as np
from object_scenes import crowd

from smoothedge._objects.inputs import open_scan
from smoothedge._objects.labelling import find_objects
from smoothedge._objects.weights import LABEL_WEIGHTS

FITTING, CHECKING = range(48), range(1000, 1048)
#: A smaller gain in the F score is taken for chance.
LEAST_GAIN = 0.003


def f_score(found, truth):
    """Return the F score, where two objects match if they share more than half of their union."""
    shared = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(shared, (found, truth), 1)
    sizes, true_sizes = shared.sum(axis=1), shared.sum(axis=0)
    matches = (3 * shared > sizes[:, None] + true_sizes)[1:, 1:].sum()
    return 2 * matches / (np.count_nonzero(sizes[1:]) + np.count_nonzero(true_sizes[1:]))


def scores(scenes, weights):
    scans = (open_scan(image, spacing, axis, 1) for image, _, spacing, axis in scenes)
    found = (find_objects(scan, None, "auto", weights) for scan in scans)
    return np.array([f_score(a, scene.truth) for a, scene in zip(found, scenes, strict=True)])


def main():
    fitting, checking = ([crowd(seed) for seed in seeds] for seeds in (FITTING, CHECKING))
    weights = LABEL_WEIGHTS
    print(f"Before, on other scenes: {scores(checking, weights).mean():.3f}")
    best = scores(fitting, weights).mean()
    for name in weights._fields:
        step = 1.15 if name == "size_power" else 1.35
        for factor in (step, 1 / step):
            trial = weights._replace(**{name: float(f"{getattr(weights, name) * factor:.2g}")})
            score = scores(fitting, trial).mean()
            print(f"{name} = {getattr(trial, name)}: {score - best:+.4f}", flush=True)
            if score > best + LEAST_GAIN:
                weights, best = trial, score
                break
    print(weights)
    print(f"After, on other scenes: {scores(checking, weights).mean():.3f}")


if __name__ == "__main__":
    main()
