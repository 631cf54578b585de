"""NRRD, MetaImage, MGH and Analyze, against what SimpleITK, pynrrd and nibabel write and read."""

import gzip

import nibabel
import nrrd
import numpy as np
import pytest
import SimpleITK
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from smoothedge import io
from smoothedge.io._discover import find_sources
from smoothedge.io._write import write_image

TURN = Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix()
AFFINE = nibabel.affines.from_matvec(TURN * [-0.5, 0.75, 2], [10, -20, 30])
itk_suffixes = pytest.mark.parametrize("suffix", ["nrrd", "nhdr", "mha", "mhd"])


def itk_image(values, *, vector=False):
    image = SimpleITK.GetImageFromArray(values, isVector=vector)
    count = image.GetDimension()
    direction = np.eye(count)
    direction[:3, :3] = TURN if count > 2 else [[0.6, 0.8], [-0.8, 0.6]]
    image.SetDirection(direction.ravel())
    image.SetSpacing((0.5, 0.75, 2, 1)[:count])
    image.SetOrigin((10, -20, 30, 0)[:count])
    return image


def assert_same_place(image, source):
    count = source.GetDimension()
    for x, y, z in [(0, 0, 0), (3, 0, 0), (0, 2, 0), (1, 1, 4 * (count > 2))]:
        left, back, head = (*source.TransformIndexToPhysicalPoint((x, y, z, 0)[:count]), 0)[:3]
        assert_allclose(image.affine @ [z, y, x, 1], [-left, -back, head, 1], atol=1e-5)


@itk_suffixes
@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("axes", ["yx", "zyx", "tzyx", "yxc", "zyxc"])
def test_itk_image_is_read_in_its_place(tmp_path, noise, suffix, compress, axes):
    values = noise([{"t": 2, "z": 5, "y": 6, "x": 4, "c": 3}[letter] for letter in axes], np.int16)
    source = itk_image(values, vector="c" in axes)
    SimpleITK.WriteImage(source, tmp_path / f"a.{suffix}", useCompression=compress)
    image = io.read(tmp_path / f"a.{suffix}")
    assert_array_equal(image.data, values, strict=True)
    assert (image.axes, image.rgb) == (axes, False)
    assert image.spacing == pytest.approx((2, 0.75, 0.5)[0 if "z" in axes else 1 :])
    assert_same_place(image, source)


