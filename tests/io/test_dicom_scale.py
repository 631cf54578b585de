"""The pixel size of ultrasound and radiographs, real-world values, and gzipped files."""

import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import Dataset, examples, uid

from smoothedge import io
from smoothedge.io._read import pick_source, read_source


def item(**elements):
    dataset = Dataset()
    for keyword, value in elements.items():
        if keyword.endswith("ValueMapped"):
            dataset.add_new(keyword, "SS" if value < 0 else "US", value)
        else:
            setattr(dataset, keyword, value)
    return dataset


def region(delta=(0.02, 0.03), *, kind=1, units=(3, 3), end=(99, 79)):
    return item(
        RegionSpatialFormat=kind,
        RegionLocationMaxX1=end[0],
        RegionLocationMaxY1=end[1],
        PhysicalUnitsXDirection=units[0],
        PhysicalUnitsYDirection=units[1],
        PhysicalDeltaX=delta[0],
        PhysicalDeltaY=delta[1],
    )


def mapping(unit="ms", span=None, **elements):
    if span:
        elements["RealWorldValueFirstValueMapped"] = span[0]
        elements["RealWorldValueLastValueMapped"] = span[1]
    return item(MeasurementUnitsCodeSequence=[item(CodeValue=unit)], **elements)


def line(slope, intercept=0.0, **more):
    return mapping(RealWorldValueSlope=slope, RealWorldValueIntercept=intercept, **more)


def assert_note(image, words):
    assert [words in note for note in image.notes] == ([True] if words else [])


@pytest.fixture
def read(tmp_path, write_dicom):
    def write_and_read(pixels, **elements):
        return read_source(pick_source(write_dicom(tmp_path / "a", pixels, **elements)))

    return write_and_read


@pytest.mark.parametrize(
    ("regions", "spacing", "note"),
    [
        ([region()], (0.3, 0.2), ""),
        ([region(end=(100, 80))], (0.3, 0.2), ""),
        ([region(), region((0.02, -0.03))], (0.3, 0.2), ""),
        ([region((0.01, 0), kind=4, units=(4, 0)), region()], (0.3, 0.2), ""),
        ([region((0.01, 2), kind=3, units=(4, 7)), region()], (0.3, 0.2), "Doppler"),
        ([region((0.01, 0.03), kind=2, units=(4, 3))], None, ""),
        ([region(units=(0, 0))], None, ""),
        ([region(), region((0.01, 0.015))], None, "different scales"),
        ([region(end=(180, 150))], None, "resized"),
        ([region(end=(49, 39))], (0.3, 0.2), "enlarged"),
    ],
)
def test_ultrasound_takes_its_scale_from_its_regions(read, regions, spacing, note):
    elements = {"Modality": "US", "PixelSpacing": None, "SequenceOfUltrasoundRegions": regions}
    image = read(np.zeros((80, 100), np.uint8), **elements)
    assert image.spacing == (spacing and pytest.approx(spacing))
    assert_note(image, note)


def test_pixel_spacing_wins_over_ultrasound_regions(read):
    image = read(np.zeros((80, 100), "u1"), Modality="US", SequenceOfUltrasoundRegions=[region()])
    assert image.spacing == (0.5, 0.25)
    assert_note(image, "disagree")


def test_real_ultrasound_that_was_halved_has_no_spacing():
    with pytest.warns(UserWarning, match="resized"):
        assert io.read(examples.get_path("ybr_color")).spacing is None


