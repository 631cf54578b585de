"""Files with several frames: enhanced ones, nuclear medicine, mosaics and films."""

import gzip
import itertools
import warnings
from importlib.resources import files

import numpy as np
import pydicom
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from smoothedge import io
from smoothedge.io._discover import find_sources
from smoothedge.io._read import read_source

AXIAL, SAGITTAL = [1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1]


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return [dataset]


def frame(depth, *, position=None, orientation=AXIAL, content=None, **groups):
    return item(
        PlanePositionSequence=item(ImagePositionPatient=position or [0, 0, depth]),
        PlaneOrientationSequence=item(ImageOrientationPatient=orientation),
        FrameContentSequence=item(**content or {}),
        **groups,
    )[0]


def corners(image):
    return image.data[..., 0, 0].tolist()


@pytest.fixture
def read_all(tmp_path, write_dicom):
    def write_and_read(values, **elements):
        """Return by name the images of a file whose frames are filled with `values`."""
        pixels = np.multiply.outer(list(values), np.ones((6, 8))).astype(np.uint16)
        path = write_dicom(tmp_path / "a", pixels, **{"Modality": "MR"} | elements)
        return {source.part: read_source(source) for source in find_sources([path]).sources}

    return write_and_read


@settings(max_examples=15, deadline=None, suppress_health_check=list(HealthCheck), derandomize=True)
@given(st.permutations(list(itertools.product([1, 2], [0, 1], [1, 2, 3]))))
def test_frames_in_any_order_follow_their_echoes_positions_and_indices(read_all, stored):
    frames = [
        frame(
            2 * z,
            content={"DimensionIndexValues": [z + 1, echo, b]},
            MREchoSequence=item(EffectiveEchoTime=7.5 * echo),
        )
        for echo, z, b in stored
    ]
    values = [100 * echo + 10 * b + z for echo, z, b in stored]
    images = read_all(values, PerFrameFunctionalGroupsSequence=frames)
    assert sorted(images) == ["echo1", "echo2"]
    for echo in (1, 2):
        image = images[f"echo{echo}"]
        depths = [(image.affine @ [z, 0, 0, 1])[2] / 2 for z in range(2)]
        assert corners(image) == [[100 * echo + 10 * b + z for z in depths] for b in (1, 2, 3)]
        assert "dimension indices" in image.notes[0]


def test_magnitude_and_phase_are_picked_by_number(tmp_path, read_all):
    frames = [
        frame(z, MRImageFrameTypeSequence=item(ComplexImageComponent=kind, FrameType=[kind[0]]))
        for z in (0, 2)
        for kind in ("PHASE", "MAGNITUDE")
    ]
    assert list(read_all(range(4), PerFrameFunctionalGroupsSequence=frames)) == [
        "magnitude",
        "phase",
    ]
    with pytest.raises(io.ReadError, match="series=0 is magnitude, series=1 is phase"):
        io.read(tmp_path / "a")
    assert [corners(io.read(tmp_path / "a", series=n)) for n in (0, 1)] == [[1, 3], [0, 2]]


def test_header_text_never_names_a_part(read_all):
    kinds = [item(ComplexImageComponent=kind) for kind in ("SECRET", "REAL")]
    frames = [frame(0, MRImageFrameTypeSequence=kind) for kind in kinds]
    assert set(read_all([1, 2], PerFrameFunctionalGroupsSequence=frames)) == {"component2", "real"}


