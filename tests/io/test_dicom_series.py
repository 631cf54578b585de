"""Series of DICOM files."""

import shutil

import numpy as np
import pytest
import SimpleITK
from numpy.testing import assert_allclose
from pydicom import uid

from smoothedge import io
from smoothedge.io._discover import find_sources
from smoothedge.io._read import read_source

TILTED = (1, 0, 0, 0, 0.8, -0.6)


def sizes(folder):
    return sorted(len(source.files) for source in find_sources([folder]).sources)


def test_slices_are_sorted_and_spaced_by_position(tmp_path, write_series):
    image = io.read(write_series(tmp_path / "a" / "b", [4, -2, 0, 6, 2]).parent)
    assert image.data[:, 0, 0].tolist() == [-20, 0, 20, 40, 60]
    assert (image.axes, image.spacing) == ("zyx", (2, 0.5, 0.25))


def test_affine_agrees_with_simpleitk(tmp_path, write_series):
    write_series(tmp_path, [0, 2, 4], orientation=(0.6, 0.8, 0, 0.8, -0.6, 0))
    names = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(tmp_path))
    peer, image = SimpleITK.ReadImage(names), io.read(tmp_path)
    assert_allclose(image.data, SimpleITK.GetArrayFromImage(peer))
    left, back, head = peer.TransformIndexToPhysicalPoint((7, 5, 2))
    assert_allclose(image.affine @ [2, 5, 7, 1], [-left, -back, head, 1], atol=1e-9)


def test_gantry_tilt_shears_the_affine(tmp_path, write_series):
    image = io.read(write_series(tmp_path, [0, 5, 10], orientation=TILTED))
    assert image.spacing == pytest.approx((4, 0.5, 0.25))
    assert_allclose(image.affine @ [2, 0, 0, 1], [-10, 20, 10, 1])
    assert_allclose(image.affine @ [2, 2, 0, 1], [-10, 19.2, 9.4, 1])


def test_each_slice_has_its_own_rescale(tmp_path, write_series):
    write_series(tmp_path, [0], prefix="a", values=[10])
    write_series(tmp_path, [1], prefix="b", values=[10], RescaleSlope=0.25, RescaleIntercept=-3)
    assert io.read(tmp_path).data[:, 0, 0].tolist() == [10, -0.5]


def test_missing_slice_is_interpolated_and_named(tmp_path, write_series):
    with pytest.warns(UserWarning, match="uneven, with gaps from 2 to 4 mm"):
        image = io.read(write_series(tmp_path, [0, 2, 6, 8]))
    assert image.data[:, 0, 0].tolist() == [0, 20, 40, 60, 80]
    assert (image.spacing[0], len(image.notes)) == (2, 1)


def test_resampling_blends_in_no_padding(tmp_path, write_series):
    write_series(tmp_path, [0, 1, 4], values=[5, 5, -2000], PixelPaddingValue=-2000)
    image = read_source(find_sources([tmp_path]).sources[0])
    assert image.data[:, 0, 0].tolist() == [5, 5, 5, -2000, -2000]
    assert image.mask[:, 0, 0].tolist() == [True, True, True, False, False]


def test_rounded_positions_are_even(tmp_path, write_series):
    image = io.read(write_series(tmp_path, [0, 0.62, 1.25, 1.88, 2.5]))
    assert (image.spacing[0], image.notes) == (0.625, ())


def test_repeated_position_is_an_error_that_names_the_files(tmp_path, write_series):
    with pytest.raises(io.ReadError, match=r"repeated.* 3_2 and 7_1 .*same position"):
        io.read(write_series(tmp_path, [0, 2, 2, 4]))


def test_copy_of_a_file_is_left_out_and_named(tmp_path, write_series):
    write_series(tmp_path, [0, 2, 4])
    shutil.copy(tmp_path / "0_0", tmp_path / "0_0 (copy)")
    with pytest.warns(UserWarning, match="duplicate"):
        assert io.read(tmp_path).data[:, 0, 0].tolist() == [0, 20, 40]