@pytest.mark.parametrize("suffix", ["nrrd", "mha"])
@pytest.mark.parametrize("dtype", ["i1", "u1", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_every_type_is_read_lazily_too(tmp_path, noise, suffix, dtype):
    values = noise((3, 4, 5), np.int32).astype(dtype)
    SimpleITK.WriteImage(itk_image(values), tmp_path / f"a.{suffix}")
    lazy = io.read(tmp_path / f"a.{suffix}", lazy=True).data
    assert_array_equal(lazy.compute(), values, strict=True)


@itk_suffixes
@pytest.mark.parametrize("compress", [False, True])
def test_limits_and_damage_are_noticed(tmp_path, noise, suffix, compress):
    path = tmp_path / f"a.{suffix}"
    SimpleITK.WriteImage(itk_image(noise((5, 24, 32))), path, useCompression=compress)
    with pytest.raises(io.ReadError, match="max_bytes"):
        io.read(path, max_bytes=5 * 24 * 32 - 1, lazy=False)
    found = find_sources([tmp_path])
    (source,) = found.sources
    assert (set(source.files), found.non_images) == (set(tmp_path.iterdir()), 0)
    values, content = source.files[-1], source.files[-1].read_bytes()
    for length in (0, 12, 100, len(content) // 2, len(content) - 1):
        values.write_bytes(content[:length])
        with pytest.raises(io.ReadError, match=path.name):
            io.read(path)
    if values != path:
        values.unlink()
        with pytest.raises(io.ReadError, match=f"{values.name}.* missing"):
            io.read(path)


@pytest.mark.parametrize("encoding", ["raw", "ascii", "gzip", "bzip2"])
@pytest.mark.parametrize("space", ["right-anterior-superior", "LAS", "LPS", "scanner-xyz"])
@pytest.mark.filterwarnings("ignore:datetime.datetime.utcnow")
def test_nrrd_spaces_and_encodings(tmp_path, noise, encoding, space):
    values, path = noise((5, 6, 4), ">i2"), tmp_path / "a.nrrd"
    header = {"space": space, "space directions": AFFINE[:3, :3].T, "space origin": AFFINE[:3, 3]}
    nrrd.write(
        str(path), values, header | {"encoding": encoding.replace("bzip2", "raw")}, index_order="C"
    )
    source = SimpleITK.ReadImage(path)  # It has no bzip2.
    nrrd.write(str(path), values, header | {"encoding": encoding}, index_order="C")
    image = io.read(path)
    assert_array_equal(image.data, values)
    assert_same_place(image, source)


def typed(path, *lines, values=bytes(range(24))):
    head = ["NRRD0004", "type: unsigned char", "encoding: raw", *lines, "", ""]
    path.write_bytes("\r\n".join(head).encode() + values)
    return path


@pytest.mark.parametrize(
    ("lines", "axes", "spacing"),
    [
        (["spacings: 1 2 3", 'units: "µm" "um" "microns"'], "zyx", (0.003, 0.002, 0.001)),
        (["spacings: 1 2 3"], "zyx", (3, 2, 1)),
        (["spacings: nan 2 3", "kinds: vector domain domain"], "yxc", (3, 2)),
        (["kinds: domain domain time"], "tyx", None),
        (
            ["space directions: (2,0,0) (0,3,0) (0,0,4)", 'space units: "cm" "cm" "cm"'],
            "zyx",
            (40, 30, 20),
        ),
    ],
)
def test_nrrd_axes_and_units(tmp_path, lines, axes, spacing):
    image = io.read(typed(tmp_path / "a", "dimension: 3", "sizes: 2 3 4", *lines))
    assert (image.axes, image.spacing) == (axes, spacing)


def test_nrrd_unit_that_is_no_length_is_named(tmp_path):
    lines = ["sizes: 6 4", "space directions: (2,0) (0,3)", 'space units: "pixel" "pixel"']
    with pytest.warns(UserWarning, match="'pixel', which is no known length"):
        assert io.read(typed(tmp_path / "a", *lines)).spacing is None


@pytest.mark.parametrize(
    "header",
    [
        *(
            f"NRRD0004\ntype: ushort\nendian: big\nencoding: raw\nsizes: 3 2\n{fields}: ä b"
            for fields in ("byte skip: -1\ndata file", "line skip: 1\ndatafile")
        ),
        *(
            "NDims = 2\nDimSize = 3 2\nElementType = MET_USHORT\nElementByteOrderMSB = True\n"
            f"HeaderSize = {size}\nElementDataFile = ä b"
            for size in (-1, 5)
        ),
    ],
)
def test_header_that_describes_part_of_another_file(tmp_path, header):
    (tmp_path / "ä b").write_bytes(b"junk\n" + np.arange(6, dtype=">u2").tobytes())
    (tmp_path / "a").write_text(header, encoding="utf-8")
    assert io.read(tmp_path / "a").data.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_slices_in_separate_files_are_refused_with_a_remedy(tmp_path):
    with pytest.raises(io.ReadError, match="save it as one file"):
        io.read(typed(tmp_path / "a", "sizes: 2 2 2", "data file: LIST", "a.raw", "b.raw"))


@pytest.mark.parametrize("axes", ["yx", "zyx", "zyxc"])
def test_nrrd_result_lies_on_its_source_for_itk(tmp_path, noise, axes):
    values = noise((5, 6, 4, 2)[: len(axes)], np.float32)
    source = itk_image(values, vector="c" in axes)
    SimpleITK.WriteImage(source, tmp_path / "a.mha")
    image = io.read(tmp_path / "a.mha")
    write_image(tmp_path / "b.nrrd", image.data, image)
    result = SimpleITK.ReadImage(tmp_path / "b.nrrd")
    assert_array_equal(SimpleITK.GetArrayFromImage(result), values, strict=True)
    assert_same_place(image, result)


def test_nrrd_without_a_place_keeps_its_spacing_for_itk(tmp_path, noise):
    like = io.ImageData(noise((3, 4, 5)), "zyx", (3, 2, 0.5))
    write_image(tmp_path / "a.nrrd", like.data > 99, like)
    result = SimpleITK.ReadImage(tmp_path / "a.nrrd")
    assert result.GetSpacing() == (0.5, 2, 3)
    assert_array_equal(SimpleITK.GetArrayFromImage(result), like.data > 99)


@pytest.mark.parametrize("shape", [(4, 6, 5), (4, 6, 5, 2)])
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nibabel.MGHImage, "a.mgz"),
        (nibabel.MGHImage, "a.mgh"),
        (nibabel.Nifti1Pair, "a.img"),
        (nibabel.Nifti2Pair, "a.hdr"),
        (nibabel.Nifti1Pair, "a.img.gz"),
        (nibabel.Spm2AnalyzeImage, "a.hdr"),
    ],
)
def test_nibabel_image_is_read_in_its_place(tmp_path, noise, kind, name, shape):
    kind(noise(shape, np.int16), AFFINE).to_filename(tmp_path / name)
    image = io.read(tmp_path / name)
    assert_array_equal(image.data, noise(shape, np.int16).T, strict=True)
    assert_allclose(image.affine[:, [2, 1, 0, 3]], AFFINE, atol=1e-5)
    assert image.spacing == pytest.approx((2, 0.75, 0.5))
    assert len(find_sources([tmp_path]).sources) == 1


