"""The dock Caliper, driven by real mouse events."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ellipe, ndtr

Y, X = np.mgrid[:80, :120]
NOISE = np.random.default_rng(0).normal(0, 1, Y.shape)
FIXTURE = Path(__file__).parents[1] / "fixtures" / "calipers_v2.csv"


def sizes(dock):
    """Return the value and the uncertainty of each size, by its name, as the table shows them."""
    from plugin.mouse import cells

    _, names, *numbers = cells(dock.table).values()
    return {
        n: [float(text or 0) for text in pair] for n, *pair in zip(names, *numbers, strict=True)
    }


@pytest.fixture
def caliper(open_dock):
    return open_dock("Caliper")


@pytest.fixture
def wedge(viewer, caliper):
    """A bar that is 10 pixels wide in row 0, and a tenth of a pixel wider in each next row."""
    image = 100 * (ndtr((X - 50) / 0.8) - ndtr((X - 60 - Y / 10) / 0.8)) + NOISE
    return viewer.add_image(image, name="=a", scale=(1, 0.5), units=("mm", "mm"))


@pytest.mark.usefixtures("window")
def test_width_follows_the_line_while_it_is_dragged(caliper, wedge, mouse, wait):
    mouse.drag((20, 30), (20, 60), (20, 90))
    wait(caliper)
    width, uncertainty = sizes(caliper)["edges 1-2"]
    assert sizes(caliper)["whole line"][0] == pytest.approx(30, abs=0.2)
    assert width == pytest.approx(6, abs=0.05)
    assert 0 < uncertainty < 0.05
    assert caliper.chart.chart.crossings == pytest.approx([10, 16], abs=0.2)
    mouse.press((20, 40))
    mouse.move((60, 40))
    wait(lambda: sizes(caliper)["edges 1-2"][0] == pytest.approx(8, abs=0.05))
    mouse.release((60, 40))
    mouse.drag((60, 90), (60, 58))
    wait(caliper)
    assert (list(sizes(caliper)), list(caliper.gauges)) == (["whole line"], [1])
    assert "one edge" in caliper.status.text


def test_rough_circle_snaps_to_the_edge_on_oblong_pixels(viewer, caliper, mouse, wait):
    image = 100 * ndtr((12 - np.hypot((Y - 40.3) * 0.6, (X - 55.6) * 0.4)) / 0.5) + NOISE
    viewer.add_image(image, scale=(0.6, 0.4), units=("um", "um"))
    caliper.tools.buttons["Circle"].click()
    mouse.drag((42, 53), (42, 79))
    wait(caliper)
    assert sizes(caliper)["diameter"][0] == pytest.approx(24, abs=0.05)
    assert sizes(caliper)["circumference"][0] == pytest.approx(24 * np.pi, abs=0.2)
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
    assert [float(row["value"]) for row in rows] == pytest.approx([12, 60, 14, 60], abs=0.3)
    assert list(rows[0]) == list(stored[0])
    for name in ("image", "measure", "unit", "rough", "format_version"):
        assert rows[0][name] == stored[0][name]


def test_each_image_keeps_its_calipers(viewer, caliper, wedge, mouse, wait):
    mouse.drag((20, 30), (20, 90))
    viewer.add_image(NOISE)
    wait(caliper)
    assert sizes(caliper) == {}
    caliper.image.widget.value = wedge
    wait(caliper)
    assert sizes(caliper)["edges 1-2"][0] == pytest.approx(6, abs=0.05)


def test_line_gives_the_distance_between_any_two_of_its_edges(viewer, caliper, mouse, wait):
    steps = {20: 1, 30: -1, 55: 1, 62: -1, 90: 1, 100: -1}
    viewer.add_image(NOISE + sum(100 * sign * ndtr((X - x) / 0.8) for x, sign in steps.items()))
    mouse.drag((40, 8), (40, 112))
    wait(caliper)
    assert next(iter(sizes(caliper))) == "edges 1-6"
    assert sizes(caliper)["edges 1-6"][0] == pytest.approx(80, abs=0.1)
    caliper.first.value, caliper.last.value = 2, 5
    wait(caliper)
    assert sizes(caliper)["edges 2-5"][0] == pytest.approx(60, abs=0.1)
    assert sizes(caliper)["edges 3-4"][0] == pytest.approx(7, abs=0.1)


@pytest.mark.usefixtures("window")
def test_ellipse_is_drawn_narrowed_and_fitted(viewer, caliper, mouse, wait):
    along, across = (X - 60) * 0.96 + (Y - 40) * 0.28, (Y - 40) * 0.96 - (X - 60) * 0.28
    viewer.add_image(NOISE + 100 * ndtr(25 * (1 - np.hypot(along / 45, across / 20))))
    caliper.tools.buttons["Ellipse"].click()
    mouse.drag((28, 19), (53, 102))
    side = caliper.gauges[1].handles(np.ones(2))[3]
    mouse.drag(side, (40, 60) + (side - (40, 60)) * 0.6)
    wait(caliper)
    expected = {"long diameter": 90, "short diameter": 40}
    expected["circumference"] = 4 * 45 * ellipe(1 - (20 / 45) ** 2)
    assert {name: size[0] for name, size in sizes(caliper).items()} == pytest.approx(
        expected, 0.005
    )


def test_known_size_sets_the_scale(viewer, caliper, mouse, wait):
    image = viewer.add_image(NOISE + 100 * (ndtr((X - 40) / 0.8) - ndtr((X - 80) / 0.8)))
    mouse.drag((40, 20), (40, 100))
    wait(caliper)
    caliper.scale.known.value, caliper.scale.unit.value = 10, "um"
    caliper.scale.button.native.click()
    wait(caliper)
    assert image.scale == pytest.approx([0.25, 0.25], rel=0.002)
    assert sizes(caliper)["edges 1-2"][0] == pytest.approx(10, abs=0.01)
    assert caliper.table.model().columns[2].title == "Size (µm)"
