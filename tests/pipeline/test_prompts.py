import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import smoothedge
from smoothedge._objects.boxes import Region, whole
from smoothedge._pipeline.prompts import (
    NOTHING_FOUND,
    Edit,
    ObjectPrompts,
    Pixels,
    ScanPrompts,
    apply_edit,
    edits_between,
    label_prompted,
    outline,
)
from smoothedge._pipeline.prompts_file import format_prompts, load_prompts, save_prompts
from smoothedge.io import ImageData

FIXTURE = Path(__file__).parents[1] / "fixtures" / "prompts_v1.toml"
VOLUME = ImageData(np.zeros((4, 20, 30)), "zyx")


def load(tmp_path, text):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    return load_prompts(tmp_path / "p.toml")


def test_version_1_reads_and_loses_nothing_when_saved():
    ct, film = scans = load_prompts(FIXTURE)
    kidney, traced = ct.objects
    assert (ct.path, ct.shape) == (FIXTURE.parent / "scans/ct", (20, 48, 56))
    assert (kidney.box, kidney.inside) == (np.s_[2:18, 4:40, 10:50], ((10, 22, 30.5),))
    assert (kidney.name, kidney.color) == ("left kidney", (1, 128 / 255, 0))
    assert traced.pixels.points().tolist() == [[4, 11], [4, 12], [5, 10], [5, 11]]
    assert (traced.label, traced.place, film.objects[0].place) == (7, {"z": 0}, {"t": 3})
    assert film.settings == {"axes": "tyxc", "channel": "DAPI", "spacing": (0.00065, 0.00065)}
    assert format_prompts(scans, FIXTURE.parent) == FIXTURE.read_text().replace("on = 1", "on = 2")


def test_version_2_reads_and_is_what_we_write():
    path = FIXTURE.with_name("prompts_v2.toml")
    (scan,) = load_prompts(path)
    (prompts,) = scan.objects
    assert [edit.kind for edit in prompts.edits] == ["inside", "outside", "paint", "erase"]
    assert prompts.edits[0].pixels.points().tolist() == [[22, 30]]
    assert (prompts.start.mask().sum(), scan.napari) == (6, {"mode": "2D"})
    assert format_prompts([scan], path.parent) == path.read_text()


@given(
    mask=arrays(bool, array_shapes(min_dims=2, max_dims=3)).filter(np.any),
    name=st.text(max_size=8),
    click=st.floats(0, 1e6),
)
def test_what_is_saved_loads_and_replays_exactly(tmp_path_factory, mask, name, click):
    path = tmp_path_factory.getbasetemp() / "p.toml"
    clicks = ((np.float64(click),) * mask.ndim,)
    prompts = ObjectPrompts(label=300, name=name, inside=clicks, pixels=Pixels.of(mask))
    scan = ScanPrompts(objects=(prompts,), shape=mask.shape)
    save_prompts([scan], path)
    assert load_prompts(path) == (scan,)
    labels, _ = label_prompted(ImageData(mask, "zyx"[-mask.ndim :]), scan)
    assert np.array_equal(labels, 300 * mask)


def test_a_replay_is_what_segment_gives(disc_image):
    scribble = np.zeros(disc_image.shape, bool)
    scribble[20, 38:44] = True
    box, click = np.s_[4:42, 10:50], (22, 30)
    prompts = ObjectPrompts(
        label=2, place={"t": 1}, box=box, inside=(click,), outside_scribble=Pixels.of(scribble)
    )
    film = ImageData(np.stack([0 * disc_image, disc_image]), "tyx", (0.5, 0.8))
    labels, notes = label_prompted(film, ScanPrompts(objects=(prompts,)))
    expected = smoothedge.segment(
        disc_image, box=box, inside=[click], outside=scribble, spacing=(0.5, 0.8)
    )
    assert np.array_equal(labels, [0 * expected, 2 * expected])
    assert not notes


@pytest.fixture
def disc_image():
    y, x = np.ogrid[:48, :56]
    return 100 / (1 + np.exp(np.hypot(y - 22, x - 30) - 14))


def click(kind, *point):
    return Edit(kind, Pixels.at(np.array([point])))


def test_a_saved_sitting_replays_as_it_went(tmp_path, disc_image):
    image, prompts = ImageData(disc_image, "yx"), ObjectPrompts(label=1, box=np.s_[4:42, 10:50])
    current = outline(image, prompts)
    brushed = current.on(whole(disc_image.shape))
    brushed[21:24, 40:55], brushed[8:14, 25:36] = True, False
    strokes = edits_between(current, Region(whole(brushed.shape), brushed))
    for edit in (*strokes, click("outside", 22, 50), click("inside", 11, 30)):
        current = apply_edit(image, prompts, current, edit)
        prompts = dataclasses.replace(prompts, edits=(*prompts.edits, edit))
    save_prompts([ScanPrompts(objects=(prompts,))], tmp_path / "p.toml")
    labels, _ = label_prompted(image, *load_prompts(tmp_path / "p.toml"))
    assert np.array_equal(labels, current.on(whole(labels.shape)))
    assert (labels != (disc_image > 50)).sum() < 15


