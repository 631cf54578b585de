"""A dask array gives the bits that the same array gives in memory, however it is chunked."""

import contextlib
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import smoothedge
from smoothedge._borders import MODES
from smoothedge._chunked import spool, tiles

DTYPES = ["u1", "i2", ">u2", "i4", "i8", "f4", "f8"]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def texture(shape, seed=0, dtype="f4", blur=1.2):
    """Blobs with noise: edges of every strength, which cross every face of every chunk."""
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.normal(size=shape), blur)
    values = 128 + 30 * blobs / (blobs.std() or 1) + rng.normal(size=shape)
    return values.clip(0, 255).astype(dtype)


def stored(values, chunks):
    """A dask array whose chunks are computed, as those of a file are."""
    return da.from_array(values, chunks=chunks).map_blocks(
        np.copy, meta=values[(slice(0),) * values.ndim]
    )


@st.composite
def chunkings(draw, shape, most=3):
    """Cuts anywhere, so that some chunks are one pixel thick and some are empty."""
    cuts = [sorted(draw(st.lists(st.integers(0, n), max_size=most))) for n in shape]
    return tuple(tuple(np.diff([0, *at, n]).tolist()) for at, n in zip(cuts, shape, strict=True))


@st.composite
def cases(draw, ndims=(2, 3)):
    """Values, the same as a dask array, options for any function, and limits to run under."""
    ndim = draw(st.sampled_from(ndims))
    shape = [draw(st.integers(1, 4) | st.integers(20, 90 if ndim < 3 else 36)) for _ in range(ndim)]
    roles = ["space"] * ndim
    for role in draw(st.sets(st.sampled_from(["channels", "time"]))):
        at = draw(st.integers(0, len(shape)))
        roles.insert(at, role)
        shape.insert(at, 3 if role == "channels" else 2)
    values = texture(shape, draw(st.integers(0, 999)), draw(st.sampled_from(DTYPES)))
    if values.dtype.kind == "f" and draw(st.booleans()):
        values.flat[draw(st.lists(st.integers(0, values.size - 1), max_size=3))] = np.nan
    options = {
        "axes": draw(st.permutations([k for k, role in enumerate(roles) if role == "space"])),
        "channel_axis": roles.index("channels") if "channels" in roles else None,
        "size": draw(st.sampled_from([None, 5, 13, (5, 9, 7, 5)[:ndim]])),
        "spacing": draw(st.sampled_from([None, (2.5, 0.7, 1, 1)[:ndim]])),
        "mode": draw(st.sampled_from(MODES)),
        "cval": draw(st.sampled_from([0.0, 100.0])),
    }
    chunks = draw(chunkings(shape, most=3 if len(shape) < 4 else 1))
    lazy = draw(st.sampled_from([stored, da.from_array]))(values, chunks)
    limits = {
        (tiles, "TILE_VALUES"): draw(st.sampled_from([1, 1, 2**11, 2**23])),
        (spool, "BUDGET"): draw(st.sampled_from([0, 2**26])),
    }
    return values, lazy, options, limits


@contextlib.contextmanager
def under(limits):
    with contextlib.ExitStack() as stack:
        for (module, name), value in limits.items():
            stack.enter_context(mock.patch.object(module, name, value))
        yield


def assert_same(lazy, expected):
    assert isinstance(lazy, da.Array)
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_array_equal(lazy.compute(), expected, strict=True)


@given(cases(ndims=(1, 2, 3, 4)), st.data())
def test_linear_filters_are_identical(case, data):
    values, lazy, options, limits = case
    ndim = len(options["axes"])
    names = ["gradient", "gradient_magnitude", "hessian", "laplace", "partial_derivative"]
    name = data.draw(st.sampled_from(names + ["gradient_orientation"] * 2 * (ndim == 2)))
    args = [(3, 0, 1, 0)[:ndim]] if name == "partial_derivative" else []
    function = getattr(smoothedge, name)
    with under(limits):
        assert_same(function(lazy, *args, **options), function(values, *args, **options))


@st.composite
def edge_options(draw, values, options):
    """Thresholds of each kind, a mask of each kind, and colour."""
    channel_axis = options["channel_axis"]
    extra = draw(
        st.sampled_from(
            [
                {},
                {"low_threshold": 2, "high_threshold": 18},
                {"low_threshold": 0, "high_threshold": 12},
                {"high_threshold": 50, "threshold_units": "contrast"},
                {"low_threshold": 0.3, "high_threshold": 0.98, "threshold_units": "quantile"},
            ]
        )
    )
    shapes = [
        tuple(n for axis, n in enumerate(values.shape) if axis != channel_axis),
        tuple(values.shape[axis] for axis in sorted(options["axes"])),
    ]
    mask = lazy_mask = None
    if draw(st.booleans()):
        shape = draw(st.sampled_from(shapes))
        mask = texture(shape, seed=1, blur=4) > 105
        lazy_mask = stored(mask, draw(chunkings(shape, 1))) if draw(st.booleans()) else mask
    lab = channel_axis is not None and draw(st.booleans())
    return options | extra | {"color_space": "lab" if lab else "raw"}, mask, lazy_mask


@settings(max_examples=70)
@given(cases(), st.data())
def test_canny_is_identical(case, data):
    values, lazy, options, limits = case
    options, mask, lazy_mask = data.draw(edge_options(values, options))
    options["close_gaps"] = data.draw(st.sampled_from([False, False, True, 2]))
    with under(limits):
        edges = smoothedge.canny(lazy, mask=lazy_mask, **options)
        assert_same(edges, smoothedge.canny(values, mask=mask, **options))


@settings(max_examples=20)
@given(cases(), st.data())
def test_estimated_parameters_are_identical(case, data):
    values, lazy, options, limits = case
    options, mask, lazy_mask = data.draw(edge_options(values, options))
    with under(limits):
        found = smoothedge.estimate_canny_parameters(lazy, mask=lazy_mask, **options)
    assert found == smoothedge.estimate_canny_parameters(values, mask=mask, **options)
