"""`caliper` finds the edges on a line, where they are, and says how sure it is."""

import tracemalloc

import numpy as np
import pytest
from blurred import BLUR, X, Y, along, bar, disc, heading, noise, step
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from smoothedge import caliper, io

START, END = (32, 2), (32, 62)
BAR, EDGES = bar(X - 32.3, 8), [26.3, 34.3]
angles, phases = st.floats(0, 2 * np.pi), st.floats(0, 1)


def across(image, centre, angle, **options):
    return caliper(image, centre - 20 * heading(angle), centre + 20 * heading(angle), **options)


@settings(max_examples=20)
@given(angles, phases, st.floats(2, 14))
def test_a_bar_keeps_its_width_at_any_angle(angle, phase, width):
    centre = np.array([31.6, 31 + phase])
    found = across(bar(along(centre, angle), width), centre, angle)
    assert_allclose(found.distances, [20 - width / 2, 20 + width / 2], atol=0.01)
    assert_allclose(found.contrasts, [1, -1], atol=0.02)
    assert_allclose(found.blurs, BLUR, atol=0.01)
    assert_allclose(found.coordinates.mean(axis=0), centre, atol=0.01)
    assert found.resolved.all()


@pytest.mark.parametrize("correlation", [0, 1.5])
def test_two_uncertainties_cover_the_truth_and_scatter_is_near_the_bound(correlation, rng):
    errors, uncertainties = [], []
    for _ in range(100):
        centre, angle = 31 + rng.random(2), rng.uniform(0, np.pi)
        image = bar(along(centre, angle), 14) + noise(rng, 0.05, correlation)
        found = across(image, centre, angle)
        errors.append([*(found.distances - [13, 27]), *(found.widths - 14)])
        uncertainties.append([*found.uncertainties, *found.width_uncertainties])
    assert 0.9 <= np.mean(np.abs(errors) < 2 * np.array(uncertainties)) <= 0.99
    if not correlation:
        cramer_rao = 0.05 * np.sqrt(2 * np.sqrt(np.pi) * BLUR / 5)
        assert np.std(np.array(errors)[:, :2]) < 1.3 * cramer_rao


def test_any_two_edges_have_a_distance_and_the_line_has_a_length(rng):
    image = bar(X - 20, 3) + bar(X - 45, 6) + noise(rng, 0.02)
    found = caliper(image, START, END, spacing=0.5)
    assert (found.length, found.reason) == (30, "")
    value, uncertainty = found.between(0, -1)
    assert abs(value - (48 - 18.5) / 2) < 3 * uncertainty
    assert uncertainty == pytest.approx(np.hypot(*found.uncertainties[[0, 3]]))
    # The sides of a thin bar have correlated errors.
    thin = found.between(1, 0)
    assert thin == pytest.approx((found.widths[0], found.width_uncertainties[0]))
    assert thin.uncertainty**2 == pytest.approx([1, -1] @ found.covariance[:2, :2] @ [1, -1])
    assert thin.uncertainty > 1.1 * np.hypot(*found.uncertainties[:2])
    with pytest.raises(IndexError, match="the line crosses 4"):
        found.between(0, 4)


@pytest.mark.parametrize("grain", [0, 1.2, 2.5])
def test_a_back_light_has_no_edges_however_long_the_line(grain, rng):
    x = np.arange(700.0)
    light = 8 + 220 * np.exp(-(((x - 330) / 500) ** 2)) * (1 - bar(x - 350, 100, 1.2))
    image = np.rint(light * (1 + noise(rng, 0.02, grain, (70, 700))))
    for half in (70, 340):
        found = caliper(image, (35, 350 - half), (35, 350 + half))
        assert_allclose(found.coordinates[:, 1], [300, 400], atol=0.2)


def test_plain_background_changes_no_edge_of_a_busy_image(samples, rng):
    busy = io.read(samples / "camera.png").data[300:380, 200:330]
    image = np.pad(busy * 1.0, [(0, 0), (200, 200)], "edge") + rng.normal(0, 1, (80, 530))
    short, long = (caliper(image, (40, 200 - more), (40, 330 + more)) for more in (0, 190.4))
    assert len(short.distances) > 4
    assert_allclose(long.coordinates, short.coordinates, atol=0.01)


