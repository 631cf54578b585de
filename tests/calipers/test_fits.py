"""The fits find the true shape from a rough guess."""

import numpy as np
import pytest
from blurred import X, Y, along, bar, disc, drawn, ellipse, heading, noise, perimeter, skull, step
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, spatial

from smoothedge import caliper, fit_circle, fit_ellipse, fit_line, io, plot

CENTRE, GUESS = np.array([31.3, 32.6]), ((30, 34), 14)
DISC = disc(CENTRE, 15)


def burred(height):
    """A disc of radius 18, of whose rim the fifth around the x axis stands out by `height`."""

    def inside(y, x):
        distances = np.hypot(y - CENTRE[0], x - CENTRE[1])
        return distances < 18 + height * (x - CENTRE[1] > np.cos(np.pi / 5) * distances)

    return drawn(inside)


@settings(max_examples=10)
@given(st.floats(4, 22), st.floats(0, 1), st.floats(0.8, 1.2), st.floats(0.5, 1.3))
def test_a_hole_has_its_true_radius_despite_blur(radius, phase, scale, blur):
    centre = CENTRE + phase
    fit = fit_circle(1 - disc(centre, radius, blur), np.add(centre, (1, -1.5)), radius * scale)
    assert_allclose([*fit.center, fit.radius], [*centre, radius], atol=0.02)
    assert_allclose(fit.contrast, 1, atol=0.05)
    assert np.abs(fit.residuals).max() < 0.05


@pytest.mark.parametrize("height", [0.6, 2, -3, 99])
def test_a_damaged_fifth_of_the_rim_is_ignored(height, rng):
    fit = fit_circle(burred(height) + noise(rng, 0.02), (30, 34), 17)
    assert_allclose([*fit.center, fit.radius], [*CENTRE, 18], atol=0.03)
    assert 0.6 < fit.coverage < 0.85
    if height < 9:
        damaged = np.cos(fit.angles) > 0.9
        assert not fit.inliers[damaged].any()
        assert_allclose(np.median(fit.residuals[damaged]), height, atol=0.15)


@pytest.mark.parametrize(
    "image",
    [
        DISC[:, :34],
        np.where(X > 40, np.nan, DISC),
        np.where(X > 44, 3, DISC),
        np.maximum(DISC, disc((31, 59), 10)),
        DISC - disc(CENTRE, 10),
        DISC + 0.02 * X,
        DISC * 1e200,
        np.rint(DISC * 30).astype(np.uint8),
    ],
    ids=["cut", "nan", "covered", "neighbour", "ring", "slope", "huge", "rounded"],
)
def test_a_circle_is_found_whatever_surrounds_it(image):
    fit = fit_circle(image, *GUESS)
    assert_allclose([*fit.center, fit.radius], [*CENTRE, 15], atol=0.03)


@pytest.mark.parametrize(("lobes", "height"), [(7, 2.5), (9, 2)])
def test_a_whole_rim_is_fitted_though_it_is_scalloped(lobes, height, rng):
    def inside(y, x):
        y, x = y - CENTRE[0], x - CENTRE[1]
        return np.hypot(y, x) < 20 + height * np.sin(lobes * np.arctan2(y, x))

    image = drawn(inside) + noise(rng, 0.03)
    assert_allclose(fit_circle(image, (30, 34), 19).radius, 20, atol=0.1)
    assert_allclose(fit_ellipse(image, (30, 34), (19, 22)).semi_axes, 20, atol=0.2)


def test_polarity_picks_a_side_of_a_thin_wall():
    wall = DISC - disc(CENTRE, 12.5)
    radii = [fit_circle(wall, *GUESS, polarity=each).radius for each in ("rising", "falling")]
    assert_allclose(radii, [12.5, 15], atol=0.03)


@settings(max_examples=5)
@given(st.floats(-3, 3), st.floats(10, 20), st.floats(0.9, 1.1))
def test_an_ellipse_has_its_true_axes_in_the_order_of_the_guess(angle, first, scale):
    def inside(y, x):
        u, v = np.tensordot(
            heading(angle + np.array([0, np.pi / 2])).T, [y - CENTRE[0], x - CENTRE[1]], 1
        )
        return np.hypot(u / first, v / 24) < 1

    guess = np.add(CENTRE, (1, -2)), (first * scale / 2, 12 / scale), angle + 0.1
    fit = fit_ellipse(drawn(inside), *guess, spacing=0.5)
    assert_allclose([*fit.center, *2 * fit.semi_axes], [*CENTRE, first, 24], atol=0.03)
    assert fit.angle == pytest.approx(angle, abs=0.005)
    length = perimeter(ellipse(CENTRE, (first, 24), angle, 2000)) / 2
    assert_allclose([fit.circumference, fit.area], [length, np.pi * first * 6], rtol=0.002)
    assert (fit.ridge, fit.cut) == (False, False)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_thin_line_is_fitted_along_its_middle(sign, rng):
    rim = spatial.KDTree(ellipse(CENTRE, (25, 17), 0.4, 2000))
    ring = sign * np.exp(-(rim.query(np.dstack([Y, X]))[0] ** 2) / 4)
    fit = fit_ellipse(ring + noise(rng, 0.05), (30, 34), (23, 18.5), 0.3)
    assert_allclose(fit.semi_axes, (25, 17), atol=0.1)
    assert fit.ridge
    line = fit_line(sign * bar(Y - 30.3, 1) + noise(rng, 0.02), (28, 5), (29, 59))
    assert_allclose(line.ends[:, 0], 30.3, atol=0.05)


