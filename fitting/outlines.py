"""Fit the constants of `segment` on random scenes, and print them for `_objects/weights.py`.

    python fitting/outlines.py [NAME ...]

It starts from the current constants, and takes a step in those that are named, or in all, which
needs about ten minutes. No real image is used.
"""

import sys

import numpy as np
from object_scenes import play, scene
from scipy import optimize, special

from smoothedge._objects.candidates import fit_to_box
from smoothedge._objects.inputs import open_scan
from smoothedge._objects.prompts import check_prompts
from smoothedge._objects.search import guess_in_box
from smoothedge._objects.segmentation import outline_in_pixels
from smoothedge._objects.weights import WEIGHTS

#: The scenes in 2D and in 3D, on which to fit and on which to check.
FITTING = {2: range(300), 3: range(120)}
CHECKING = {2: range(1000, 1100), 3: range(1000, 1024)}
#: A smaller gain in overlap is taken for chance.
LEAST_GAIN = 0.001


def session(picture, seed, weights, clicks):
    """Return the overlap after each click, and the guesses, which clicks do not change."""
    scan, guesses = open_scan(picture.image, picture.spacing, picture.channel_axis, 1), None

    def segment(image, box, inside, outside, **options):
        nonlocal guesses
        guesses = guesses or guess_in_box(scan, box, weights)
        mask = np.zeros(scan.shape, bool)
        prompts = check_prompts(box, inside, outside, scan.shape)
        mask[guesses.window.region] = outline_in_pixels(guesses, prompts)
        return mask

    return play(segment, picture, seed, clicks), guesses


def overlaps(scenes, weights, clicks=5):
    """Return the mean overlap in 2D and 3D, from the box and after each click."""
    return np.array(
        [
            np.mean([session(picture, k, weights, clicks)[0] for k, picture in enumerate(group)], 0)
            for group in scenes
        ]
    )


def fit_ranking(scenes, weights):
    """Return the ranking that best predicts which candidates overlap the object most."""
    measures, dice, shares = [], [], []
    for group in scenes:
        for seed, picture in enumerate(group):
            window, energy, masks, _ = session(picture, seed, weights, 0)[1]
            truth = window.grid.reduce(picture.truth[window.region].astype(np.float32)).ravel()
            cells = masks.reshape(len(masks), -1)
            measures.append(fit_to_box(energy, masks))
            dice.append(2 * (cells @ truth) / (cells.sum(axis=1) + truth.sum()))
            shares.append(1 / len(group))
    spread = np.std(measures, axis=(0, 1))
    # Candidates within a hundredth of the best are about as right.
    targets = special.softmax(np.array(dice) / 0.01, axis=1)

    def cross_entropy(ranking):
        logs = special.log_softmax(measures / spread @ ranking, axis=1)
        return -(targets * logs).sum(axis=1) @ shares

    best = optimize.minimize(cross_entropy, np.zeros(len(spread))).x / spread
    return tuple(float(f"{value:.3g}") for value in best)


def fit_energy(scenes, weights, names):
    """Try each constant larger and smaller, once, and keep what helps."""
    best = overlaps(scenes, weights).mean()
    for name in names or [name for name in weights._fields if name != "ranking"]:
        step = 1.07 if name.startswith("radius") else 1.4
        for factor in (1 / step, step):
            trial = weights._replace(**{name: float(f"{getattr(weights, name) * factor:.2g}")})
            score = overlaps(scenes, trial).mean()
            print(f"{name} = {getattr(trial, name)}: {score - best:+.4f}", flush=True)
            if score > best + LEAST_GAIN:
                weights, best = trial, score
                break
    return weights


def main(names):
    fitting, checking = (
        [[scene(seed, ndim) for seed in seeds] for ndim, seeds in part.items()]
        for part in (FITTING, CHECKING)
    )
    weights = WEIGHTS
    print("Before, on other scenes:", overlaps(checking, weights).round(3).tolist())
    weights = fit_energy([group[: len(group) // 3] for group in fitting], weights, names)
    weights = weights._replace(ranking=fit_ranking(fitting, weights))
    print(weights)
    print("After, on other scenes:", overlaps(checking, weights).round(3).tolist())


if __name__ == "__main__":
    main(sys.argv[1:])
