"""Single DICOM files."""

import tracemalloc

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.encaps import encapsulate

from smoothedge import io

AXIAL = [1, 0, 0, 0, 1, 0]
CODECS = {
    uid.JPEGLosslessSV1: lambda a: imagecodecs.jpeg8_encode(a, lossless=True, bitspersample=12),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEG2000Lossless: lambda a: imagecodecs.jpeg2k_encode(a, codecformat="J2K", level=0),
}


def item(**elements):
    dataset = Dataset()
    dataset.update(elements)
    return [dataset]


def enhanced_frames(depths, slopes):
    return [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, depth]),
            PixelValueTransformationSequence=item(RescaleSlope=slope, RescaleIntercept=-5),
        )[0]
        for depth, slope in zip(depths, slopes, strict=True)
    ]


def test_values_are_rescaled_and_the_header_is_described(tmp_path, write_dicom, noise):
    stored = noise((6, 8), np.uint16)
    path = write_dicom(
        tmp_path / "a",
        stored,
        RescaleSlope=2,
        RescaleIntercept=-1024,
        WindowCenter=[40, 300],
        WindowWidth=[400, 1500],
    )
    image = io.read(path)
    assert_array_equal(image.data, stored * 2.0 - 1024)
    assert (image.axes, image.spacing, image.mask) == ("yx", (0.5, 0.25), None)
    assert (image.value_unit, image.window) == ("HU", (-160, 240))
    assert "SECRET" not in repr(vars(image))


def test_radiograph_uses_imager_spacing_and_keeps_monochrome1_values(tmp_path, write_dicom, noise):
    stored = noise((6, 8))
    elements = {"ImagerPixelSpacing": [0.1, 0.2], "PhotometricInterpretation": "MONOCHROME1"}
    image = io.read(write_dicom(tmp_path / "a", stored, PixelSpacing=None, **elements))
    assert_array_equal(image.data, stored)
    assert (image.spacing, image.inverted, image.affine) == ((0.1, 0.2), True, None)


@pytest.mark.parametrize(
    ("elements", "kept"),
    [
        ({"PixelPaddingValue": -2000}, [False, True, True, True]),
        ({"PixelPaddingValue": 65536 - 2000}, [False, True, True, True]),
        ({"PixelPaddingValue": -1500, "PixelPaddingRangeLimit": -2000}, [False, False, True, True]),
    ],
)
def test_padding_is_masked_by_stored_value(tmp_path, write_dicom, elements, kept):
    stored = np.array([[-2000, -1600, -976, 5]] * 2, np.int16)
    image = io.read(write_dicom(tmp_path / "a", stored, RescaleIntercept=-1024, **elements))
    assert image.mask.tolist() == [kept] * 2
    assert image.data[0, 0] == -3024


@pytest.mark.parametrize("depths", [(4, 0, 2), (4, 2, 0)])
def test_enhanced_file_takes_everything_from_functional_groups(tmp_path, write_dicom, depths):
    path = write_dicom(
        tmp_path / "a",
        np.ones((3, 6, 8), np.int16),
        PixelSpacing=None,
        SharedFunctionalGroupsSequence=item(
            PixelMeasuresSequence=item(PixelSpacing=[0.7, 0.6], SliceThickness=9),
            PlaneOrientationSequence=item(ImageOrientationPatient=AXIAL),
        ),
        PerFrameFunctionalGroupsSequence=enhanced_frames(depths, [10 + d for d in depths]),
    )
    image = io.read(path)
    assert (image.axes, image.spacing) == ("zyx", (2, 0.7, 0.6))
    assert image.data[:, 0, 0].tolist() == [9, 7, 5]
    assert [(image.affine @ [z, 0, 0, 1])[2] for z in range(3)] == [4, 2, 0]


def test_cine_frames_are_time(tmp_path, write_dicom, noise):
    stored = noise((3, 6, 8))
    path = write_dicom(tmp_path / "a", stored, FrameIncrementPointer=0x00181063, FrameTime=40)
    image = io.read(path)
    assert (image.axes, image.spacing, image.time_step) == ("tyx", (0.5, 0.25), 0.04)
    assert_array_equal(image.data, stored)


def test_dose_grid_is_scaled_and_placed(tmp_path, write_dicom):
    path = write_dicom(
        tmp_path / "a",
        np.full((3, 6, 8), 4000, np.uint32),
        Modality="RTDOSE",
        DoseUnits="GY",
        DoseGridScaling=0.001,
        GridFrameOffsetVector=[0, 3, 6],
        ImagePositionPatient=[0, 0, 0],
        ImageOrientationPatient=AXIAL,
    )
    image = io.read(path)
    assert (image.spacing, image.value_unit, image.data.max()) == ((3, 0.5, 0.25), "Gy", 4)


