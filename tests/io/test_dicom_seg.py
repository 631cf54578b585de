"""DICOM segmentations, written and read. highdicom reads what we write and writes what we read."""

import sys
import zipfile
from contextlib import nullcontext
from dataclasses import replace
from importlib.resources import files

import highdicom
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid
from pydicom.sr.codedict import codes

from smoothedge import io
from smoothedge.io._read import pick_source, read_source

AXIAL, TILTED = [1, 0, 0, 0, 1, 0], [1, 0, 0, 0, 0.8, -0.6]
PLACE = {"ImagePositionPatient": [1, 2, 3], "ImageOrientationPatient": AXIAL}


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return [dataset]


def grid(path, series=None):
    return read_source(pick_source(path, series)).geometry


def speckled(geometry):
    return np.random.default_rng(0).choice([0, 0, 7, 70000], geometry.shape)


def written(tmp_path, labels, geometry, **options):
    io.write_labels(tmp_path / "seg.dcm", labels, geometry, **options)
    return highdicom.seg.segread(tmp_path / "seg.dcm")


def sources_of(seg):
    frames = seg.PerFrameFunctionalGroupsSequence
    return [frame.DerivationImageSequence[0].SourceImageSequence[0] for frame in frames]


def assert_same_voxels(seg, labels, geometry):
    """Check that highdicom finds each label's voxels where our affine puts them in the patient."""
    found = np.zeros_like(labels).reshape(-1, *labels.shape[-2:])
    to_index = np.linalg.inv(np.diag([-1, -1, 1, 1]) @ geometry.affine)
    numbers = np.unique(labels[labels > 0])
    for index, frame in enumerate(seg.PerFrameFunctionalGroupsSequence):
        pixels = np.argwhere(seg.get_stored_frame(index + 1))[:, ::-1]
        points = highdicom.spatial.PixelToReferenceTransformer.for_image(seg, index + 1)(pixels)
        voxels = points @ to_index[:3, :3].T + to_index[:3, 3]
        assert_allclose(voxels, voxels.round(), atol=1e-3)
        number = frame.SegmentIdentificationSequence[0].ReferencedSegmentNumber
        found[tuple(voxels.round().astype(int).T)] = numbers[number - 1]
    assert_array_equal(found.reshape(labels.shape), labels)


@pytest.fixture
def series(tmp_path, write_series):
    return grid(write_series(tmp_path / "in", [4, 0, 2, 6], FrameOfReferenceUID="1.2.9"))


@pytest.mark.parametrize("orientation", [AXIAL, TILTED, [0.6, 0.8, 0, 0.8, -0.6, 0]])
def test_series_is_referred_to_slice_by_slice(tmp_path, write_series, orientation):
    folder = write_series(tmp_path / "in", [5, 0, 10], orientation=orientation)
    geometry = grid(folder)
    labels = speckled(geometry)
    seg = written(tmp_path, labels, geometry)
    assert_same_voxels(seg, labels, geometry)
    slices = [pydicom.dcmread(source.path).SOPInstanceUID for source in geometry.dicom.slices]
    by_source = seg.get_pixels_by_source_instance(slices, combine_segments=True)
    assert_array_equal(np.array([0, 7, 70000])[by_source], labels)
    assert seg.ReferencedSeriesSequence[0].SeriesInstanceUID == "1.2.3.4"
    assert (seg.StudyInstanceUID, seg.PatientID) == ("1.2.3", "SECRET-ID")

    back = io.read(tmp_path / "seg.dcm")
    assert_array_equal(back.data, labels)
    assert_allclose(back.affine, geometry.affine, atol=1e-9)
    assert back.spacing == pytest.approx(geometry.spacing)


def test_real_slice_keeps_its_place_and_frame_of_reference(tmp_path):
    path = pydicom.examples.get_path("ct")
    geometry = grid(path)
    labels = speckled(geometry)
    seg = written(tmp_path, labels, geometry)
    assert_same_voxels(seg, labels, geometry)
    assert seg.FrameOfReferenceUID == pydicom.dcmread(path).FrameOfReferenceUID


