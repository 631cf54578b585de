import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special
from skimage import measure

import smoothedge as se

from shapes import ball, covered_disc, textured

CONTRAST = {"high_threshold": 0.4, "threshold_units": "contrast"}


@pytest.mark.parametrize("scale", [{}, {"size": 5}, {"size": 19}])
@pytest.mark.parametrize("blur", [0.8, 1.5, 3])
def test_a_straight_edge_is_located_within_five_thousandths_of_a_pixel(blur, scale):
    y, x = np.mgrid[:80, :80] - 40.0
    for angle in np.radians([*range(0, 180, 13), 45]):
        normal = np.array([np.sin(angle), np.cos(angle)])
        points = se.find_edge_points(
            special.ndtr((y * normal[0] + x * normal[1] - 0.3) / blur), **scale
        )
        inner = (np.abs(points.coordinates - 40) < 20).all(axis=1)
        errors = (points.coordinates[inner] - 40) @ normal - 0.3
        assert inner.sum() >= 38
        assert np.sqrt(np.mean(errors**2)) <= 0.005
        assert_allclose(points.normals[inner] @ normal, 1, atol=1e-5)


@pytest.mark.parametrize("scale", [{}, {"size": 7}, {"sigma": 2}])
@pytest.mark.parametrize("spacing", [(1, 1), (1, 0.5), (0.4, 1)])
@pytest.mark.parametrize("radius", [20, 33.3])
def test_a_disc_has_its_area_and_perimeter_within_three_thousandths(radius, spacing, scale):
    shape = tuple(int(2 * (radius + 10) / step) for step in spacing)
    centre = np.array(shape) / 2 + (0.3, -0.1)
    for disc in (
        ball(shape, centre, radius, spacing, 1),
        covered_disc(shape, centre, radius, spacing),
    ):
        table = se.measure_contours(
            se.find_edge_contours(disc, spacing=spacing, **scale), spacing=spacing
        )
        assert table["closed"].tolist() == [True]
        assert_allclose(table["area"], np.pi * radius**2, rtol=0.003)
        assert_allclose(table["length"], 2 * np.pi * radius, rtol=0.003)
        assert_allclose(
            [table["centroid-0"][0], table["centroid-1"][0]], centre * spacing, atol=0.02
        )


