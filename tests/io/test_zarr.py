import json

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from smoothedge import io
from smoothedge.io._write import write_image
from smoothedge.io.formats.zarr import coarser_levels

AXES = [
    {"name": "t", "type": "time", "unit": "millisecond"},
    {"name": "c", "type": "channel"},
    *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
]


def ome_zarr(path, data, version):
    transformations = [
        {"type": "scale", "scale": [100, 1, 2, 0.65, 0.25]},
        {"type": "translation", "translation": [0, 0, 10, 20, 30]},
    ]
    multiscale = {
        "axes": AXES,
        "datasets": [{"path": "s0", "coordinateTransformations": transformations}],
        "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 2, 1, 1]}],
    }
    if version == "0.4":
        attributes = {"multiscales": [multiscale | {"version": version}]}
    else:
        attributes = {"ome": {"version": version, "multiscales": [multiscale]}}
    group = zarr.create_group(path, zarr_format=2 + (version != "0.4"), attributes=attributes)
    group.create_array("s0", data=data, chunks=(1, 1, 2, 4, 4))
    return path


def multiscale(path):
    return json.loads((path / ".zattrs").read_text())["multiscales"][0]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_opens_lazily_with_its_scale(tmp_path, noise, version):
    stored = noise((2, 3, 4, 6, 8), np.uint16)
    image = io.read(ome_zarr(tmp_path / "a", stored, version))
    assert_array_equal(image.data.compute(), np.moveaxis(stored, 1, -1))
    assert (image.axes, image.spacing, image.time_step) == ("tzyxc", (0.004, 0.00065, 0.00025), 0.1)
    assert_allclose(image.affine @ [1, 0, 0, 1], [-0.03, -0.02, 0.024, 1])  # As in ITK.


def test_result_has_the_scale_unit_and_origin_of_its_source(tmp_path, noise):
    image = io.read(ome_zarr(tmp_path / "a", noise((1, 2, 4, 6, 8)), "0.5"))
    write_image(tmp_path / "b.zarr", image.data[..., 0] > 99, image)
    transformations = [
        {"type": "scale", "scale": [4, 0.65, 0.25]},
        {"type": "translation", "translation": [20, 20, 30]},
    ]
    datasets = [{"path": "0", "coordinateTransformations": transformations}]
    assert multiscale(tmp_path / "b.zarr") == {
        "version": "0.4",
        "axes": AXES[2:],
        "datasets": datasets,
    }
    stored = zarr.open_group(tmp_path / "b.zarr", mode="r")["0"][...]
    assert_array_equal(stored, (noise((1, 2, 4, 6, 8))[0, 0] > 99) * 255)


def test_newer_version_is_refused(tmp_path, noise):
    with pytest.raises(io.ReadError, match=r"OME-Zarr 0\.6.* up to 0\.5"):
        io.read(ome_zarr(tmp_path / "a", noise((1, 1, 2, 4, 4)), "0.6.dev1"))


@pytest.mark.parametrize(
    ("names", "axes"),
    [
        (None, "zyx"),
        (["time", "y", "x"], "tyx"),
        (["position", "y", "x"], "tyx"),
        (["timepoint", "lat", "lon"], "tyx"),
        (["height", "width", "bands"], "yxc"),
    ],
)
def test_plain_array_is_lazy_beyond_the_limit(tmp_path, noise, names, axes):
    stored = noise((5, 6, 8))
    zarr.create_array(tmp_path / "a", data=stored, chunks=(1, 6, 8), dimension_names=names)
    image = io.read(tmp_path / "a", max_bytes=100)
    assert_array_equal(image.data.compute(), stored)
    assert (image.axes, image.spacing) == (axes, None)
    with pytest.raises(io.ReadError, match="limit"):
        io.read(tmp_path / "a", max_bytes=100, lazy=False)


def test_an_axis_of_unknown_name_is_not_taken_for_z_in_silence(tmp_path, noise):
    zarr.create_array(tmp_path / "a", data=noise((9, 6, 8)), dimension_names=["echo", "y", "x"])
    with pytest.warns(UserWarning, match="named echo, y, x.*set axes"):
        assert io.read(tmp_path / "a").axes == "zyx"


def test_group_opens_its_only_array_and_lists_several(tmp_path, noise):
    group = zarr.create_group(tmp_path / "a")
    group.create_array("raw", data=noise((6, 8)))
    assert io.read(tmp_path / "a").data.shape == (6, 8)
    group.create_array("labels", data=noise((6, 8)))
    with pytest.raises(io.ReadError, match="labels, raw"):
        io.read(tmp_path / "a")


@pytest.mark.parametrize("name", ["zarr.json", "c/0/0"])
def test_damage_is_a_read_error(tmp_path, noise, name):
    zarr.create_array(tmp_path / "a", data=noise((6, 8)))
    (tmp_path / "a" / name).write_bytes((tmp_path / "a" / name).read_bytes()[:20])
    with pytest.raises(io.ReadError, match="damaged"):
        io.read(tmp_path / "a").data.compute()


def test_irregular_chunks_are_written_whole(tmp_path, noise):
    values = noise((20, 30), np.float32)
    lazy = da.from_array(values, chunks=((3, 9, 8), (1, 14, 15)))
    write_image(tmp_path / "a.zarr", lazy, io.ImageData(lazy, "yx"))
    assert_array_equal(io.read(tmp_path / "a.zarr").data, values)


