"""DICOM studies as they arrive: zipped, gzipped, or with a DICOMDIR."""

import gzip
import zipfile

import numpy as np
import pydicom
import pytest
import SimpleITK
from numpy.testing import assert_array_equal
from pydicom.fileset import FileSet

from smoothedge import io
from smoothedge.io._discover import find_sources
from smoothedge.io._read import read_source
from smoothedge.io._source import open_content


@pytest.fixture
def series(tmp_path, write_series):
    return write_series(tmp_path / "series", [0, 5, 10])


def pack(path, **folders):
    path.parent.mkdir(exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, folder in folders.items():
            for file in folder.iterdir():
                archive.writestr(f"{name}/{file.name}", file.read_bytes())
    return path


def assert_same(image, folder):
    source = SimpleITK.ReadImage(SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    assert_array_equal(image.data, SimpleITK.GetArrayFromImage(source))
    assert_array_equal(image.affine[:3, 3] * (-1, -1, 1), source.GetOrigin())
    assert image.spacing == source.GetSpacing()[::-1]


@pytest.mark.parametrize("name", ["study/head", "../../outside", "/absolute", "windows\\head"])
def test_zipped_study_is_read_in_place(tmp_path, series, name):
    path = pack(tmp_path / "in" / "study.zip", **{name: series, "__MACOSX/._head": series})
    before = set(tmp_path.rglob("*"))
    assert_same(io.read(path), series)
    assert set(tmp_path.rglob("*")) == before
    (source,) = find_sources([path.parent]).sources
    assert (source.path, source.files, source.is_series) == (path, (path,), True)


def test_each_series_of_a_zip_is_an_image(tmp_path, series, write_series):
    other = write_series(tmp_path / "other", [1, 3], SeriesInstanceUID="1.9")
    path = pack(tmp_path / "study.zip", head=series, neck=other)
    names = [source.path.name for source in find_sources([path]).sources]
    assert names == ["study.zip#head", "study.zip#neck"]
    with pytest.raises(io.ReadError, match=r"series=1 is study\.zip#neck \(2 files\)"):
        io.read(path)
    assert_same(io.read(path, series=1), other)


def test_zip_is_held_to_the_limit(tmp_path, series):
    with pytest.raises(io.ReadError, match="limit"):
        io.read(pack(tmp_path / "study.zip", head=series), max_bytes=100)
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bomb:
        bomb.writestr("a", bytes(2**25))
    with (
        open_content(tmp_path / "bomb.zip/a", 100) as file,
        pytest.raises(io.ReadError, match="limit"),
    ):
        file.read(2**40)


def test_empty_slice_in_a_zip_is_named(tmp_path, series):
    (series / "9_9").touch()
    with pytest.raises(io.ReadError, match=r"head_9_9: .* copy it again"):
        io.read(pack(tmp_path / "study.zip", head=series))


def test_other_zips_fail_only_if_they_may_hold_images(tmp_path, series, samples):
    folder = tmp_path / "in"
    whole = pack(folder / "cut.zip", head=series).read_bytes()
    (folder / "cut.zip").write_bytes(whole[:-100])
    for name, member in {
        "cells.zip": "a.png",
        "report.docx": "a.png",
        "RoiSet.zip": "a.roi",
    }.items():
        with zipfile.ZipFile(folder / name, "w") as archive:
            archive.writestr(member, (samples / "cell.png").read_bytes() if "png" in member else "")
    (folder / "empty.zip").touch()
    found = find_sources([folder])
    assert found.non_images == 2
    for source, cause in zip(
        found.sources, ["unpack it first", "cut short", "cut short"], strict=True
    ):
        with pytest.raises(io.ReadError, match=cause):
            read_source(source)


def test_scan_beside_a_zipped_study_is_named_and_a_preview_is_not(tmp_path, series, samples):
    path = pack(tmp_path / "study.zip", head=series)
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(samples / "cell.png", "a.png")
        archive.write(samples / "mri_brain.nii.gz", "b.nii.gz")
    scan, study = find_sources([path]).sources
    assert (scan.path.name, study.is_series) == ("study.zip#b.nii.gz", True)
    with pytest.raises(io.ReadError, match="unpack it first"):
        read_source(scan)


def test_gzipped_slices_are_a_series(tmp_path, series):
    (tmp_path / "in").mkdir()
    for file in series.iterdir():
        (tmp_path / "in" / f"{file.name}.dcm.gz").write_bytes(gzip.compress(file.read_bytes()))
    assert_same(io.read(tmp_path / "in"), series)


def test_dicomdir_leads_to_the_files_that_it_lists(tmp_path, series, write_dicom):
    study = FileSet()
    for file in series.iterdir():
        dataset = pydicom.dcmread(file)
        dataset.update(
            {"StudyDate": "20200101", "StudyTime": "1200", "StudyID": "1", "SeriesNumber": 1}
        )
        dataset.InstanceNumber += 1
        study.add(dataset)
    study.write(disc := tmp_path / "disc")
    study._stage["t"].cleanup()  # pydicom leaves this to the garbage collector, which warns.
    write_dicom(disc / "unlisted", np.zeros((4, 4), "u1"))
    (disc / "PT000000").rename(disc / "pt000000")  # As Linux shows a CD.
    assert_same(io.read(disc / "DICOMDIR"), series)
    matches = [disc / "DICOMDIR"]  # Windows leaves it to us to expand */DICOMDIR.
    (found,) = find_sources(matches, matched=matches).sources
    assert_same(read_source(found), series)
    next(disc.rglob("IM000001")).unlink()
    with pytest.raises(
        io.ReadError, match=r"1 of the images that it lists are missing, .*IM000001"
    ):
        io.read(disc / "DICOMDIR")