def test_echo_time_that_differs_only_between_slices_splits_nothing(read_all):
    frames = [frame(z, MREchoSequence=item(EffectiveEchoTime=5.0 + z)) for z in range(3)]
    assert corners(read_all(range(3), PerFrameFunctionalGroupsSequence=frames)[""]) == [0, 1, 2]


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        ([4, 6], {"": [0, 1, 2, 3]}),
        ([40, 42], {"stack1": [0, 1], "stack2": [2, 3]}),
        ([1, 3], {"stack1": [0, 1], "stack2": [2, 3]}),
        ([0, 2], {"stack1": [0, 1], "stack2": [2, 3]}),
    ],
)
def test_stacks_are_one_volume_only_if_they_continue_each_other(read_all, second, expected):
    frames = [frame(z, content={"StackID": "12"[i // 2]}) for i, z in enumerate([0, 2, *second])]
    images = read_all(range(4), PerFrameFunctionalGroupsSequence=frames)
    assert {name: corners(image) for name, image in images.items()} == expected


def test_localizer_gives_a_volume_for_each_direction(read_all):
    across = [frame(0, position=[x, 0, 0], orientation=SAGITTAL) for x in (0, 5)]
    images = read_all(range(4), PerFrameFunctionalGroupsSequence=[frame(0), frame(2), *across])
    assert [image.spacing[0] for image in images.values()] == [2, 5]


def test_missing_frame_is_an_error_that_numbers_the_frames(read_all):
    with pytest.raises(io.ReadError, match="frames 1 and 3 are among 2"):
        read_all(range(3), PerFrameFunctionalGroupsSequence=[frame(0), frame(2), frame(0)])


def test_frames_without_positions_follow_their_numbers(read_all):
    stored = [(2, 2), (1, 1), (1, 2), (2, 1)]
    contents = [item(TemporalPositionIndex=t, InStackPositionNumber=z) for t, z in stored]
    frames = [item(FrameContentSequence=content)[0] for content in contents]
    values = [10 * t + z for t, z in stored]
    image = read_all(values, PerFrameFunctionalGroupsSequence=frames, SliceThickness=3)[""]
    assert (corners(image), image.spacing) == ([[11, 12], [21, 22]], (3, 0.5, 0.25))


def test_ultrasound_volume_has_a_spacing_but_no_place_in_the_patient(read_all):
    stored = list(itertools.product([0, 1], [0, 1, 2], ["TISSUE_INTENSITY", "FLOW_VELOCITY"]))
    frames = [
        item(
            PlanePositionVolumeSequence=item(ImagePositionVolume=[0.0, 0.0, 0.7 * z]),
            TemporalPositionSequence=item(TemporalPositionTimeOffset=0.05 * t),
            ImageDataTypeSequence=item(DataType=kind),
        )[0]
        for t, z, kind in stored
    ]
    orientation = item(ImageOrientationVolume=list(map(float, AXIAL)))
    images = read_all(
        range(12),
        Modality="US",
        SharedFunctionalGroupsSequence=item(PlaneOrientationVolumeSequence=orientation),
        PerFrameFunctionalGroupsSequence=frames,
    )
    assert set(images) == {"tissue_intensity", "flow_velocity"}
    tissue = images["tissue_intensity"]
    assert corners(tissue) == [[0, 2, 4], [6, 8, 10]]
    assert (tissue.spacing, tissue.time_step) == ((0.7, 0.5, 0.25), 0.05)
    assert (tissue.affine, tissue.notes) == (None, ())


DETECTOR = item(ImagePositionPatient=[-100, -90, 50], ImageOrientationPatient=AXIAL)


@pytest.mark.parametrize("step", [4, -4])
@pytest.mark.parametrize("vector", [[1, 2, 3], [3, 1, 2], None])
def test_spect_runs_from_its_detector_by_its_signed_step(read_all, step, vector):
    image = read_all(
        vector or [1, 2, 3],
        Modality="NM",
        ImageType=["ORIGINAL", "PRIMARY", "RECON TOMO"],
        SliceVector=vector,
        SpacingBetweenSlices=step,
        DetectorInformationSequence=DETECTOR,
    )[""]
    assert (image.axes, image.spacing, image.notes) == ("zyx", (4, 0.5, 0.25), ())
    for z, number in enumerate(corners(image)):
        assert_allclose(image.affine @ [z, 0, 0, 1], [100, 90, 50 + step * (number - 1), 1])


@pytest.mark.parametrize("detector", [DETECTOR, None])
def test_gated_spect_has_a_time_axis(read_all, detector):
    image = read_all(
        range(6),
        Modality="NM",
        TimeSlotVector=[1, 1, 1, 2, 2, 2],
        SliceVector=[1, 2, 3] * 2,
        SpacingBetweenSlices=-4,
        GatedInformationSequence=item(DataInformationSequence=item(FrameTime=125)),
        DetectorInformationSequence=detector,
    )[""]
    assert corners(image) == [[0, 1, 2], [3, 4, 5]]
    assert (image.spacing, image.time_step, image.notes) == ((4, 0.5, 0.25), 0.125, ())


def test_each_detector_and_energy_window_is_an_image(read_all):
    vectors = {"EnergyWindowVector": [1, 1, 2, 2], "DetectorVector": [1, 2, 1, 2]}
    images = read_all(range(4), Modality="NM", **vectors)
    names = [f"window{window}_detector{detector}" for window in (1, 2) for detector in (1, 2)]
    assert [corners(images[name]) for name in names] == [0, 1, 2, 3]


@pytest.mark.parametrize(("later", "step"), [(2000, 2), (60000, None)])
def test_dynamic_study_has_a_time_step_only_if_its_phases_agree(read_all, later, step):
    phases = [item(ActualFrameDuration=ms, NumberOfFramesInPhase=2)[0] for ms in (2000, later)]
    vectors = {"PhaseVector": [1, 1, 2, 2], "TimeSliceVector": [1, 2, 1, 2]}
    image = read_all(range(4), Modality="NM", PhaseInformationSequence=phases, **vectors)[""]
    assert (image.axes, corners(image), image.time_step) == ("tyx", [0, 1, 2, 3], step)
    assert len(image.notes) == (step is None)


def test_projections_are_no_volume(read_all):
    elements = {"DetectorInformationSequence": DETECTOR, "SpacingBetweenSlices": 4}
    image = read_all(range(3), Modality="NM", AngularViewVector=[1, 2, 3], **elements)[""]
    assert (image.axes, image.affine) == ("tyx", None)
    assert "projections" in image.notes[0]


def test_direction_of_slices_that_is_only_assumed_is_noted(read_all):
    place = {"ImagePositionPatient": [0, 0, 0], "ImageOrientationPatient": AXIAL}
    (note,) = read_all(range(3), SliceThickness=2, **place)[""].notes
    assert "along its normal" in note


@pytest.mark.parametrize(("pauses", "step"), [([0, 33, 34, 32], 0.033), ([0, 20, 20, 200], None)])
def test_film_has_a_time_step_only_if_its_frames_are_even(read_all, pauses, step):
    image = read_all(range(4), FrameIncrementPointer=0x00181065, FrameTimeVector=pauses)[""]
    assert (image.axes, corners(image)) == ("tyx", [0, 1, 2, 3])
    assert image.time_step == (step and pytest.approx(step))
    assert ["from 0.02 to 0.2 s" in note for note in image.notes] == [True] * (step is None)


@pytest.fixture
def mosaic():
    """Return a real mosaic's header, with pixels that differ everywhere."""
    with gzip.open(files("nibabel") / "nicom/tests/data/siemens_dwi_0.dcm.gz") as file:
        dataset = pydicom.dcmread(file)
    dataset.Rows, dataset.Columns = 7 * 6, 7 * 8
    dataset.PixelData = np.arange(42 * 56, dtype="<u2").tobytes()
    return dataset


@pytest.mark.parametrize("orientation", [None, [-1, 0, 0, 0, 0.999986, -0.005236]])
def test_mosaic_agrees_with_nibabel(tmp_path, mosaic, orientation):
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom.dicomwrappers import wrapper_from_data
    mosaic.ImageOrientationPatient = orientation or mosaic.ImageOrientationPatient
    mosaic.PixelSpacing = [2, 3]
    mosaic.save_as(tmp_path / "a")
    image, peer = io.read(tmp_path / "a"), wrapper_from_data(mosaic)
    assert_array_equal(image.data, peer.get_data().transpose(2, 0, 1))
    assert_allclose(image.affine, np.diag([-1, -1, 1, 1]) @ peer.affine[:, [2, 0, 1, 3]], atol=1e-4)


def test_mosaics_in_one_place_are_time_points(tmp_path, mosaic):
    for name, time in {"b": "100000", "a": "100002", "moved": "100004"}.items():
        mosaic.AcquisitionTime, mosaic.SOPInstanceUID = time, f"1.2.{time}"
        mosaic.ImagePositionPatient = [0, 0, 0.4 * (name == "moved")]
        mosaic.save_as(tmp_path / name)
    film, moved = map(read_source, find_sources([tmp_path]).sources)
    assert (film.data.shape, film.time_step, moved.data.shape) == ((2, 48, 6, 8), 2, (48, 6, 8))


def test_anonymised_mosaic_says_what_is_missing(tmp_path, mosaic):
    del mosaic[0x00291010]
    mosaic.save_as(tmp_path / "a")
    with pytest.warns(UserWarning, match="which way"):
        assert io.read(tmp_path / "a").data.shape == (48, 6, 8)
    mosaic.remove_private_tags()
    mosaic.save_as(tmp_path / "a")
    with pytest.warns(UserWarning, match="one picture"):
        image = io.read(tmp_path / "a")
    assert (image.data.shape, image.affine) == ((42, 56), None)
