import dataclasses
import inspect
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import smoothedge
from smoothedge._pipeline.settings import Settings, load_settings, save_settings

FIXTURES = Path(__file__).parents[1] / "fixtures"


def load(tmp_path, content):
    path = tmp_path / "settings.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_settings(path)


def test_every_option_of_canny_is_a_setting_with_the_same_default():
    for name, parameter in inspect.signature(smoothedge.canny).parameters.items():
        if name not in ("image", "channel_axis", "color_space", "workers", "out"):
            assert getattr(Settings(), name) == parameter.default


def test_version_1_reads():
    expected = Settings(
        sigma=(2, 1.5, 1.5),
        high_threshold=50,
        threshold_units="contrast",
        close_gaps=4,
        kernel="isotropic",
        mode="reflect",
        axes="zyx",
        slices=True,
        slice_axis="y",
        mask=FIXTURES / "masks" / "liver.nii.gz",
        min_length=10,
        contours=True,
        measurements=True,
    )
    assert load_settings(FIXTURES / "settings_v1.toml") == expected


def test_the_later_keys_of_version_1_read():
    expected = Settings(
        adaptive=True,
        window=(-160, 240),
        channel=("DAPI", 2),
        unit="µm",
        objects=True,
        polarity="bright",
        min_size=20,
        exclude_border=True,
    )
    assert load_settings(FIXTURES / "settings_v1_objects.toml") == expected


def test_version_2_reads_and_is_what_we_write(tmp_path):
    expected = Settings(sigma=1.5, unit="um", centerlines=True, polarity="dark")
    assert load_settings(FIXTURES / "settings_v2.toml") == expected
    save_settings(expected, tmp_path / "a.toml")
    assert (tmp_path / "a.toml").read_text() == (FIXTURES / "settings_v2.toml").read_text()


def test_settings_copy_like_any_frozen_dataclass():
    settings = Settings(size=7, contours=True)
    assert pickle.loads(pickle.dumps(settings)) == settings
    assert dataclasses.replace(settings, size=9) == Settings(size=9, contours=True)
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.size = 9


positive = st.floats(min_value=1e-300, max_value=1e300)


@given(
    scale=st.fixed_dictionaries({"size": st.sampled_from([None, 3, 4001, (3, 7, 7)])})
    | st.fixed_dictionaries({"sigma": positive | st.tuples(positive, positive)}),
    high=st.none() | positive,
    close_gaps=st.booleans() | st.floats(0, 200),
    mask=st.none() | st.text("aµ '\"#=~", min_size=1).map("m{}.png".format),
)
def test_saved_settings_load_exactly(tmp_path_factory, scale, high, close_gaps, mask):
    settings = Settings(**scale, high_threshold=high, close_gaps=close_gaps, mask=mask)
    path = tmp_path_factory.getbasetemp() / "settings.toml"
    save_settings(settings, path)
    assert repr(load_settings(path)) == repr(settings)


def test_numpy_values_become_plain_ones():
    settings = Settings(size=np.array([5, 7]), high_threshold=np.float32(0.1), slices=np.True_)
    plain = Settings(size=(5, 7), high_threshold=0.10000000149011612, slices=True)
    assert repr(settings) == repr(plain)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_files_from_windows_editors_read_alike(tmp_path, encoding, newline):
    text = newline.join(["# in µm", "sigma = 1.5", 'mask = "café.png"'])
    assert load(tmp_path, text.encode(encoding)) == Settings(sigma=1.5, mask=tmp_path / "café.png")


def test_a_mask_beside_the_settings_moves_with_them(tmp_path):
    (tmp_path / "a").mkdir()
    save_settings(Settings(mask=tmp_path / "a" / "m.png"), tmp_path / "a" / "s.toml")
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert load_settings(tmp_path / "b" / "s.toml").mask == tmp_path / "b" / "m.png"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sigam = 1", "unknown setting 'sigam'; did you mean 'sigma'"),
        ("low = 1", "did you mean 'low_threshold'"),
        ("Colour-Space = 'lab'", "did you mean 'color_space'"),
        ("qqq = 1", "the settings are size, sigma"),
        ("version = 3\nnovelty = 1", "version 3.*upgrade smoothedge"),
        ("version = 'one'", "version must be a whole number"),
        ("[canny]\nsize = 5", r"remove the line \[canny\]"),
        ("", "holds no settings"),
        ("size = '7'", "without quotes"),
        ("size = 4", "size must be odd"),
        ("size = 5\nsigma = 1", "size or sigma, not both"),
        ("slices = 'no'", "slices must be True or False"),
        ("size = 5\nsigma = 1,5\n", "line 2.*'sigma = 1,5'"),
        ("high_threshold = nan", "high_threshold must be finite"),
        ("low_threshold = 2\nhigh_threshold = 1", "must not exceed"),
        ("threshold_units = 'quantile'\nhigh_threshold = 90", "from 0 to 1"),
        ("kernel = 'isotropc'", "did you mean 'isotropic'"),
        ("kernel = 'classic'\ndegree = 4", "classic"),
        ("window = [80, 0]", "low below high"),
        ("degree = 1000", "degree is too high"),
        ("spacing = 1e308", "spacing is too far from 1"),
        ("channel = 1.5", "a name or a number"),
        ("channel = [[0]]", "a name or a number"),
        ("unit = 1", "unit must be a length"),
        ("axes = 'xy'", "axes must be"),
        (r'mask = "C:\data\m.png"', "single quotes"),
        (r'mask = "new\table.png"', "single quotes"),
        ("size = 7".encode("utf-16"), "must be saved as UTF-8"),
        ("# in µm".encode("cp1252"), "must be saved as UTF-8"),
        ("size\xa0= 7", r"line 1.*\\xa0"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "not a settings file"),
    ],
)
def test_a_wrong_file_is_named_with_its_cause(tmp_path, content, message):
    with pytest.raises(ValueError, match=f"settings.toml: .*{message}"):
        load(tmp_path, content)


def test_a_new_scale_replaces_the_old_one():
    assert Settings(size=9).updated(sigma=2) == Settings(sigma=2)
    assert Settings(sigma=2).updated(size=9) == Settings(size=9)
    assert Settings(sigma=2).updated(size=None) == Settings()
    assert Settings(size=9).updated(slices=True).size == 9