def test_part_of_an_enhanced_file_is_referred_to_by_frame(tmp_path, write_dicom):
    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, depth]),
            PlaneOrientationSequence=item(ImageOrientationPatient=AXIAL),
            MREchoSequence=item(EffectiveEchoTime=echo),
        )[0]
        for depth in (4, 2, 0)
        for echo in (5.0, 10.0)
    ]
    elements = {"SOPClassUID": uid.EnhancedMRImageStorage, "SOPInstanceUID": "1.2.8"}
    pixels = np.zeros((6, 5, 7), np.int16)
    path = write_dicom(tmp_path / "a", pixels, PerFrameFunctionalGroupsSequence=frames, **elements)
    geometry = grid(path, series=1)
    labels = speckled(geometry)
    seg = written(tmp_path, labels, geometry)
    assert_same_voxels(seg, labels, geometry)
    by_source = seg.get_pixels_by_source_frame("1.2.8", [2, 4, 6], combine_segments=True)
    assert_array_equal(by_source > 0, labels > 0)


def test_spect_is_placed_by_its_detector(tmp_path, write_dicom):
    elements = {"Modality": "NM", "SliceVector": [1, 2, 3], "SpacingBetweenSlices": -4}
    pixels = np.zeros((3, 6, 8), np.int16)
    path = write_dicom(
        tmp_path / "a", pixels, DetectorInformationSequence=item(**PLACE), **elements
    )
    labels = speckled(grid(path))
    assert_same_voxels(written(tmp_path, labels, grid(path)), labels, grid(path))


def test_mosaic_is_placed_tile_by_tile(tmp_path):
    geometry = grid(files("nibabel") / "nicom/tests/data/siemens_dwi_0.dcm.gz")
    labels = np.zeros(geometry.shape, int)
    labels[3, 10:20, 40], labels[44, 5, 6] = 1, 2
    seg = written(tmp_path, labels, geometry)
    assert_same_voxels(seg, labels, geometry)
    assert {source.SpatialLocationsPreserved for source in sources_of(seg)} == {"NO"}


def test_resampled_series_goes_back_onto_its_own_slices(tmp_path, write_series):
    geometry = grid(write_series(tmp_path / "in", [0, 1, 2, 5.2, 9]))
    labels = speckled(geometry)
    seg = written(tmp_path, labels, geometry)
    slices = [pydicom.dcmread(source.path) for source in geometry.dicom.slices]
    uids = [each.SOPInstanceUID for each in slices]
    by_source = seg.get_pixels_by_source_instance(uids, combine_segments=True)
    assert_array_equal(np.array([0, 7, 70000])[by_source], labels[[0, 1, 2, 5, 9]])
    for frame, source in zip(seg.PerFrameFunctionalGroupsSequence, sources_of(seg), strict=True):
        expected = slices[uids.index(source.ReferencedSOPInstanceUID)].ImagePositionPatient
        assert frame.PlanePositionSequence[0].ImagePositionPatient == expected
    with pytest.raises(io.ReadError, match="not on an even grid"):
        io.read(tmp_path / "seg.dcm")

    labels[7, 0, 0] = 3
    with pytest.raises(ValueError, match=r"label 3 lies only in .* interpolated"):
        io.write_labels(tmp_path / "seg.dcm", labels, geometry)


def test_frame_of_a_film_without_positions_is_referred_to(tmp_path, write_dicom):
    pixels = np.zeros((3, 6, 8), np.uint8)
    geometry = grid(write_dicom(tmp_path / "a", pixels, Modality="US", FrameTime=40))
    labels = speckled(geometry)
    with pytest.raises(ValueError, match="one time point, and 3"):
        io.write_labels(tmp_path / "seg.dcm", labels, geometry)
    labels[[0, 2]] = 0
    seg = written(tmp_path, labels, geometry)
    assert [source.ReferencedFrameNumber for source in sources_of(seg)] == [2, 2]
    assert_array_equal(seg.pixel_array, [labels[1] == 7, labels[1] == 70000])
    assert_array_equal(io.read(tmp_path / "seg.dcm").data, labels[1])


def test_zipped_series_is_referred_to(tmp_path, series):
    with zipfile.ZipFile(tmp_path / "study.zip", "w") as archive:
        for source in series.dicom.slices:
            archive.write(source.path, source.path.name)
    geometry = grid(tmp_path / "study.zip")
    assert_same_voxels(written(tmp_path, speckled(series), geometry), speckled(series), series)


