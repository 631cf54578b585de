"""A click changes what is near it and joined to it, on an outline from anywhere."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import smoothedge
from smoothedge import segment

from balls import ball

Y, X = np.mgrid[:140, :200]
R = np.hypot(Y - 70, X - 70)
DISC = R < 40
IMAGE = ndimage.gaussian_filter(1.0 * DISC, 1) + np.random.default_rng(0).normal(0, 0.05, R.shape)


def around(y, x, radius):
    return np.hypot(Y - y, X - x) < radius


@pytest.mark.parametrize("image", [IMAGE, 0 * IMAGE], ids=["with edges", "blank"])
@pytest.mark.parametrize("click", [(70, 116), (70, 150), (72, 150), (70, 188)])
def test_outside_click_anywhere_on_a_spur_cuts_it_off(image, click):
    spur = (abs(Y - 70) < 3) & (X > 70) & (X < 190)
    found = segment(image, outline=DISC | spur, outside=[click])
    assert not found[R > 43].any()
    assert found[DISC].mean() > 0.98


def test_outside_click_on_a_bulge_removes_that_bulge_alone():
    near, far = around(70, 112, 14), around(70, 28, 14)
    found = segment(IMAGE, outline=DISC | near | far, outside=[(70, 118)])
    assert (found ^ (DISC | far)).sum() < 0.1 * (near & ~DISC).sum()
    np.testing.assert_array_equal(found[:, :90], (DISC | far)[:, :90])


@pytest.mark.parametrize("marks", [[(70, 127)], [(70, x) for x in range(120, 140)]])
def test_neighbour_of_the_same_brightness_is_cut_off_at_the_neck(marks):
    both = DISC | around(70, 130, 28)
    found = segment(ndimage.gaussian_filter(1.0 * both, 1), outline=both, outside=marks)
    assert found[DISC].mean() > 0.93
    assert found[both & ~DISC].mean() < 0.1


def test_inside_click_fills_its_own_dent_and_no_hole_beside_it():
    dent, hole = around(70, 108, 14) & DISC, around(70, 87, 4)
    found = segment(IMAGE, outline=DISC & ~dent & ~hole, inside=[(70, 102)])
    assert (found ^ (DISC & ~hole)).sum() < 0.1 * dent.sum()
    assert not found[hole].any()


def test_outside_click_on_a_small_dark_spot_takes_only_the_spot():
    spot = around(65, 75, 4)
    found = segment(
        IMAGE - ndimage.gaussian_filter(1.0 * spot, 1), outline=DISC, outside=[(65, 75)]
    )
    assert (found ^ (DISC & ~spot)).sum() < 0.3 * spot.sum()


def test_scribble_adds_the_part_that_it_runs_through():
    found = segment(IMAGE, outline=DISC & (X < 90), inside=(X == 98) & (abs(Y - 70) < 20))
    assert (found ^ DISC).sum() < 0.02 * DISC.sum()


def test_bulge_in_thick_slices_goes_and_the_far_side_stays():
    spacing = (2.5, 1, 1)
    image = ball(16, spacing, 1, margin=14)
    z, y, x = np.indices(image.shape) - np.array(image.shape)[:, None, None, None] // 2
    bulge = ((2.5 * z) ** 2 + y**2 + (x - 17) ** 2 < 64) & (image < 0.5)
    outline, click = (image > 0.5) | bulge, np.array(image.shape) // 2 + (0, 0, 20)
    found = segment(image, outline=outline, outside=[click], spacing=spacing)
    assert found[bulge].mean() < 0.15
    np.testing.assert_array_equal(found[x < 10], outline[x < 10])


def test_outline_on_one_slice_stays_on_that_slice():
    outline = np.stack([DISC & False, DISC & (X < 95), DISC & False, DISC & False, DISC & False])
    found = segment(np.stack([IMAGE] * 5), outline=outline, inside=[(1, 70, 102)])
    assert found.sum() == found[1].sum() > outline.sum()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(60, 80), (12, 20, 24)]))
def test_click_changes_one_connected_piece_in_its_own_direction(seed, shape):
    rng = np.random.default_rng(seed)
    image, field = ndimage.gaussian_filter(rng.normal(size=(2, *shape)), (0, *[3] * len(shape)))
    outline, click = field > np.median(field), tuple(rng.integers(shape))
    side = "outside" if outline[click] else "inside"
    changed = outline ^ segment(image, outline=outline, **{side: [click]})
    assert changed[click]
    assert (outline[changed] == outline[click]).all()
    assert ndimage.label(changed, np.ones((3,) * len(shape)))[1] == 1


def test_click_on_a_reloaded_kidney_adds_what_it_adds_to_its_box():
    ct = smoothedge.io.read(Path(smoothedge.__file__).parent / "sample_data/ct_abdomen.dcm").data
    box, click = np.s_[158:235, 285:352], [(195, 344)]
    kidney = segment(ct, box=box)
    corrected = segment(ct, outline=kidney, inside=click)
    assert 0 < corrected.sum() - kidney.sum() < 0.05 * kidney.sum()
    np.testing.assert_array_equal(corrected, segment(ct, box=box, inside=click))


@pytest.mark.parametrize(
    ("prompts", "message"),
    [
        ({"outline": DISC, "box": np.s_[0:9, 0:9]}, "not both"),
        ({"outline": DISC[1:]}, "another grid"),
        ({"outline": 2 * DISC}, "outline == its label"),
    ],
)
def test_bad_outline_is_named(prompts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segment(IMAGE, **prompts)
