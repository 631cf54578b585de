"""A marker lies at one point of the world: in a file of any format, and in all that is made of it.

Other libraries write the scans and read the results. Points are in LPS millimetres, as in ITK.
"""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

import highdicom
import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
import trimesh
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.spatial.transform import Rotation

from smoothedge import batch, io, mesh_object

pytestmark = pytest.mark.filterwarnings("ignore:.*which side is left")

SHAPE = (16, 20, 24)
FLIP = np.diag([-1.0, -1, 1, 1])  # Between RAS and LPS.
MILLIMETRES = {"mm": 1, "um": 1e-3}


@dataclass
class Scan:
    """A bright box in a volume with random steps, directions and origin, in the file's `unit`."""

    folder: Path
    rng: np.random.Generator
    write_dicom: object
    unit: str = "mm"

    def __post_init__(self):
        start = self.rng.integers(4, np.subtract(SHAPE, 8))
        self.labels = np.zeros(SHAPE, np.uint8)
        self.labels[tuple(slice(at, at + 5) for at in start)] = 1
        self.values, self.index = self.labels * np.uint8(200), start[::-1] + 2.0
        self.steps = self.rng.uniform(0.6, 1.4, 3).round(2)
        self.origin = self.rng.uniform(-50, 50, 3).round(2)

    def matrix(self):
        """Return a new matrix from (x, y, z, 1) to LPS, with the axes turned in any way."""
        turn = np.eye(3)[self.rng.permutation(3)] * self.rng.choice([-1, 1], 3)
        turn = Rotation.from_rotvec(self.rng.normal(0, 0.2, 3)).as_matrix() @ turn
        return nibabel.affines.from_matvec(turn * self.steps, self.origin)

    def upright(self, origin=(0, 0, 0)):
        return nibabel.affines.from_matvec(np.diag(self.steps), origin)

    def any_unit(self):
        self.unit = str(self.rng.choice(list(MILLIMETRES)))
        return self.unit


def dicom(scan):
    matrix = scan.matrix()
    directions = (matrix[:3, :2] / scan.steps[:2]).T.round(8).ravel().tolist()
    for z in scan.rng.permutation(SHAPE[0]):
        scan.write_dicom(
            scan.folder / f"scan/{scan.rng.integers(10**9)}",
            scan.values[z],
            ImagePositionPatient=(matrix @ [0, 0, z, 1])[:3].round(6).tolist(),
            ImageOrientationPatient=directions,
            PixelSpacing=scan.steps[1::-1].tolist(),
            FrameOfReferenceUID="1.5",
        )
    return "scan", matrix


def with_nibabel(kind, name):
    def write(scan):
        matrix = scan.matrix()
        image = kind(scan.values.T, FLIP @ matrix)
        if isinstance(image, nibabel.Nifti1Pair):
            image.header.set_xyzt_units(scan.any_unit().replace("um", "micron"))
        image.to_filename(scan.folder / name)
        return name, matrix

    return write


def nifti_with_two_transforms(scan):
    image, matrix = nibabel.Nifti1Image(scan.values.T, None), scan.matrix()
    image.set_qform(FLIP @ scan.matrix(), "scanner")
    image.set_sform(FLIP @ matrix, str(scan.rng.choice(["aligned", "mni"])))
    image.to_filename(scan.folder / "scan.nii")
    return "scan.nii", matrix


def with_itk(name):
    def write(scan):
        image, matrix = SimpleITK.GetImageFromArray(scan.values), scan.matrix()
        image.SetSpacing(scan.steps)
        image.SetOrigin(scan.origin)
        image.SetDirection((matrix[:3, :3] / scan.steps).ravel())
        SimpleITK.WriteImage(image, scan.folder / name)
        return name, matrix

    return write


def nrrd_with_axis_mins(scan):
    scan.steps *= scan.rng.choice([-1, 1], 3)
    fields = {"sizes": SHAPE[::-1], "spacings": scan.steps, "axis mins": scan.origin}
    fields["units"] = [f'"{scan.any_unit()}"'] * 3
    lines = "".join(f"{key}: {' '.join(map(str, row))}\n" for key, row in fields.items())
    head = f"NRRD0004\ntype: uchar\ndimension: 3\nencoding: raw\n{lines}\n"
    (scan.folder / "scan.nrrd").write_bytes(head.encode() + scan.values.tobytes())
    matrix, scan.steps = scan.upright(scan.origin + scan.steps / 2), np.abs(scan.steps)
    return "scan.nrrd", matrix


def imagej(scan):
    stated = {"axes": "ZYX", "unit": scan.any_unit(), "spacing": scan.steps[2]}
    options = {"imagej": True, "resolution": 1 / scan.steps[:2], "metadata": stated}
    tifffile.imwrite(scan.folder / "scan.tif", scan.values, **options)
    return "scan.tif", scan.upright()