def test_names_colours_and_the_patient_keep_their_letters(tmp_path, write_dicom):
    elements = {
        "SpecificCharacterSet": "ISO_IR 100",
        "PatientName": "Müller^Zoë",
        "StudyDescription": "Schädel",
        "OtherPatientIDsSequence": item(PatientID="Ø1"),
    }
    geometry = grid(write_dicom(tmp_path / "a", np.zeros((6, 8), np.uint8), **elements, **PLACE))
    names = {7: "肝臓", 70000: "left\\right\n" + "é" * 70, 9: "absent"}
    colours = {7: (1.0, 0.2, 0.0), 70000: (0.0, 0.0, 1.0)}
    seg = written(tmp_path, speckled(geometry), geometry, names=names, colors=colours)
    assert (seg.PatientName, seg.StudyDescription) == ("Müller^Zoë", "Schädel")
    assert seg.OtherPatientIDsSequence[0].PatientID == "Ø1"
    liver, other = seg.SegmentSequence
    assert (liver.SegmentLabel, other.SegmentLabel) == ("肝臓", "left/right " + "é" * 26)
    # sRGB's blue is L* 32.3, a* 79.2, b* -107.9.
    blue = highdicom.color.CIELabColor.from_dicom_value(list(other.RecommendedDisplayCIELabValue))
    assert_allclose([blue.l_star, blue.a_star, blue.b_star], [32.3, 79.2, -107.9], atol=0.1)
    first, second = io.read(tmp_path / "seg.dcm").segments
    assert (first[:2], second[:2]) == ((7, "肝臓"), (70000, "left\\right " + "é" * 70))
    assert_allclose([first.color, second.color], list(colours.values()), atol=0.002)


@pytest.mark.filterwarnings("error")
def test_invalid_patient_data_is_copied_without_a_word(tmp_path, write_dicom):
    path = write_dicom(tmp_path / "a", np.zeros((6, 8), np.uint8), PatientSex="FEMALE", **PLACE)
    content = path.read_bytes().replace(b"FEMALE", b"female")
    path.write_bytes(content.replace(b"PN\x0c\0SECRET^NAME ", b"PN\x48\0" + b"SECRET" * 12))
    io.write_labels(tmp_path / "seg.dcm", np.ones((6, 8), bool), grid(path))
    assert b"SECRET" * 12 in (tmp_path / "seg.dcm").read_bytes()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda labels, at: (labels * 0, at), "all 0"),
        (lambda labels, at: (-labels, at), "from 0 to"),
        (lambda labels, at: (labels / 2, at), "whole numbers"),
        (lambda labels, at: (labels[1:], at), "shape"),
        (lambda labels, at: (labels, replace(at, dicom=None)), "not read from one"),
        (lambda labels, at: (labels[1:], replace(at, shape=(3, 6, 8))), "not on the scan's grid"),
        (lambda labels, at: (labels, replace(at, affine=at.affine * [1, -1, 1, 1])), "grid"),
    ],
)
def test_what_could_not_be_right_is_refused(tmp_path, series, change, message):
    (tmp_path / "seg.dcm").write_text("earlier")
    with pytest.raises(ValueError, match=message):
        io.write_labels(tmp_path / "seg.dcm", *change(speckled(series), series))
    assert (tmp_path / "seg.dcm").read_text() == "earlier"


def test_scan_must_still_be_there_and_is_never_overwritten(tmp_path, series, write_series):
    labels, first = speckled(series), series.dicom.slices[0].path
    (tmp_path / "link.dcm").symlink_to(first)
    with pytest.raises(ValueError, match="own files"):
        io.write_labels(tmp_path / "link.dcm", labels, series)
    write_series(tmp_path / "in", [4, 0, 2, 6], FrameOfReferenceUID="1.2.9")
    with pytest.raises(ValueError, match="changed"):
        io.write_labels(tmp_path / "seg.dcm", labels, series)
    first.unlink()
    with pytest.raises(ValueError, match="is gone"):
        io.write_labels(tmp_path / "seg.dcm", labels, series)


@pytest.mark.parametrize(
    ("shape", "elements", "message"),
    [((3, 6, 8), {}, "where its slices lie"), ((6, 8), {"StudyInstanceUID": None}, "no Study")],
)
def test_scan_that_cannot_be_referred_to_is_refused(
    tmp_path, write_dicom, shape, elements, message
):
    geometry = grid(write_dicom(tmp_path / "a", np.zeros(shape, np.uint8), **elements))
    with pytest.raises(ValueError, match=message):
        io.write_labels(tmp_path / "seg.dcm", np.ones(shape, int), geometry)


def test_missing_library_names_the_extra(tmp_path, series, monkeypatch):
    monkeypatch.setitem(sys.modules, "highdicom", None)
    with pytest.raises(ImportError, match=r"smoothedge\[dicom-seg\]"):
        io.write_labels(tmp_path / "seg.dcm", speckled(series), series)