@pytest.mark.parametrize(
    ("elements", "spacing", "note"),
    [
        ({}, 0.3, "at the detector"),
        ({"EstimatedRadiographicMagnificationFactor": 1.5}, 0.2, "magnification of 1.5"),
        ({"DistanceSourceToDetector": 1200, "DistanceSourceToPatient": 1000}, 0.25, "of 1.2"),
        ({"DistanceSourceToDetector": 1200, "DistanceSourceToPatient": 100}, 0.3, "detector,"),
        ({"PixelSpacing": [0.3] * 2, "EstimatedRadiographicMagnificationFactor": 2}, 0.15, "of 2"),
        ({"PixelSpacing": [0.28] * 2, "EstimatedRadiographicMagnificationFactor": 2}, 0.28, ""),
        ({"PixelSpacing": [0.3] * 2, "PixelSpacingCalibrationType": "FIDUCIAL"}, 0.3, ""),
        ({"PixelSpacing": [0.3] * 2, "ImagerPixelSpacing": None}, 0.3, "doesn't say"),
        ({"ObjectPixelSpacingInCenterOfBeam": [0.125] * 2}, 0.125, ""),
    ],
)
def test_radiograph_allows_for_magnification_or_says_so(read, elements, spacing, note):
    radiograph = {"Modality": "DX", "PixelSpacing": None, "ImagerPixelSpacing": [0.3, 0.3]}
    image = read(np.zeros((6, 8), np.uint8), **radiograph | elements)
    assert image.spacing == pytest.approx((spacing, spacing))
    assert_note(image, note)


def test_value_mapping_starts_from_stored_values_and_moves_the_window(read):
    image = read(
        np.array([[0, 1000]], np.uint16),
        Modality="MR",
        RescaleSlope=4,
        RescaleIntercept=100,
        WindowCenter=2100,
        WindowWidth=4000,
        RealWorldValueMappingSequence=[line(0.002, -1.0, unit="mm2/s", span=(0, 4095))],
    )
    assert_allclose(image.data, [[-1, 1]])
    assert (image.value_unit, image.window, image.mask) == ("mm2/s", (-1, 1), None)
    assert_note(image, "")


def test_value_mapping_may_be_pieces_and_tables_and_masks_the_rest(read):
    table = mapping(span=(10, 12), RealWorldValueLUTData=[0.5, 7.0, 9.0])
    pieces = [line(2.0, span=(0, 9)), table]
    image = read(np.array([[3, 10, 12, 13]], np.uint8), RealWorldValueMappingSequence=pieces)
    assert image.data[image.mask].tolist() == [6, 0.5, 9]
    assert_note(image, "masked 1 pixels")


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian])
@pytest.mark.parametrize("first", [-100, 65536 - 100])
def test_value_mapping_covers_negative_values(read, syntax, first):
    elements = {"RealWorldValueMappingSequence": [line(0.5, span=(first, 100))], "syntax": syntax}
    image = read(np.array([[-100, 100]], np.int16), **elements)
    assert (image.data.tolist(), image.mask) == ([[-50, 50]], None)


def test_first_of_several_units_is_used(read):
    units = [line(2.0, unit="cm/s"), line(20.0, unit="mm/s")]
    image = read(np.ones((2, 2), np.uint8), RealWorldValueMappingSequence=units)
    assert (image.data.max(), image.value_unit) == (2, "cm/s")
    assert_note(image, "several units")


def test_rescale_to_a_stated_unit_is_kept(read):
    elements = {"Modality": "PT", "Units": "BQML", "RescaleSlope": 3, "RescaleIntercept": 0}
    suv = [line(0.001, unit="{SUVbw}g/ml")]
    image = read(np.ones((2, 2), np.uint8), RealWorldValueMappingSequence=suv, **elements)
    assert (image.data.max(), image.value_unit) == (3, "Bq/ml")
    assert_note(image, "unused")


def test_free_text_is_no_unit(read):
    image = read(np.ones((2, 2), "u1"), RealWorldValueMappingSequence=[line(2.0, unit="SECRET")])
    assert (image.data.max(), image.value_unit) == (2, None)


def test_gzipped_series_reads_like_the_plain_one(tmp_path, write_series):
    plain = io.read(write_series(tmp_path, [0, 2, 4]))
    for path in list(tmp_path.iterdir()):
        path.with_suffix(".dcm.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    packed = io.read(tmp_path)
    assert_array_equal(packed.data, plain.data)
    assert_array_equal(packed.affine, plain.affine)


def test_gzipped_file_that_is_cut_short_is_refused(tmp_path, write_dicom, noise):
    path = write_dicom(tmp_path / "a.dcm.gz", noise((100, 100)))
    path.write_bytes(gzip.compress(path.read_bytes())[:-500])
    with pytest.raises(io.ReadError, match=r"a\.dcm\.gz.*cut short"):
        io.read(path)
