import numpy as np
import pytest
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset


def build_dicom(pixels, **elements):
    """Return a CT dataset that holds `pixels`; an element given as None is left out."""
    colour = elements.get("SamplesPerPixel") == 3
    rows, columns = pixels.shape[-3:-1] if colour else pixels.shape[-2:]
    defaults = {
        "SOPClassUID": uid.CTImageStorage,
        "SOPInstanceUID": uid.generate_uid(),
        "StudyInstanceUID": "1.2.3",
        "SeriesInstanceUID": "1.2.3.4",
        "Modality": "CT",
        "PatientName": "SECRET^NAME",
        "PatientID": "SECRET-ID",
        "Rows": rows,
        "Columns": columns,
        "SamplesPerPixel": 1,
        "PlanarConfiguration": 0 if colour else None,
        "NumberOfFrames": len(pixels) if pixels.ndim - colour == 3 else None,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 8 * pixels.itemsize,
        "BitsStored": 8 * pixels.itemsize,
        "HighBit": elements.get("BitsStored", 8 * pixels.itemsize) - 1,
        "PixelRepresentation": int(pixels.dtype.kind == "i"),
        "PixelSpacing": [0.5, 0.25],
        "PixelData": pixels.tobytes(),
    }
    dataset = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = elements.pop("syntax", uid.ExplicitVRLittleEndian)
    for keyword, value in (defaults | elements).items():
        if keyword.startswith("PixelPadding"):
            dataset.add_new(keyword, "SS" if value < 0 else "US", value)
        elif value is not None:
            setattr(dataset, keyword, value)
    return dataset


@pytest.fixture
def dicom_dataset():
    return build_dicom


@pytest.fixture
def write_dicom():
    def write(path, pixels, **elements):
        path.parent.mkdir(parents=True, exist_ok=True)
        build_dicom(pixels, **elements).save_as(path, enforce_file_format=True)
        return path

    return write


@pytest.fixture
def write_series(write_dicom):
    def write(folder, depths, *, prefix="", values=None, orientation=(1, 0, 0, 0, 1, 0), **more):
        """Write 6 × 8 slices that hold 10 × their depth, under names that don't sort by depth."""
        for index, depth in enumerate(depths):
            value = 10 * depth if values is None else values[index]
            write_dicom(
                folder / f"{prefix}{index * 7 % 11}_{index}",
                np.full((6, 8), value, np.int16),
                ImagePositionPatient=[10, -20, depth],
                ImageOrientationPatient=list(orientation),
                **{"SliceThickness": 9, "InstanceNumber": index} | more,
            )
        return folder

    return write


@pytest.fixture
def noise():
    """Return seeded random values that fill the range of an integer type."""

    def make(shape, dtype=np.uint8):
        rng = np.random.default_rng(0)
        if np.dtype(dtype).kind == "f":
            return rng.normal(size=shape).astype(dtype)
        limits = np.iinfo(dtype)
        return rng.integers(limits.min, limits.max, shape, endpoint=True).astype(dtype)

    return make
