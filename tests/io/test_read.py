"""What holds for every format."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import nibabel
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from numpy.testing import assert_array_equal
from PIL import Image

from smoothedge import io
from smoothedge.io import _lazy

pytestmark = pytest.mark.filterwarnings("ignore:.*the file doesn't say what its")


def picture(path, data):
    Image.fromarray(data[0]).save(path)


def volume(path, data):
    nibabel.Nifti1Image(data.T, np.eye(4)).to_filename(path)


def pillow_stack(path, data):
    first, *rest = map(Image.fromarray, data)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


WRITERS = {
    **{f"a.{suffix}": picture for suffix in ("png", "jpg", "bmp", "webp", "gif", "pgm")},
    "a.nii": volume,
    "a.nii.gz": volume,
    "a.npy": np.save,
    "plain.tif": partial(tifffile.imwrite, metadata=None),
    "shaped.tif": partial(tifffile.imwrite, compression="zlib"),
    "tiled.tif": partial(tifffile.imwrite, tile=(16, 16)),
    "imagej.tif": partial(tifffile.imwrite, imagej=True, metadata={"axes": "ZYX"}),
    "one_page.tif": partial(tifffile.imwrite, imagej=True, truncate=True),
    "a.ome.tif": partial(tifffile.imwrite, metadata={"axes": "ZYX"}),
    "pillow.tif": pillow_stack,
}


@pytest.fixture(params=WRITERS)
def file(request, tmp_path, noise):
    WRITERS[request.param](tmp_path / request.param, noise((5, 24, 32)))
    return tmp_path / request.param


def test_truncated_file_never_gives_partial_data(file, caplog):
    whole, content = io.read(file), file.read_bytes()
    refused = 0
    for length in np.linspace(0, len(content) - 1, 60).astype(int):
        file.write_bytes(content[:length])
        try:
            image = io.read(file)
        except io.ReadError as error:
            refused += file.name in str(error)
        else:  # Only padding was cut off.
            assert_array_equal(image.data, whole.data, strict=True)
            assert image.axes == whole.axes
    assert refused >= 58
    assert not caplog.text


def test_limit_is_on_the_bytes_of_the_array(file):
    size = io.read(file).data.nbytes
    assert isinstance(io.read(file, max_bytes=size).data, np.ndarray)
    with pytest.raises(io.ReadError, match="max_bytes"):
        io.read(file, max_bytes=size - 1, lazy=False)


def test_threads_read_alike(file):
    with ThreadPoolExecutor(4) as pool:
        results = [image.data for image in pool.map(io.read, [file] * 8)]
    assert_array_equal(results, [io.read(file).data] * 8)


@pytest.mark.parametrize("file", ["a.nii", "a.npy", "imagej.tif", "tiled.tif"], indirect=True)
def test_lazy_array_survives_pickling(file, noise):
    data = pickle.loads(pickle.dumps(io.read(file, lazy=True).data))
    assert_array_equal(data.compute(), noise((5, 24, 32)))


@given(st.data(), hnp.array_shapes(min_dims=2, max_dims=4, max_side=6), st.integers(2, 200))
def test_any_slice_of_a_raw_array_equals_numpys(tmp_path_factory, data, shape, most_to_map):
    whole = np.arange(np.prod(shape), dtype=">i2").reshape(shape)
    path = tmp_path_factory.getbasetemp() / "raw"
    path.write_bytes(b"abc" + whole.tobytes())
    key = tuple(data.draw(st.slices(n) | st.integers(-n, n - 1)) for n in shape)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_lazy, "_MOST_TO_MAP", most_to_map)
        assert_array_equal(_lazy.RawArray(path, "raw", shape, whole.dtype, 3)[key], whole[key])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "axes"),
    [((6, 3), "yx"), ((6, 8, 3), "yxc"), ((3, 6, 8), "zyx"), ((2, 3, 6, 8), "tzyx")],
)
def test_npy_axes_follow_from_the_shape(tmp_path, noise, shape, axes, order, lazy):
    np.save(tmp_path / "a.npy", noise(shape, ">f4").copy(order))
    image = io.read(tmp_path / "a.npy", lazy=lazy)
    assert_array_equal(np.asarray(image.data), noise(shape, "f4"), strict=True)
    assert image.axes == axes


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}]]), "pickled"),
        (np.zeros(5), "2 to 5 axes"),
        (np.zeros((0, 5)), "no pixels"),
        (np.array([["a"]]), "not real numbers"),
    ],
)
def test_npy_that_is_no_image_is_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(io.ReadError, match=cause):
        io.read(tmp_path / "a.npy")


@pytest.mark.parametrize("options", [{}, {"tile": (16, 16)}, {"compression": "zlib"}])
def test_tiff_header_that_claims_more_than_the_file_holds_is_refused(tmp_path, noise, options):
    tifffile.imwrite(tmp_path / "a.tif", noise((16, 16)), metadata=None, **options)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength"):
            tiff.pages[0].tags[name].overwrite(10**6)
    with pytest.raises(io.ReadError, match="limit"):
        io.read(tmp_path / "a.tif")


def test_causes_are_named(tmp_path):
    with pytest.raises(FileNotFoundError):
        io.read(tmp_path / "a.png")
    with pytest.raises(io.ReadError, match="no DICOM images"):
        io.read(tmp_path)
    for content, cause in {"": "empty", "<html>": "not PNG"}.items():
        (tmp_path / "a.png").write_text(content)
        with pytest.raises(io.ReadError, match=cause):
            io.read(tmp_path / "a.png")
    with pytest.raises(ValueError, match="max_bytes must be at least 1"):
        io.read(tmp_path / "a.png", max_bytes=0)


def test_missing_dask_names_the_extra(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.zeros((5, 5)))
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r"smoothedge\[dask\]"):
        io.read(tmp_path / "a.npy", lazy=True)


def test_image_data_refuses_axes_that_do_not_fit():
    with pytest.raises(ValueError, match="in the order 'tzyxc'"):
        io.ImageData(np.zeros((3, 4, 5)), "cyx")
    with pytest.raises(ValueError, match="each spatial axis"):
        io.ImageData(np.zeros((3, 4, 5)), "tyx", (1, 1, 1))


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import smoothedge.io._atomic", {"numpy"}),
        ("io.read('ct_abdomen.dcm')", {"imagecodecs"}),
        ("io.read('camera.png')", {"pydicom", "PIL", "nrrd"}),
    ],
)
def test_only_the_needed_libraries_are_imported(samples, code, unwanted):
    code = f"import sys; from smoothedge import io; {code}; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, cwd=samples)
    heavy = {"nibabel", "tifffile", "scipy", "dask", "zarr", "numba"}
    assert not (heavy | unwanted) & set(run.stdout.decode().split())