def test_large_image_gets_levels_that_keep_thin_edges(tmp_path):
    from napari_builtins.io._read import read_zarr_dataset

    edges = np.zeros((3, 4101), bool)
    edges[1, [7, 4100]] = True
    lazy = da.from_array(edges, chunks=(2, 999))
    write_image(tmp_path / "a.zarr", lazy, io.ImageData(edges, "yx", (1, 2)))
    levels, _ = read_zarr_dataset(str(tmp_path / "a.zarr"))
    assert [level.shape for level in levels] == [(3, 4101), (3, 2051), (3, 1026)]
    assert np.argwhere(levels[2].compute() == 255).tolist() == [[1, 1], [1, 1025]]
    scale, shift = multiscale(tmp_path / "a.zarr")["datasets"][2]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([1, 8], [0, 3])


def test_unfinished_output_is_never_taken_for_a_finished_one(tmp_path, noise):
    like, path = io.ImageData(noise((6, 8)), "yx"), tmp_path / "a.zarr"
    write_image(path, like.data, like)

    def interrupt(block):
        (unfinished,) = tmp_path.glob(".*")
        for folder in (unfinished, unfinished / "0"):
            with pytest.raises(io.ReadError, match="interrupted"):
                io.read(folder)
        raise KeyboardInterrupt

    lazy = da.ones((6, 8), chunks=3).map_blocks(interrupt, meta=np.empty((0, 0)))
    with dask.config.set(scheduler="synchronous"), pytest.raises(KeyboardInterrupt):
        write_image(path, lazy, like)
    assert list(tmp_path.iterdir()) == [path]
    assert_array_equal(io.read(path).data, like.data)


def test_folder_of_other_files_is_not_replaced(tmp_path, noise):
    (tmp_path := tmp_path / "a.zarr").mkdir()
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(FileExistsError):
        write_image(tmp_path, noise((6, 8)), io.ImageData(noise((6, 8)), "yx"))
    assert (tmp_path / "thesis.txt").exists()


def test_other_processes_can_read_and_write_the_chunks(tmp_path, noise):
    image = io.read(ome_zarr(tmp_path / "a", noise((2, 1, 4, 6, 8)), "0.5"))
    with dask.config.set(scheduler="processes", num_workers=1):
        write_image(tmp_path / "b.zarr", image.data, image)
    assert_array_equal(io.read(tmp_path / "b.zarr").data, noise((2, 4, 6, 8)))


def test_absurd_shape_is_refused_before_a_graph_is_built(tmp_path):
    zarr.create_array(tmp_path / "a", shape=(10**6,) * 3, chunks=(64,) * 3, dtype="u1")
    with pytest.raises(io.ReadError, match="limit"):
        io.read(tmp_path / "a")


def test_result_is_compressed_with_blosc(tmp_path, noise):
    write_image(tmp_path / "a.zarr", noise((6, 8)), io.ImageData(noise((6, 8)), "yx"))
    assert json.loads((tmp_path / "a.zarr/0/.zarray").read_text())["compressor"]["id"] == "blosc"


@pytest.mark.parametrize("unit", [{}, {"unit": "furlong"}])
def test_axis_without_a_known_unit_gives_no_spacing(tmp_path, noise, monkeypatch, unit):
    monkeypatch.setitem(
        globals(), "AXES", [*AXES[:2], {"name": "z", "type": "space"} | unit, *AXES[3:]]
    )
    with pytest.warns(UserWarning, match="step of 4 along z"):
        image = io.read(ome_zarr(tmp_path / "a", noise((1, 1, 4, 6, 8)), "0.4"))
    assert (image.spacing, image.affine) == (None, None)
    write_image(tmp_path / "b.zarr", image.data, image)
    scale, shift = multiscale(tmp_path / "b.zarr")["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([4, 0.65, 0.25], [20, 20, 30])


def test_bioformats2raw_pyramid_has_its_levels_and_channel_names(tmp_path, noise):
    root = zarr.create_group(tmp_path / "a", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    root.create_group("OME")
    attributes = {
        "multiscales": [{"axes": AXES, "datasets": [{"path": str(n)} for n in range(3)]}],
        "omero": {"channels": [{"label": "DAPI"}, {"label": "GFP"}]},
    }
    group, stored = root.create_group("0", attributes=attributes), noise((1, 2, 1, 16, 24))
    for n in range(3):
        group.create_array(str(n), data=stored[..., :: 2**n, :: 2**n])
    image = io.read(tmp_path / "a")
    assert image.channel_names == ("DAPI", "GFP")
    half, quarter = coarser_levels(tmp_path / "a", image)
    assert_array_equal(half, image.data[::2, ::2])
    assert_array_equal(quarter, image.data[::4, ::4])


@pytest.mark.parametrize(
    ("names", "rgb"),
    [("Red Green Blue", True), ("0 1 2", True), ("mCherry GFP DAPI", False)],
)
def test_stains_that_are_shown_in_rgb_are_no_photograph(tmp_path, noise, names, rgb):
    group = zarr.open_group(ome_zarr(tmp_path / "a", noise((1, 3, 1, 6, 8)), "0.4"))
    shown = zip(names.split(), ["FF0000", "00FF00", "0000FF"], strict=True)
    group.attrs["omero"] = {"channels": [{"label": name, "color": color} for name, color in shown]}
    assert io.read(tmp_path / "a").rgb == rgb


def test_labels_fit_a_translated_image_whichever_way_they_took_the_stage(tmp_path, noise):
    image = io.read(ome_zarr(tmp_path / "a", noise((1, 1, 4, 6, 8)), "0.4"), lazy=False)
    for affine in (None, np.diag([-1, -1, 1, 1]) @ image.affine):
        like = io.ImageData(image.data, "zyx", image.spacing, affine)
        io.write_labels(tmp_path / "a.seg.nrrd", image.data, like)
        assert_array_equal(io.read_labels(tmp_path / "a.seg.nrrd", image).data, image.data)