def test_slices_off_a_line_are_refused(tmp_path, write_series, write_dicom):
    write_series(tmp_path, [0, 4])
    place = {"ImagePositionPatient": [30, -20, 2], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
    write_dicom(tmp_path / "stray", np.zeros((6, 8), np.int16), **place)
    with pytest.raises(io.ReadError, match="20 mm off a straight line"):
        io.read(tmp_path)


def test_time_points_make_a_time_axis(tmp_path, write_series):
    for name, time in {"a": 100, "b": 0, "c": 50}.items():
        write_series(tmp_path / name, [0, 2], values=[time, time + 1], TriggerTime=time)
    image = io.read(tmp_path)
    assert (image.axes, image.time_step) == ("tzyx", 0.05)
    assert image.data[..., 0, 0].tolist() == [[0, 1], [50, 51], [100, 101]]


def test_repeats_without_stated_time_points_are_named(tmp_path, write_series):
    with pytest.warns(UserWarning, match="repeated 2 times"):
        image = io.read(write_series(tmp_path, [0, 2, 0, 2], values=[1, 2, 3, 4]))
    assert image.data[..., 0, 0].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "other",
    [
        {"SeriesInstanceUID": "1.2.3.5"},
        {"EchoNumbers": 2},
        {"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]},
        {"ImageType": ["ORIGINAL", "PRIMARY", "P"]},
        {"orientation": TILTED},
    ],
)
def test_what_does_not_belong_is_a_source_of_its_own(tmp_path, write_series, other):
    write_series(tmp_path, [0, 2, 4], prefix="a")
    write_series(tmp_path, [0, 2], prefix="b", **other)
    assert sizes(tmp_path) == [2, 3]
    assert [source.path.name for source in find_sources([tmp_path]).sources] == ["a0_0", "b0_0"]


def test_several_series_are_listed_and_can_be_picked(tmp_path, write_series):
    write_series(tmp_path / "chest", [0, 2, 4])
    write_series(tmp_path / "head", [0, 2], SeriesInstanceUID="1.2.3.5")
    with pytest.raises(io.ReadError, match=r"series=0 is chest \(3 files\), series=1 is head"):
        io.read(tmp_path)
    assert len(io.read(tmp_path, series=1).data) == 2
    with pytest.raises(io.ReadError, match="holds 2"):
        io.read(tmp_path, series=2)


def test_series_split_over_folders_is_one_source(tmp_path, write_series):
    write_series(tmp_path / "scan" / "a", [0, 2])
    write_series(tmp_path / "scan" / "b", [4, 6])
    (source,) = find_sources([tmp_path]).sources
    assert (source.path, source.root, len(source.files)) == (tmp_path / "scan", tmp_path, 4)


def test_copied_folder_is_a_second_source(tmp_path, write_series):
    shutil.copytree(write_series(tmp_path / "a", [0, 2]), tmp_path / "b")
    assert sizes(tmp_path) == [2, 2]


def test_files_named_one_by_one_make_a_series(tmp_path, write_series):
    (source,) = find_sources(write_series(tmp_path, [0, 2, 4]).iterdir()).sources
    assert (source.path, source.root, len(source.files)) == (tmp_path, tmp_path, 3)


def test_pictures_that_make_no_stack_stay_apart(tmp_path, write_dicom, write_series, noise):
    for name in "ab":
        write_dicom(tmp_path / "radiographs" / name, noise((6, 8)))
    assert sizes(tmp_path / "radiographs") == [1, 1]
    assert sizes(write_series(tmp_path / "one place", [3, 3])) == [1, 1]


def test_plan_is_skipped_in_a_folder_and_refused_by_name(
    tmp_path, write_series, write_dicom, noise
):
    write_series(tmp_path, [0, 2])
    elements = {"SOPClassUID": uid.RTPlanStorage, "Rows": None, "PixelData": None}
    plan = write_dicom(tmp_path / "plan.dcm", noise((2, 2)), **elements)
    assert (sizes(tmp_path), find_sources([tmp_path]).non_images) == ([2], 1)
    with pytest.raises(io.ReadError, match=r"RT Plan.*no pixel data"):
        read_source(find_sources([plan]).sources[0])


def test_truncated_slice_fails_the_series_by_name(tmp_path, write_series):
    broken = write_series(tmp_path, [0, 2, 4]) / "7_1"
    broken.write_bytes(broken.read_bytes()[:-10])
    with pytest.raises(io.ReadError, match="7_1: the pixel data is cut short"):
        io.read(tmp_path)


def test_limit_counts_the_whole_series(tmp_path, write_series):
    with pytest.raises(io.ReadError, match="3 × 6 × 8"):
        io.read(write_series(tmp_path, [0, 2, 4]), max_bytes=200)


@pytest.mark.parametrize("length", [0, 300])
def test_slice_too_damaged_to_tell_its_series_is_named(tmp_path, write_series, length):
    last = (write_series(tmp_path, [0, 2, 4]) / "3_2").rename(tmp_path / "last.dcm")
    last.write_bytes(last.read_bytes()[:length])
    with pytest.raises(io.ReadError, match=r"last\.dcm: the .*(empty|cut short)"):
        io.read(tmp_path)


def test_image_knows_its_slices_and_shows_none_of_them(tmp_path, write_series):
    folder = write_series(tmp_path / "SECRET", [4, 0, 2], FrameOfReferenceUID="1.2.840.77")
    image = io.read(folder)
    assert image.geometry.dicom.frame_of_reference == "1.2.840.77"
    slices = [each[:2] for each in image.geometry.dicom.slices]
    assert slices == [(folder / name, 0) for name in ["7_1", "3_2", "0_0"]]
    assert "SECRET" not in repr(vars(image))
    assert "840.77" not in repr(vars(image))


@pytest.mark.parametrize(
    ("passes", "elements", "expected"),
    [
        ([[0, 4, 8], [2, 6, 10]], {}, [3, 3]),
        ([[0, 4, 8, 12], [1, 5]], {}, [2, 4]),
        ([[0, 2, 4, 6], [4, 6, 8]], {}, [3, 4]),
        ([[2, 4], [0, 2, 4, 6], [0, 2, 4, 6]], {}, [2, 8]),
        ([[0, 4], [8, 12], [2, 6], [10, 14]], {}, [4, 4]),
        ([[0, 4, 8], [2, 6, 10]], {"Modality": "MR", "SliceThickness": 4}, [3, 3]),
        # These are one image: MR's interleaved passes, a table that steps on, and time points.
        ([[0, 4, 8], [2, 6, 10]], {"Modality": "MR", "SliceThickness": 2}, [6]),
        ([[0, 2], [4, 6], [8, 10]], {}, [6]),
        ([[4], [0], [6], [2], [8]], {}, [5]),
        ([[0, 2], [0, 2], [4, 6], [4, 6]], {}, [8]),
        ([[0, 2, 4, 6], [0, 2, 6], [0, 2, 4, 6]], {}, [11]),
    ],
)
@pytest.mark.parametrize("numbered", [True, False])
def test_acquisitions_are_apart_only_where_they_would_be_mixed(
    tmp_path, write_series, passes, elements, expected, numbered
):
    for number, depths in enumerate(passes):
        when = {"AcquisitionNumber": number} if numbered else {"AcquisitionTime": f"10{number}000"}
        write_series(tmp_path, depths, prefix=f"{number}_", **when, **elements)
    assert sizes(tmp_path) == expected


def test_phase_images_that_only_a_private_element_marks_stay_apart(tmp_path, dicom_dataset):
    for kind, depth in np.ndindex(2, 3):
        place = {"ImagePositionPatient": [0, 0, depth], "ImageOrientationPatient": list(TILTED)}
        dataset = dicom_dataset(np.zeros((6, 8), np.int16), **place)
        dataset.private_block(0x0043, "GEMS_PARM_01", create=True).add_new(0x2F, "SS", kind)
        dataset.save_as(tmp_path / f"{kind}{depth}", enforce_file_format=True)
    assert sizes(tmp_path) == [3, 3]


@pytest.mark.parametrize(("last", "step"), [("000015", 10), ("000105", None)])
def test_time_step_spans_midnight_and_is_none_if_uneven(tmp_path, write_series, last, step):
    moments = [("20240131", "235955"), ("20240201", "000005"), ("20240201", last)]
    for number, (date, time) in enumerate(moments, 1):
        when = {"AcquisitionDate": date, "AcquisitionTime": time}
        write_series(tmp_path, [0, 2], prefix=time, TemporalPositionIdentifier=number, **when)
    image = read_source(find_sources([tmp_path]).sources[0])
    assert (image.time_step, len(image.notes)) == (step, step is None)


def test_spect_that_was_split_into_files_keeps_their_positions(tmp_path, write_series):
    for number in (1, 2, 3):
        elements = {"Modality": "NM", "SliceVector": number, "SpacingBetweenSlices": -4}
        write_series(tmp_path, [-4 * number], prefix=f"{number}_", **elements)
    image = io.read(tmp_path)
    assert (image.spacing[0], image.affine[2, 3]) == (4, -12)


def test_one_slice_with_burnt_in_text_flags_its_series(tmp_path, write_series):
    write_series(tmp_path, [0, 2])
    write_series(tmp_path, [4], prefix="last", BurnedInAnnotation="YES")
    assert io.read(tmp_path).burned_in


@pytest.mark.filterwarnings("ignore:.*uneven")
@pytest.mark.parametrize(
    ("depths", "missing"), [([0, 2, 4], ()), ([0, 2, 8, 10, 14], (2, 3, 6)), ([0, 2, 4.1, 8], (3,))]
)
def test_slices_that_were_not_scanned_are_listed(tmp_path, write_series, depths, missing):
    assert io.read(write_series(tmp_path, depths)).geometry.interpolated == missing
