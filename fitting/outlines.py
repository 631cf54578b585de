"""Fit the constants of `segment` and `label_objects` on random scenes, and print them.

    python fitting/outlines.py [box] [ranking] [clicks] [labels]

Each part starts from the current constants and takes a step in each, which needs a few minutes.
No real image is used. The results go into the `Weights` of `_objects/segmentation.py` and
`correction.py`, and the `LabelWeights` of `level_sets.py`.
"""

import functools
import sys

import numpy as np
from object_scenes import crowd, drawn_box, next_click, scene
from scipy import optimize, special

from smoothedge._objects import correction, segmentation
from smoothedge._objects.boxes import Region, whole
from smoothedge._objects.evidence import standardise
from smoothedge._objects.grid import Window
from smoothedge._objects.inputs import check_prompts, open_scan
from smoothedge._objects.labelling import find_objects
from smoothedge._objects.level_sets import LABEL_WEIGHTS

#: The scenes in 2D and in 3D, and the crowds.
COUNTS, CROWDS = {2: 120, 3: 40}, 48
#: A smaller gain in the score is taken for chance.
LEAST_GAIN = 0.001
#: These constants take smaller steps than the others.
STEPS = {"radius_2d": 1.07, "radius_3d": 1.07, "size_power": 1.15}


@functools.cache
def tasks(ndim):
    """Return the image, the object and the user's box for each scene."""
    scenes = [scene(seed, ndim) for seed in range(COUNTS[ndim])]
    return [
        (open_scan(image, spacing, axis, 1), truth, drawn_box(truth, seed))
        for seed, (image, truth, spacing, axis) in enumerate(scenes)
    ]


def dice(found, truth):
    found = found.on(whole(truth.shape)) if found else np.zeros_like(truth)
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


@functools.lru_cache(maxsize=2)
def first_outlines(ndim, weights):
    return [segmentation.outline_in_box(scan, box, weights) for scan, _, box in tasks(ndim)]


def box_score(weights):
    """Return the mean overlap from a box alone, over 2D and 3D."""
    means = []
    for ndim in COUNTS:
        pairs = zip(first_outlines(ndim, weights), tasks(ndim), strict=True)
        means.append(np.mean([dice(found, truth) for found, (_, truth, _) in pairs]))
    return np.mean(means)


def click_score(ndim, weights, clicks=4):
    """Return the mean overlap after each of a few clicks."""
    overlaps = []
    firsts = first_outlines(ndim, segmentation.WEIGHTS)
    for found, (scan, truth, box) in zip(firsts, tasks(ndim), strict=True):
        for _ in range(clicks if found else 0):
            if click := next_click(found.on(whole(truth.shape)), truth, scan.spacing):
                prompts = check_prompts(scan.shape, box, **click)
                found = correction.correct(scan, found, prompts, box, weights)
            overlaps.append(dice(found, truth))
    return np.mean(overlaps)


def label_score(crowds, weights):
    """Return the mean F score, where objects match if they share more than half of their union."""
    scores = []
    for image, truth, spacing, axis in crowds:
        scan = open_scan(image, spacing, axis, 1)
        found = find_objects(*standardise(scan.read(whole(scan.shape))), scan, "auto", weights)
        shared = np.zeros((found.max() + 1, truth.max() + 1))
        np.add.at(shared, (found, truth), 1)
        sizes, true_sizes = shared.sum(axis=1), shared.sum(axis=0)
        matches = (3 * shared > sizes[:, None] + true_sizes)[1:, 1:].sum()
        scores.append(
            2 * matches / (np.count_nonzero(sizes[1:]) + np.count_nonzero(true_sizes[1:]))
        )
    return np.mean(scores)


def fit_ranking():
    """Return the ranking that best predicts which guesses overlap the object most."""
    measures, overlaps, shares = [], [], []
    for ndim, count in COUNTS.items():
        for scan, truth, box in tasks(ndim):
            window = Window.read(scan, box)
            guesser = segmentation.Guesser(window, segmentation.WEIGHTS)
            masks, cells = guesser.in_box(), window.grid.reduce(truth[window.region]) > 0.5
            measures.append(guesser.misfits(masks))
            overlaps.append([dice(Region(whole(mask.shape), mask), cells) for mask in masks])
            shares.append(1 / count)
    spread = np.std(measures, axis=(0, 1))
    # Guesses within a hundredth of the best are about as right.
    targets = special.softmax(np.array(overlaps) / 0.01, axis=1)

    def cross_entropy(ranking):
        logs = special.log_softmax(measures / spread @ ranking, axis=1)
        return -(targets * logs).sum(axis=1) @ shares

    best = optimize.minimize(cross_entropy, np.zeros(len(spread))).x / spread
    return tuple(float(f"{value:.3g}") for value in best)


def climb(score, weights):
    """Try each constant larger and smaller, once, and keep what helps."""
    best = score(weights)
    for name in (name for name in weights._fields if name != "ranking"):
        step = STEPS.get(name, 1.4)
        for factor in (step, 1 / step):
            trial = weights._replace(**{name: float(f"{getattr(weights, name) * factor:.2g}")})
            gain = score(trial) - best
            print(f"{name} = {getattr(trial, name)}: {gain:+.4f}", flush=True)
            if gain > LEAST_GAIN:
                weights, best = trial, best + gain
                break
    return f"{weights} scores {best:.3f}"


def main(parts):
    if "box" in parts:
        print(climb(box_score, segmentation.WEIGHTS))
    if "ranking" in parts:
        print("ranking =", fit_ranking())
    for ndim in COUNTS if "clicks" in parts else ():
        print(f"{ndim}D:", climb(functools.partial(click_score, ndim), correction.WEIGHTS[ndim]))
    if "labels" in parts:
        crowds = [crowd(seed) for seed in range(CROWDS)]
        print(climb(functools.partial(label_score, crowds), LABEL_WEIGHTS))


if __name__ == "__main__":
    main(sys.argv[1:] or ["box", "ranking", "clicks", "labels"])
