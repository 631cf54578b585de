import copy
import gc
import tracemalloc

import numpy as np
import pytest
import skimage.data
from hypothesis import given
from hypothesis import strategies as st
from road import ASPHALT, CONCRETE, drive, share_found
from scipy import ndimage
from skimage.morphology import thin

import smoothedge
from smoothedge.opencv import Canny, EdgeStage

from scores import f_score

cv2 = pytest.importorskip("cv2")

DISC = np.hypot(*np.ogrid[-60:60, -80:80]) < 35
OUTLINE = ndimage.binary_dilation(DISC, iterations=2) & ~ndimage.binary_erosion(DISC, iterations=2)


def film(gains, seed=0):
    """Yield noisy frames of a disc, each at its own exposure."""
    rng = np.random.default_rng(seed)
    for gain in gains:
        yield (gain * rng.normal(20 + 40 * DISC, 3)).astype(np.float32)


def high_thresholds(stage, frames):
    return np.array([(stage(frame), stage.thresholds[1])[1] for frame in frames])


@given(
    st.tuples(st.integers(1, 20), st.integers(1, 90), st.sampled_from([3, 4])),
    st.sampled_from([np.s_[:], np.s_[::-1], np.s_[:, ::-2], np.s_[..., :3], np.s_[..., ::-1]]),
    st.booleans(),
)
def test_stage_is_canny_of_opencvs_grey_in_any_layout(shape, view, l2):
    stage = EdgeStage(20, 60, size=5, L2gradient=l2)
    for frame in np.random.default_rng(0).integers(0, 256, (2, *shape), np.uint8):
        grey = cv2.cvtColor(frame[view], cv2.COLOR_BGR2GRAY)
        assert np.array_equal(stage(frame[view]), Canny(grey, 20, 60, L2gradient=l2, size=5))


@pytest.mark.parametrize(("dtype", "gain"), [("u1", 1), ("u2", 257), ("f4", 1 / 255), (">f8", 1)])
def test_stage_stands_for_opencvs_three_steps(photographs, dtype, gain):
    bgr = photographs[3]
    theirs = cv2.Canny(cv2.GaussianBlur(cv2.cvtColor(bgr, cv2.COLOR_BGR2GRAY), (5, 5), 1), 50, 150)
    ours = EdgeStage(50 * gain, 150 * gain)((bgr * float(gain)).astype(dtype))
    assert f_score(thin(ours), thin(theirs)) > 0.94


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_threads_change_nothing(photographs, dtype):
    frame = np.tile(photographs[3], (3, 3, 1))[1:].astype(dtype)
    assert np.array_equal(*(EdgeStage(50, 150, workers=count)(frame) for count in (1, 3)))


def test_colour_finds_what_grey_loses_and_alpha_is_no_colour():
    frame = np.zeros((20, 40, 4), np.uint8)
    frame[:, :20, 2], frame[:, 20:, 1], frame[10:, :, 3] = 200, 102, 255
    assert not EdgeStage(50, 150)(frame).any()
    assert np.argwhere(EdgeStage(50, 150, color=True)(frame))[:, 1].tolist() == [19] * 20


@pytest.mark.parametrize("convert", [cv2.COLOR_BGR2BGRA, cv2.COLOR_BGR2GRAY])
def test_lab_gives_the_edges_of_a_photograph(photographs, convert):
    frame, stage = cv2.cvtColor(photographs[3], convert), EdgeStage(size=None, color_space="lab")
    edges = stage(frame)
    bgr = frame[..., :3] if frame.ndim == 3 else np.dstack([frame] * 3)
    assert np.array_equal(edges, Canny(bgr))
    rgb = bgr[..., ::-1]
    size = smoothedge.estimate_canny_parameters(rgb, channel_axis=-1, color_space="lab").size
    assert np.array_equal(EdgeStage(*stage.thresholds, size=size, color_space="lab")(frame), edges)


def test_lab_reads_a_dark_frame_on_the_scale_of_the_earlier_ones(photographs):
    stage, dark = EdgeStage(5, 10, color_space="lab"), photographs[3] // 32
    stage(photographs[3].astype(np.float32))
    assert np.array_equal(stage(dark.astype(np.float32)), EdgeStage(5, 10, color_space="lab")(dark))


def test_result_is_the_callers_to_keep_unless_it_is_passed_back(step):
    stage = EdgeStage(50, 150)
    first = stage(step)
    assert not stage(step * 0).any()
    assert first.any()
    assert stage(step * 0, first) is first
    assert not first.any()


@pytest.mark.parametrize("thresholds", [(50, 150), ()])
def test_a_change_of_size_or_type_starts_afresh(photographs, thresholds):
    stage, edges = EdgeStage(*thresholds), None
    for frame in [*photographs, photographs[-1] / 2, np.zeros((0, 4, 3), np.uint8)]:
        edges = stage(frame, edges)
        assert np.array_equal(edges, EdgeStage(*thresholds)(frame))


def test_automatic_thresholds_can_be_fixed_afterwards():
    (frame,), stage = film([1]), EdgeStage()
    assert stage.thresholds is None
    edges = stage(frame)
    assert np.array_equal(EdgeStage(*stage.thresholds, L2gradient=True)(frame), edges)
    assert np.count_nonzero(edges[OUTLINE]) > 150
    assert np.mean(edges[~OUTLINE] > 0) < 0.001


@pytest.mark.parametrize("gain", [1 / 256, 256])
def test_automatic_edges_do_not_depend_on_the_frames_range(photographs, gain):
    frame = photographs[3].astype(np.float32)
    assert f_score(EdgeStage()(frame * gain), EdgeStage()(frame)) > 0.99