@pytest.mark.parametrize("scale", [0.88, 1.1])
def test_a_wide_ridge_in_speckle_is_measured_on_its_outer_side(scale, rng):
    centre, semi_axes = np.array([110, 140]), np.array([110, 90])
    image, length = (
        skull(rng, centre, semi_axes, 0.3),
        perimeter(ellipse(centre, semi_axes, 0.3, 999)),
    )
    oval = fit_ellipse(image, centre + 6, scale * semi_axes, 0.2)
    circle = fit_circle(image, centre - 6, scale * 100)
    assert_allclose([oval.circumference, circle.circumference], length, rtol=0.02)


def test_a_shape_that_the_border_or_a_mask_cuts_is_marked():
    images = [DISC, DISC[:, :40], np.where(X > 40, np.nan, DISC)]
    assert [fit_circle(image, *GUESS).cut for image in images] == [False, True, True]
    assert [fit_line(step(Y - 30), (30, 5), (31, end)).cut for end in (59, 80)] == [False, True]


def test_search_bounds_how_far_the_edge_may_be():
    assert fit_circle(DISC, CENTRE, 10, search=6).radius == pytest.approx(15, abs=0.02)
    with pytest.raises(ValueError, match="within 3 of the guess"):
        fit_circle(DISC, CENTRE, 10, search=3)


def test_an_oval_has_no_outliers_and_an_uncertain_radius(rng):
    oval = drawn(lambda y, x: np.hypot((y - CENTRE[0]) / 18, (x - CENTRE[1]) / 21) < 1)
    fit = fit_circle(oval + noise(rng, 0.02), CENTRE, 19)
    assert_allclose([*fit.center, fit.radius], [*CENTRE, 19.5], atol=0.2)
    assert fit.radius_uncertainty > 0.15


@pytest.mark.parametrize("blur_in_pixels", [True, False])
def test_shapes_are_right_on_oblong_pixels(blur_in_pixels):
    spacing = np.array([0.5, 0.25])
    image = disc(CENTRE, 3, 0.35, spacing)
    if blur_in_pixels:
        image = drawn(lambda y, x: np.hypot((y - CENTRE[0]) / 2, (x - CENTRE[1]) / 4) < 3)
    fit = fit_circle(image, (31, 34), 2.7, spacing=spacing)
    assert_allclose(fit.radius, 3, atol=0.01)
    assert_allclose(fit.center, CENTRE, atol=0.02)
    edge = step(along(CENTRE, 0.1 + np.pi / 2))
    angle = fit_line(edge, (30, 5), (32, 60), spacing=spacing).angle
    assert_allclose(np.tan(angle), 2 * np.tan(0.1), atol=1e-3)


@settings(max_examples=10)
@given(st.floats(-3.1, 3.1), st.floats(-4, 4), st.floats(-4, 4))
def test_a_line_has_its_true_angle(angle, first, last):
    right = heading(angle + np.pi / 2)
    ends = CENTRE + np.outer([-22, 22], heading(angle)) + np.outer([first, last], right)
    fit = fit_line(step(along(CENTRE, angle + np.pi / 2)), *ends, polarity="rising")
    assert_allclose(fit.angle, angle, atol=2e-4)
    assert_allclose(fit.ends, CENTRE + np.outer([-22, 22], heading(angle)), atol=0.01)
    assert_allclose(fit.point, CENTRE, atol=0.01)


def test_a_line_ignores_a_burr_a_gap_and_a_neighbour(rng):
    image = step(Y - 30.3 - 2 * (abs(X - 15) < 5)) * (abs(X - 45) > 4) + 2 * step(Y - 37)
    fit = fit_line(image + noise(rng, 0.02), (29, -20), (31, 80))
    assert_allclose(fit.ends[:, 0], 30.3, atol=0.05)
    assert_allclose(fit.residuals[abs(fit.coordinates[:, 1] - 15) < 3], 2, atol=0.15)


@pytest.mark.parametrize("correlation", [0, 1.5])
def test_uncertainties_match_the_scatter(correlation, rng):
    scores = []
    for _ in range(15):
        circle = fit_circle(DISC + noise(rng, 0.05, correlation), *GUESS)
        line = fit_line(step(Y - 30.3) + noise(rng, 0.05, correlation), (30, 5), (31, 59))
        oval = fit_ellipse(DISC + noise(rng, 0.05, correlation), CENTRE, (14, 16))
        scores += [
            (oval.circumference - 30 * np.pi) / oval.circumference_uncertainty,
            (circle.radius - 15) / circle.radius_uncertainty,
            *(circle.center - CENTRE) / circle.center_uncertainty,
            line.angle / line.angle_uncertainty,
            (line.point[0] - 30.3) / line.offset_uncertainty,
        ]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.25


