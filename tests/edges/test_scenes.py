"""The scenes that the network is fitted on, and the shipped weights on scenes it has not seen."""

import numpy as np
import pytest
from scipy import ndimage

from fitting.batches import batches
from fitting.scenes import KINDS, SIDE, make_scene
from smoothedge import edge_probability
from smoothedge._edges.automatic import network
from smoothedge._edges.automatic.inputs import find_standard

#: The fit's seeds are lists of three numbers, so these scenes are new to the network.
SEEDS = range(6)
BY_NAME = {kind.form.__name__: kind for kind in KINDS}


@pytest.mark.parametrize("kind", BY_NAME.values(), ids=BY_NAME)
@pytest.mark.parametrize("colour", [False, True])
def test_a_seed_decides_a_scene(kind, colour):
    one, same, other = (make_scene(seed, kind, colour) for seed in (1, 1, 2))
    assert one.image.shape == (3 if colour else 1, SIDE, SIDE)
    assert np.array_equal(one.image, same.image, equal_nan=True)
    assert not np.array_equal(one.image, other.image, equal_nan=True)
    assert not np.isinf(one.image).any()
    assert one.truth.shape == (2, SIDE, SIDE)
    assert 0 <= one.truth.min() <= one.truth.max() <= 1


@pytest.mark.parametrize("seed", SEEDS)
def test_the_truth_of_a_label_image_lies_where_its_values_change(seed):
    (image,), truth, _ = make_scene(seed, BY_NAME["labels"])
    changes = ndimage.morphological_gradient(np.nan_to_num(image), 3) > 0
    whole = ndimage.minimum_filter(np.isfinite(image), 3)
    assert changes[whole & (truth[0] > 0.5)].all()
    assert (ndimage.maximum_filter(truth[0], 3)[whole & changes] > 0.5).mean() > 0.98


def test_a_membrane_has_one_boundary_between_two_steps():
    boundaries, steps = np.mean(
        [make_scene(s, BY_NAME["membranes"]).truth for s in SEEDS], (0, 2, 3)
    )
    assert 1.3 * boundaries < steps < 2.1 * boundaries


def test_a_batch_has_bounded_features_for_the_pixels_that_count(monkeypatch):
    monkeypatch.setattr("fitting.batches._FIRST", 12)
    for _, (features, truth, counts) in zip(range(7), batches(0), strict=False):
        assert all(np.abs(each).max() < 60 for each in features)
        assert np.array_equal(features[1][:, :1], counts)
        assert truth.shape == (len(counts), 2, *counts.shape[2:])


def test_the_shipped_weights_explain_most_of_the_truth_of_new_scenes():
    errors, totals = [], []
    for seed in range(60):
        image, truth, smallness = make_scene(seed, colour=seed % 6 == 0)
        valid = np.isfinite(image[0])
        if standard := find_standard(image[:, None], valid[None], valid.shape):
            planes = standard.apply(image, valid)[:, None]
            for answer in (network.BOUNDARY, network.STEP):
                (found,) = network.predict(planes, smallness, answer)
                errors.append(np.square(found - truth[answer])[valid].mean())
                totals.append(np.square(truth[answer])[valid].mean())
    # An answer of 0 everywhere would leave all of it.
    assert np.mean(errors) < 0.4 * np.mean(totals)


def test_the_weights_take_less_than_a_megabyte():
    assert network.WEIGHTS.stat().st_size < 10**6


def test_probabilities_say_how_often_a_line_is_on_a_boundary():
    scenes = [make_scene(seed, last=True) for seed in range(900_500, 900_650)]
    chances = np.array([edge_probability(scene.image[0]) for scene in scenes])
    truths = np.nan_to_num([scene.truth[0] for scene in scenes])
    on = ndimage.maximum_filter(truths, (1, 3, 3)) > 0.5
    for least in (0, 0.2, 0.4, 0.6, 0.8):
        lines = (chances > least) & (chances <= least + 0.2)
        assert on[lines].mean() == pytest.approx(chances[lines].mean(), abs=0.15)
