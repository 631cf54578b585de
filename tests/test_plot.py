"""`smoothedge.plot` draws the right data in the right place."""

import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

from smoothedge import kernels, plot


@pytest.fixture
def ax():
    return FigureCanvasAgg(Figure()).figure.subplots()


def colour_at(ax, row, column):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    x, y = ax.transData.transform((column, row))
    return pixels[len(pixels) - int(y), int(x), :3].tolist()


def test_response_stands_beside_the_ideal(ax):
    assert plot.response(kernels.central(3, order=2), ax=ax) is ax
    (omega, gain), (_, ideal) = (line.get_data() for line in ax.lines)
    assert_allclose(gain, 2 - 2 * np.cos(omega), atol=1e-14)
    assert_allclose(ideal, omega**2)


def test_taps_stand_at_their_offsets(ax):
    plot.taps([kernels.smooth(4, degree=1, causal=True)], ax=ax)
    assert ax.lines[0].get_xydata().tolist() == [[-3, -0.25], [-2, -0.25], [-1, 0.25], [0, 0.25]]
    assert ax.lines[0].get_label() == "smooth 4, degree 1, causal"


def test_a_mask_is_red_where_it_is_positive(ax):
    plot.mask(kernels.gradient_mask(5), ax=ax)
    (red, _, blue), (left_red, _, left_blue) = colour_at(ax, 0, 1), colour_at(ax, 0, -1)
    assert red > blue
    assert left_red < left_blue


def test_mask_response_is_the_2d_fourier_transform(ax):
    mask = kernels.gradient_mask(7, kernel="isotropic")
    shown = plot.mask_response(mask, ax=ax).images[0].get_array()
    expected = abs(np.fft.fftshift(np.fft.fft2(mask, (256, 256))))
    assert_allclose(shown[:-1, :-1], expected, atol=1e-13)


def test_redrawing_piles_up_no_colour_bars(ax):
    for _ in range(3):
        ax.clear()
        plot.mask(kernels.gradient_mask(5), ax=ax)
    assert (len(ax.figure.axes), len(ax.child_axes)) == (1, 1)


@pytest.mark.parametrize("channels", [(), (3,)])
def test_edges_cover_only_their_own_pixels(ax, channels):
    image, edges = np.zeros((6, 9, *channels), np.uint16), np.zeros((6, 9), np.uint8)
    image[:, 5:], edges[1, 4] = 4000, 255
    plot.edges(image, edges, color="lime", spacing=(2, 1), ax=ax)
    assert [colour_at(ax, 1, x) for x in (3, 4, 5)] == [[0, 0, 0], [0, 255, 0], [255, 255, 255]]
    assert ax.get_aspect() == 2


def test_contours_are_rows_then_columns(ax):
    plot.edges(np.full((6, 9), np.nan), [np.array([[1.0, 2.0], [3.0, 7.5]])], ax=ax)
    assert_array_equal(ax.collections[0].get_segments()[0], [[2, 1], [7.5, 3]])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (plot.response, ([0.5, 0, -0.5],), "must be Kernel objects"),
        (plot.taps, ([],), "kernels is empty"),
        (plot.mask, ([1, 2, 1],), "must be a 2D array"),
        (plot.edges, (np.ones((5, 5, 5)), np.ones((5, 5, 5))), "pass one slice"),
        (plot.edges, (np.ones((5, 5)), np.ones((5, 4))), r"image's shape \(5, 5\)"),
    ],
)
def test_bad_arguments_are_named(ax, function, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        function(*arguments, ax=ax)


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"smoothedge\[plot\]"):
        plot.response(kernels.smooth(5))