def test_colour_and_lazy_images_are_fitted(recorded):
    image = recorded(np.pad(np.dstack([DISC, 1 - DISC]), [(0, 900), (0, 900), (0, 0)], "edge"))
    assert_allclose(fit_circle(image, *GUESS, channel_axis=2).radius, 15, atol=0.01)
    assert image.read <= 2 * 256**2


@pytest.mark.parametrize("kind", ["flat", "nan", "ramp", "white", "correlated", "across"])
def test_too_few_edge_points_are_an_error(kind, rng):
    image = {
        "flat": 0 * X,
        "nan": X * np.nan,
        "ramp": np.rint(0.3 * Y),
        "white": noise(rng, 1),
        "correlated": noise(rng, 1, 1.5),
        "across": step(X - 46),
    }[kind]
    with pytest.raises(ValueError, match="too few edge points for a circle"):
        fit_circle(image, *GUESS)
    with pytest.raises(ValueError, match="too few edge points for a line"):
        fit_line(image, (30, 5), (31, 59))
    with pytest.raises(ValueError, match="too few edge points for an ellipse"):
        fit_ellipse(image, (30, 34), (16, 12))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="outside the image"):
        fit_circle(DISC, (300, 30), 14)
    with pytest.raises(ValueError, match="radius must be finite and above 0"):
        fit_circle(DISC, CENTRE, 0)
    with pytest.raises(ValueError, match="semi_axes must be two lengths"):
        fit_ellipse(DISC, CENTRE, 15)
    with pytest.raises(ValueError, match="angle must be finite"):
        fit_ellipse(DISC, CENTRE, (15, 15), np.nan)
    with pytest.raises(ValueError, match="must have 2 spatial axes"):
        fit_line(np.zeros((9, 9, 9)), (0, 0), (5, 5))


def test_plots_show_the_edges_and_the_ignored_points():
    found = caliper(bar(X - 20, 0.8) + step(X - 40), (32, 0), (32, 63))
    profile, *edges = plot.profile(found, ax=Figure().subplots()).lines
    assert_array_equal(profile.get_ydata(), found.profile)
    assert [line.get_xdata()[0] for line in edges] == found.distances.tolist()
    assert [line.get_linestyle() for line in edges] == ["--", "--", "-"]

    fit = fit_circle(burred(2), CENTRE, 18)
    ax = plot.residuals(fit, unit="mm", ax=Figure().subplots())
    assert_array_equal(ax.lines[1].get_ydata(), fit.residuals[~fit.inliers])
    assert ax.get_ylabel() == "residual (mm)"
    with pytest.raises(TypeError, match="must come from fit_circle or fit_line"):
        plot.residuals(found)

    oval = fit_ellipse(DISC, CENTRE, (14, 16))
    drawn_rim = plot.edges(DISC, oval, ax=Figure().subplots()).collections[0].get_segments()[0]
    assert_allclose(np.hypot(*(drawn_rim[:, ::-1] - CENTRE).T), 15, atol=0.02)
    assert_array_equal(
        plot.residuals(oval, ax=Figure().subplots()).lines[0].get_ydata(),
        oval.residuals[oval.inliers],
    )


def test_the_aorta_is_found_from_any_rough_guess(samples, rng):
    ct = io.read(samples / "ct_abdomen.dcm").data
    lumen = ndimage.label(ct > 130)[0]
    radius = np.sqrt(np.count_nonzero(lumen == lumen[237, 267]) / np.pi)
    for _ in range(5):
        fit = fit_circle(ct, rng.uniform((235, 265.5), (238, 269)), rng.uniform(8, 11))
        assert abs(fit.radius - radius) < 2 * fit.radius_uncertainty < 1.5


@pytest.mark.parametrize("pixel", [1e-7, 1e5])
def test_the_unit_of_spacing_only_scales_lengths(pixel, rng):
    def lengths(spacing):
        circle = fit_circle(image, (30, 34), 14 * spacing, spacing=spacing)
        line = fit_line(image, (56, 5), (59, 59), spacing=spacing)
        found = caliper(image, (28, 5), (35, 59), spacing=spacing)
        values = [circle.radius, circle.radius_uncertainty, line.offset_uncertainty]
        return np.array([*values, *found.widths, *found.uncertainties]) / spacing

    image = DISC + step(Y - 57.3) + noise(rng, 0.03)
    assert_allclose(lengths(pixel), lengths(1), rtol=0.01)


def test_bits_of_several_edges_are_no_circle(samples):
    ct = io.read(samples / "ct_abdomen.dcm").data
    for centre in [(205, 240), (315, 240), (150, 350)]:
        with pytest.raises(ValueError, match="too few edge points"):
            fit_circle(ct, centre, 18)