@pytest.mark.parametrize(("seed", "surface"), [(0, ASPHALT), (2, CONCRETE)])
def test_road_markings_are_found_in_every_frame_and_the_road_stays_clear(seed, surface):
    stage = EdgeStage()
    for frame, yellow, white in drive(50, seed, surface):
        edges = stage(frame)
        assert share_found(edges, yellow) > 0.8
        assert share_found(edges, white) > 0.8
        bare = ~ndimage.binary_dilation(yellow | white, iterations=4)
        assert np.mean(edges[-60:][bare[-60:]] > 0) < 0.01


def test_automatic_thresholds_see_colours_of_equal_brightness():
    frame = np.random.default_rng(0).normal(
        np.where(DISC[..., None], (0, 0, 150), (0, 76, 0)) + 50, 3
    )
    assert np.count_nonzero(EdgeStage()(frame.astype(np.uint8))[OUTLINE]) > 150
    assert np.count_nonzero(EdgeStage(color=False)(frame.astype(np.uint8))[OUTLINE]) < 20


def test_thresholds_of_colour_frames_are_in_the_units_of_grey_ones():
    (frame,), grey, colour = film([1]), EdgeStage(), EdgeStage()
    grey(frame), colour(np.dstack([frame] * 3))
    assert colour.thresholds == pytest.approx(grey.thresholds, rel=0.25)


def test_an_object_that_passes_on_a_clean_background_keeps_its_outline():
    stage = EdgeStage()
    for time in range(40):
        frame = np.zeros((130, 200), np.uint8)
        frame[20 : 26 + 2 * time, 10 + time : 16 + 3 * time] = 90
        assert share_found(stage(frame), frame > 0) == 1


def test_thresholds_are_steadier_than_a_choice_for_each_frame():
    frames = list(film(np.random.default_rng(1).uniform(0.85, 1.15, 70)))
    each = [high_thresholds(EdgeStage(), [frame])[0] for frame in frames]
    followed = high_thresholds(EdgeStage(), frames)
    assert np.abs(np.diff(followed)).mean() < np.abs(np.diff(each)).mean() / 5


@pytest.mark.parametrize("gain", [0.25, 4])
def test_thresholds_glide_to_a_new_exposure(gain):
    highs = high_thresholds(
        EdgeStage(), (each * next(film([1])) for each in [1] * 10 + [gain] * 30)
    )
    assert np.abs(np.diff(np.log(highs))).max() < np.log(1.3)
    assert highs[-1] / highs[0] == pytest.approx(gain, rel=0.02)


def test_thresholds_hold_still_on_a_textured_scene():
    scene, rng = cv2.resize(skimage.data.coins(), (640, 360)), np.random.default_rng(0)
    takes = [np.roll(scene, k, 1) + rng.normal(0, 1, scene.shape).astype("f4") for k in range(6)]
    highs = high_thresholds(EdgeStage(), (takes[k // 30] for k in range(180)))
    assert np.abs(np.diff(np.log(highs))).max() < 0.02


def test_thresholds_follow_a_drift_too_slow_to_notice():
    highs = high_thresholds(EdgeStage(), (gain * next(film([1])) for gain in [1] + [1.1] * 99))
    assert highs[-1] / highs[0] == pytest.approx(1.1, rel=0.01)


@pytest.mark.parametrize("size", [7, None])
def test_blank_frames_do_not_disturb_the_thresholds(size):
    stage, frames = EdgeStage(size=size), film([0] * 3 + [1] + [0] * 20 + [1])
    results = [stage(frame) for frame in frames]
    for edges in (results[3], results[-1]):
        assert np.count_nonzero(edges[OUTLINE]) > 150
        assert np.mean(edges[~OUTLINE] > 0) < 0.001
    assert not np.any(results[:3] + results[4:-1])


def test_reset_forgets_the_frames_so_far():
    (bright, dark), stage = film([9, 1]), EdgeStage()
    stage(bright)
    stage.reset()
    assert np.array_equal(stage(dark), EdgeStage()(dark))


def test_a_copy_carries_on_like_the_original():
    (first, second), stage = film([1, 2]), EdgeStage()
    stage(first)
    assert np.array_equal(copy.deepcopy(stage)(second), stage(second))


def test_memory_is_flat_and_no_frame_is_allocated(photographs):
    frame, stage = np.tile(photographs[3], (2, 2, 1)), EdgeStage(50, 150, workers=1)
    edges, small, automatic = stage(frame), next(film([1])), EdgeStage()
    tracemalloc.start()
    try:
        stage(frame, edges)
        assert tracemalloc.get_traced_memory()[1] < edges.nbytes / 2
        held = []
        for _ in range(3):
            for _ in range(100):
                automatic(small)
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0])
        assert held[2] - held[1] < 10_000  # Python's own caches fill slowly.
    finally:
        tracemalloc.stop()


def test_a_failed_read_is_named_and_the_stage_survives(step, tmp_path):
    stage = EdgeStage(50, 150)
    with pytest.raises(TypeError, match=r"frame is None.*VideoCapture\.read"):
        stage(cv2.imread(str(tmp_path / "missing.png")))
    with pytest.raises(ValueError, match="grey, BGR or BGRA"):
        stage(np.dstack([step, step]))
    assert stage(step).any()


@pytest.mark.parametrize(
    "options",
    [
        {"size": 4},
        {"adaptation": 0},
        {"adaptation": 2},
        {"sensitivity": -1},
        {"workers": 0},
        {"color_space": "hsv"},
        {"sensitivity": 2, "threshold1": 50},
        {"adaptation": 0.5, "threshold1": 50},
        {"L2gradient": False},
        {"color": False, "color_space": "lab"},
    ],
)
def test_bad_options_are_refused_before_the_first_frame(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        EdgeStage(**options)
