"""The options that change what counts as an edge, and values that must not."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage.filters import apply_hysteresis_threshold

import smoothedge as se
from smoothedge._chunked import tiles
from smoothedge._edges.automatic import probability_levels

from volumes import objects

GIVEN = {"size": 5, "high_threshold": 4}


@given(
    dtype=st.sampled_from(["u1", ">i2", "i8", "f2", "f4", "f8"]),
    low=st.sampled_from([-1e300, -5, 90, 95.5]),
    high=st.sampled_from([110, 112.25, 300, np.inf]),
    options=st.sampled_from([GIVEN, {}]),
)
def test_a_window_is_clipping(dtype, low, high, options):
    image = objects((40, 50), dtype="u1").astype(dtype)
    expected = se.canny(np.clip(image.astype(float), low, high), **options)
    assert expected.any()
    assert_array_equal(se.canny(image, window=(low, high), **options), expected)
    lazy = se.canny(da.from_array(image, 30), window=(low, high), **options)
    assert_array_equal(lazy.compute(scheduler="synchronous"), expected)


def test_infinite_pixels_stay_masked_in_a_window():
    image = np.zeros((20, 20))
    image[5:10, 5:10] = np.inf
    assert not se.canny(image, window=(0, 80), **GIVEN).any()


@pytest.mark.parametrize("window", [80, (80,), (80, 0), (5, 5), (0, np.nan), (0, 1, 2), "0,80"])
def test_what_is_no_window_is_refused(window):
    with pytest.raises(ValueError, match=r"window must be \(low, high\)"):
        se.canny(np.zeros((9, 9)), window=window)


@pytest.mark.parametrize(("options", "cause"), [(GIVEN, "sensitivity"), ({"mode": "wrap"}, "wrap")])
def test_adaptive_refuses_what_it_cannot_honour(options, cause):
    with pytest.raises(ValueError, match=cause):
        se.canny(np.zeros((9, 9)), adaptive=True, **options)


def test_adaptive_edges_are_hysteresis_on_the_probability():
    image = objects((90, 101))
    image[20:30, 40:50] = np.nan
    chances, edges = se.edge_probability(image), se.canny(image, adaptive=True)
    assert chances.dtype == np.float32
    assert chances.min() == chances[np.isnan(image)].max() == 0
    assert chances.max() <= 1
    low, high = probability_levels(1)
    # Our hysteresis joins corners too, so it keeps at least what scikit-image's does.
    assert edges[apply_hysteresis_threshold(chances, low, high)].all()
    assert chances[edges].min() > low
    assert len(se.find_edge_points(image, adaptive=True)) == edges.sum() > 100


@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((1100, 900), (450, 333), {}),
        ((2, 150, 500), (1, 70, 170), {"axes": (2, 1), "mode": "reflect"}),
        ((200, 420, 3), (200, 130, 3), {"channel_axis": -1, "color_space": "lab"}),
        ((24, 30, 300), (24, 30, 77), {"spacing": (2, 1, 1)}),
    ],
)
def test_chunks_give_the_same_probabilities_and_edges(shape, chunks, options, monkeypatch):
    monkeypatch.setattr(tiles, "FEWEST_TILES", 10**9)
    image = objects(shape, dtype="u1")
    spatial = shape[:2] if "channel_axis" in options else shape
    options = options | {"mask": np.indices(spatial).sum(axis=0) % 190 < 170}
    lazy = da.from_array(image, chunks)
    assert_array_equal(se.edge_probability(lazy, **options), se.edge_probability(image, **options))
    options |= {"adaptive": True, "close_gaps": True}
    assert_array_equal(se.canny(lazy, **options), se.canny(image, **options))


@pytest.mark.parametrize(
    ("dtype", "no_data"),
    [("f4", -1e9), ("f4", 9.97e36), ("f4", np.finfo("f4").min), ("f8", np.finfo("f8").min)],
)
@pytest.mark.parametrize(
    "options", [GIVEN, {"high_threshold": 0.9, "threshold_units": "quantile"}, {"low_threshold": 0}]
)
def test_a_no_data_value_changes_no_distant_edge(dtype, no_data, options):
    image = objects((120, 120)).astype(dtype)
    image[:3, :3] = 1e4  # As many pixels outrank all others as with the no-data value.
    expected = se.canny(image, **options)[40:, 40:]
    image[:3, :3] = no_data
    assert expected.sum() > 100
    assert (se.canny(image, **options)[40:, 40:] != expected).sum() <= 0.01 * expected.sum()


@pytest.mark.parametrize("options", [{"close_gaps": True}, {}])
def test_the_output_may_be_the_mask(options):
    image = objects((60, 60))
    mask = np.indices(image.shape).sum(axis=0) % 40 < 35
    expected = se.canny(image, mask=mask, **options)
    assert_array_equal(se.canny(image, mask=mask, out=mask, **options), expected)


def test_gaps_in_a_brain_take_few_voxels_and_join_no_regions(samples):
    brain = se.io.read(samples / "mri_brain.nii.gz").data[40:90, 80:150, 60:130]
    plain, closed = (se.canny(brain, close_gaps=gaps, **GIVEN) for gaps in (False, True))
    assert plain.sum() < closed.sum() < 1.3 * plain.sum()
    assert ndimage.label(~closed)[1] > ndimage.label(~plain)[1]
