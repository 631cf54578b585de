"""A dask array gives the bits that the same array gives in memory, however it is chunked."""

import contextlib
from unittest import mock

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import smoothedge
from smoothedge._base.arrays import MODES
from smoothedge._chunked import hysteresis, spilling, tiles
from smoothedge._chunked.tasks import Graph
from smoothedge._edges.hysteresis import Bitmaps, pack

from volumes import objects, stored, texture

pytestmark = pytest.mark.usefixtures("in_this_thread")

DTYPES = ["u1", "i2", ">u2", "i4", "i8", "f4", "f8"]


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
    make = draw(st.sampled_from([texture, objects]))
    values = make(shape, draw(st.integers(0, 999)), draw(st.sampled_from(DTYPES)))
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
        (spilling, "BUDGET"): draw(st.sampled_from([0, 2**26])),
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


def winding_band(side=64):
    """A faint band that winds down the image, and is bright only at its very start."""
    image = np.zeros((side, side), np.float32)
    for turn, top in enumerate(range(4, side - 8, 16)):
        image[top : top + 8, 4:-4] = 10
        if top + 24 < side:
            image[top : top + 24, slice(4, 12) if turn % 2 else slice(-12, -4)] = 10
    image[:12, :30] *= np.linspace(4, 1, 30)
    return image


@pytest.mark.parametrize("chunks", [(8, 8), (2, 50), (31, 3), (3, 16, 12)])
def test_weak_edge_is_followed_through_every_chunk(chunks):
    image = winding_band()
    if len(chunks) == 3:
        image = np.stack([image] * 6)
    options = {"size": 5, "low_threshold": 2, "high_threshold": 8}
    with under({(tiles, "TILE_VALUES"): 1}):
        edges = smoothedge.canny(stored(image, chunks), **options).compute()
        unlit = smoothedge.canny(stored(np.minimum(image, 10), chunks), **options).compute()
    np.testing.assert_array_equal(edges, smoothedge.canny(image, **options))
    assert edges[..., -8:, 20:44].any(axis=-2).all()  # The far end.
    assert not unlit.any()


@settings(max_examples=25)
@given(st.sampled_from([(40, 45), (14, 13, 19)]), st.integers(0, 999), st.data())
def test_hysteresis_across_tiles_matches_labelling_the_whole(shape, seed, data):
    # Near the density at which they percolate, components are long and hang by single corners.
    rng = np.random.default_rng(seed)
    weak = rng.random(shape) < (0.4 if len(shape) == 2 else 0.1)
    strong = weak & (rng.random(shape) < 0.01)
    labels = ndimage.label(weak, np.ones((3,) * len(shape)))[0]
    chunks = tuple(tuple(filter(None, each)) for each in data.draw(chunkings(shape, most=5)))

    graph, linked = Graph(), {}
    for tile in tiles.Tiling(chunks, chunks, False).tiles():
        box = tuple(slice(*span) for span in hysteresis.overlapping(tile))
        bitmaps = Bitmaps(weak[box].shape)
        bitmaps.packed[...] = pack(np.stack([weak[box], strong[box]]))
        linked[tile] = hysteresis.link_tile([bitmaps], tile)
    for tile, verdict in hysteresis.add_verdicts(graph, (), linked).items():
        graph.add("edges", (0, *tile.place), hysteresis.finish_tile, linked[tile], verdict, tile)
    edges = graph.array("edges", *[((1,), *chunks)] * 2, bool).compute()[0]
    np.testing.assert_array_equal(edges, np.isin(labels, labels[strong]))


@pytest.mark.parametrize(("scale", "offset"), [(1e-30, 0), (1e30, 0), (1, 1e9)])
@pytest.mark.parametrize("options", [{}, {"low_threshold": 0.7, "threshold_units": "quantile"}])
def test_precision_follows_from_the_whole_image(scale, offset, options):
    image = objects((70, 60), dtype="f8") * scale
    image[50:] += offset
    assert_same(smoothedge.canny(stored(image, 20), **options), smoothedge.canny(image, **options))


@pytest.mark.parametrize("fraction", [0.0, 0.37, 1.0])
@pytest.mark.parametrize("offset", [0, 1e9])
def test_quantile_is_the_order_statistic_of_the_magnitude(fraction, offset):
    image = texture((50, 60), dtype="f8") + offset
    found = smoothedge.estimate_canny_parameters(
        stored(image, 17), size=5, high_threshold=fraction, threshold_units="quantile"
    )
    expected = np.quantile(smoothedge.gradient_magnitude(image), fraction, method="lower")
    assert found.high_threshold == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(("shape", "chunks"), [((1500, 1300), 400), ((150, 130, 140), 64)])
def test_automatic_choice_is_identical_where_it_takes_a_sample(shape, chunks, masked):
    image = np.random.default_rng(0).integers(0, 200, shape, np.uint8)
    image[tuple(slice(n // 8, n // 3) for n in shape)] += 20  # So faint that the size is large.
    mask = None
    if masked:
        mask = np.zeros(shape, bool)
        mask[tuple(slice(n // 2) for n in shape)] = True
    edges = smoothedge.canny(stored(image, chunks), mask=mask)
    assert_same(edges, smoothedge.canny(image, mask=mask))


def test_slices_are_regrouped_into_cubes():
    image = texture((40, 64, 64), dtype="u1")
    with under({(tiles, "TILE_VALUES"): 2**12, (spilling, "BUDGET"): 0}):
        edges = smoothedge.canny(stored(image, (1, 64, 64)), size=3, high_threshold=20)
        assert edges.chunksize == (16, 16, 16)
        assert_same(edges, smoothedge.canny(image, size=3, high_threshold=20))
        assert_same(smoothedge.canny(stored(image, (1, 64, 64))), smoothedge.canny(image))


def test_long_kernel_needs_only_its_visible_taps():
    image = texture((300, 20))
    lazy = smoothedge.gradient(stored(image, 50), size=(401, 3), spacing=0.3)
    assert_same(lazy, smoothedge.gradient(image, size=(401, 3), spacing=0.3))


def test_masked_array_is_masked():
    image = np.ma.masked_less(objects((50, 60), dtype="i2"), 97)
    assert_same(smoothedge.canny(da.from_array(image, 16, asarray=False)), smoothedge.canny(image))


@pytest.mark.parametrize("fill", [7.0, np.nan])
@pytest.mark.parametrize("options", [{}, {"low_threshold": 0.5, "threshold_units": "quantile"}])
def test_blank_image_has_no_edges(fill, options):
    edges = smoothedge.canny(da.full((30, 30), fill, chunks=10), **options)
    assert_same(edges, np.zeros((30, 30), bool))


@pytest.mark.parametrize("name", ["canny", "gradient", "gradient_magnitude"])
def test_empty_image_gives_an_empty_result(name):
    function = getattr(smoothedge, name)
    assert_same(function(da.zeros((0, 9), chunks=4)), function(np.zeros((0, 9))))
