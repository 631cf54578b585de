"""Found objects are checked on scenes whose objects are known."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from skimage import data

from smoothedge import label_objects
from smoothedge._objects.labelling import bytes_needed, find_labels

from balls import ball

Y, X = np.mgrid[:110, :160]
#: Centre and radius. The second and third overlap, and the last is cut by the border.
DISCS = [(25, 25, 12), (30, 75, 14), (34, 99, 13), (80, 30, 18), (80, 90, 6), (70, 156, 13)]
COVERS = np.array([np.hypot(Y - y, X - x) < radius for y, x, radius in DISCS])
SCENE = COVERS.any(axis=0)


def recorded(scene, noise=0.03):
    image = ndimage.gaussian_filter(scene.astype(float), 1)
    return image + noise * np.random.default_rng(0).normal(size=scene.shape)


def assert_finds(labels, covers, overlap=0.85):
    assert labels.max() == len(covers)
    for cover in covers:
        found = labels == np.bincount(labels[cover]).argmax()
        assert (found & cover).sum() / (found | cover).sum() > overlap


TEXTURE = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SCENE.shape), 1)
IMAGES = {
    "bright": recorded(SCENE),
    "dark": recorded(~SCENE),
    "noisy": recorded(SCENE, 0.35),
    "boolean": SCENE,
    "textured": recorded(SCENE * (1 + TEXTURE)),
    "on a slope": recorded(SCENE + X / 25),
    "in a vignette": recorded((2 - SCENE) * np.exp(-((X - 70) ** 2 + (Y - 50) ** 2) / 8000), 0.01),
    "dim and bright": recorded(SCENE * np.where(Y > 55, 1, 5)),
    "tiny values": recorded(SCENE) * 1e-30,
}


@pytest.mark.parametrize("name", IMAGES)
def test_every_object_is_found(name):
    assert_finds(label_objects(IMAGES[name]), COVERS, 0.6 if name == "textured" else 0.85)


def test_objects_of_another_hue_are_found():
    red, blue = SCENE & (Y > 55), SCENE & (Y <= 55)
    image = np.stack([recorded(red), recorded(~SCENE), recorded(blue)], axis=-1)
    assert_finds(label_objects(image, channel_axis=-1), COVERS)


def test_polarity_chooses_between_bright_and_dark_objects():
    image = recorded(SCENE * np.where(Y > 55, 1, -1))
    assert_finds(label_objects(image, polarity="dark"), COVERS[:3])
    assert_finds(label_objects(image, polarity="bright"), COVERS[3:])


def test_small_objects_and_those_at_the_border_can_be_left_out():
    image = IMAGES["bright"]
    assert_finds(label_objects(image, min_size=50, spacing=0.5), COVERS[[0, 1, 2, 3, 5]])
    assert_finds(label_objects(image[None], exclude_border=True)[0], COVERS[:5])


@pytest.mark.parametrize("spacing", [1e-30, 1e30])
def test_unit_of_length_does_not_matter(spacing):
    assert_finds(label_objects(IMAGES["bright"], spacing=spacing), COVERS)


def test_masked_pixels_affect_nothing():
    mask = Y < 55
    labels = label_objects(np.where(mask, IMAGES["bright"], 1e9), mask=mask)
    assert_finds(labels, COVERS[:3])
    np.testing.assert_array_equal(labels, label_objects(np.where(mask, IMAGES["bright"], np.nan)))


@pytest.mark.parametrize("value", [1e4, 1e8, -3e38])
def test_hot_pixel_hides_no_object(value):
    image = recorded(COVERS[4]).astype(np.float32)
    image[10, 3] = value
    assert_finds(label_objects(image, min_size=60), COVERS[[4]])


def test_object_that_the_mask_cuts_is_left_out_with_those_at_the_border():
    assert_finds(
        label_objects(IMAGES["bright"], mask=X > 25, exclude_border=True), COVERS[[1, 2, 4]]
    )


def test_tightly_packed_discs_are_parted():
    centres = [(y, x) for y in (30, 53, 76) for x in (40, 63, 86, 109)]
    covers = np.array([np.hypot(Y - y, X - x) < 12 for y, x in centres])
    assert_finds(label_objects(recorded(covers.any(axis=0))), covers)


def test_lone_speck_and_lone_blob_are_one_object_each():
    speck = np.pad(ball(3, (1, 1)), 200)
    assert np.bincount(label_objects(recorded(speck)).ravel())[1:] == pytest.approx([28], abs=5)
    assert label_objects(recorded(np.exp(-((Y - 50) ** 2 + (X - 70) ** 2) / 200))).max() == 1


def test_rod_and_ring_stay_whole():
    covers = np.array(
        [np.hypot((Y - 20) / 5, (X - 80) / 50) < 1, abs(np.hypot(Y - 70, X - 80) - 24) < 5]
    )
    assert_finds(label_objects(recorded(covers.any(axis=0)), polarity="bright"), covers)


RADIUS = np.hypot(Y - 55, X - 80)
LEAF = np.hypot((Y - 55) / 45, (X - 80) / 72) < 1
PERFORATED = {
    "washer": abs(RADIUS - 32) < 14,
    "thin ring": abs(RADIUS - 42) < 4,
    "pinhole": (RADIUS < 45) & (RADIUS > 4),
    "strip": (abs(Y - 55) < 22) & (abs(X - 80) < 72) & (np.hypot(Y - 55, (X + 7) % 35 - 17) > 11),
    "sieve": (abs(Y - 55) < 46) & (abs(X - 80) < 66) & (np.hypot(Y % 22 - 11, X % 20 - 10) > 7),
    "leaf": LEAF
    & ~ndimage.binary_opening(
        ndimage.binary_erosion(LEAF, iterations=6) & (ndimage.gaussian_filter(TEXTURE, 3) > 0.05),
        iterations=2,
    ),
}


@pytest.mark.parametrize("name", PERFORATED)
@pytest.mark.parametrize("sign", [1, -1])
def test_holes_that_show_the_background_stay_open_and_part_nothing(name, sign):
    assert_finds(label_objects(sign * recorded(PERFORATED[name])), [PERFORATED[name]], 0.97)


def test_washers_that_touch_are_two():
    covers = np.array([abs(np.hypot(Y - 55, X - x) - 23) < 11 for x in (47, 113)])
    assert_finds(label_objects(recorded(covers.any(axis=0))), covers, 0.95)


def test_plate_with_tunnels_is_one_object():
    z, y, x = np.ogrid[-12:12, -22:22, -36:36]
    plate = (abs(z) < 7) & (abs(y) < 16) & (abs(x) < 30) & (np.hypot(y, (x + 10) % 20 - 10) > 6)
    assert_finds(label_objects(recorded(plate)), [plate], 0.95)


@pytest.mark.parametrize("level", [0.45, 1.8])
def test_darker_or_brighter_spot_is_part_of_its_object(level):
    spots = (np.hypot(Y - 45, X - 70) < 8) | (np.hypot(Y - 70, X - 95) < 6)
    labels = label_objects(recorded(np.where(spots, level, RADIUS < 45)))
    assert_finds(labels, [RADIUS < 45], 0.98)


@pytest.mark.parametrize(
    ("radius", "table", "wall", "colony"),
    [(90, -1, 1, 1), (90, -1, 0, 0.3), (90, -2, 0.5, -0.7), (90, 2, -1, 0.7), (115, -2, 0, -0.7)],
    ids=["bright", "faint", "dark", "on a light table", "filling the picture"],
)
def test_colonies_are_found_and_not_their_dish(radius, table, wall, colony):
    y, x = np.mgrid[-100:100, -100:100]
    places = [(r * np.cos(k * 2.4), r * np.sin(k * 2.4)) for k, r in enumerate(range(20, 76, 5))]
    covers = np.array([np.hypot(y - a, x - b) < 4 + k % 4 for k, (a, b) in enumerate(places)])
    out = np.hypot(y, x) - radius
    image = table * (out > 0) + wall * (abs(out) < 3) + colony * covers.any(axis=0)
    assert_finds(label_objects(recorded(image)), covers, 0.8)


def test_large_dish_takes_no_more_memory_than_is_stated():
    y, x = np.ogrid[-512:512, -512:512]
    colonies = (np.hypot(y % 128 - 64, x % 128 - 64) < 12) & (abs(y) < 256) & (abs(x) < 256)
    image = recorded(1.0 * (np.hypot(y, x) < 490) + colonies)
    label_objects(IMAGES["bright"])  # Compiling takes memory too.
    tracemalloc.start()
    count, peak = label_objects(image).max(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 16
    assert peak < bytes_needed(image.shape)
    assert bytes_needed((8192, 8192)) < 45 * 8192**2


def test_reason_tells_a_blank_image_from_options_that_leave_nothing():
    assert find_labels(IMAGES["bright"]).reason == ""
    assert "boundary" in find_labels(0 * SCENE).reason
    assert "min_size" in find_labels(IMAGES["bright"], min_size=1e6).reason


def test_photograph_of_24_coins_has_24_objects():
    assert label_objects(data.coins()).max() == 24


@pytest.mark.parametrize("blur", [0, 1.5])
@pytest.mark.parametrize("spacing", [(1, 1), (1, 1, 1), (3, 0.8, 0.8)])
def test_blurred_ball_keeps_its_size(spacing, blur):
    labels = label_objects(ball(10, spacing, blur), spacing=spacing)
    assert labels.max() == 1
    expected = np.pi * (100 if len(spacing) == 2 else 4000 / 3)
    assert labels.sum() * np.prod(spacing) == pytest.approx(expected, rel=0.02)


def test_balls_that_touch_across_thick_slices_are_parted():
    z, y, x = np.ogrid[:60:2.5, :36, :36]
    covers = np.array([(z - c) ** 2 + (y - 18) ** 2 + (x - 18) ** 2 < 144 for c in (19, 40)])
    assert_finds(label_objects(covers.any(axis=0), spacing=(2.5, 1, 1)), covers)


@pytest.mark.parametrize(
    "image",
    [
        np.full((40, 50), 1e6, np.float32),
        np.full((40, 50), np.nan),
        np.zeros((0, 5)),
        X + 0.5 * Y,
        np.random.default_rng(0).normal(size=(300, 300)),
        np.random.default_rng(0).poisson(3, size=(30, 40, 50)),
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 0.7),
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(300, 300)), 4),
        ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(40, 40, 40)), 2),
    ],
    ids=[
        "constant",
        "masked",
        "empty",
        "ramp",
        "noise",
        "counts",
        "smooth noise",
        "clouds",
        "clouds in 3D",
    ],
)
def test_blank_image_has_no_objects(image):
    with pytest.warns(UserWarning, match="no object"):
        labels = label_objects(image, exclude_border=image.size == 0)
    assert labels.shape == image.shape
    assert not labels.any()


@pytest.mark.filterwarnings("ignore:label_objects found no object")
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(1, 1), (1, 30), (2, 2), (30, 40), (2, 20, 20)]))
def test_labels_count_from_one_without_gaps(seed, shape):
    rng = np.random.default_rng(seed)
    image = ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(0, 3)) > 0
    mask = rng.random(shape) < rng.choice([0.7, 1])
    labels = label_objects(image, mask=mask)
    assert np.bincount(labels.ravel())[1:].all()
    assert not labels[~mask].any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"polarity": "brigt"}, "did you mean 'bright'"),
        ({"min_size": -1}, "min_size"),
        ({"mask": np.ones((3, 3))}, "mask must have the image's shape"),
        ({"channel_axis": 0}, "2 or 3 spatial axes"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        label_objects(SCENE, **options)