def test_what_was_painted_or_erased_stays_beside_a_click(disc_image):
    image, x = ImageData(disc_image, "yx"), np.arange(56)
    dent = Pixels.of((disc_image > 50) & (x < 36))
    erased, painted = (Pixels(np.s_[y : y + 3, 37:47], (0, 30)) for y in (17, 26))
    edits = Edit("erase", erased), click("inside", 23, 40)
    found = outline(image, ObjectPrompts(label=1, start=dent, edits=edits))
    assert found.on(np.s_[20:26, 36:42]).all()
    assert not found.on(erased.box).any()
    edits = Edit("paint", painted), click("outside", 23, 48)
    wide = Pixels.of((disc_image > 50) | ((x > 40) & (abs(np.arange(48) - 23) < 6)[:, None]))
    found = outline(image, ObjectPrompts(label=1, start=wide, edits=edits))
    assert found.on(painted.box).all()
    assert not found.on(np.s_[21:25, 47:51]).any()


@pytest.mark.parametrize("prompt", [{"box": np.s_[0:4, 2:18, 2:28]}, {"inside": ((2, 9, 9),)}])
def test_prompts_on_a_blank_scan_give_no_object_and_a_note(prompt):
    labels, (note,) = label_prompted(
        VOLUME, ScanPrompts(objects=(ObjectPrompts(label=1, **prompt),))
    )
    assert not labels.any()
    assert NOTHING_FOUND in note


def test_typed_prompts_need_little_and_get_free_labels(tmp_path):
    text = "[[object]]\ninside = [5, 6]\n[[object]]\nlabel = 1\nbox = '[:, 3:]'\n"
    (scan,) = load(tmp_path, text)
    assert scan.path is None
    assert scan.objects == (
        ObjectPrompts(label=2, inside=((5, 6),)),
        ObjectPrompts(label=1, box=np.s_[:, 3:]),
    )


def test_an_overlap_goes_to_the_later_object_and_is_reported():
    first, second = (Pixels(np.s_[0:1, 0:2, x : x + 3], (0, 6)) for x in (0, 2))
    objects = ObjectPrompts(label=1, name="a", pixels=first), ObjectPrompts(label=2, pixels=second)
    labels, notes = label_prompted(VOLUME, ScanPrompts(objects=objects))
    assert labels[0, 0, :6].tolist() == [1, 1, 2, 2, 2, 0]
    assert notes == ["object 2 takes 2 pixels from object 'a'"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("boxx = '1:2, 1:2'", "scan 'a': object 'liver': unknown key 'boxx'; did you mean 'box'"),
        ("box = [[1, 2], [3, 4]]", 'in quotes, such as "40:90, 100:180"'),
        ("box = '1-2, 3-4'", "start:stop"),
        ("outside = [[1, 2]]", "needs a box or a point inside"),
        ("inside = '1, 2'", "inside must be a list"),
        ("inside = [[1, nan]]", "finite"),
        ("y = 3\nx = 4", "for a click, use inside"),
        ("label = 0", "at least 1"),
        ("inside = [1, 2]\ncolor = 'red'", "#ff8000"),
        ("pixels = { box = ':, 1:2', runs = '1' }", "pixels must be like"),
        ("inside = [1, 2]\n[[object]]", r"starts with \[\[scan.object\]\]"),
        ("inside = [1, 2]\n[[scan]]\nbox = '1:2, 1:2'", "belongs to an object"),
        ("label = 4\ninside = [1, 2]\n[[scan.object]]\nlabel = 4\ninside = [3, 4]", "'liver' too"),
        ("edits = [{ add = [1, 2] }]", "unknown edit 'add'"),
        ("edits = [[1, 2]]", "each edit must be like"),
        ("edits = [{ inside = [-1, 2] }]", "a point in the image"),
        ("inside = " + "[" * 999 + "]" * 999, "nested too deeply"),
    ],
    ids=range(17),
)
def test_a_wrong_file_is_named_with_its_cause(tmp_path, lines, message):
    with pytest.raises(ValueError, match=f"p.toml: .*{message}"):
        load(tmp_path, f"[[scan]]\npath = 'a'\n[[scan.object]]\nname = 'liver'\n{lines}")


def test_a_newer_version_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"version 3.*upgrade smoothedge"):
        load(tmp_path, "version = 3\n[[scan]]")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("inside = [1, 25, 3]", "outside the image"),
        ("box = '1:3, 5:5, 2:9'", "box is empty"),
        ("inside = [1, 2, 3]\noutside = [1, 2, 3]", "contradict"),
        ("inside = [2, 3]", r"3 axes \(z, y, x\), got 2; for an object in one slice, add its z"),
        ("edits = [{ inside = [1, 25, 3] }]", "reach outside"),
        ("z = 4\ninside = [2, 3]", "z must be from 0 to 3"),
        ("t = 0\ninside = [1, 2, 3]", "remove t = 0"),
        ("pixels = { box = '0:1, 0:1, 0:99999999999', runs = '0 99999999999' }", "reach outside"),
        ("pixels = { box = '0:1, 0:1, 0:2', runs = '0 99999999999' }", "must add up"),
    ],
)
def test_prompts_that_do_not_fit_the_scan_name_their_object(tmp_path, lines, message):
    (scan,) = load(tmp_path, f"[[object]]\nname = 'liver'\n{lines}")
    with pytest.raises(ValueError, match=f"object 'liver': .*{message}"):
        label_prompted(VOLUME, scan)


def test_prompts_made_on_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"made on a scan of shape \(5, 20, 30\)"):
        label_prompted(VOLUME, ScanPrompts(objects=(), shape=(5, 20, 30)))