def test_a_faint_edge_is_found_where_it_continues_a_clear_one(rng):
    def times_found(contrast):
        images = (contrast * step(X - 32.3, 1) + field for field in fields)
        return sum(np.any(abs(caliper(each, START, END).distances - 30.3) < 2) for each in images)

    fields = [noise(rng, 0.1, 1.5) for _ in range(8)]
    assert times_found(0.4 + 0.8 * step(25 - Y, 2)) >= times_found(0.4) + 3


def test_memory_grows_like_the_length(rng):
    def peak(length):
        image = np.tile(np.sin(np.arange(length) / 2), (9, 1)) + rng.normal(0, 0.01, (9, length))
        tracemalloc.start()
        found = caliper(image, (4, 0), (4, length))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert abs(len(found.distances) - length / (2 * np.pi)) < 3
        return most

    assert peak(1200) < 4 * peak(300)


def test_an_edge_that_the_border_or_a_mask_cuts_is_marked():
    assert caliper(BAR, START, END).cut.tolist() == [False, False]
    assert caliper(BAR, (1, 2), (1, 62)).cut.tolist() == [True, True]
    assert caliper(BAR[:, :39], START, END).cut.tolist() == [False, True]
    assert caliper(np.where((Y == 33) & (X < 29), np.nan, BAR), START, END).cut.tolist() == [
        True,
        False,
    ]


def test_edges_too_close_to_tell_apart_are_flagged_and_uncertain():
    found = caliper(bar(X - 32.3, 0.8) + step(X - 50), START, END)
    assert found.resolved.tolist() == [False, False, True]
    assert abs(found.widths[0] - 0.8) < 2 * found.width_uncertainties[0]


def test_a_known_blur_makes_a_thin_bar_more_certain(rng):
    image = bar(X - 32.3, 2) + noise(rng, 0.04)
    free, known = (caliper(image, START, END, blur=blur) for blur in (None, BLUR))
    assert known.width_uncertainties[0] < 0.7 * free.width_uncertainties[0]
    assert abs(known.widths[0] - 2) < 3 * known.width_uncertainties[0]


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (step(X - 30) + step(X - 33) + step(X - 37), [28, 31, 35]),
        (sum(bar(X - k * 6.1, 3.05) for k in range(-1, 13)), np.arange(1, 20) * 3.05 - 0.475),
        (step(X - 30.4, 5), [28.4]),
        (np.clip(X - 29.8, 0, 1), [28.3]),
        (BAR + 0.03 * X - 0.02 * Y, EDGES),
        ((BAR + 1) * (1 + 0.01 * X), EDGES),
        (disc((32, 32.3), 8), [22.3, 38.3]),
        (bar(along((32, 32.3), np.pi / 3), 8), [22.3, 38.3]),
    ],
    ids=["stairs", "grating", "soft", "area-sampled", "slope", "fading", "curved", "oblique"],
)
def test_other_shapes_of_edge_are_placed_right(image, expected):
    assert_allclose(caliper(image, START, END).distances, expected, atol=0.03)


@pytest.mark.parametrize(
    "image",
    [
        BAR * 1e200,
        (BAR * 1e-30).astype(np.float32),
        BAR + 1e9,
        np.rint(BAR * 200 + 20).astype(np.uint8),
        np.rint(BAR * 900 - 1000).astype(">i2"),
        BAR.astype(np.float16),
        BAR.tolist(),
    ],
    ids=["huge", "tiny", "offset", "uint8", "big-endian", "float16", "list"],
)
def test_gain_offset_and_dtype_change_nothing(image):
    found = caliper(image, START, END)
    assert_allclose(found.distances, EDGES, atol=0.01)
    assert_allclose(found.contrasts[0], np.ptp(np.array(image, float)), rtol=0.01)
    assert_allclose(found.profile, np.array(image, float)[32, 2:63], rtol=1e-9)