@pytest.fixture
def read_foreign(tmp_path, series):
    def write_and_read(pixels, kind, **options):
        sources = [pydicom.dcmread(source.path) for source in series.dicom.slices]
        for source in sources:
            keywords = "PatientBirthDate PatientSex AccessionNumber StudyID StudyDate StudyTime"
            source.update(dict.fromkeys(keywords.split()))
        tissue = codes.SCT.Tissue
        segments = [
            highdicom.seg.SegmentDescription(number, name, tissue, tissue, "MANUAL")
            for number, name in enumerate(["organ", "lesion"], 1)
        ]
        device = ["maker", "model", "1", "1"]
        seg = highdicom.seg.Segmentation(
            sources, pixels, kind, segments, "1.5", 1, "1.6", 1, *device, **options
        )
        seg.save_as(tmp_path / "foreign.dcm")
        return io.read(tmp_path / "foreign.dcm")

    return write_and_read


@pytest.mark.parametrize("kind", ["BINARY", "FRACTIONAL", "LABELMAP"])
def test_slices_that_a_segmentation_leaves_out_are_empty(read_foreign, series, kind):
    labels = np.zeros((4, 6, 8), np.uint8)
    labels[1, 1, 2], labels[3, 1, 2], labels[3, 4, 5] = 1, 1, 2
    image = read_foreign(labels, kind)
    assert_array_equal(image.data, labels[1:])
    assert_allclose(image.affine @ [0, 1, 2, 1], series.affine @ [1, 1, 2, 1])
    assert [segment[:2] for segment in image.segments] == [(1, "organ"), (2, "lesion")]


def test_overlapping_segments_are_channels(read_foreign):
    masks = np.zeros((4, 6, 8, 2), np.uint8)
    masks[:, 1:5, 1:5, 0] = masks[1, 2, 2, 1] = 1
    image = read_foreign(masks, "BINARY")
    assert_array_equal(image.data, masks * [1, 2])
    assert [segment.layer for segment in image.segments] == [0, 1]


def test_fractions_are_no_labels(read_foreign):
    shares = np.random.default_rng(0).random((4, 6, 8, 2))
    image = read_foreign(shares, "FRACTIONAL")
    assert_allclose(image.data, shares, atol=0.5 / 255 + 1e-6)
    assert (image.axes, image.segments) == ("zyxc", ())


def test_segmentation_of_a_scan_that_lacks_a_slice_has_no_hole(tmp_path, write_series):
    geometry = grid(write_series(tmp_path / "uneven", [0, 2, 6, 8, 10]))
    labels = np.zeros(geometry.shape, np.uint8)
    labels[1:5, 2, 3] = 4
    io.write_labels(tmp_path / "seg.dcm", labels, geometry)
    assert_array_equal(io.read_labels(tmp_path / "seg.dcm", geometry).data, labels)

    other = grid(write_series(tmp_path / "other", [1, 3, 7, 9, 11]))
    with pytest.raises(io.ReadError, match="don't lie on the slices"):
        io.read_labels(tmp_path / "seg.dcm", other)


def test_labels_of_one_time_point_return_to_it(tmp_path, write_series):
    for point in range(3):
        when = {"TemporalPositionIdentifier": point + 1, "FrameOfReferenceUID": "1.5"}
        write_series(tmp_path / "in", [0, 2, 4], prefix=f"t{point}", **when)
    geometry = grid(tmp_path / "in")
    labels = speckled(geometry)
    labels[[0, 2]] = 0
    named = {
        each.ReferencedSOPInstanceUID for each in sources_of(written(tmp_path, labels, geometry))
    }
    assert named == {pydicom.dcmread(path).SOPInstanceUID for path in tmp_path.glob("in/t1*")}
    assert_array_equal(io.read_labels(tmp_path / "seg.dcm", geometry).data, labels)
    with pytest.raises(ValueError, match="need a time axis"):
        io.write_labels(tmp_path / "seg.dcm", labels[1], geometry)


@pytest.mark.parametrize(
    ("elements", "accepted"),
    [
        ({"StudyInstanceUID": "1.7", "FrameOfReferenceUID": "1.8"}, False),
        ({"FrameOfReferenceUID": "1.8"}, False),
        ({"StudyInstanceUID": "1.7"}, False),
        ({"SeriesInstanceUID": "1.9", "FrameOfReferenceUID": "1.2.9"}, True),
    ],
)
def test_segmentation_fits_only_scans_in_its_own_coordinates(
    tmp_path, series, write_series, elements, accepted
):
    written(tmp_path, speckled(series), series)
    other = grid(write_series(tmp_path / "other", [4, 0, 2, 6], **elements))
    with nullcontext() if accepted else pytest.raises(ValueError, match="another scan"):
        assert_array_equal(io.read_labels(tmp_path / "seg.dcm", other).data, speckled(series))