def ome_tiff(scan):
    stated, unit = {"axes": "ZYX"}, scan.any_unit().replace("u", "µ")
    for letter, step in zip("XYZ", scan.steps, strict=True):
        stated |= {f"PhysicalSize{letter}": step, f"PhysicalSize{letter}Unit": unit}
    tifffile.imwrite(scan.folder / "scan.ome.tif", scan.values, metadata=stated)
    return "scan.ome.tif", scan.upright()


def ome_zarr(scan):
    order, unit = scan.rng.permutation(3), {"mm": "millimeter", "um": "micrometer"}[scan.any_unit()]
    axes = [{"name": "xyz"[axis], "type": "space", "unit": unit} for axis in order]
    moves = {"scale": scan.steps[order], "translation": scan.origin[order]}
    moves = [{"type": kind, kind: values.tolist()} for kind, values in moves.items()]
    image = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": moves}]}
    group = zarr.create_group(scan.folder / "scan.zarr", attributes={"multiscales": [image]})
    group.create_array("0", data=scan.values.T.transpose(order), chunks=(8, 8, 8))
    return "scan.zarr", scan.upright(scan.origin)


def npy(scan):
    scan.steps = np.ones(3)
    np.save(scan.folder / "scan.npy", scan.values)
    return "scan.npy", scan.upright()


SOURCES = {
    "DICOM": dicom,
    "NIfTI": with_nibabel(nibabel.Nifti1Image, "scan.nii"),
    "NIfTI-2": with_nibabel(nibabel.Nifti2Image, "scan.nii"),
    "NIfTI pair": with_nibabel(nibabel.Nifti1Pair, "scan.hdr"),
    "NIfTI with two transforms": nifti_with_two_transforms,
    "Analyze": with_nibabel(nibabel.Spm2AnalyzeImage, "scan.hdr"),
    "MGH": with_nibabel(nibabel.MGHImage, "scan.mgh"),
    "NRRD": with_itk("scan.nrrd"),
    "NRRD with axis mins": nrrd_with_axis_mins,
    "MetaImage": with_itk("scan.mhd"),
    "ImageJ": imagej,
    "OME-TIFF": ome_tiff,
    "OME-Zarr": ome_zarr,
    "NumPy": npy,
}
# ITK puts these elsewhere than their own standards do, and 3D Slicer with it.
MOVED_BY_ITK = ("NIfTI with two transforms", "Analyze")


@pytest.fixture
def make(tmp_path, write_dicom):
    def make(format, seed):
        scan = Scan(tmp_path, np.random.default_rng([seed, *format.encode()]), write_dicom)
        name, matrix = SOURCES[format](scan)
        scan.path, scan.scale = tmp_path / name, MILLIMETRES[scan.unit]
        scan.point = scan.in_itk = (matrix @ [*scan.index, 1])[:3] * scan.scale
        if format in MOVED_BY_ITK:
            scan.in_itk = by_itk(scan.path)
        return scan

    return make


def centre(values):
    """Return the middle of what is not 0, as (x, y, z)."""
    indices = np.argwhere(np.asarray(values))[:, ::-1]
    return (indices.min(axis=0) + indices.max(axis=0)) / 2


def by_us(path):
    image = io.read(path)
    return (FLIP @ image.geometry.index_to_world @ [*centre(image.data)[::-1], 1])[:3]


def by_itk(path):
    image = SimpleITK.ReadImage(path)
    point = image.TransformContinuousIndexToPhysicalPoint(
        centre(SimpleITK.GetArrayFromImage(image))
    )
    in_microns = path.suffix == ".nrrd" and b'"um"' in path.read_bytes()  # ITK ignores that.
    return np.multiply(point, 1e-3 if in_microns else 1)


def by_nibabel(path):
    image = nibabel.load(path)
    scale = 1e-3 if image.header.get_xyzt_units()[0] == "micron" else 1
    return (FLIP @ image.affine @ [*centre(image.get_fdata().T), 1])[:3] * scale


def by_highdicom(path):
    volume = highdicom.seg.segread(path).get_volume(combine_segments=True)
    return volume.map_indices_to_reference(centre(volume.array)[None, ::-1])[0]


def by_trimesh(path):
    mesh = trimesh.load_mesh(path)
    assert mesh.volume > 0  # Its faces point outwards.
    return mesh.center_mass


def by_ome(path):
    stated = json.loads((path / ".zattrs").read_text())["multiscales"][0]
    moves = {m["type"]: m[m["type"]] for m in stated["datasets"][0]["coordinateTransformations"]}
    point = centre(zarr.open(path / "0")[...])[::-1] * moves["scale"] + moves.get("translation", 0)
    return point[::-1] * (1e-3 if stated["axes"][0].get("unit") == "micrometer" else 1)


