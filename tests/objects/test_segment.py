"""Outlines are checked on scenes whose object is known."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import smoothedge
from smoothedge import segment
from smoothedge._objects.inputs import check_prompts, open_scan
from smoothedge._objects.segmentation import outline_object

from balls import ball

Y, X = np.mgrid[:120, :150]
R = np.hypot(Y - 60, X - 70)
BOX = np.s_[22:98, 32:108]


def recorded(scene, noise=0.05):
    image = ndimage.gaussian_filter(scene.astype(float), 1)
    return image + noise * np.random.default_rng(0).normal(size=scene.shape)


def dice(found, truth):
    return 2 * (found & truth).sum() / (found.sum() + truth.sum())


@pytest.mark.parametrize("prompt", ["box", "click"])
@pytest.mark.parametrize("blur", [0, 2])
@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (3, 0.8, 0.8)])
def test_blurred_ball_keeps_its_size(spacing, blur, prompt):
    image = 40 - 300 * ball(10, spacing, blur, margin=10)
    middle, reach = np.array(image.shape) // 2, np.ceil(14 / np.array(spacing)).astype(int)
    box = tuple(map(slice, middle - reach, middle + reach + 1))
    prompts = {"box": box} if prompt == "box" else {"inside": [middle + 1]}
    size = segment(image, spacing=spacing, **prompts).sum() * np.prod(spacing)
    assert size == pytest.approx(np.pi * (100 if len(spacing) == 2 else 4000 / 3), rel=0.02)


SHAPES = {
    "disc": (R < 30, (50, 85)),
    "speck": (R < 6, (60, 70)),
    "bar": ((abs(Y - 60) < 6) & (abs(X - 70) < 55), (60, 30)),
    "square": ((abs(Y - 60) < 25) & (abs(X - 70) < 25), (60, 70)),
    "horseshoe": ((abs(R - 35) < 7) & (Y < 75), (25, 70)),
    "cut by the border": (np.hypot(Y - 5, X - 70) < 35, (15, 70)),
}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("margin", [None, 0, 6, 25])
def test_clear_shape_needs_one_click_or_any_box(name, margin):
    truth, click = SHAPES[name]
    prompts = {"inside": [click]}
    if margin is not None:
        sides = ndimage.find_objects(truth.view(np.uint8))[0]
        prompts = {"box": [slice(max(s.start - margin, 0), s.stop + margin) for s in sides]}
    assert dice(segment(recorded(truth), **prompts), truth) > 0.95


@pytest.mark.parametrize("prompts", [{"box": BOX}, {"inside": [(60, 65)]}])
@pytest.mark.parametrize(
    "scene",
    [
        (abs(R - 31) < 1.5) & ((X < 70) | (abs(Y - 60) > 6)),
        (R < 30) | ((abs(Y - 60) < 4) & (X > 70)) | (X > 125),
    ],
    ids=["broken line", "bridge"],
)
def test_gap_in_the_edge_does_not_leak(scene, prompts):
    assert dice(segment(recorded(scene), **prompts), R < 31) > 0.9


def noise(shape, grain):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), grain)
    return field / field.std()


@pytest.mark.parametrize("grain", [None, 0, 1, 2, 4])
@pytest.mark.parametrize("shape", [(64, 64), (200, 200), (36, 36, 36)])
def test_box_on_a_constant_or_on_noise_holds_no_object(shape, grain):
    image = np.full(shape, 7) if grain is None else noise(shape, grain)
    with pytest.warns(UserWarning, match="no object"):
        assert not segment(image, box=[slice(n // 5, -n // 5) for n in shape]).any()


@pytest.mark.parametrize("image", [X + 0.5 * Y, noise(R.shape, 0), noise(R.shape, 1.5)])
def test_click_on_a_ramp_or_on_noise_gives_only_its_pixel(image):
    with pytest.warns(UserWarning, match="no object"):
        assert np.argwhere(segment(image, inside=[(60, 70)])).tolist() == [[60, 70]]


@pytest.mark.parametrize(
    "image",
    [
        0.7 * (R < 30) + noise(R.shape, 0),
        2.5 * (R < 30) + noise(R.shape, 1.5),
        np.exp(-(R**2) / 900),
    ],
    ids=["faint", "in coarse noise", "soft"],
)
def test_object_with_little_evidence_is_still_outlined(image):
    assert dice(segment(image, box=BOX), R < 30) > 0.75


def test_colours_of_equal_brightness_are_told_apart():
    image = np.stack([recorded(R < 25), recorded(R >= 25), np.zeros(R.shape)])
    assert dice(segment(image, box=BOX, channel_axis=0), R < 25) > 0.98


def test_click_corrects_its_neighbourhood_and_nothing_else():
    # The object is half dark, and touches a neighbour that is as bright as its other half.
    neighbour = np.hypot(Y - 35, X - 45) < 16
    dark = (R < 30) & (X > 80)
    image = recorded(((R < 30) | neighbour) - 0.9 * dark)
    first = segment(image, box=BOX)
    added = segment(image, box=BOX, inside=[(60, 91)])
    assert first[dark].mean() < 0.5 < 0.8 < added[dark].mean()
    assert (added != first)[:, :60].mean() < 0.01
    removed = segment(image, box=BOX, inside=[(60, 91)], outside=[(32, 42)])
    assert removed[neighbour & (R > 33)].mean() < 0.1
    assert dice(removed, R < 30) > 0.93


@pytest.mark.filterwarnings("ignore:segment found no object")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(1, 1), (1, 9), (2, 3), (40, 25), (130, 70), (1, 20, 20), (2, 9, 14)]),
    st.booleans(),
)
def test_clicks_are_always_obeyed(seed, shape, with_box):
    rng = np.random.default_rng(seed)
    image = ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(0, 3)) * rng.integers(2)
    image.setflags(write=False)
    pixels = np.argwhere(np.ones(shape))[rng.permutation(image.size)[: rng.integers(1, 9)]]
    inside, outside = np.split(pixels, [rng.integers(1, len(pixels) + 1)])
    starts = rng.integers(shape)
    box = tuple(map(slice, starts, rng.integers(starts, shape) + 1)) if with_box else None
    spacing = tuple(rng.choice([0.3, 1, 5], len(shape)))
    mask = segment(image, box=box, inside=inside, outside=outside, spacing=spacing)
    assert (mask.shape, mask.dtype) == (shape, bool)
    assert mask[tuple(inside.T)].all()
    assert not mask[tuple(outside.T)].any()


def test_clicks_beside_a_clear_edge_leave_no_specks_or_pinholes():
    disc = ndimage.zoom(1.0 * (R < 30), 4, order=1)
    mask = segment(disc, box=np.s_[88:392, 128:432], inside=[(241, 405)], outside=[(241, 166)])
    assert ndimage.label(mask)[1] == ndimage.label(~mask)[1] == 1
    assert mask[241, 405] > mask[241, 166]


def test_scribbles_choose_one_of_two_objects_that_touch():
    left, right = np.hypot(Y - 60, X - 50) < 25, np.hypot(Y - 60, X - 95) < 25
    inside, outside = (Y == 60) & (abs(X - 50) < 15), (X == 95) & (abs(Y - 60) < 15)
    assert dice(segment(recorded(left | right), inside=inside, outside=outside), left) > 0.95


def test_click_on_a_ring_takes_the_ring():
    truth = abs(R - 40) < 6
    assert dice(segment(recorded(truth), inside=[(60, 110)]), truth) > 0.95


@pytest.mark.parametrize("hole", [10, 22])
def test_box_takes_holes_in_until_they_are_clicked(hole):
    truth = (R < 30) & (hole < R)
    assert dice(segment(recorded(truth), box=BOX), R < 30) > 0.98
    assert dice(segment(recorded(truth), box=BOX, outside=[(60, 70)]), truth) > 0.96


def test_box_on_one_slice_outlines_that_slice():
    volume = np.stack([recorded(radius > R) for radius in (20, 25, 30)])
    mask = segment(volume, box=(slice(1, 2), *BOX), outside=[(0, 60, 70)])
    np.testing.assert_array_equal(mask[1], segment(volume[1], box=BOX))
    assert mask.sum() == mask[1].sum()


@pytest.mark.parametrize(
    "change",
    [
        lambda image: image.astype(">i8") + 10**12,
        lambda image: image * 1e-30,
        lambda image: image.astype(np.float32) * 1e30,
        lambda image: image.astype(np.float16),
        lambda image: np.asfortranarray(image.astype(np.uint16)),
    ],
)
def test_dtype_offset_and_gain_do_not_matter(change):
    image = np.round(300 * recorded(R < 30, 0.15)) + 500
    assert dice(segment(change(image), box=BOX), segment(image, box=BOX)) > 0.999


def test_only_masked_pixels_are_left_out():
    image, lost = recorded(R < 30), (abs(X - 75) < 2) | ((Y == 50) & (X == 60))
    image[lost] = np.nan
    mask = segment(image, box=BOX)
    assert not mask[lost].any()
    assert dice(mask, (R < 30) & ~lost) > 0.99


class Huge:
    """A terapixel image that is made as it is read."""

    shape, dtype, pixels_read = (10**6, 10**6), np.dtype(float), 0

    def __getitem__(self, box):
        y, x = np.ogrid[box]
        self.pixels_read += y.size * x.size
        return 1.0 * (np.hypot(y - 5000, x - 7000) < 20)


@pytest.mark.parametrize(
    "prompts", [{"box": np.s_[4970:5030, 6970:7030]}, {"inside": [(5000, 7005)]}]
)
def test_only_the_surroundings_are_read(prompts):
    image = Huge()
    found = outline_object(open_scan(image, None, None, 1), check_prompts(image.shape, **prompts))
    assert found.mask.sum() == pytest.approx(np.pi * 400, rel=0.01)
    assert image.pixels_read < 300**2


def test_dask_and_zarr_give_the_same_outline():
    image = recorded(R < 30)
    for module, convert in (("dask.array", "from_array"), ("zarr", "array")):
        lazy = getattr(pytest.importorskip(module), convert)(image, chunks=(32, 32))
        np.testing.assert_array_equal(segment(lazy, box=BOX), segment(image, box=BOX))


def test_tight_box_gives_the_same_kidney_as_a_loose_one():
    ct = smoothedge.io.read(Path(smoothedge.__file__).parent / "sample_data/ct_abdomen.dcm").data
    loose = segment(ct, box=np.s_[152:245, 168:238])
    assert dice(segment(ct, box=np.s_[161:234, 171:237]), loose) > 0.96


def test_spleen_of_the_sample_is_outlined_without_its_neighbours():
    ct = smoothedge.io.read(Path(smoothedge.__file__).parent / "sample_data/ct_abdomen.dcm")
    mask = segment(ct.data, box=np.s_[165:265, 335:410], spacing=ct.spacing)
    # Fat is below 0 HU, and the ribs beside the spleen are above 300.
    assert mask.sum() > 2500
    assert ((ct.data[mask] > 0) & (ct.data[mask] < 300)).mean() > 0.96


@pytest.mark.parametrize(
    ("prompts", "message"),
    [
        ({}, "a box or a point"),
        ({"inside": [], "outside": [(1, 1)]}, "a box or a point"),
        ({"inside": [(120, 3)]}, r"\(120, 3\) is outside the image"),
        ({"box": BOX, "outside": [(-1, 3)]}, "outside the image"),
        ({"inside": [(np.nan, 3)]}, "outside the image"),
        ({"inside": [(1, 2, 3)]}, "2 indices each"),
        ({"inside": [(5, 5)], "outside": [(5.2, 4.9)]}, r"contradict each other: \(5, 5\)"),
        ({"inside": np.ones((5, 5), bool)}, "another grid"),
        ({"inside": np.ones(R.shape, int)}, "pass inside > 0"),
        ({"box": np.s_[30:30, 0:9]}, "box is empty"),
        ({"box": np.s_[50:30, 0:9]}, "box is empty"),
        ({"box": np.s_[130:140, 0:9]}, "outside the image"),
        ({"box": np.s_[-3:40, 0:9]}, "outside the image"),
        ({"box": np.s_[0:9:2, 0:9]}, "no step"),
        ({"box": (slice(0, 9),)}, "each of 2"),
        ({"box": (1, 2, 3, 4)}, "tuple of slices"),
    ],
)
def test_bad_prompts_are_named(prompts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        segment(R, **prompts)


def test_photograph_needs_its_channel_axis():
    with pytest.raises(ValueError, match="channel_axis=-1"):
        segment(np.zeros((20, 20, 3)), inside=[(5, 5)])
