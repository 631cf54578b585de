"""The dock Caliper, driven by real mouse events."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

Y, X = np.mgrid[:80, :120]
NOISE = np.random.default_rng(0).normal(0, 1, Y.shape)
FIXTURE = Path(__file__).parents[1] / "fixtures" / "calipers_v1.csv"


def sizes(dock):
    """Return the sizes and their uncertainties as the table shows them."""
    model = dock.table.model()
    rows = range(model.rowCount())
    return [[float(model.data(model.index(row, column))) for row in rows] for column in (2, 3)]


@pytest.fixture
def caliper(open_dock):
    return open_dock("Caliper")


@pytest.fixture
def wedge(viewer, caliper):
    """A bar that is 10 pixels wide in row 0, and a tenth of a pixel wider in each next row."""
    image = 100 * (ndtr((X - 50) / 0.8) - ndtr((X - 60 - Y / 10) / 0.8)) + NOISE
    return viewer.add_image(image, name="=a", scale=(1, 0.5), units=("mm", "mm"))


def test_width_follows_the_line_while_it_is_dragged(caliper, wedge, mouse, wait):
    mouse.drag((20, 30), (20, 60), (20, 90))
    wait(caliper)
    (width,), (uncertainty,) = sizes(caliper)
    assert width == pytest.approx(6, abs=0.05)
    assert 0 < uncertainty < 0.05
    assert caliper.chart.chart.crossings == pytest.approx([10, 16], abs=0.2)
    mouse.press((20, 40))
    mouse.move((60, 40))
    wait(lambda: sizes(caliper)[0] == [pytest.approx(8, abs=0.05)])
    mouse.release((60, 40))
    mouse.drag((60, 90), (60, 58))
    wait(caliper)
    assert (sizes(caliper)[0], list(caliper.gauges)) == ([], [1])
    assert "one edge" in caliper.status.text


def test_rough_circle_snaps_to_the_edge_on_oblong_pixels(viewer, caliper, mouse, wait):
    image = 100 * ndtr((12 - np.hypot((Y - 40.3) * 0.6, (X - 55.6) * 0.4)) / 0.5) + NOISE
    viewer.add_image(image, scale=(0.6, 0.4), units=("um", "um"))
    caliper.tools.buttons["Circle"].click()
    mouse.drag((42, 53), (42, 79))
    wait(caliper)
    assert sizes(caliper)[0] == [pytest.approx(24, abs=0.05)]
    assert caliper.table.model().columns[2].title == "Size (µm)"
    (rim,) = caliper.readings[1].edges
    assert rim[:-1].mean(axis=0) == pytest.approx((40.3, 55.6), abs=0.05)
    mouse.drag((10, 105), (10, 111))
    wait(caliper)
    assert caliper.status.text.startswith("Nothing measured")


def test_sizes_follow_the_scale_and_are_exported(caliper, wedge, mouse, wait, tmp_path):
    for row in (20, 40, 60):
        mouse.drag((row, 30), (row, 90))
    caliper.delete_button.native.click()
    wedge.scale = (1, 1)
    wait(caliper)
    caliper.export_table(tmp_path / "a.csv")
    wait(caliper)
    rows, stored = (
        list(csv.DictReader(path.read_text().splitlines()))
        for path in (tmp_path / "a.csv", FIXTURE)
    )
    assert [float(row["value"]) for row in rows] == pytest.approx([12, 14], abs=0.1)
    assert list(rows[0]) == list(stored[0])
    for name in ("image", "measure", "unit", "rough", "format_version"):
        assert rows[0][name] == stored[0][name]


def test_each_image_keeps_its_calipers(viewer, caliper, wedge, mouse, wait):
    mouse.drag((20, 30), (20, 90))
    viewer.add_image(NOISE)
    wait(caliper)
    assert sizes(caliper)[0] == []
    caliper.image.widget.value = wedge
    wait(caliper)
    assert sizes(caliper)[0] == [pytest.approx(6, abs=0.05)]