def test_a_mask_has_its_edges_between_pixels():
    assert_allclose(caliper(BAR > 0.5, START, END).distances, [26.5, 34.5], atol=1e-3)


@pytest.mark.parametrize(
    "image",
    [0 * X, 0 * X + 1e6, 0.3 * X + Y, np.rint(0.13 * X), np.rint(1.3 * X) / 255, X**2, X * np.nan],
    ids=["zero", "constant", "ramp", "rounded ramp", "scaled ramp", "parabola", "nan"],
)
def test_a_line_with_no_edge_gives_an_empty_result(image):
    found = caliper(image, START, (40, 60))
    assert found.distances.shape == found.widths.shape == found.width_uncertainties.shape == (0,)
    assert found.coordinates.shape == (0, 2)
    assert ("masked pixels" if np.isnan(image).all() else "no edge") in found.reason


@pytest.mark.parametrize("correlation", [0, 1, 2])
def test_noise_has_no_edges_even_beside_padding(correlation, rng):
    for _ in range(10):
        field = noise(rng, 1, correlation)
        assert not len(caliper(field, START, (40, 60)).distances)
    assert not len(caliper(field * (X > 36), (32, 42), END).distances)


def test_photon_noise_in_a_bright_object_is_no_edge(rng):
    for _ in range(5):
        assert len(caliper(rng.poisson(3 + 300 * bar(X - 32, 24)), START, END).distances) == 2


@pytest.mark.parametrize(("radius", "neighbour"), [(7, 0), (10, 0), (10, 300)])
def test_photon_noise_in_a_small_disc_is_no_edge(radius, neighbour, rng):
    light = 2 + 50 * disc((32, 32), radius) + neighbour * disc((8, 32), 6)
    for _ in range(6):
        found = caliper(rng.poisson(light), START, END)
        assert_allclose(found.distances, [30 - radius, 30 + radius], atol=0.5)


@pytest.mark.parametrize("rate", [0.001, 0.005, 0.03])
def test_sparse_counts_have_no_edges_but_those_of_an_object(rate, rng):
    light = np.full((64, 400), rate)
    light[:, 200:240] = 10
    found = caliper(rng.poisson(light), (32, 0), (32, 399))
    assert_allclose(found.distances, [199.5, 239.5], atol=0.5)


def test_a_single_noisy_row_has_no_edges(rng):
    assert not len(caliper(rng.normal(size=(1, 200)), (0, 0), (0, 199)).distances)


def test_width_brings_out_a_faint_edge(rng):
    image = 0.7 * step(X - 32.3) + noise(rng, 0.5)
    assert not len(caliper(image, START, END, width=1).distances)
    assert_allclose(caliper(image, START, END, width=41).distances, [30.3], atol=0.5)


def test_polarity_and_contrast_select_edges():
    image = BAR + 0.2 * step(X - 50) + 0.005 * step(X - 12)
    for options, expected in [
        ({"polarity": "rising"}, [26.3, 48]),
        ({"polarity": "falling"}, [34.3]),
        ({"min_contrast": 0.5}, EDGES),
        ({"min_contrast": 0}, [10, *EDGES, 48]),
    ]:
        assert_allclose(caliper(image, START, END, **options).distances, expected, atol=0.02)
    assert "polarity and contrast" in caliper(image, START, END, min_contrast=2).reason
    assert_allclose(caliper(image, END, START, polarity="rising").distances, [25.7], atol=0.01)


def test_a_line_uses_what_is_valid():
    image = BAR + step(X - 50)
    image[:, 10:15], image[32, 28], image[31, 30:], image[:, 47:54] = np.nan, np.nan, np.inf, np.nan
    for form in (image, np.ma.masked_array(np.nan_to_num(image, posinf=9), ~np.isfinite(image))):
        found = caliper(form, (32, -100), (32, 200))
        assert_allclose(found.coordinates[:, 1], [28.3, 36.3], atol=0.01)
    assert np.isnan(found.profile[[0, 112, -1]]).all()
    assert not len(caliper(BAR, (200, 0), (300, 9)).distances)
    assert_allclose(caliper(BAR[:1], (0, 2), (0, 62)).distances, EDGES, atol=0.01)