@pytest.mark.parametrize(
    "stated",
    [
        {},
        {"DeidentificationMethod": "By hand"},
        {"DeidentificationMethodCodeSequence": item(CodeValue="113100")},
    ],
)
def test_segmentation_of_a_deidentified_scan_says_how(tmp_path, write_series, stated):
    geometry = grid(write_series(tmp_path / "in", [0, 2], PatientIdentityRemoved="YES", **stated))
    seg = written(tmp_path, speckled(geometry), geometry)
    found = {each.keyword: each.value for each in seg if each.keyword.startswith("Deident")}
    assert found == (stated or {"DeidentificationMethod": "Unknown"})


@pytest.mark.parametrize("filled", [[0, 2], [0, 2, 5]])
def test_segmentation_without_a_slice_spacing_takes_that_of_its_scan(
    tmp_path, write_series, filled
):
    geometry = grid(write_series(tmp_path / "in", range(0, 12, 2)))
    labels = np.zeros(geometry.shape, np.uint8)
    labels[filled, 2, 3] = 1
    seg = written(tmp_path, labels, geometry)
    measures = seg.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0]
    del measures.SpacingBetweenSlices
    seg.save_as(tmp_path / "seg.dcm")
    assert_array_equal(io.read(tmp_path / "seg.dcm").data, labels[: filled[-1] + 1])
    measures.SliceThickness = 9
    seg.save_as(tmp_path / "seg.dcm")
    assert_array_equal(io.read_labels(tmp_path / "seg.dcm", geometry).data, labels)


def test_label_map_with_a_palette_has_its_colours(tmp_path, read_foreign):
    labels = np.random.default_rng(0).integers(0, 3, (4, 6, 8), np.uint8)
    colours = np.array([[0, 0, 0], [255, 0, 0], [0, 51, 255]], np.uint8)
    palette = highdicom.PaletteColorLUTTransformation.from_combined_lut(colours)
    image = read_foreign(labels, "LABELMAP", palette_color_lut_transformation=palette)
    assert_array_equal(image.data, labels)
    assert io.read_labels(tmp_path / "foreign.dcm").colors == {1: (1, 0, 0), 2: (0, 0.2, 1)}


def cut_in_two(path, folder):
    """Save a multi-frame file as a concatenation, under names that sort the wrong way round."""
    folder.mkdir()
    for number, name in enumerate(["b.dcm", "a.dcm"]):
        piece = pydicom.dcmread(path)
        count, size = piece.NumberOfFrames // 2, len(piece.PixelData) // 2
        groups = piece.PerFrameFunctionalGroupsSequence[number * count :][:count]
        piece.PerFrameFunctionalGroupsSequence, piece.NumberOfFrames = groups, count
        piece.PixelData = piece.PixelData[number * size :][:size]
        piece.ConcatenationUID, piece.SOPInstanceUID = "1.77", f"1.77.{number + 1}"
        piece.InConcatenationNumber, piece.InConcatenationTotalNumber = number + 1, 2
        piece.ConcatenationFrameOffsetNumber = number * count
        piece.save_as(folder / name)
    return folder


def test_segmentation_in_a_concatenation_is_read_whole(tmp_path, series):
    written(tmp_path, speckled(series), series)
    folder = cut_in_two(tmp_path / "seg.dcm", tmp_path / "pieces")
    for path in (folder, folder / "a.dcm"):
        assert_array_equal(io.read_labels(path, series).data, speckled(series))
    (folder / "a.dcm").unlink()
    with pytest.raises(io.ReadError, match="other pieces are missing"):
        io.read_labels(folder / "b.dcm", series)


def test_scan_in_a_concatenation_is_read_whole(tmp_path, write_dicom, noise):
    frames = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, depth]),
            PlaneOrientationSequence=item(ImageOrientationPatient=AXIAL),
        )[0]
        for depth in (6, 4, 2, 0)
    ]
    path = write_dicom(tmp_path / "a", noise((4, 6, 8)), PerFrameFunctionalGroupsSequence=frames)
    image = io.read(cut_in_two(path, tmp_path / "pieces"))
    assert_array_equal(image.data, noise((4, 6, 8)))
    assert_allclose(image.affine, io.read(path).affine)