def assert_at(found, point, scan, voxels=1e-3):
    assert_allclose(found, point, rtol=0, atol=voxels * scan.scale)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("format", SOURCES)
def test_labels_and_meshes_lie_on_the_marker(tmp_path, make, format, seed):
    scan = make(format, seed)
    assert_at(by_us(scan.path), scan.point, scan)
    image = io.read(scan.path, lazy=False)
    readers = {
        "a.nii.gz": [(by_itk, scan.in_itk), (by_us, scan.point)],
        "a.nrrd": [(by_itk, scan.in_itk)],
        "a.seg.nrrd": [(by_itk, scan.in_itk)],
        "a.zarr": [(by_us, scan.point)],
    }
    if image.affine is not None:
        readers["a.nii.gz"].append((by_nibabel, scan.point))
    if format in ("ImageJ", "OME-TIFF", "OME-Zarr", "NumPy"):  # OME-Zarr has no directions.
        readers["a.zarr"].append((by_ome, scan.point))
    if format == "DICOM":
        readers["a.dcm"] = [(by_highdicom, scan.point)]
    for name, checks in readers.items():
        io.write_labels(tmp_path / name, image.data > 0, image)
        for reader, point in checks:
            assert_at(reader(tmp_path / name), point, scan)
        assert_array_equal(io.read_labels(tmp_path / name, image).data, image.data > 0)
    mesh = mesh_object(image.data, affine=image.geometry.index_to_mesh)
    io.write_mesh(tmp_path / "a.stl", *mesh)
    assert_at(by_trimesh(tmp_path / "a.stl"), scan.in_itk, scan, 0.02)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "format", ["NIfTI", *MOVED_BY_ITK, "NRRD", "NRRD with axis mins", "MetaImage", "ImageJ"]
)
def test_a_cropped_segmentation_from_slicer_lies_on_the_marker(tmp_path, make, format, seed):
    scan = make(format, seed)
    cropped = SimpleITK.ReadImage(scan.path)[2:-1, 3:-2, 1:-3] > 0
    cropped.SetMetaData("Segment0_Name", "marker")
    SimpleITK.WriteImage(cropped, tmp_path / "a.seg.nrrd")
    assert_array_equal(
        io.read_labels(tmp_path / "a.seg.nrrd", io.read(scan.path)).data, scan.labels
    )


@pytest.mark.parametrize("format", SOURCES)
def test_results_of_a_run_lie_on_the_marker_in_memory_and_in_chunks(tmp_path, make, format):
    scan = make(format, 0)
    fixed = {"size": 5, "high_threshold": 30 / scan.scale, "preview": False}
    runs = [batch.run(scan.path, tmp_path / "whole", batch.Settings(**fixed), jobs=1)]
    if format != "DICOM":  # It is always read whole.
        settings = batch.Settings(**fixed)
        runs.append(batch.run(scan.path, tmp_path / "chunks", settings, jobs=1, max_bytes=7000))
        assert runs[-1].outcomes[0].files["edges"].suffix == ".zarr"
    for run in runs:
        edges = run.outcomes[0].files["edges"]
        # An edge lies between two voxels, and is marked on one of them.
        assert_at(by_us(edges), scan.point, scan, 1.3)
        if edges.name.endswith((".nii.gz", ".nrrd")):
            assert_at(by_itk(edges), scan.in_itk, scan, 1.3)

    settings = batch.Settings(**fixed, slices=True, contours=True)
    (outcome,) = batch.run(scan.path, tmp_path / "slices", settings, jobs=1).outcomes
    (table,) = (path for path in outcome.files.values() if path.name.endswith("contours.csv"))
    with table.open(encoding="utf-8-sig") as file:
        points = np.array(
            [[row[f"{a}_index"] for a in "zyx"] for row in csv.DictReader(file)], float
        )
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    found = FLIP @ io.read(scan.path).geometry.index_to_world @ [*middle, 1]
    assert_at(found[:3], scan.point, scan, 0.05)


@pytest.mark.parametrize("suffix", ["png", "bmp", "gif", "jpg", "webp", "pgm", "tif"])
def test_labels_of_a_picture_lie_on_its_pixels(tmp_path, suffix):
    values = np.zeros((20, 24), np.uint8)
    values[3:8, 11:16] = 200
    Image.fromarray(values).save(tmp_path / f"a.{suffix}", quality=100)
    image = io.read(tmp_path / f"a.{suffix}")
    for name in ("b.nii.gz", "b.nrrd", "b.seg.nrrd"):
        io.write_labels(tmp_path / name, np.atleast_3d(image.data)[..., 0] > 100, image)
        assert_allclose(by_itk(tmp_path / name)[:2], (13, 5))
