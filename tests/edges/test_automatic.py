import io

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from PIL import Image
from scipy import ndimage, special
from skimage import feature, morphology

from smoothedge import (
    canny,
    edge_probability,
    estimate_canny_parameters,
    find_edge_contours,
    gradient,
    measure_contours,
)
from smoothedge._edges.automatic import boundary_probability, network, take_sample, views
from smoothedge._edges.colour import Highlights
from smoothedge._edges.masked_image import MaskedImage
from smoothedge.io import read

import scores

LAB = {"channel_axis": -1, "color_space": "lab"}


def noise(shape, seed=0, grain=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), grain)
    return values / values.std()


def distance(shape, centre=None, spacing=1):
    centre = np.array(shape) / 2 - 0.3 if centre is None else centre
    axes = zip(np.indices(shape, sparse=True), centre, np.resize(spacing, len(shape)), strict=True)
    return np.sqrt(sum((step * (axis - middle)) ** 2 for axis, middle, step in axes))


def disc(side=128, radius=30):
    return 1.0 * (distance((side, side)) < radius)


def shapes():
    """Steps of 1, 2 and 5."""
    image = np.zeros((160, 200))
    image[distance(image.shape, (50, 50)) < 30] = 1
    image[distance(image.shape, (110, 140)) < 35] = 5
    image[100:140, 20:80] = -2
    return image


def outline(levels):
    steps = [np.diff(levels, axis=a, append=levels.take([-1], a)) for a in range(levels.ndim)]
    return np.any(steps, axis=0)


def near(edges):
    return ndimage.binary_dilation(edges, ndimage.generate_binary_structure(edges.ndim, 2))


def recall(edges, levels):
    return near(edges)[outline(levels)].mean()