@pytest.mark.parametrize("spacing", [(1, 1, 1), (2, 1, 1)])
@pytest.mark.parametrize("scale", [{}, {"size": 7}])
def test_points_on_a_sphere_lie_within_a_tenth_of_a_voxel(spacing, scale):
    shape = tuple(48 // step for step in spacing)
    centre = np.array(shape) / 2 + (0.2, -0.3, 0.4)
    points = se.find_edge_points(ball(shape, centre, 14, spacing, 1.2), spacing=spacing, **scale)
    outward = (points.coordinates - centre) * spacing
    radii = np.linalg.norm(outward, axis=1)
    assert len(points) > 1000
    assert np.sqrt(np.mean((radii - 14) ** 2)) <= 0.1
    assert np.mean(np.sum(points.normals * -outward / radii[:, None], axis=1)) > 0.99


def test_points_follow_the_pixels_of_canny_with_looped_axes():
    stack = textured((25, 3, 30))
    options = {"axes": (2, 0), "spacing": (2, 1), "size": 5}
    edges = se.canny(stack, high_threshold=3, **options)
    points = se.find_edge_points(stack, high_threshold=3, **options)
    assert np.abs(points.coordinates - np.argwhere(edges)).max() <= 1
    gx, gy = se.gradient(stack, **options)[:, edges]
    assert_allclose(points.normals * points.strength[:, None], np.c_[gy, 0 * gy, gx], atol=1e-4)


def test_a_step_between_pixels_lies_half_way_even_at_the_border():
    for column in (1, 10):
        image = np.tile(np.arange(20) >= column, (9, 1))
        (line,) = se.find_edge_contours(image, **CONTRAST)
        assert_allclose(line, [(y, column - 0.5) for y in range(9)], atol=1e-4)


@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_the_brighter_side_lies_to_the_left(axes):
    image = np.tile(np.arange(20) >= 10, (9, 1))  # Going down the page, left is to the right.
    (line,) = se.find_edge_contours(image, axes=axes, **CONTRAST)
    (inverted,) = se.find_edge_contours(~image, axes=axes, **CONTRAST)
    assert line[[0, -1], 0].tolist() == [0, 8]
    assert inverted[[0, -1], 0].tolist() == [8, 0]


@given(seed=st.integers(0, 1000), noise=st.sampled_from([0, 0.03, 0.08]), colour=st.booleans())
def test_a_noisy_disc_gives_one_closed_contour(seed, noise, colour):
    rng = np.random.default_rng(seed)
    disc = ball((70, 70), rng.uniform(34, 36, 2), rng.uniform(8, 28))
    image = np.dstack([disc, 1 - disc] if colour else [disc])
    image = image + noise * rng.normal(size=image.shape)
    (contour,) = se.find_edge_contours(image, channel_axis=-1, min_length=3, **CONTRAST)
    assert_array_equal(contour[0], contour[-1])
    assert np.hypot(*np.diff(contour, axis=0).T).max() < 2.3


def test_corners_and_thin_bars_stay_in_one_contour():
    image = np.zeros((40, 60))
    image[5:20, 5:30] = image[28:31, 10:50] = 1
    table = se.measure_contours(se.find_edge_contours(image, size=5, **CONTRAST))
    assert table["closed"].tolist() == [True, True]
    assert_allclose(table["area"][0], 15 * 25, rtol=0.01)


def test_min_length_is_in_units_of_spacing():
    image = ball((60, 90), (30, 25), 20, blur=1) + ball((60, 90), (30, 70), 8, blur=1)
    counts = [
        len(se.find_edge_contours(image, spacing=0.5, min_length=length, **CONTRAST))
        for length in (24, 26, 62, 64)  # The perimeters are 25.1 and 62.8.
    ]
    assert counts == [2, 1, 1, 0]


@pytest.mark.parametrize(
    ("image", "mask"),
    [
        (np.full((20, 20), 7), None),
        (np.full((20, 20), np.nan), None),
        (textured((20, 20)), np.zeros((20, 20), bool)),
        (np.zeros((0, 20)), None),
    ],
)
def test_nothing_to_see_gives_no_edges_and_empty_tables(image, mask):
    assert not se.canny(image, mask=mask).any()
    points = se.find_edge_points(image, mask=mask)
    assert points.coordinates.shape == points.normals.shape == (0, 2)
    table = se.measure_contours(se.find_edge_contours(image, mask=mask, min_length=1))
    assert {name: column.shape for name, column in table.items()} == dict.fromkeys(
        ["length", "closed", "area", "centroid-0", "centroid-1"], (0,)
    )


def test_contours_of_a_volume_are_refused():
    with pytest.raises(ValueError, match="find_edge_points"):
        se.find_edge_contours(np.zeros((9, 9, 9)))


def test_measurements_of_known_shapes():
    triangle, corner, dot = [(0, 0), (0, 8), (3, 0), (0, 0)], [(0, 0), (0, 2), (3, 2)], [(5, 5)]
    table = se.measure_contours([triangle, corner, dot, triangle[::-1]], spacing=(1, 0.5))
    assert_allclose(table["length"], [12, 4, 0, 12])
    assert table["closed"].tolist() == [True, False, False, True]
    assert_allclose(table["area"], [6, np.nan, np.nan, 6])
    assert_allclose(table["centroid-0"], [1, 4.5 / 4, 5, 1])
    assert_allclose(table["centroid-1"], [4 / 3, 3.5 / 4, 2.5, 4 / 3])


def test_scikit_images_contours_can_be_measured():
    contours = measure.find_contours(ball((90, 90), (45, 45), 30, blur=2), 0.5)
    assert_allclose(se.measure_contours(contours)["area"], np.pi * 900, rtol=0.001)


@pytest.mark.parametrize("contours", [np.zeros((4, 2)), [np.zeros((4, 3))], [[(0, np.nan)]], None])
def test_what_is_no_list_of_contours_is_refused(contours):
    with pytest.raises((ValueError, TypeError), match="contours"):
        se.measure_contours(contours)


def junction(shape, angle, turn, levels):
    """Return three regions that meet in a T, and a point well inside each."""
    y, x = (np.indices(shape)[-2:].T - np.array(shape[-2:]) / 2 + 0.3).T
    if len(shape) == 3:
        x = x + 0.3 * (np.indices(shape)[0] - shape[0] / 2)
    bar = y * np.cos(turn) + x * np.sin(turn) > 0
    stem = y * np.cos(turn + angle) + x * np.sin(turn + angle) > 0
    regions = np.where(bar, 0, 1 + stem)
    depths = [ndimage.distance_transform_edt(np.pad(regions == k, 1)) for k in range(3)]
    inside = [tuple(np.subtract(np.unravel_index(d.argmax(), d.shape), 1)) for d in depths]
    return ndimage.gaussian_filter(np.choose(regions, levels).astype(float), 0.6), inside


@pytest.mark.parametrize("levels", [(0, 100, 130), (0, 60, 200), (100, 0, 200), (0, 200, 220)])
@pytest.mark.parametrize(
    ("shape", "size"), [((80, 80), 5), ((80, 80), 7), ((80, 80), 19), ((24, 50, 50), 7)]
)
def test_closing_gaps_separates_the_regions_of_a_t_junction(shape, size, levels):
    options = {"size": size, "high_threshold": 12, "threshold_units": "contrast"}
    for angle, turn in np.radians([(90, 0), (90, 20), (90, 45), (65, 10), (110, 70)]):
        image, inside = junction(shape, angle, turn, levels)
        edges = se.canny(image, close_gaps=True, **options)
        labels, _ = ndimage.label(~edges)
        assert len({labels[point] for point in inside} - {0}) == 3
        plain = se.canny(image, **options)
        assert (edges >= plain).all()
        assert edges.sum() <= (1.15 if len(shape) == 2 else 1.3) * plain.sum()


def test_a_gap_is_closed_only_up_to_the_length_asked():
    from smoothedge._edges.gaps import close_gaps

    edges = np.zeros((21, 40), bool)
    edges[10, :15] = edges[10, 20:] = True
    assert not close_gaps(edges, None, 4).any()
    assert_array_equal(np.argwhere(close_gaps(edges, None, 5)), [(10, x) for x in range(15, 20)])


def test_closing_gaps_closes_the_contour():
    image = ball((70, 70), (35, 35), 22, blur=0.7)
    y, x = np.mgrid[:70, :70]
    image *= 1 - 0.5 * np.exp(-((y - 35) ** 2) / 60) * (x > 35)  # The outline fades on the right.
    options = {"low_threshold": 0.48, "high_threshold": 0.7, "threshold_units": "contrast"}
    assert se.measure_contours(se.find_edge_contours(image, **options))["closed"].tolist() == [
        False
    ]
    table = se.measure_contours(se.find_edge_contours(image, close_gaps=12, **options))
    assert table["closed"].tolist() == [True]
    assert_allclose(table["area"], np.pi * 22**2, rtol=0.02)
