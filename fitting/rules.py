"""Fitting the few constants of the decisions, on scenes that the network has not seen."""

import functools

import numpy as np

from smoothedge._edges.automatic import features
from smoothedge._edges.automatic.choice import read_sample
from smoothedge._edges.automatic.expectation import Expectation
from smoothedge._edges.automatic.network import Rules
from smoothedge._edges.automatic.probability import judge
from smoothedge._edges.hysteresis import hysteresis
from smoothedge._edges.masked_image import MaskedImage
from smoothedge._edges.masking import grown
from smoothedge._gradient.plan import FilterOptions

from .scenes import make_scene, recipes

#: The values that are tried. The search starts from the middle ones.
CANDIDATES = {
    "low": (0.6, 0.7, 0.8),
    "high": (1.1, 1.2, 1.3),
    "toll": (0.005, 0.01, 0.02),
    "scale_softness": (0.025, 0.04, 0.06),
    "cut_softness": (0.005, 0.01, 0.02),
    "credit": (2e-4, 5e-4, 1e-3),
    "weak": (0.2, 0.3, 0.4),
    "strong": (0.55, 0.65, 0.75),
}
#: One scene for this many of the network's is used, with a seed beyond all of those.
_FEWER, _UNSEEN = 20, 10**6
#: A share of a scene's pixels that hardly matters.
_SPECK = 2e-3
#: Recall counts more than precision: a gap opens a contour, and one hole a whole surface.
_BETA = 2


def fit_rules(model, ndim):
    """Return the rules with the best mean score, trying one constant at a time."""
    middle = {name: values[len(values) // 2] for name, values in CANDIDATES.items()}
    rules = Rules(**middle, noise_median=_noise_median(ndim))
    scenes = (make_scene(name, seed + _UNSEEN, ndim) for name, seed in recipes(ndim)[::_FEWER])
    trials = [_Trial(scene, model) for scene in scenes if np.ptp(scene.image)]

    @functools.cache
    def score(rules, adaptive):
        return np.mean([trial.score(rules, adaptive) for trial in trials])

    for name, values in CANDIDATES.items():
        tried = (rules._replace(**{name: value}) for value in values)
        rules = max(tried, key=functools.partial(score, adaptive=name in ("weak", "strong")))
    print(f"{rules}: {score(rules, False):.3f}, adaptive {score(rules, True):.3f}", flush=True)
    return rules


def _noise_median(ndim):
    """Measure the median ridge of white noise, over the deviation of a gradient's component."""
    noise = np.random.default_rng(0).standard_normal(
        (1, *[{2: 600, 3: 80}[ndim]] * ndim), np.float32
    )
    detector = features.standard_detector(FilterOptions(size=9).plan(noise.shape[1:]))
    signed = detector.ridges(noise, None)
    return float(np.median(signed[signed > 0]) / detector.components(noise, None).std())


class _Trial:
    """A scene and its mirror image, whose edges should be right and should agree."""

    def __init__(self, scene, model):
        images = (scene.image, scene.image[..., ::-1])
        self.views = [_View(image, scene.spacing, model) for image in images]
        self.truth, self.reach = scene.boundaries, round(scene.tolerance - 0.7)
        self.near_truth = _grown(self.truth, self.reach)

    def score(self, rules, adaptive):
        one, other = (view.edges(rules, adaptive) for view in self.views)
        other, near = other[..., ::-1], _grown(one, self.reach)
        right = _f_score(one, near, self.truth, self.near_truth, beta=_BETA)
        return (2 * right + _f_score(one, near, other, _grown(other, self.reach))) / 3


class _View:
    def __init__(self, image, spacing, model):
        self.shape = image.shape[1:]
        plan = FilterOptions(spacing=spacing).plan(self.shape)
        self.sample = read_sample([MaskedImage(image, None, len(self.shape))], plan, model)
        self.strengths = functools.lru_cache(3)(self._strengths)

    def edges(self, rules, adaptive):
        scale, cut, _ = self.sample.choose(
            Expectation.likely_cut if adaptive else Expectation.best_cut, rules
        )
        levels = (rules.weak, rules.strong) if adaptive else (rules.low * cut, rules.high * cut)
        return hysteresis(self.strengths(scale, adaptive), *levels)

    def _strengths(self, scale, adaptive):
        sample = self.sample
        signed = features.find_ridges(sample.pyramid, scale, 0)
        if adaptive:
            signed = judge(
                sample.pyramid, scale, signed, sample.expect(scale).overview, sample.model
            )
        return signed.reshape(self.shape)


def _grown(marked, reach):
    for _ in range(reach):
        marked = grown(marked)
    return marked


def _f_score(one, near_one, other, near_other, beta=1):
    """Return the F score. With a credit, a speck in a blank scene is no total failure."""
    credit = _SPECK * one.size
    precision, recall = (
        (np.count_nonzero(these & near) + credit) / (np.count_nonzero(these) + credit)
        for these, near in ((one, near_other), (other, near_one))
    )
    return (1 + beta**2) * precision * recall / (beta**2 * precision + recall)
