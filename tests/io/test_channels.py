"""Channel names, grey that is stored as colour, and shapes in alpha."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image

from smoothedge import io
from smoothedge.io import _channels
from smoothedge.io._channels import drop_repeated_channels, mark_grey, pick_channels
from smoothedge.io._read import pick_source, read_source

DISC = (np.hypot(*(np.mgrid[:40, :48] - 20)) < 12) * np.uint8(255)


@pytest.fixture
def grey(samples):
    return io.read(samples / "camera.png").data[100:300, 150:400]


def repeated(values):
    return np.dstack([values] * 3)


@pytest.mark.parametrize("name", ["a.png", "a.bmp", "a.jpg", "a.webp", "a.tif", "P.png", "P.tif"])
def test_grey_stored_as_colour_is_grey(tmp_path, grey, name):
    picture = Image.fromarray(grey)
    (picture.convert("P") if name.startswith("P") else picture.convert("RGB")).save(tmp_path / name)
    image = io.read(tmp_path / name)
    assert (image.axes, image.rgb) == ("yxc", False)
    single = drop_repeated_channels(read_source(pick_source(tmp_path / name)))
    assert single.axes == "yx"
    assert np.abs(single.data - grey.astype(float)).mean() <= (5 if name[2] in "jw" else 0)


@pytest.mark.parametrize("quality", [75, 95])
def test_chroma_noise_of_a_video_capture_is_no_colour(tmp_path, grey, quality):
    chroma = 128 + np.random.default_rng(0).normal(0, 1.5, (*grey.shape, 2))
    planes = [Image.fromarray(p.round().astype("u1")) for p in (grey, *chroma.transpose(2, 0, 1))]
    Image.merge("YCbCr", planes).save(tmp_path / "a.jpg", quality=quality, subsampling=0)
    image = io.read(tmp_path / "a.jpg")
    assert (image.data[..., 0] != image.data[..., 1]).any()
    assert not image.rgb


@pytest.mark.parametrize("gain", [1, 16, 257])
@pytest.mark.parametrize(("side", "tint"), [(1, 40), (16, 8)], ids=["a speck", "a faint patch"])
def test_a_little_colour_is_colour_at_any_depth(grey, side, tint, gain):
    values = repeated(grey).astype(np.uint16)
    values[-side:, :side, 2] += tint
    assert mark_grey(io.ImageData(values * gain, "yxc", rgb=True)).rgb


def test_equal_channels_of_a_measurement_stay_channels(grey):
    assert drop_repeated_channels(mark_grey(io.ImageData(repeated(grey), "yxc"))).axes == "yxc"


@pytest.mark.parametrize("coloured", [False, True])
def test_large_lazy_image_is_searched_only_when_it_is_used(grey, monkeypatch, coloured):
    monkeypatch.setattr(_channels, "_MOST_TO_SEARCH", 1000)
    values = repeated(grey)
    values[0, 0, 0] ^= 128 * coloured
    image = mark_grey(io.ImageData(da.from_array(values, (70, 90, 3)), "yxc", rgb=True))
    assert image.rgb
    assert drop_repeated_channels(image).axes == ("yxc" if coloured else "yx")


@pytest.mark.parametrize("name", ["a.png", "a.webp", "a.tif", "LA.png", "P.png", "P.gif"])
def test_shape_that_is_only_in_alpha_is_read(tmp_path, name):
    picture = Image.fromarray(np.dstack([0 * DISC] * 3 + [DISC]))
    options = {"lossless": True}
    if name.startswith("P"):
        picture, options = Image.fromarray(DISC // 255), {"transparency": 0, "optimize": False}
        picture.putpalette([0] * 6)
    (picture.convert("LA") if name.startswith("LA") else picture).save(tmp_path / name, **options)
    image = read_source(pick_source(tmp_path / name))
    assert "transparency is read" in image.notes[0]
    assert_array_equal(drop_repeated_channels(image).data, DISC)


def test_outline_in_alpha_is_named_only_if_the_colours_lack_it(tmp_path):
    mark = 0 * DISC
    mark[18:22, 18:22] = 200
    Image.fromarray(np.dstack([mark, 0 * mark, 0 * mark, DISC])).save(tmp_path / "a.png")
    with pytest.warns(UserWarning, match="only in its transparency"):
        assert_array_equal(io.read(tmp_path / "a.png").data[..., 0], mark)
    Image.fromarray(np.dstack([mark, DISC, 0 * mark, DISC])).save(tmp_path / "a.png")
    assert not io.read(tmp_path / "a.png").notes


@pytest.mark.parametrize(
    "options",
    [
        {"ome": True, "metadata": {"axes": "ZCYX", "Channel": {"Name": ["DAPI", "488", "Cy5"]}}},
        {"imagej": True, "metadata": {"axes": "ZCYX", "Labels": ["DAPI", "488", "Cy5"] * 2}},
    ],
)
def test_channels_are_picked_by_name_or_number(tmp_path, noise, options):
    stored = noise((2, 3, 6, 8), np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", stored, **options)
    image = io.read(tmp_path / "a.tif")
    assert image.channel_names == ("DAPI", "488", "Cy5")
    for pick, index in [(" dapi", 0), (2, 2), ("2", 2), ("488", 1), (488, 1)]:
        assert_array_equal(pick_channels(image, [pick]).data, stored[:, index])
    assert pick_channels(image, ["Cy5", 0]).channel_names == ("Cy5", "DAPI")
    for pick in ("GFP", 3, -1):
        with pytest.raises(ValueError, match=r"has channels 0 \(DAPI\), 1 \(488\), 2 \(Cy5\)"):
            pick_channels(image, [pick])


def test_colours_have_names_and_grey_has_channel_0(noise):
    colour = io.ImageData(noise((4, 5, 3)), "yxc", rgb=True)
    blue = pick_channels(colour, ["Blue"])
    assert_array_equal(blue.data, colour.data[..., 2])
    assert pick_channels(blue, [0]) is blue
    with pytest.raises(ValueError, match="only channel 0"):
        pick_channels(blue, [1])