def f_score(edges, levels):
    """Match the edges one to one with the outline, in a volume on its middle slices."""
    if edges.ndim == 3:
        middles = [(slice(None),) * axis + (side // 2,) for axis, side in enumerate(edges.shape)]
        return np.mean([f_score(morphology.thin(edges[at]), levels[at]) for at in middles])
    return scores.f_score(edges, morphology.thin(outline(levels)))


def overlap(edges, levels):
    """Return the F score where any pixel may match many, which forgives the steps of a line."""
    precision = near(outline(levels))[edges].mean()
    return 2 * precision * recall(edges, levels) / (precision + recall(edges, levels))


def values_of(chosen):
    return [chosen.low_threshold, chosen.high_threshold, chosen.noise]


@pytest.fixture(scope="module")
def ct(samples):
    return read(samples / "ct_abdomen.dcm").data


@pytest.fixture(scope="module")
def brain(samples):
    volume = read(samples / "mri_brain.nii.gz").data
    return (volume / volume.max()).astype(np.float32)


@pytest.mark.parametrize("level", [0, 0.1, 0.25, 0.5])
@pytest.mark.parametrize("blur", [0, 1])
def test_white_noise_up_to_half_the_weakest_step_leaves_the_edges_nearly_perfect(level, blur):
    image = ndimage.gaussian_filter(shapes(), blur) + level * noise((160, 200))
    assert f_score(canny(image), shapes()) > 0.97


@pytest.mark.parametrize("grain", [0.7, 1.5])
def test_correlated_noise_is_within_0_06_of_a_tuned_scikit_image(grain):
    image = shapes() + 0.3 * noise((160, 200), grain=grain)
    tuned = max(
        f_score(feature.canny(image, sigma, 0.6 * high, high, mode="nearest"), shapes())
        for sigma in (1, 2, 3)
        for high in np.geomspace(0.5, 4, 8)
    )
    assert f_score(canny(image), shapes()) > tuned - 0.06


def test_noise_that_grows_with_brightness_gives_no_edges_in_the_bright_part():
    image = np.random.default_rng(0).poisson(2 + 200 * disc(200, 60))
    assert f_score(canny(image), disc(200, 60)) > 0.97


@pytest.mark.parametrize("level", [0, 0.1])
def test_edges_that_fill_the_picture_are_not_taken_for_noise(level):
    board = (np.indices((128, 128)) // 8).sum(axis=0) % 2
    image = ndimage.gaussian_filter(1.0 * board, 0.8) + level * noise(board.shape)
    assert overlap(canny(image), board) > 0.97
    assert f_score(canny(image), board) > 0.85  # Where two borders cross, the gradient is 0.


@pytest.mark.parametrize("centre", [(255, 163), (208, 380)], ids=["liver", "spleen"])
@pytest.mark.parametrize("step", [60, -60])
def test_a_60_hu_disc_inside_an_organ_is_outlined(ct, centre, step):
    lesion = distance(ct.shape, centre) < 9
    assert recall(canny(ct + step * lesion), lesion) >= 0.85


@pytest.mark.parametrize("least", [-900, -500])
def test_a_mask_around_the_body_does_not_hide_the_disc(ct, least):
    lesion = distance(ct.shape, (255, 163)) < 9
    assert recall(canny(ct + 60 * lesion, mask=ct > least), lesion) >= 0.85


@pytest.mark.parametrize("seed", [(255, 163), (212, 388)], ids=["liver", "spleen"])
def test_organs_are_outlined_and_quiet_inside(ct, seed):
    smooth = ndimage.gaussian_filter(ct.astype(float), 2)
    regions, _ = ndimage.label(
        ndimage.binary_opening(abs(smooth - smooth[seed]) < 20, iterations=4)
    )
    organ, edges = ndimage.binary_fill_holes(regions == regions[seed]), canny(ct)
    # What little there is inside outlines vessels.
    assert edges[ndimage.binary_erosion(organ, iterations=3)].mean() < 0.025
    assert ndimage.binary_dilation(edges, iterations=5)[outline(organ)].mean() > 0.9


@pytest.mark.parametrize("index", [np.s_[45], np.s_[:, 110]], ids=["axial", "coronal"])
@pytest.mark.parametrize("level", [0, 0.02])
def test_a_smoothed_scan_keeps_the_edges_of_its_white_matter(brain, index, level):
    section = brain[index]
    smooth = ndimage.gaussian_filter(section + level * noise(section.shape), 2)
    assert steep_share(canny(smooth), smooth) > 0.9


def test_a_resampled_volume_keeps_the_edges_of_its_white_matter(brain):
    volume = ndimage.zoom(brain, (2, 1, 1), order=1)
    assert steep_share(canny(volume)[90], volume[90]) > 0.9


def steep_share(edges, section):
    """Return the share of scikit-image's clear edges in a slice of the brain that were found."""
    return near(edges)[feature.canny(section, 1, 0.15, 0.25)].mean()


@pytest.mark.parametrize("seed", range(3))
def test_texture_in_part_of_a_picture_does_not_hide_every_edge(seed):
    image = 0.02 * noise((160, 240), seed)
    image[:, :150] += noise((160, 150), seed + 1, grain=0.7)
    edges = canny(image, size=7)
    assert edges[:, :150].mean() > 0.01
    assert not edges[:, 160:].any()


def test_a_picture_full_of_textured_cells_has_its_walls_found():
    seeds = np.random.default_rng(3).uniform(0, 200, (70, 2))
    distances = np.sort([distance((200, 200), seed) for seed in seeds], axis=0)
    walls = distances[1] - distances[0] < 10
    image = ndimage.gaussian_filter(-90.0 * walls, 1.5) + 20 * noise(walls.shape, grain=1.5)
    edges = canny(image + 12 * noise(walls.shape, 1))
    assert overlap(edges, walls) > 0.75
    assert f_score(edges, walls) > 0.7


@pytest.mark.parametrize("grain", [0, 1, 2])
def test_smooth_noise_that_only_the_body_has_is_still_noise(grain):
    body = disc(256, 90)
    image = 20 * body + noise(body.shape, grain=grain) * np.where(body, 1, 0.1)
    assert f_score(canny(image), body) > 0.97


@pytest.mark.parametrize("shape", [(256, 256), (900, 900), (64, 64, 64)], ids=str)
@pytest.mark.parametrize("grain", [0, 1, 2])
def test_pure_noise_gives_at_most_one_edge_in_a_thousand_pixels(shape, grain):
    assert canny(noise(shape, grain=grain)).mean() <= 0.001


@pytest.mark.parametrize(
    ("shape", "spacing"),
    [((300, 300), (6, 1)), ((128, 32, 32), (1, 5, 5)), ((20, 96, 96), (6, 1, 1))],
)
def test_uneven_spacing_adds_no_edges_to_pure_noise(shape, spacing):
    assert canny(noise(shape), spacing=spacing).mean() <= 0.001


@pytest.mark.parametrize("size", [3, 19, 67, 301])
def test_borders_and_masks_add_no_edges_to_pure_noise(size):
    image = noise((300, 300))
    assert canny(image, size=size).mean() <= 0.001
    assert canny(image, size=size, mask=disc(300, 120)).mean() <= 0.001


@pytest.mark.parametrize(
    "image",
    [
        np.random.default_rng(0).poisson(0.1, (200, 200)),
        np.round(0.3 * noise((200, 200))),
        noise((200, 200)) > 0,
        np.clip(noise((200, 200)), 0, None),
        np.pad(noise((80, 80)), 100),
    ],
    ids=["few photons", "rounded", "binary", "saturated", "padded"],
)
def test_noise_with_flat_parts_is_still_noise(image):
    assert canny(image).mean() <= 0.001


@pytest.mark.parametrize(("size", "grain"), [(5, 0), (19, 0), (7, 1.5), (67, 0)])
def test_noise_is_the_deviation_of_a_component_of_the_gradient(size, grain):
    field = 0.1 * noise((400, 400), grain=grain)
    expected = gradient(field, size=size, spacing=0.5)[:, 20:-20, 20:-20].std()
    for given_too in ({}, {"high_threshold": 1.0}):
        chosen = estimate_canny_parameters(disc(400) + field, size=size, spacing=0.5, **given_too)
        assert chosen.size == size
        assert chosen.noise == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("level", [0, 0.3])
@pytest.mark.parametrize(
    ("gain", "offset"), [(-1, 0), (3.7, 1e6), (1, 1e9), (1e-30, 0), (1e30, 0), (-1e-250, 0)]
)
def test_gain_offset_and_inversion_change_nothing(level, gain, offset):
    image = shapes() + level * noise((160, 200))
    plain, changed = map(estimate_canny_parameters, (image, gain * image + offset))
    assert changed.size == plain.size
    assert np.divide(values_of(changed), abs(gain)) == pytest.approx(values_of(plain), rel=1e-3)


def test_dtype_and_workers_change_nothing(ct):
    for image in (ct, np.tile(ct, (2, 2))):
        expected = estimate_canny_parameters(image, workers=1)
        for dtype in (">i4", np.int64, np.float32, np.float64):
            assert estimate_canny_parameters(image.astype(dtype), workers=2) == expected


def test_a_large_image_is_sampled_alike_under_gain_offset_and_inversion(ct):
    image = np.tile(ct, (2, 2))
    plain, changed = map(estimate_canny_parameters, (image, 1e6 - 0.37 * image))
    assert changed.size == plain.size
    assert np.divide(values_of(changed), 0.37) == pytest.approx(values_of(plain), rel=1e-3)


def test_scaling_every_spacing_alike_only_changes_the_unit():
    image = shapes() + 0.3 * noise((160, 200))
    plain = estimate_canny_parameters(image, spacing=(2, 1))
    scaled = estimate_canny_parameters(image, spacing=(0.0014, 0.0007))
    assert scaled.size == plain.size
    assert plain.size[0] < plain.size[1]
    assert np.multiply(values_of(scaled), 0.0007) == pytest.approx(values_of(plain))


@pytest.mark.parametrize("level", [0, 0.05, 0.1])
def test_a_sphere_in_thick_slices_is_watertight(level):
    spacing = (3, 0.5, 0.5)
    sphere = distance((20, 96, 96), spacing=spacing) < 17
    regions, _ = ndimage.label(~canny(sphere + level * noise(sphere.shape), spacing=spacing))
    assert 0 != regions[10, 48, 48] != regions[0, 0, 0] != 0


@pytest.mark.parametrize("side", [128, 1000])
def test_masked_pixels_affect_nothing(side):
    image, mask = disc(side) + 0.2 * noise((side, side)), disc(side, 50) > 0
    expected = estimate_canny_parameters(image, mask=mask)
    assert estimate_canny_parameters(np.where(mask, image, 1e9), mask=mask) == expected
    assert estimate_canny_parameters(np.where(mask, image, np.nan)) == expected
    assert f_score(canny(image, mask=mask), disc(side)) > 0.97


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize("radius", [2.5, 12])
def test_a_small_object_in_a_large_image_is_found(level, radius):
    spot = distance((2000, 2000), (1507, 313)) < radius
    image = spot + level * noise(spot.shape)
    assert estimate_canny_parameters(image).low_threshold > 0
    assert recall(canny(image), spot) > 0.9
    assert canny(image)[~near(spot)].mean() <= (1e-4 if level else 0)


def test_an_object_in_one_frame_of_many_is_found():
    stack = np.zeros((300, 64, 64), np.uint8)
    stack[123] = disc(64, 10)
    assert estimate_canny_parameters(stack, axes=(1, 2)).low_threshold > 0
    edges = canny(stack, axes=(1, 2))[123]
    assert recall(edges, stack[123]) == 1
    assert near(outline(stack[123]))[edges].all()


def test_an_edge_in_one_channel_of_several_is_found():
    image = 0.2 * noise((4, 128, 128))
    image[2] += disc()
    assert f_score(canny(image, channel_axis=0), disc()) > 0.97


@pytest.mark.parametrize("level", [0, 0.1])
@pytest.mark.parametrize(
    "options", [{"kernel": "isotropic"}, {"kernel": "classic"}, {"degree": 4}, {"mode": "wrap"}]
)
def test_every_kernel_gives_one_line_and_no_ringing(level, options):
    assert f_score(canny(disc() + level * noise((128, 128)), **options), disc()) > 0.98


@pytest.mark.parametrize("slopes", [(1, 0), (0.1, 0), (2.3, 0), (0.3, 0.2), (2.3, 1.7)])
def test_a_ramp_has_no_edges_and_hides_none(slopes):
    ramp = np.tensordot(slopes, np.indices((200, 200)), 1)
    for image in (ramp, ramp.astype(np.float32) + 1000, ramp.round()):
        assert not canny(image).any()
        edges = canny(image + 60 * disc(200))
        assert overlap(edges, disc(200)) > 0.98
        assert f_score(edges, disc(200)) > 0.97


def test_rounded_shading_has_no_terraces():
    shading = 200 * np.exp(-((distance((256, 256), (90, 100)) / 300) ** 2))
    assert f_score(canny((shading + 30 * disc(256)).astype(np.uint8)), disc(256)) > 0.98


@pytest.mark.parametrize("level", [0, 0.05])
def test_a_faint_edge_survives_beside_one_a_thousand_times_stronger(level):
    levels = np.hstack([disc(), 1000 * disc()])
    assert f_score(canny(levels + level * noise(levels.shape)), levels) > 0.98


@pytest.mark.parametrize("level", [0, 0.2])
def test_a_hot_pixel_spoils_nothing_else(level):
    image = disc() + level * noise((128, 128))
    image[10, 10] = 1e30
    assert f_score(canny(image)[20:, 20:], disc()[20:, 20:]) > 0.98


@pytest.mark.parametrize("blur", [3, 8, 14])
@pytest.mark.parametrize("kind", ["clean", "rounded", "noisy"])
def test_a_soft_edge_gives_one_line(blur, kind):
    soft = special.ndtr((80 - distance((300, 300))) / blur)
    image = {
        "clean": soft,
        "rounded": np.round(200 * soft),
        "noisy": soft + 0.1 * noise(soft.shape),
    }[kind]
    edges = canny(image)
    assert overlap(edges, disc(300, 80)) > 0.93
    assert f_score(edges, disc(300, 80)) > 0.85


def test_a_linear_transition_gets_a_kernel_wide_enough_to_have_a_ridge():
    image = np.tile(np.clip(np.arange(256) - 128, -15, 15) / 7, (64, 1))
    assert np.array_equal(np.unique(np.nonzero(canny(image))[1]), [128])


@pytest.mark.parametrize("radius", [20, 45])
@pytest.mark.parametrize("binary", [False, True])
def test_a_clean_disc_is_measured_within_0_3_percent(radius, binary):
    depth = radius - distance((128, 128))
    table = measure_contours(
        find_edge_contours(depth > 0 if binary else np.clip(depth + 0.5, 0, 1))
    )
    assert table["area"] == pytest.approx([np.pi * radius**2], rel=0.003)
    assert table["length"] == pytest.approx([2 * np.pi * radius], rel=0.003)


@pytest.mark.parametrize("rows", [1, 3])
def test_a_tiny_step_gives_one_line(rows):
    assert canny(np.tile([0, 0, 0, 0, 1, 1, 1, 1], (rows, 1))).sum(axis=1).tolist() == [1] * rows


@pytest.mark.parametrize(
    ("image", "mask"),
    [
        (np.full((40, 40), 1e6, np.float32), None),
        (np.zeros((900, 900), np.uint8), None),
        (np.full((40, 40), np.nan), None),
        (np.zeros((0, 5)), None),
        (disc(), np.zeros((128, 128), bool)),
    ],
    ids=["constant", "large", "nan", "empty", "empty mask"],
)
def test_a_blank_image_has_no_edges(image, mask):
    assert not canny(image, mask=mask).any()
    assert estimate_canny_parameters(image, mask=mask).noise == 0


@pytest.mark.parametrize("adaptive", [False, True])
def test_more_sensitivity_keeps_every_edge_and_adds_some(ct, adaptive):
    fewer, usual, more = (canny(ct, sensitivity=each, adaptive=adaptive) for each in (0.5, 1, 2))
    assert (fewer <= usual).all()
    assert (usual <= more).all()
    assert fewer.sum() < usual.sum() < more.sum()


def test_a_photograph_keeps_its_outlines_and_drops_its_texture():
    texture = 12 * noise((300, 300), grain=1)[..., None]
    rgb = np.where(disc(300, 70)[..., None], [190, 70, 60], [70, 130, 70]) + texture
    assert f_score(canny(rgb.clip(0, 255).astype(np.uint8), **LAB), disc(300, 70)) > 0.97


def test_a_photograph_of_pure_noise_has_no_edges():
    rgb = np.random.default_rng(0).integers(0, 256, (300, 300, 3), np.uint8)
    assert canny(rgb, **LAB).mean() <= 0.001


def test_a_terabyte_is_judged_by_a_few_megabytes():
    line = (np.arange(1 << 20) // 300 % 2).astype(np.uint8)
    pieces = take_sample(MaskedImage(np.broadcast_to(line, (1, 1 << 20, 1 << 20)), None, 2))
    assert sum(piece.values.size for piece in pieces) < 1 << 20
    assert any(np.ptp(piece.values) for piece in pieces)


def test_a_small_mask_in_a_large_image_is_found():
    spot, mask = (distance((1500, 1500), (1207, 313)) < radius for radius in (12, 30))
    assert f_score(canny(spot + 0.2 * noise(spot.shape), mask=mask), spot) > 0.95


def test_the_layout_in_memory_changes_nothing():
    image, mask = shapes() + 0.3 * noise((160, 200)), np.tri(160, 200, 120, bool)
    for given_mask in (None, mask):
        other = None if given_mask is None else np.asfortranarray(given_mask)
        for function in (estimate_canny_parameters, edge_probability):
            expected = function(image, mask=given_mask)
            assert np.all(function(np.asfortranarray(image), mask=other) == expected)


@pytest.mark.parametrize("quality", [50, 75])
def test_the_blocks_of_a_jpeg_are_no_edges(quality):
    parts = disc(320, 70)
    grey = 190 + 0.05 * np.arange(320) - 130 * ndimage.gaussian_filter(parts, 0.7)
    assert f_score(canny(as_jpeg(grey + 2 * noise(parts.shape), quality)), parts) > 0.95


def test_tissue_is_quiet_though_it_is_noisier_than_the_air():
    head = disc(320, 120)
    levels = 0.55 * head + 0.35 * head * (noise(head.shape, 5, grain=7) > 0)
    real, imaginary = (0.05 * noise(head.shape, seed, grain=0.9) for seed in (1, 2))
    image = np.hypot(ndimage.gaussian_filter(levels, 0.7) + real, imaginary)
    assert f_score(canny(image), levels) > 0.95


def test_every_border_between_labels_is_an_edge():
    rows, columns = np.indices((280, 280)) // 40
    ids = np.r_[np.arange(47), 312_000_000, 484_000_000].astype("u4")[7 * rows + columns]
    assert f_score(canny(ids), ids) > 0.97


@pytest.mark.parametrize("times", [2, 4])
def test_repeated_pixels_are_no_edges(times):
    image, levels = (
        np.kron(a, np.ones((times, times))) for a in (disc() + 0.1 * noise((128, 128)), disc())
    )
    assert f_score(canny(image), levels) > 0.9


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("no_data", [-1e9, 9.97e36, np.finfo("f8").min])
def test_a_no_data_value_leaves_distant_edges_alone(no_data, adaptive):
    levels = disc(256, 50)
    image = 100 * levels + 3 * noise(levels.shape)
    image[:40, :40] = no_data
    assert f_score(canny(image, adaptive=adaptive)[60:, 60:], levels[60:, 60:]) > 0.97


@pytest.mark.parametrize("name", ["camera.png", "cell.png", "ct_abdomen.dcm"])
def test_a_transpose_or_a_crop_keeps_the_edges(samples, name):
    image = read(samples / name).data
    edges = canny(image)[3:, 1:]
    for other in (canny(image.T).T[3:, 1:], canny(image[3:, 1:])):
        assert min(near(edges)[other].mean(), near(other)[edges].mean()) > 0.85


def test_a_noisy_volume_gets_its_surfaces_and_little_else():
    levels = 1.0 * (distance((48, 48, 48)) < 16) + (distance((48, 48, 48)) < 7)
    for adaptive in (False, True):
        edges = canny(levels + 0.25 * noise(levels.shape, grain=0.7), adaptive=adaptive)
        assert f_score(edges, levels) > 0.85


def test_adaptive_follows_uneven_light_where_no_one_threshold_can():
    levels = np.tile(disc(64, 18), (2, 6))
    image = (levels + 0.12 * noise(levels.shape)) * np.geomspace(1, 100, levels.shape[1])
    assert f_score(canny(image, adaptive=True), levels) > 0.97
    assert f_score(canny(image), levels) < 0.9


def test_probabilities_are_high_on_boundaries_and_low_on_noise():
    chances = edge_probability(shapes() + 0.3 * noise((160, 200)))
    on, off = near(outline(shapes())), ~near(near(outline(shapes())))
    assert np.median(chances[on & (chances > 0)]) > 0.9
    assert chances[off & (chances > 0)].mean() < 0.1


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (3.7, 1e6), (1e-30, 0)])
def test_gain_offset_and_inversion_keep_the_probabilities(gain, offset):
    image = shapes() + 0.3 * noise((160, 200))
    assert (
        abs(edge_probability(gain * image + offset) - edge_probability(image)) > 0.01
    ).mean() < 1e-3


@pytest.mark.parametrize(
    ("shape", "size"), [((300, 330), None), ((500, 90), 21), ((12, 20, 330), 5)]
)
@pytest.mark.parametrize("masked", [False, True])
def test_tiles_and_threads_give_the_same_probabilities(shape, size, masked, monkeypatch):
    image = (noise(shape, grain=6) > 0) + 0.3 * noise(shape, 1)
    options = {"size": size, "mask": noise(shape, 2, grain=9) > -0.5 if masked else None}
    whole = edge_probability(image, workers=1, **options)
    monkeypatch.setattr(views, "_TILE", 150)
    monkeypatch.setattr(network, "_BATCH", 1)
    assert np.array_equal(edge_probability(image, workers=2, **options), whole)


def as_jpeg(pixels, quality):
    file = io.BytesIO()
    Image.fromarray(pixels.round().clip(0, 255).astype("u1")).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def backlit(blur):
    """A dark disc in front of a lamp that fades towards the corners, and that disc."""
    part = disc(600, 130)
    lamp = 220 * np.exp(-((distance(part.shape, (270, 320)) / 500) ** 2))
    return 8 + lamp * (1 - ndimage.gaussian_filter(part, blur)), part


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("grain", [1, 3])
def test_coarse_noise_that_grows_with_a_back_light_is_no_edge(grain, adaptive):
    clean, part = backlit(1.2)
    image = np.round(clean * (1 + 0.04 * noise(part.shape, grain=grain)))
    assert f_score(canny(image, adaptive=adaptive), part) > 0.9


@pytest.mark.parametrize("adaptive", [False, True])
def test_the_bands_of_compressed_shading_are_no_edges(adaptive):
    clean, part = backlit(2.5)
    image = as_jpeg(clean + 0.7 * noise(part.shape), 30)
    assert f_score(canny(image, adaptive=adaptive), part) > 0.9


@pytest.mark.parametrize("adaptive", [False, True])
def test_a_printed_page_that_differs_from_its_table_in_hue_is_outlined(adaptive):
    page = np.pad(np.ones((380, 300), bool), 70)
    rows = np.arange(len(page))[:, None] % 20 < 8
    ink = ndimage.binary_erosion(page, iterations=30) & rows & (noise(page.shape, grain=1.2) > 0.2)
    paper = ndimage.gaussian_filter(1.0 * page, 2)[..., None] * (-6, 1, 13) + (212, 200, 178)
    shade = 1 - 0.8 * ndimage.gaussian_filter(1.0 * ink, 0.7) + 0.01 * noise(page.shape, 1, 0.7)
    edges = canny(as_jpeg(paper * shade[..., None], 90), adaptive=adaptive, **LAB)
    assert near(near(edges))[outline(page)].mean() > 0.9


@pytest.mark.parametrize("shape", [(24, 24), (200, 200), (48, 48, 48), (4, 80, 80)], ids=str)
@pytest.mark.parametrize("grain", [0, 1, 2])
def test_pure_noise_has_almost_no_adaptive_edges(shape, grain):
    image = noise(shape, grain=grain)
    assert canny(image, adaptive=True, axes=range(len(shape))).mean() <= 0.002


def test_a_thin_wall_is_one_adaptive_edge_but_two_ridges_of_a_given_size():
    seeds = np.random.default_rng(3).uniform(0, 400, (90, 2))
    distances = np.array([distance((400, 400), seed) for seed in seeds])
    cells, (nearest, second) = distances.argmin(axis=0), np.sort(distances, axis=0)[:2]
    image = np.exp(-((second - nearest) ** 2) / 12) + 0.1 * noise(cells.shape)
    edges = canny(image, adaptive=True)
    assert f_score(edges, cells) > 0.93
    assert canny(image, adaptive=True, size=5).sum() > 1.6 * edges.sum()


@pytest.mark.parametrize("column", range(24, 41, 3))
@pytest.mark.parametrize("side", [64, 400])
def test_a_straight_step_is_one_straight_adaptive_edge(side, column):
    image = np.tile(np.arange(side) >= column, (64, 1))
    for edges in (canny(image, adaptive=True), canny(image.T, adaptive=True).T):
        assert edges.sum() == 64
        assert edges[:, column - 1].all() or edges[:, column].all()


@pytest.mark.parametrize("wall", [False, True])
def test_an_adaptive_contour_is_closed_and_has_the_right_area(wall):
    depth = 60 - distance((400, 400))
    image = np.exp(-(depth**2) / 2) if wall else special.ndtr(depth)
    (contour,) = find_edge_contours(image + 0.03 * noise(image.shape), adaptive=True)
    assert measure_contours([contour])["area"] == pytest.approx([np.pi * 60**2], rel=0.005)


def test_adaptive_finds_every_border_between_labels():
    rows, columns = np.indices((280, 280)) // 40
    ids = np.r_[np.arange(47), 312_000_000, 484_000_000].astype("u4")[7 * rows + columns]
    assert f_score(canny(ids, adaptive=True), ids) > 0.95


def test_grey_that_is_stored_in_three_channels_has_the_same_probabilities():
    image = shapes() + 0.3 * noise((160, 200))
    np.testing.assert_allclose(
        boundary_probability(np.array([image] * 3)), boundary_probability(image[None]), atol=1e-3
    )


def test_a_pixel_changes_no_probability_beyond_the_reach():
    image = noise((1, 1, 32, 288), grain=2).astype(np.float32)
    plain, farthest = network.predict(image, 0, network.BOUNDARY), 0
    for column in range(128, 144):
        changed = image.copy()
        changed[..., column] = 1e12
        differs = (network.predict(changed, 0, network.BOUNDARY) != plain).any(axis=(0, 1))
        farthest = max(farthest, abs(np.flatnonzero(differs) - column).max())
    assert network.REACH - 8 < farthest <= network.REACH


@pytest.mark.parametrize("hot", [np.s_[0, 0], np.s_[:3, :3]], ids=["one", "cluster"])
@pytest.mark.parametrize(("dtype", "white", "value"), [("u2", 4095, 65535), ("f4", 1, 1e4)])
def test_hot_pixels_do_not_change_white(samples, dtype, white, value, hot):
    photograph = (read(samples / "retina.jpg").data[500:628, 200:328] / 255 * white).astype(dtype)
    options = {"high_threshold": 1.0, **LAB}
    expected = canny(photograph, **options)[16:]
    photograph[hot] = value
    assert expected.sum() > 100
    assert np.array_equal(canny(photograph, **options)[16:], expected)
    lazy = canny(da.from_array(photograph, (50, 70, 3)), **options)
    assert np.array_equal(lazy.compute(scheduler="synchronous")[16:], expected)


@given(st.integers(0, 99), st.sampled_from([3, 50, 60_000]), st.sampled_from([10, 400]))
def test_the_highlights_of_parts_add_up_to_the_greatest_values(seed, top, side):
    values = np.random.default_rng(seed).integers(top, size=(3, side, 250), dtype="u2")
    parts = [Highlights.of(part, None, 2) for part in np.split(values, [seed], axis=2)]
    for found in (Highlights.of(values, None, 2), Highlights.join(*parts)):
        assert found.among == values.size
        assert np.array_equal(found.greatest, np.sort(values, None)[::-1][: len(found.greatest)])


@pytest.mark.parametrize("blur", [8, 14])
def test_a_soft_edge_in_noise_is_one_adaptive_line(blur):
    image = special.ndtr((80 - distance((300, 300))) / blur) + 0.1 * noise((300, 300))
    truth = morphology.thin(outline(disc(300, 80)))
    assert scores.f_score(canny(image, adaptive=True), truth, radius=blur / 3) > 0.85


def test_tiles_and_chunks_agree_on_an_image_that_is_seen_shrunk(monkeypatch):
    image = special.ndtr(np.sin(distance((70, 1500), (-300, 700)) / 30) * 3)
    image += 0.1 * noise(image.shape)
    assert len(views.find_viewer([MaskedImage(image[None], None, 2)], image.shape, 0).shares) > 1
    whole = edge_probability(image)
    monkeypatch.setattr(views, "_TILE", 500)
    monkeypatch.setattr("smoothedge._chunked.tiles.FEWEST_TILES", 10**9)
    assert np.array_equal(edge_probability(image), whole)
    assert np.array_equal(edge_probability(da.from_array(image, (70, 555))).compute(), whole)


@given(
    npst.arrays(
        np.float64,
        npst.array_shapes(min_dims=2, max_dims=3, max_side=20),
        elements=st.sampled_from([0, 1, 2.5, -1e30, 1e-30, 1e300, np.nan, np.inf]),
    ),
    st.sampled_from([None, 3, 51]),
    st.sampled_from([1.0, 7.0]),
)
def test_any_image_gets_parameters_that_repeat_the_automatic_edges(image, size, thickness):
    options = {"axes": tuple(range(image.ndim)), "spacing": (thickness, 1, 1)[: image.ndim]}
    chosen = estimate_canny_parameters(image, size=size, **options)
    assert 0 <= chosen.low_threshold <= chosen.high_threshold < np.inf
    assert 0 <= chosen.noise < np.inf
    again = canny(
        image,
        size=chosen.size,
        low_threshold=chosen.low_threshold,
        high_threshold=chosen.high_threshold,
        **options,
    )
    assert np.array_equal(again, canny(image, size=size, **options))