def test_mgz_frames_have_their_repetition_time(tmp_path, noise):
    source = nibabel.MGHImage(noise((4, 6, 5, 2)), AFFINE)
    source.header["tr"] = 2500
    source.to_filename(tmp_path / "a.mgz")
    assert io.read(tmp_path / "a.mgz").time_step == 2.5
    (tmp_path / "a.mgz").write_bytes(gzip.compress(source.to_bytes()[:400]))
    with pytest.raises(io.ReadError, match="cut short"):
        io.read(tmp_path / "a.mgz")


@pytest.mark.parametrize("order", "<>")
def test_plain_analyze_is_scaled_and_its_assumed_side_is_named(tmp_path, noise, order):
    header = nibabel.Spm2AnalyzeHeader(endianness=order)
    header.set_data_dtype(np.int16)
    source = nibabel.Spm2AnalyzeImage(noise((4, 6, 5), np.float32), AFFINE, header)
    source.to_filename(tmp_path / "a.img")
    (tmp_path / "a.mat").unlink()
    with pytest.warns(UserWarning, match="which side is left"):
        image = io.read(tmp_path / "a.img")
    expected = nibabel.load(tmp_path / "a.img")
    assert_allclose(image.data, expected.get_fdata().T, rtol=1e-6)
    assert_allclose(image.affine[:, [2, 1, 0, 3]], expected.affine)
    (tmp_path / "a.img").unlink()
    with pytest.raises(io.ReadError, match=r"\.img file is missing"):
        io.read(tmp_path / "a.hdr")


def test_mgz_that_states_its_intent_is_read(tmp_path, noise):
    content = nibabel.MGHImage(noise((4, 6, 5, 2)), AFFINE).to_bytes()
    (tmp_path / "a.mgz").write_bytes(gzip.compress((257).to_bytes(4) + content[4:]))
    assert_array_equal(io.read(tmp_path / "a.mgz").data, noise((4, 6, 5, 2)).T)


def test_a_pair_in_capitals_is_one_image_where_names_ignore_case(tmp_path, noise):
    nibabel.Nifti1Pair(noise((4, 6, 5)), AFFINE).to_filename(tmp_path / "A.img")
    listed = [tmp_path / "A.HDR", tmp_path / "A.IMG"]
    for path in listed:
        if not path.exists():  # Such a system finds the same file under either name.
            path.hardlink_to(path.with_suffix(path.suffix.lower()))
    assert len(find_sources(listed).sources) == 1


def test_nrrd_cells_between_two_ends_have_their_spacing(tmp_path):
    lines = ["dimension: 2", "sizes: 6 4", "axis mins: 10 20", "axis maxs: 13 28"]
    image = io.read(typed(tmp_path / "a", *lines, "kinds: space space"))
    assert image.spacing == (2, 0.5)
    assert_allclose(image.affine[:2, 3], [-10.25, -21])


def test_an_nrrd_axis_in_seconds_is_time(tmp_path, noise):
    header = {"units": ["mm", "mm", "s"], "spacings": [0.5, 0.25, 2]}
    nrrd.write(str(tmp_path / "a.nrrd"), noise((8, 6, 7)), header)
    image = io.read(tmp_path / "a.nrrd")
    assert (image.axes, image.spacing, image.time_step) == ("tyx", (0.25, 0.5), 2)


@pytest.mark.parametrize(("shape", "axes"), [((5, 60, 70), "cyx"), ((60, 70, 6), "yxc")])
def test_a_bare_array_that_may_hold_several_stains_gets_a_note(tmp_path, noise, shape, axes):
    np.save(tmp_path / "a.npy", noise(shape))
    with pytest.warns(UserWarning, match=f"set axes to '{axes}'"):
        io.read(tmp_path / "a.npy")
