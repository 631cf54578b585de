"""The 1D kernels, against published tables, their defining rule and SciPy."""

import json
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from smoothedge import kernels

TABLES = json.loads((Path(__file__).parents[1] / "fixtures" / "kernel_tables.json").read_text())


@st.composite
def designs(draw):
    causal = draw(st.booleans())
    size = draw(st.integers(2, 40)) | (not causal)
    degree = draw(st.integers(0, size - 1))
    return {"size": size, "order": draw(st.integers(0, degree)), "degree": degree, "causal": causal}


def moment(kernel, power, sign=1):
    pairs = zip(kernel.fractions, kernel.offsets, strict=True)
    return sum(c * k**power * sign ** abs(k) for c, k in pairs)


def is_exact(kernel):
    expected = [math.factorial(p) * (p == kernel.order) for p in range(kernel.degree + 1)]
    return [moment(kernel, p) for p in range(kernel.degree + 1)] == expected


@pytest.mark.parametrize("table", TABLES, ids=lambda table: "-".join(map(str, table[:5])))
def test_taps_match_the_tables(table):
    family, size, order, degree, causal, numerators, denominator = table
    options = {} if family == "central" else {"degree": degree, "causal": causal}
    kernel = getattr(kernels, family)(size, order=order, **options)
    assert (list(kernel.numerators), kernel.denominator) == (numerators, denominator)
    assert kernel.degree == degree
    assert kernel.weights.tolist() == [n / denominator for n in numerators]


@given(designs())
def test_smooth_is_exact_on_polynomials_and_flat_at_nyquist(design):
    kernel = kernels.smooth(**design)
    assert is_exact(kernel)
    assert not any(moment(kernel, p, -1) for p in range(kernel.size - kernel.degree - 1))


@given(designs())
def test_lanczos_is_the_exact_kernel_of_least_norm(design):
    kernel = kernels.lanczos(**design)
    assert is_exact(kernel)
    # The solution of least norm lies in the span of the constraints: it is a polynomial.
    assert not np.diff(np.array(kernel.numerators, dtype=object), kernel.degree + 1).any()
    assert kernel.noise_gain <= kernels.smooth(**design).noise_gain


@given(st.integers(1, 20), st.integers(0, 40))
def test_central_is_exact_up_to_its_size(half, order):
    kernel = kernels.central(2 * half + 1, order=min(order, 2 * half))
    assert kernel.degree == 2 * half
    assert is_exact(kernel)


@pytest.mark.parametrize("causal", [False, True])
def test_lanczos_equals_savitzky_golay(causal):
    expected = signal.savgol_coeffs(15, 4, deriv=2, pos=14 if causal else None, use="dot")
    actual = kernels.lanczos(15, order=2, degree=4, causal=causal).weights
    np.testing.assert_allclose(actual, expected, atol=1e-11)


def test_size_501_matches_the_closed_forms():
    m = 249
    row = [0, 0, *(math.comb(2 * m, i) for i in range(2 * m + 1)), 0, 0]
    smooth = tuple(Fraction(a - b, 2 ** (2 * m + 1)) for a, b in zip(row, row[2:], strict=False))
    assert kernels.smooth(501).fractions == smooth
    assert kernels.lanczos(501).fractions[251] == Fraction(3, 250 * 251 * 501)
    assert kernels.central(501).fractions[251] == Fraction(250, 251)


def test_degree_rises_to_the_order_unless_it_is_given():
    assert kernels.smooth(9, order=4).degree == kernels.lanczos(9, order=4).degree == 4
    with pytest.raises(ValueError, match="degree must be at least the order, 4, got 2"):
        kernels.smooth(9, order=4, degree=2)


def test_bandpass_is_the_difference_and_rejects_drift_and_nyquist():
    band = kernels.bandpass(7, 21, degree=4)
    short, long = (kernels.smooth(size, degree=4).weights for size in (7, 21))
    np.testing.assert_allclose(band.weights, np.pad(short, 7) - long, atol=1e-16)
    assert [moment(band, p) for p in range(5)] == [0] * 5
    assert moment(band, 0, -1) == 0


def test_response_is_the_gain_on_a_sinusoid():
    omega = np.linspace(0, np.pi, 12).reshape(3, 4)
    closed_form = 1j * np.sin(omega) * np.cos(omega / 2) ** 6
    np.testing.assert_allclose(kernels.smooth(9).response(omega), closed_form, atol=1e-15)
    causal = kernels.smooth(8, causal=True)
    expected = signal.freqz(causal.weights[::-1], worN=[0.7])[1][0]
    assert causal.response(0.7) == pytest.approx(expected)


def test_noise_gain_is_the_spread_of_filtered_white_noise():
    kernel = kernels.smooth(11, causal=True)
    noise = np.random.default_rng(0).standard_normal(200_000)
    assert np.correlate(noise, kernel.weights).std() == pytest.approx(kernel.noise_gain, rel=0.02)
    assert round(kernels.smooth(11).noise_gain, 2) == 0.19


def test_error_terms_match_the_textbook():
    assert kernels.central(3).error_term == (Fraction(1, 6), 2, 3)
    assert kernels.central(5).error_term == (Fraction(-1, 30), 4, 5)
    assert kernels.central(3, order=2).error_term == (Fraction(1, 12), 2, 4)
    assert kernels.smooth(2, degree=1, causal=True).error_term == (Fraction(-1, 2), 1, 2)
    assert kernels.central(5, order=0).error_term.coefficient == 0


@pytest.mark.parametrize("family", [kernels.smooth, kernels.lanczos])
@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize(("order", "degree"), [(0, 2), (1, 1), (1, 2), (1, 4), (2, 2), (3, 3)])
def test_halving_the_step_confirms_the_error_term(family, causal, order, degree):
    kernel = family(9, order=order, degree=degree, causal=causal)

    def error(h):  # On exp, every derivative at 0 is 1.
        return kernel.weights @ np.exp(np.array(kernel.offsets) * h) / h**order - 1

    coefficient, power, _ = kernel.error_term
    assert math.log2(error(0.02) / error(0.01)) == pytest.approx(power, abs=0.06)
    assert error(0.01) == pytest.approx(float(coefficient) * 0.01**power, rel=0.05)


def test_changing_the_weights_harms_no_later_call():
    kernels.smooth(5).weights[:] = 0
    assert kernels.smooth(5).weights[-1] == 0.125


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: kernels.smooth(4), ValueError, "size must be odd.*try 3 or 5"),
        (lambda: kernels.smooth(5.0), TypeError, "size must be an integer"),
        (lambda: kernels.smooth(10**9 + 1), ValueError, "size must be at most 4001"),
        (lambda: kernels.smooth(3, degree=4), ValueError, "degree 4 needs a size of at least 5"),
        (lambda: kernels.central(3, order=3), ValueError, "order 3 needs a size of at least 5"),
        (lambda: kernels.smooth(5, order=-1), ValueError, "order must be at least 0"),
        (lambda: kernels.smooth(5, causal="no"), TypeError, "causal must be True or False"),
        (lambda: kernels.lanczos(4001, degree=999), ValueError, "degree can be up to 62"),
        (lambda: kernels.central(4001, order=999), ValueError, "order can be up to 7"),
        (lambda: kernels.bandpass(9, 5), ValueError, "short must be less than long"),
        (lambda: kernels.bandpass(5, 8), ValueError, "long must be odd"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_kernels_load_neither_scipy_nor_numba():
    code = "import sys, smoothedge.kernels as k; k.gradient_mask(7, kernel='isotropic')\n"
    code += "sys.exit(bool({'scipy', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
