"""Centre lines, against curves whose course, length and width are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial import KDTree

import smoothedge
from smoothedge import find_centerlines
from smoothedge._centerlines.scale_space import MEDIAN_ALONG

from lines import asphalt, crack, discs, drawn, field, helix, length_of, segment, waves
from scores import f_score

WIDTHS = (2, 3, 5, 8, 12)
BAR = drawn((64, 128), segment((20, 15), (44, 110)), 4)


def pixels_of(curves, shape):
    marked = np.zeros(shape, bool)
    for curve in curves:
        # One pixel a column, so that both sides of a comparison are equally thin.
        y, x = curve[np.argsort(curve[:, 1])].T
        columns = np.arange(np.ceil(x[0]), x[-1], dtype=int)
        marked[np.rint(np.interp(columns, x, y)).astype(int), columns] = True
    return marked


def distances(points, curve):
    finer = ndimage.zoom(curve, (10, 1), order=1)
    return KDTree(finer).query(points)[0]


@pytest.mark.parametrize("blur", [0, 0.7])
@pytest.mark.parametrize("sign", [1, -1])
def test_noisy_curves_of_many_widths_are_measured(sign, blur):
    rng = np.random.default_rng(11)
    clean, curves = waves(WIDTHS, rng)
    image = 50 * (sign * ndimage.gaussian_filter(clean, blur) + field(clean.shape, 0, rng) / 5)
    lines = sorted(find_centerlines(image), key=lambda line: line.points[:, 0].mean())
    assert len(lines) == len(WIDTHS)
    found = pixels_of([line.points for line in lines], image.shape)
    assert f_score(found, pixels_of(curves, image.shape)) >= 0.95
    for line, curve, width in zip(lines, curves, WIDTHS, strict=True):
        assert line.polarity == ("bright" if sign > 0 else "dark")
        assert distances(line.points, curve).mean() < 0.2
        assert line.length == pytest.approx(length_of(curve), rel=0.02)
        assert line.widths.mean() == pytest.approx(width, rel=0.1, abs=0.5)
        assert line.contrast == pytest.approx(50, rel=0.2)


@pytest.mark.parametrize("diameter", [3, 8])
def test_a_helix_in_thick_slices_is_measured_in_its_units(diameter):
    clean, curve = helix(diameter)
    volume = clean + field(clean.shape, 0, np.random.default_rng(1)) / 5
    (line,) = find_centerlines(volume, spacing=(1, 0.5, 0.5))
    assert line.length == pytest.approx(length_of(curve) / 2, rel=0.03)
    assert line.widths.mean() == pytest.approx(diameter / 2, rel=0.15)
    assert distances(line.points * (2, 1, 1), curve).mean() < 0.2


NO_LINES = {
    "constant": lambda rng: np.full((64, 64), 7),
    "white noise": lambda rng: field((400, 400), 0, rng),
    "smooth noise": lambda rng: field((400, 400), 2, rng),
    "noise in a volume": lambda rng: field((40, 64, 64), 1, rng),
    "asphalt": lambda rng: asphalt((400, 400), rng),
    "discs": lambda rng: discs((320, 480), rng),
    "noisy discs": lambda rng: discs((320, 480), rng) + field((320, 480), 0, rng) / 20,
    "step": lambda rng: np.tri(200, 200, 20) + field((200, 200), 0, rng) / 20,
    "sharpened step": lambda rng: 1.5 * np.tri(200) - ndimage.gaussian_filter(np.tri(200), 2) / 2,
    "sheet": lambda rng: np.broadcast_to(np.abs(np.arange(48) - 20) < 2, (48, 48, 48)),
    "tiny": lambda rng: rng.random((2, 9)),
    "empty": lambda rng: np.zeros((0, 9)),
}


@pytest.mark.parametrize("kind", NO_LINES)
def test_there_is_no_line_in(kind):
    assert find_centerlines(NO_LINES[kind](np.random.default_rng(2))) == []


def test_a_crack_is_found_in_asphalt():
    rng = np.random.default_rng(3)
    depth, curve = crack((200, 400), rng)
    lines = find_centerlines(asphalt(depth.shape, rng) - 3.5 * depth)
    found = pixels_of([line.points for line in lines], depth.shape)
    assert f_score(found, pixels_of([curve], depth.shape), 2) > 0.8


@pytest.mark.parametrize(("end", "count"), [((60, 80), 3), ((110, 80), 4)], ids=["T", "X"])
@pytest.mark.parametrize("width", [3, 10])
def test_lines_end_at_their_junction(end, count, width):
    trunk = drawn((120, 160), segment((60, 10), (60, 150)), width)
    lines = find_centerlines(np.maximum(trunk, drawn((120, 160), segment((10, 80), end), 3)))
    expected = [70, 70, 50, 50][:count]
    assert [line.length for line in lines] == pytest.approx(expected, abs=2)
    shared = set.intersection(*({*map(tuple, line.points[[0, -1]])} for line in lines))
    assert [*shared] == [pytest.approx((60, 80), abs=1)]


def test_a_ring_is_closed_and_not_shrunk():
    turn = np.linspace(0, 2 * np.pi, 1000)
    (ring,) = find_centerlines(drawn((96, 96), 48 + 25 * np.c_[np.sin(turn), np.cos(turn)], 8))
    assert ring.points[0] == pytest.approx(ring.points[-1])
    assert ring.length == pytest.approx(50 * np.pi, rel=0.005)


def test_a_line_between_unequal_backgrounds_is_not_shifted():
    profile = np.select([np.arange(64) < 30, np.arange(64) < 36], [0.0, 1.0], 0.5)
    (line,) = find_centerlines(np.tile(ndimage.gaussian_filter(profile, 0.7), (128, 1)))
    assert line.points[:, 1] == pytest.approx(32.5, abs=0.1)
    assert line.widths == pytest.approx(6, abs=0.2)
    assert line.length == pytest.approx(127, abs=1)


def test_a_gaussian_line_has_its_width_at_half_height():
    profile = np.exp(-((np.arange(128) - 60.3) ** 2) / (2 * 3**2))
    (line,) = find_centerlines(np.tile(profile, (200, 1)))
    assert line.points[:, 1] == pytest.approx(60.3, abs=0.05)
    assert line.widths == pytest.approx(3 * np.sqrt(8 * np.log(2)), rel=0.05)


def test_a_cut_end_is_not_shortened():
    image = np.zeros((64, 200))
    image[26:36, 30:170] = 1
    (line,) = find_centerlines(image)
    assert line.length == pytest.approx(140, abs=1)


@pytest.mark.parametrize("width", [2, 8])
def test_a_plain_gap_is_not_bridged(width):
    image = np.zeros((64, 300))
    image[30 : 30 + width, 20:280] = 1
    image[:, 148 - width : 152 + width] = 0
    lengths = [line.length for line in find_centerlines(image)]
    assert lengths == pytest.approx([128 - width] * 2, abs=2)


def test_close_parallel_lines_stay_apart():
    image = np.tile(np.arange(80) % 8 // 3 == 1, (100, 1))
    columns = sorted(
        line.points[:, 1].mean() for line in find_centerlines(image, polarity="bright")
    )
    assert columns == pytest.approx(np.arange(4, 80, 8), abs=0.1)


@settings(max_examples=10)
@given(st.sampled_from([1e-30, -3.0, 1e30]), st.floats(-1e4, 1e4), st.booleans(), st.floats(0.1, 9))
def test_gain_offset_order_and_unit_change_nothing(gain, offset, transposed, spacing):
    (plain,) = find_centerlines(BAR)
    image = gain * (BAR + offset)
    (line,) = find_centerlines(image.T if transposed else image, spacing=spacing)
    assert line.length == pytest.approx(plain.length * spacing, rel=0.01)
    assert line.widths.mean() == pytest.approx(plain.widths.mean() * spacing, rel=0.02)
    assert line.contrast == pytest.approx(abs(gain), rel=0.05)


def test_masked_pixels_hold_no_line_and_affect_none():
    mask = np.broadcast_to(np.arange(128) < 70, BAR.shape)
    (line,) = find_centerlines(BAR, mask=mask)
    (same,) = find_centerlines(np.where(mask, BAR, np.nan))
    assert line.points == pytest.approx(same.points)
    assert line.points[:, 1].max() == pytest.approx(69, abs=1)


def test_a_no_data_value_leaves_distant_lines_alone():
    image = np.pad(BAR, ((0, 0), (0, 400))) + field((64, 528), 0, np.random.default_rng(4)) / 10
    (plain,) = find_centerlines(image)
    image[5, -5] = -3e38
    (line,) = find_centerlines(image)
    assert line.length == pytest.approx(plain.length, rel=0.01)


def test_a_line_of_another_hue_is_found():
    (line,) = find_centerlines(100 + BAR[..., None] * [30, -30, 0], channel_axis=-1)
    assert line.widths.mean() == pytest.approx(4, rel=0.1)


def test_the_options_choose_among_lines():
    image = np.vstack([BAR, -BAR / 2, drawn((64, 128), segment((30, 40), (30, 80)), 2)])
    assert [line.polarity for line in find_centerlines(image)] == ["bright", "bright"]
    assert [line.points[0, 0] // 64 for line in find_centerlines(image, polarity="dark")] == [1]
    assert len(find_centerlines(image, min_length=50)) == 1
    wide = drawn((96, 256), segment((48, 20), (48, 236)), 20)
    assert [len(find_centerlines(wide, sigma=sigma)) for sigma in (1, 8, (1, 8))] == [0, 1, 1]
    faint = BAR + field(BAR.shape, 0, np.random.default_rng(5))
    assert [len(find_centerlines(faint, sensitivity=each)) for each in (0.25, 1.5)] == [0, 1]


def test_the_retina_gives_a_tree_of_dark_vessels(samples):
    photograph = smoothedge.io.read(samples / "retina.jpg").data[::2, ::2]
    lines = find_centerlines(photograph, channel_axis=-1)
    points = np.rint(np.concatenate([line.points for line in lines])).astype(int)
    green = photograph[..., 1].astype(float)
    darker = (ndimage.uniform_filter(green, 15) > green)[tuple(points.T)]
    assert lines[0].polarity == "dark"
    assert darker.mean() > 0.9
    assert sum(line.length for line in lines) > 8 * len(photograph)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.zeros((20, 20, 3)), {}, "channel_axis"),
        (np.zeros(20), {}, "one 2D image or one volume"),
        (BAR, {"polarity": "light"}, "polarity"),
        (BAR, {"sigma": 2, "spacing": 0.01}, "units of spacing"),
        (BAR, {"sensitivity": 0}, "sensitivity"),
        (BAR, {"mask": np.ones((3, 3))}, "mask must have shape"),
    ],
)
def test_bad_arguments_are_named(image, options, message):
    with pytest.raises(ValueError, match=message):
        find_centerlines(image, **options)


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_unit_of_the_grain_is_that_of_gaussian_noise(ndim):
    # In isotropic noise, fxx, fxy and the covariance of fxx with fyy have variances of 3 : 1 : 1.
    rng = np.random.default_rng(0)
    mixed = rng.normal(size=(20_000, ndim, ndim))
    trace = rng.normal(size=(20_000, 1, 1)) * np.eye(ndim)
    hessians = ((mixed + mixed.swapaxes(1, 2)) / 2**0.5 + trace) / 3**0.5
    least = np.abs(np.linalg.eigvalsh(hessians)).min(1)
    assert np.median(least) == pytest.approx(MEDIAN_ALONG[ndim], abs=0.01)