@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 0, 0), (1, 2, 2)])
def test_a_slab_in_thick_slices_is_measured_in_millimetres(direction):
    spacing, centre = np.array([2.5, 0.8, 0.8]), np.array([9.3, 24.2, 23.6])
    normal = direction / np.linalg.norm(direction)
    depth = (np.moveaxis(np.indices((20, 48, 48)), 0, -1) - centre) * spacing @ normal
    ends = centre + np.outer([-15, 15], normal / spacing)
    found = caliper(bar(depth, 14, 1.6), *ends, spacing=spacing)
    assert_allclose(found.distances, [8, 22], atol=0.03)


def test_colours_of_equal_brightness_have_an_edge(rng):
    image = np.stack([BAR, 1 - BAR, step(X - 50)]) + rng.normal(0, 0.01, (3, *X.shape))
    found = caliper(image, START, END, channel_axis=0)
    assert_allclose(found.distances, [*EDGES, 48], atol=0.03)
    assert_allclose(np.abs(found.contrasts), [2**0.5, 2**0.5, 1], atol=0.02)
    assert found.profile.shape == (61, 3)


def test_grey_stored_as_colour_is_no_more_certain(rng):
    image = BAR + noise(rng, 0.05)
    colour = caliper(np.dstack([image] * 3), START, END, channel_axis=-1)
    assert_allclose(colour.uncertainties, caliper(image, START, END).uncertainties, rtol=0.1)


def test_a_lazy_image_is_read_only_along_the_line(recorded):
    row = np.pad(BAR[0], (0, 20_000))
    image = recorded(np.broadcast_to(row, (20_000, len(row))))
    assert_allclose(caliper(image, (9000, 2), (9000, 62)).distances, EDGES, atol=0.01)
    assert image.read < 300_000


def test_dask_and_zarr_give_the_same_as_numpy(rng):
    dask, zarr = pytest.importorskip("dask.array"), pytest.importorskip("zarr")
    image = BAR + noise(rng, 0.05)
    for lazy in (dask.from_array(image, chunks=20), zarr.array(image, chunks=(20, 20))):
        assert_array_equal(
            caliper(lazy, START, END).distances, caliper(image, START, END).distances
        )


def test_the_aorta_is_as_wide_as_at_half_its_height(samples):
    ct = io.read(samples / "ct_abdomen.dcm")
    found = caliper(ct.data, (222, 267), (249, 267), spacing=ct.spacing, min_contrast=100)
    column = ct.data[222:250, 266:269].mean(axis=1)
    lumen = np.median(column[10:20])
    rise = np.interp((column[3] + lumen) / 2, column[4:9], np.arange(4, 9))
    fall = np.interp((column[26] + lumen) / 2, column[25:20:-1], np.arange(25, 20, -1))
    assert_allclose(found.widths, (fall - rise) * ct.spacing[0], atol=0.3)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((BAR, START, START), {}, "start and end must differ"),
        ((BAR, (1, 2, 3), END), {}, "start must be 2 finite array indices"),
        ((BAR, START, (np.nan, 2)), {}, "end must be 2 finite"),
        ((BAR[0], (0,), (9,)), {}, "2 or 3 spatial axes"),
        ((BAR[:0], START, END), {}, "must have pixels"),
        ((np.dstack([BAR] * 3), START, END), {}, "channel_axis=-1"),
        ((BAR, START, END), {"width": -1}, "width must be finite and above 0"),
        ((BAR, START, END), {"blur": 0.7, "spacing": 5}, "blur must be at least 1.44"),
        ((BAR, START, (32, 1e9)), {}, "1,000 times as long as the image"),
        ((BAR, START, END), {"polarity": "raising"}, "did you mean 'rising'"),
    ],
)
def test_bad_arguments_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        caliper(*arguments, **options)


@settings(max_examples=20)
@given(angles, st.integers(15, 60))
def test_a_ramp_has_no_edge_at_any_length(angle, length):
    assert not len(caliper(along((0, 0), angle), START, (36, 2 + length)).distances)
