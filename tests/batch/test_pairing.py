from pathlib import Path

import numpy as np
import pytest

from smoothedge._pipeline.prompts import ScanPrompts
from smoothedge.batch import Settings, run
from smoothedge.batch._measure import pair_labels, pair_prompts


def create(names):
    for name in map(Path, names.split()):
        name.parent.mkdir(parents=True, exist_ok=True)
        with name.open("wb") as file:
            np.save(file, np.zeros((2, 2)))


def paired(scans, labels, in_order=False):
    pairs = pair_labels(scans.split(), labels.split(), in_order)[1]
    return {
        scan.path.as_posix(): pair.partner.path.as_posix() if pair.partner else pair.remark
        for scan, pair in pairs.items()
    }


@pytest.mark.parametrize(
    ("scans", "labels", "expected"),
    [
        ("a.nii", "liver.nii", "a.nii liver.nii"),
        ("a.nii", "a.nii", "a.nii a.nii"),
        ("im", "lab", "im/1.png lab/1.tif im/10.png lab/10.tif"),
        ("im", "im", "im/A.png im/a_Mask.png im/b.png im/b.seg.nrrd"),
        (".", "*/gt.nii", "p1/imaging.nii p1/gt.nii p2/imaging.nii p2/gt.nii"),
        ("im", "lab", "im/p1/ct.nii lab/p1_ct_labels.nii im/p2/ct.nii lab/p2_ct_labels.nii"),
        ("im", "lab", "im/volume-1.nii lab/segmentation-1.nii im/img2.nii lab/mask2.nii"),
        ("im", "lab", "im/c_01_0000.nii.gz lab/c_01.nii.gz im/c_02_0000.nii.gz lab/c_02.nii.gz"),
        ("im/p2/ct.nii", "lab", "im/p2/ct.nii lab/p2/ct.nii"),
    ],
)
def test_the_usual_layouts_are_paired_by_name(scans, labels, expected):
    create(f"{expected} lab/p1/ct.nii" if scans == "im/p2/ct.nii" else expected)
    names = expected.split()
    assert paired(scans, labels) == dict(zip(names[::2], names[1::2], strict=True))


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ("im/a.png lab/b.png", "no label image matches"),
        ("im/1.png lab/01.png lab/11.png lab/1_1.png", "no label image matches"),
        ("im/p1/ct.nii im/p2/ct.nii lab/p3/ct.nii", "no label image matches"),
        ("im/p1/ct.nii im/p2/ct.nii lab/ct.nii", "no label image matches"),
        ("im/a.png lab/a_mask.png lab/a_seg.png", "more than one label image"),
        ("im/a.png im/a.tif lab/a.png", "too; name it like the scan"),
    ],
)
def test_what_is_open_is_not_paired(files, cause):
    create(files)
    assert all(cause in remark for remark in paired("im", "lab").values())


def test_a_missing_label_image_shifts_no_other():
    create("im/1.png im/2.png im/3.png lab/1.png lab/3.png lab/4.png")
    found = paired("im", "lab")
    assert (found["im/3.png"], found["im/2.png"][:8]) == ("lab/3.png", "no label")
    assert pair_labels(["im"], ["lab"], False)[0].skipped["labels"] == 1


def test_in_order_follows_the_arguments_and_not_the_names():
    create("a.png b.png x.png y.png")
    assert paired("b.png a.png", "x.png y.png", True) == {"a.png": "y.png", "b.png": "x.png"}
    with pytest.raises(ValueError, match="got 1 for 2"):
        paired("a.png b.png", "x.png", True)


def test_the_labels_of_a_run_go_with_the_scans_that_they_came_from(disc):
    disc("a/x.png", "b/x.png")
    for folder in "ba":
        run(folder, "out", Settings(objects=True))
    assert paired("a", "out") == {"a/x.png": "out/x.png_labels.tif"}
    assert paired("b", "out") == {"b/x.png": "out/x_labels.tif"}
    disc("c/x.png")
    (namesake,) = pair_labels(["c"], ["out"], False)[1].values()
    assert namesake.remark.endswith(f"made from another file, {Path('b/x.png').resolve()}")


def test_prompts_go_with_their_scan_by_any_path_and_never_with_its_namesake():
    create("p1/ct.nii p2/ct.nii")
    prompts = ScanPrompts(objects=(), path=Path("p1/../p2/ct.nii").absolute())
    first, second = pair_prompts(["."], [prompts])[1].values()
    assert (first.partner, second.partner) == (None, prompts)
    (only,) = pair_prompts(["p1/ct.nii"], [prompts])[1].values()
    assert only.partner is None
    (twice,) = pair_prompts([], [prompts, prompts])[1].values()
    assert "more than one" in twice.remark


def test_prompts_follow_a_scan_that_has_moved_and_say_so():
    create("new/p1/ct.nii new/p2/ct.nii")
    prompts = [ScanPrompts(objects=(), path=Path(f"old/p{n}/ct.nii")) for n in (2, 1)]
    pairs = list(pair_prompts(["new"], prompts)[1].values())
    assert [pair.partner for pair in pairs] == prompts[::-1]
    assert f"took the prompts for {Path('old/p1/ct.nii')}" in pairs[0].remark


def test_prompts_without_a_path_are_for_a_single_scan():
    create("a.png b.png")
    prompts = [ScanPrompts(objects=())]
    assert [pair.partner for pair in pair_prompts(["a.png"], prompts)[1].values()] == prompts
    assert not any(pair.partner for pair in pair_prompts(["."], prompts)[1].values())


def test_names_that_differ_only_in_their_vowels_are_told_apart():
    create("scans/किला.npy scans/केला.npy masks/किला.npy masks/केला.npy")
    assert paired("scans", "masks") == {f"scans/{n}.npy": f"masks/{n}.npy" for n in ("किला", "केला")}
