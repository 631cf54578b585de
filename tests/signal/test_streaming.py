"""`StreamingDifferentiator`, against the causal batch result."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from smoothedge import StreamingDifferentiator, derivative, smooth

Y = np.random.default_rng(0).standard_normal((120, 3))
X = np.cumsum(np.random.default_rng(1).uniform(0.1, 2, 120))


@given(
    st.lists(st.integers(0, 120), max_size=12).map(sorted),
    st.integers(4, 80),
    st.integers(0, 3),
    st.sampled_from(["smooth", "lanczos"]),
    st.sampled_from([np.float32, np.float64]),
)
def test_any_blocks_equal_the_batch_to_the_bit(cuts, size, order, family, dtype):
    options = {"size": size, "order": order, "family": family, "spacing": 0.01}
    stream, y = StreamingDifferentiator(**options), Y.astype(dtype)
    actual = np.concatenate([stream.update(block) for block in np.split(y, cuts)])
    assert_array_equal(actual, derivative(y, causal=True, axis=0, **options), strict=True)


@pytest.mark.parametrize("size", range(10, 16))
def test_single_numbers_equal_the_one_sided_smoother(size):
    stream = StreamingDifferentiator(size, order=0)
    actual = [stream.update(float(value)) for value in Y[:, 0]]
    assert all(isinstance(value, float) for value in actual)
    assert_array_equal(actual, smooth(Y[:, 0], size=size, causal=True))


def test_samples_of_several_channels_with_their_times_equal_the_batch():
    stream = StreamingDifferentiator(8, channels=3)
    actual = [stream.update(row, x) for row, x in zip(Y, X, strict=True)]
    assert_array_equal(actual, derivative(Y, X, size=8, causal=True, axis=0))


@given(
    st.lists(st.integers(0, 120), max_size=12).map(sorted),
    st.integers(4, 50),
    st.integers(0, 3),
    st.sampled_from([None, 1.5]),
    st.sampled_from([np.float32, np.float64]),
)
def test_uneven_blocks_of_angles_with_gaps_equal_the_batch(cuts, size, order, period, dtype):
    options = {"size": size, "order": order, "period": period}
    stream, y = StreamingDifferentiator(**options), Y.astype(dtype)
    y[60, 0] = np.nan
    actual = np.concatenate(list(map(stream.update, np.split(y, cuts), np.split(X, cuts))))
    assert_array_equal(actual, derivative(y, X, causal=True, axis=0, **options), strict=True)


def test_single_angles_may_wrap():
    stream = StreamingDifferentiator(period=360, initial=10)
    assert [stream.update(angle) for angle in (330, 340, 350, 0, 10, 20)] == pytest.approx([10] * 6)


def test_whole_times_may_be_followed_by_fractions():
    stream = StreamingDifferentiator(degree=1)
    slopes = [stream.update(3 * t, t) for t in (10, 10.5, 11, 12.25)]
    assert slopes[1:] == pytest.approx([3, 3, 3])


def test_memory_is_constant():
    stream = StreamingDifferentiator(11)
    stream.update(Y, X)
    before = len(pickle.dumps(stream))
    stream.update(np.zeros((50_000, 3)), 1000 + np.arange(50_000.0))
    assert len(pickle.dumps(stream)) == before
    assert stream._history.base is None


def test_a_reused_buffer_is_not_remembered():
    stream, buffer = StreamingDifferentiator(), np.arange(6.0)
    stream.update(buffer)
    buffer += 6
    assert stream.update(buffer).tolist() == [1] * 6


def test_it_recovers_from_nan_once_that_has_left_the_window():
    result = StreamingDifferentiator(5).update([0, 1, 2, 3, 4, np.nan, 6, 7, 8, 9, 10])
    assert np.isnan(result[5:10]).all()
    assert result[10] == 1


def test_reset_starts_afresh():
    stream = StreamingDifferentiator()
    stream.update(Y)
    stream.reset()
    assert_array_equal(stream.update(X), derivative(X, causal=True))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Y[10, :2], X[10]), r"one sample of shape \(3,\)"),
        ((1.0, X[10]), r"block of shape \(n, 3\)"),
        ((Y[10], X[9]), "strictly increasing"),
        ((Y[10],), "on every call"),
        ((Y[10:12], X[10]), "each of the 2 samples"),
    ],
)
def test_a_refused_update_changes_nothing(arguments, message):
    stream = StreamingDifferentiator()
    stream.update(Y[:10], X[:10])
    with pytest.raises(ValueError, match=message):
        stream.update(*arguments)
    assert_array_equal(stream.update(Y[10:], X[10:]), derivative(Y, X, causal=True, axis=0)[10:])