@pytest.mark.parametrize(("implicit", "little"), [(True, True), (False, True), (False, False)])
def test_file_without_preamble_or_extension_reads(tmp_path, dicom_dataset, noise, implicit, little):
    stored = noise((6, 8), np.int16)
    dataset = dicom_dataset(stored.astype("<i2" if little else ">i2"))
    del dataset.file_meta
    dataset.save_as(tmp_path / "IM1", implicit_vr=implicit, little_endian=little)
    assert b"DICM" not in (tmp_path / "IM1").read_bytes()
    assert_array_equal(io.read(tmp_path / "IM1").data, stored)


def test_bits_above_those_stored_are_ignored(tmp_path, write_dicom):
    stored = np.array([[0x7FFF, 0x1001]], np.int16)
    assert io.read(write_dicom(tmp_path / "a", stored, BitsStored=12)).data.tolist() == [[-1, 1]]


def test_palette_is_expanded(tmp_path, dicom_dataset):
    dataset = dicom_dataset(np.array([[0, 1]], np.uint8), PhotometricInterpretation="PALETTE COLOR")
    for colour, table in {"Red": [65535, 0], "Green": [0, 300], "Blue": [7, 8]}.items():
        dataset.add_new(f"{colour}PaletteColorLookupTableDescriptor", "US", [2, 0, 16])
        dataset.add_new(f"{colour}PaletteColorLookupTableData", "OW", np.uint16(table).tobytes())
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    image = io.read(tmp_path / "a")
    assert (image.data.tolist(), image.rgb) == ([[[65535, 0, 7], [0, 300, 8]]], True)


@pytest.mark.parametrize("compressed", [False, True])
def test_ybr_is_read_as_rgb(tmp_path, write_dicom, compressed):
    red = np.full((8, 8, 3), [76, 85, 255], np.uint8)
    elements = {"SamplesPerPixel": 3, "PhotometricInterpretation": "YBR_FULL"}
    if compressed:
        stream = imagecodecs.jpeg8_encode(red, level=100, colorspace="YCbCr", outcolorspace="YCbCr")
        elements |= {"syntax": uid.JPEGBaseline8Bit, "PixelData": encapsulate([stream])}
    image = io.read(write_dicom(tmp_path / "a", red, **elements))
    assert_allclose(image.data[4, 4], [255, 0, 0], atol=2)


@pytest.mark.parametrize("syntax", CODECS, ids=lambda syntax: syntax.keyword)
def test_lossless_codecs_keep_signed_values(tmp_path, write_dicom, noise, syntax):
    stored = noise((2, 32, 40), np.int16) >> 4
    streams = [CODECS[syntax](frame.view(np.uint16) & 0xFFF) for frame in stored]
    elements = {"syntax": syntax, "BitsStored": 12, "SpacingBetweenSlices": 2}
    path = write_dicom(tmp_path / "a", stored, PixelData=encapsulate(streams), **elements)
    assert_array_equal(io.read(path).data, stored)

    write_dicom(path, stored, PixelData=encapsulate([streams[0], streams[1][:-200]]), **elements)
    with pytest.raises(io.ReadError, match="cut short"):
        io.read(path)
    write_dicom(path, stored[:, :16], PixelData=encapsulate(streams), **elements)
    with pytest.raises(io.ReadError, match="header says"):
        io.read(path)


def test_run_length_and_deflate_read(tmp_path, dicom_dataset, write_dicom, noise):
    stored = noise((6, 8), np.int16)
    dataset = dicom_dataset(stored)
    dataset.compress(uid.RLELossless)
    dataset.save_as(tmp_path / "a", enforce_file_format=True)
    write_dicom(tmp_path / "b", stored, syntax=uid.DeflatedExplicitVRLittleEndian)
    assert_array_equal([io.read(tmp_path / name).data for name in "ab"], [stored] * 2)


def test_video_compression_is_named(tmp_path, write_dicom, noise):
    elements = {"syntax": uid.MPEG4HP41, "PixelData": encapsulate([b"video!"])}
    with pytest.raises(io.ReadError, match="MPEG-4"):
        io.read(write_dicom(tmp_path / "a", noise((6, 8)), **elements))


