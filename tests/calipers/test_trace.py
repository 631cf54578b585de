"""`trace_edge` follows edges through the given points."""

import numpy as np
import pytest
from blurred import X, Y, along, bar, disc, ellipse, heading, noise, perimeter, skull, step
from numpy.testing import assert_allclose, assert_array_equal

from smoothedge import measure_contours, trace_edge
from smoothedge._calipers import AnchorTree

CENTRE = np.array([31.3, 32.6])
DISC = disc(CENTRE, 22)
CLICKS = CENTRE + 22 * heading(0.3 + np.arange(4) * np.pi / 2).T


def off_circle(path, centre=CENTRE, radius=22):
    return np.sqrt(np.mean((np.hypot(*(path - centre).T) - radius) ** 2))


@pytest.mark.parametrize(("level", "limit"), [(0, 0.08), (0.25, 0.4)])
def test_a_circle_is_traced_through_four_points(level, limit, rng):
    path = trace_edge(DISC + noise(rng, level), CLICKS, closed=True)
    assert off_circle(path) < limit
    assert_array_equal(path[[0, -1]], CLICKS[[0, 0]])
    assert all((path == click).all(axis=1).any() for click in CLICKS)
    assert np.hypot(*np.diff(path, axis=0).T).max() < 2.5


@pytest.mark.parametrize("clicks", [CLICKS[:2], CLICKS[::2], CLICKS[[0, 1, 1, 2, 0]]])
def test_a_closed_path_comes_back_another_way(clicks):
    table = measure_contours([trace_edge(DISC, clicks, closed=True)])
    assert_allclose(table["area"], np.pi * 22**2, rtol=0.01)


def test_the_path_keeps_to_its_edge_beside_a_stronger_one():
    path = trace_edge(step(Y - 20.3) + 5 * step(Y - 28), [(20.3, 2), (20.3, 61)])
    assert_allclose(path[:, 0], 20.3, atol=0.1)


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (np.dstack([DISC, 1 - DISC, 0 * DISC]), {"channel_axis": -1}),
        (np.where((abs(X - 50) < 1) & (Y < 25) & (Y > 17), np.nan, DISC), {}),
        (DISC * 1e-200, {"spacing": (2, 1)}),
        (DISC > 0.5, {}),
    ],
    ids=["colour", "nan", "tiny", "mask"],
)
def test_other_kinds_of_image_are_traced(image, options):
    assert off_circle(trace_edge(image, CLICKS, closed=True, **options)) < 0.4


def test_a_path_through_speckle_is_not_ragged(rng):
    shape = np.array([110, 140]), (110, 90), 0.3
    path = trace_edge(skull(rng, *shape), ellipse(*shape, 12), closed=True)
    assert perimeter(path) == pytest.approx(perimeter(ellipse(*shape, 999)), rel=0.04)


def test_a_gap_is_crossed_in_a_straight_line():
    image = step(along(CENTRE, 0.3 + np.pi / 2)) * (1 - bar(along(CENTRE, 0.3), 24, 3))
    path = trace_edge(image, CENTRE + np.outer([-28, 28], heading(0.3)))
    assert np.abs((path - CENTRE) @ heading(0.3 + np.pi / 2)).max() < 1.5


def test_without_an_edge_there_is_no_path(rng):
    fields = [noise(rng, 1, correlation) for correlation in (0, 1.5, 3)]
    for image in (0 * X, X * np.nan, 0.3 * X + Y, *fields):
        with pytest.raises(ValueError, match="no edge between the points"):
            trace_edge(image, CLICKS, closed=True)


def test_a_faint_edge_adds_up_over_many_close_points(rng):
    clicks = ellipse(CENTRE, (22, 22), 0, 20)
    assert off_circle(trace_edge(DISC + noise(rng, 0.8), clicks, closed=True)) < 0.6


def test_a_far_path_is_found_on_coarse_cells_and_a_near_one_reads_little(recorded):
    centre = np.array([600.3, 599.6])
    image = recorded(step(560 - np.hypot(*(np.indices((1200, 1200)) - centre[:, None, None]))))
    tree = AnchorTree(image, centre + 560 * heading(0))
    assert off_circle(tree.path_to(centre + 560 * heading(0.2)), centre, 560) < 0.1
    assert image.read < image.shape[0] ** 2 / 4
    assert off_circle(tree.path_to(centre + 560 * heading(2.5)), centre, 560) < 0.1


def test_a_click_snaps_to_a_near_edge_only():
    tree = AnchorTree(DISC, CLICKS[0])
    assert off_circle(tree.snap(CLICKS[1] + 2)[None]) < 0.15
    assert_array_equal(tree.snap(CENTRE), CENTRE)


def test_bad_points_are_named():
    with pytest.raises(ValueError, match=r"shape \(N, 2\) with N at least 2"):
        trace_edge(DISC, [(3, 4)])
    with pytest.raises(ValueError, match=r"points\[1\] must lie in the image"):
        trace_edge(DISC, [(3, 4), (3, 400)])
