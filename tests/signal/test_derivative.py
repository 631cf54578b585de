"""`derivative` and `smooth`, against polynomials, the kernels themselves and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import savgol_filter

from smoothedge import derivative, kernels, smooth
from smoothedge._signal import stencil
from smoothedge.kernels._exact import solve


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def uneven(count):
    return np.cumsum(np.random.default_rng(1).uniform(0.1, 2, count))


@st.composite
def designs(draw):
    causal = draw(st.booleans())
    size = draw(st.integers(2, 45)) | (not causal)
    degree = draw(st.integers(0, min(5, size - 1)))
    family = draw(st.sampled_from(["smooth", "lanczos"]))
    order = draw(st.integers(0, degree))
    return {"size": size, "order": order, "degree": degree, "causal": causal, "family": family}


@given(designs(), st.integers(6, 90))
def test_polynomials_are_exact_up_to_the_last_sample(design, count):
    t = np.linspace(-1, 1, count)
    polynomial = Chebyshev(noise(design["degree"] + 1))
    expected = polynomial.deriv(design["order"])(t)
    if design["causal"] and design["order"]:
        expected[: design["degree"]] = np.nan
    actual = derivative(polynomial(t), spacing=t[1] - t[0], **design)
    assert_allclose(actual, expected, atol=1e-11 * count ** design["order"])


@pytest.mark.parametrize(("size", "degree"), [(501, 2), (1001, 6), (101, 20)])
def test_long_kernels_have_the_exact_taps_at_the_ends(size, degree):
    y = noise(size + 9)
    actual = derivative(y, size=size, degree=degree)
    for at in (0, 7, size // 3, size // 2 - 1):
        assert actual[at] == pytest.approx(
            solve("smooth", size, 1, degree, at).rounded() @ y[:size]
        )


def test_central_differences_equal_numpy_gradient():
    y = noise(20)
    actual = derivative(y, spacing=0.3, size=3, family="central")
    assert_allclose(actual, np.gradient(y, 0.3, edge_order=2))
    t = np.arange(12.0)
    assert_allclose(derivative(t**6, size=7, family="central"), 6 * t**5, atol=1e-7)


@given(designs())
def test_the_interior_is_the_correlation_with_the_kernel(design):
    y = noise(60)
    options = {key: value for key, value in design.items() if key != "family"}
    kernel = getattr(kernels, design["family"])(**options)
    inside = derivative(y, **design)[-kernel.offsets[0] : 60 - kernel.offsets[-1]]
    assert_allclose(inside, np.correlate(y, kernel.weights), atol=1e-11)


@pytest.mark.parametrize("axis", [0, 1, -1])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_lanczos_equals_savgol_along_any_axis_ends_included(axis, order):
    y = noise(12, 13, 14)
    expected = savgol_filter(y, 9, 3, deriv=order, delta=0.5, axis=axis)
    actual = derivative(y, spacing=0.5, order=order, size=9, degree=3, axis=axis, family="lanczos")
    assert_allclose(actual, expected, atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("options", [{}, {"order": 0}, {"causal": True}, {"axis": 0}])
def test_the_compiled_loop_equals_numpy_to_the_bit(monkeypatch, dtype, options):
    y = noise(13, 701).astype(dtype)
    y[5, 100], y[6, 0] = np.nan, np.inf
    expected = derivative(y, size=7, **options)
    monkeypatch.setattr(stencil, "COMPILED_FROM", 0)
    assert_array_equal(derivative(y, size=7, **options), expected, strict=True)
    assert y.flags.writeable


@given(designs(), st.integers(1, 59))
def test_causal_output_never_uses_a_later_sample(design, cut):
    y, design = noise(60), design | {"causal": True}
    assert_array_equal(derivative(y[:cut], **design), derivative(y, **design)[:cut])


def test_initial_fills_the_samples_that_are_too_early():
    assert derivative([5, 7, 9, 11], causal=True, initial=0).tolist() == [0, 0, 2, 2]
    with pytest.raises(ValueError, match="initial is for causal=True"):
        derivative([5, 7, 9, 11], initial=0)


def test_smooth_removes_the_nyquist_frequency_and_keeps_a_parabola():
    t = np.arange(30)
    assert_allclose(smooth(t**2 + (-1.0) ** t, size=7), t**2, atol=1e-11)
    assert_allclose(smooth(t**2 + (-1.0) ** t, size=12, causal=True)[3:], t[3:] ** 2, atol=1e-11)


@pytest.mark.parametrize(
    ("dtype", "result"),
    [("u1", "f4"), (">i2", "f4"), ("f2", "f4"), (">f4", "f4"), ("i4", "f8"), ("u8", "f8")],
)
def test_any_dtype_and_stride_gives_the_same_slope(dtype, result):
    y = np.arange(0, 200, 5).astype(dtype)[::-2]
    assert_array_equal(derivative(y), np.full(20, -10, result), strict=True)


def test_a_large_constant_gives_exactly_zero():
    assert not derivative(np.full(40, 1e6, np.float32), order=2, size=11, degree=4).any()


def test_nan_and_masked_samples_spread_over_the_reach_only():
    y = noise(2, 30)
    masked = np.ma.array(y.copy(), mask=np.arange(60).reshape(2, 30) == 15)
    y[0, 15] = np.nan
    assert np.flatnonzero(np.isnan(smooth(y))).tolist() == [13, 14, 15, 16, 17]
    assert_array_equal(smooth(masked), smooth(y))


def test_empty_gives_empty():
    assert derivative(np.empty((3, 0))).shape == (3, 0)
    assert derivative([], []).shape == (0,)


def test_uneven_spacing_follows_the_published_formula():
    x, y = uneven(9), noise(9)
    slopes = [(y[4 + k] - y[4 - k]) / (x[4 + k] - x[4 - k]) for k in (1, 2, 3)]
    expected = np.dot([2 * 5 / 32, 4 * 4 / 32, 6 * 1 / 32], slopes)
    assert derivative(y, x, size=7)[4] == pytest.approx(expected)


@given(designs())
def test_uneven_spacing_is_exact_on_lines(design):
    design |= {"order": 1, "degree": max(1, design["degree"])}
    x = uneven(1500)
    actual = derivative(np.outer(x, [3, -2]) + 7, x, axis=0, **design)
    assert_allclose(actual[5 * design["causal"] :] / [3, -2], 1, atol=1e-7)


@given(designs())
def test_an_even_x_equals_spacing(design):
    y = noise(3, 50)
    expected = derivative(y, spacing=0.1, **design)
    actual = derivative(y, 20 + 0.1 * np.arange(50), **design)
    assert_allclose(actual, expected, atol=1e-10 * np.nanmax(abs(expected)))


@given(designs().filter(lambda design: design["order"] != 1), st.integers(6, 90))
def test_other_orders_are_exact_on_polynomials_on_an_uneven_grid(design, count):
    x = uneven(count)
    curve = Chebyshev(noise(design["degree"] + 1), domain=[x[0], x[-1]])
    start = design["degree"] if design["causal"] else 0
    actual = derivative(curve(x), x, **design)
    assert_allclose(actual[start:], curve.deriv(design["order"])(x)[start:], atol=1e-7)


@pytest.mark.parametrize("order", [0, 2])
def test_a_parabola_is_exact_where_the_sampling_rate_changes(order):
    x = np.r_[np.arange(0, 1, 1e-3), np.arange(1, 20), np.arange(20, 5000, 100)]
    parabola = np.polynomial.Polynomial([1, -0.02, 3e-4])
    assert_allclose(
        derivative(parabola(x), x, size=11, order=order), parabola.deriv(order)(x), 1e-6
    )


@given(designs().filter(lambda design: design["order"] != 1))
def test_a_nearly_even_grid_gives_nearly_the_usual_kernels(design):
    x, y = np.arange(70) + 1e-6 * noise(70)[::-1], noise(70)
    expected = derivative(y, **design)
    assert_allclose(derivative(y, x, **design), expected, atol=1e-4 * np.nanmax(abs(expected)))


def test_lanczos_on_an_uneven_grid_is_the_least_squares_fit():
    x, y = uneven(9), noise(2, 9)
    fits = [np.polyval(np.polyfit(x, line, 2), x) for line in y]
    assert_allclose(smooth(y, x, size=9, family="lanczos"), fits)


def test_long_central_differences_stay_accurate_on_an_uneven_grid():
    x = np.arange(60) + 0.1 * noise(60)
    actual = derivative(np.sin(x / 3), x, order=2, size=31, family="central")
    assert_allclose(actual[15:-15], -np.sin(x / 3)[15:-15] / 9, atol=1e-12)


@given(designs(), st.sampled_from([0, -180]), st.booleans())
def test_an_angle_that_wraps_is_filtered_as_if_it_did_not(design, least, with_x):
    turning = np.cumsum(30 + 30 * noise(80, 2), axis=0)
    turning[40, 0], turning[0, 1] = np.nan, np.nan
    wrapped, x = (turning - least) % 360 + least, uneven(80) if with_x else None
    expected = derivative(turning, x, axis=0, **design)
    if design["order"] == 0:
        expected += wrapped - turning
    assert_allclose(derivative(wrapped, x, axis=0, period=360, **design), expected, 1e-6, 1e-6)


def test_float32_angles_keep_their_precision_after_many_turns():
    heading = (np.arange(100_000) * 100.25 % 360).astype(np.float32)
    assert_array_equal(derivative(heading, period=360), np.full_like(heading, 100.25), strict=True)
    assert_allclose(smooth(heading, period=360), heading, atol=1e-6)


def test_timestamps_keep_their_nanoseconds():
    ticks = np.array([0, 3, 4, 9, 11, 20])
    start = np.datetime64("2024-01-01T00:00:00", "ns")
    assert_allclose(derivative(ticks, start + ticks.astype("m8[ns]")), 1e9)
    assert_allclose(derivative(ticks, start.astype(np.int64) + ticks), 1)
    months = np.array(["2023-01", "2023-02", "2023-03"], "M8[M]")
    assert_allclose(derivative([0, 31, 59], months), 1 / 86400)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [0, 1, 1, 2, 3]}, r"x\[1\] = 1 is repeated"),
        ({"x": np.uint8([0, 2, 1, 3, 4])}, r"x\[2\] = 1 follows 2; sort"),
        ({"x": [0, 1, np.nan, 3, 4]}, "x must be finite"),
        ({"x": [0, 1, 2]}, "each of the 5 samples"),
        ({"x": 0.1}, "use spacing="),
        ({"period": 0}, "period must be finite and above 0"),
        ({"x": range(5), "spacing": 2}, "x or spacing"),
        ({"spacing": 0}, "spacing must be finite and above 0"),
        ({"spacing": 1e-200, "order": 2}, "out of range"),
        ({"size": 6}, "size must be odd"),
        ({"size": 9, "degree": 6}, "needs at least 7 samples"),
        ({"size": 4001, "degree": 40}, "degree can be up to 22"),
        ({"family": "savgol"}, "family must be one of"),
        ({"family": "central", "degree": 2}, "leave degree out"),
        ({"axis": 1}, "axis must be from -1 to 0"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        derivative(noise(5), **options)