@pytest.mark.filterwarnings("ignore:::pydicom")
def test_every_truncation_is_an_error_that_names_no_patient(tmp_path, write_dicom, noise):
    path = write_dicom(tmp_path / "a.dcm", noise((6, 8), np.int16))
    content = path.read_bytes()
    for length in range(0, len(content), 3):
        path.write_bytes(content[:length])
        with pytest.raises(io.ReadError) as caught:
            io.read(path)
        assert "SECRET" not in f"{caught.value} {caught.value.__cause__}"


@pytest.mark.parametrize("element", [b"\x02\0\x10\0UI", b"\x08\0\x05\0CS"])
def test_damaged_length_gets_no_name_into_a_warning(tmp_path, write_dicom, noise, recwarn, element):
    path = write_dicom(tmp_path / "a", noise((60, 80)), SpecificCharacterSet="ISO_IR 100")
    content = bytearray(path.read_bytes())
    content[content.index(element) + 7] = 2
    path.write_bytes(content)
    with pytest.raises(io.ReadError, match="damaged"):
        io.read(path)
    assert not recwarn.list


def test_length_beyond_the_file_is_not_allocated(tmp_path, write_dicom, noise):
    path = write_dicom(tmp_path / "a", noise((6, 8)))
    content = path.read_bytes()
    path.write_bytes(content[:-52] + (2**30).to_bytes(4, "little") + content[-48:-2])
    tracemalloc.start()
    try:
        with pytest.raises(io.ReadError, match="cut short"):
            io.read(path)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_pixels_that_look_like_a_damaged_element_read(tmp_path, dicom_dataset):
    dataset = dicom_dataset(np.array([[8, 5, 999]], np.uint16))
    del dataset.file_meta
    dataset.save_as(tmp_path / "a", implicit_vr=True)
    assert io.read(tmp_path / "a").data.tolist() == [[8, 5, 999]]


@pytest.mark.parametrize(
    ("elements", "identifying"),
    [
        ({}, False),
        ({"BurnedInAnnotation": "YES", "PatientName": None}, True),
        ({"RecognizableVisualFeatures": "YES", "BurnedInAnnotation": "NO"}, True),
        ({"Modality": "US"}, True),
        ({"SOPClassUID": uid.SecondaryCaptureImageStorage}, True),
        ({"ConversionType": "WSD"}, False),
        ({"Modality": "US", "BurnedInAnnotation": "NO"}, False),
        ({"Modality": "US", "PatientIdentityRemoved": "YES"}, False),
    ],
)
def test_pixels_that_may_identify_the_patient_are_flagged(
    tmp_path, write_dicom, elements, identifying
):
    path = write_dicom(tmp_path / "a", np.zeros((6, 8), np.uint8), **elements)
    assert io.read(path).burned_in == identifying


@pytest.mark.parametrize(
    ("elements", "unit"),
    [
        ({"Units": "BQML"}, "Bq/ml"),
        ({"Units": "GML"}, "SUVbw"),
        ({"Units": "GML", "SUVType": "LBMJAMES128"}, "SUVlbm"),
        ({"Units": "CNTS"}, "counts"),
        ({"Units": "SECRET"}, None),
    ],
)
def test_pet_states_its_unit_apart_from_the_rescale(tmp_path, write_dicom, elements, unit):
    pet = {"Modality": "PT", "RescaleType": "US", "RescaleSlope": 2, "RescaleIntercept": 0}
    path = write_dicom(tmp_path / "a", np.ones((6, 8), np.uint16), **pet, **elements)
    assert io.read(path).value_unit == unit


@pytest.mark.parametrize(
    ("code", "meaning", "unit"),
    [
        ("g/ml{SUVbw}", "", "SUVbw"),
        ("{SUVlbm}g/ml", "", "SUVlbm"),
        ("cm2/ml{SUVbsa}", "Standardized Uptake Value body surface area", "SUVbsa"),
        ("g/ml", "Standardized Uptake Value ideal body weight", "SUVibw"),
        ("g/ml", "grams per millilitre", "g/ml"),
    ],
)
def test_suv_is_told_by_its_code_or_its_meaning(tmp_path, write_dicom, code, meaning, unit):
    mapping, coded = Dataset(), Dataset()
    coded.CodeValue, coded.CodeMeaning = code, meaning
    mapping.RealWorldValueSlope, mapping.MeasurementUnitsCodeSequence = 0.5, [coded]
    pixels = np.ones((6, 8), np.uint16)
    path = write_dicom(tmp_path / "a", pixels, RealWorldValueMappingSequence=[mapping])
    assert io.read(path).value_unit == unit
