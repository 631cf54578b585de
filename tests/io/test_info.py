import numpy as np
import zarr
from click.testing import CliRunner

from smoothedge._cli._info import info


def run(*paths):
    result = CliRunner().invoke(info, [str(path) for path in paths], catch_exceptions=False)
    return result.exit_code, " ".join(result.output.split())


def test_series_is_described_without_the_patient(tmp_path, write_series):
    code, text = run(write_series(tmp_path, [0, 2, 6], RescaleIntercept=-1024))
    assert code == 0
    for fact in ("3 files", "4 × 6 × 8", "zyx", "2 × 0.5 × 0.25 mm", "-1024 to -964 HU", "uneven"):
        assert fact in text
    assert "SECRET" not in text
    assert "1.2.3" not in text


def test_bad_file_is_named_and_the_rest_is_shown(tmp_path):
    (tmp_path / "a.png").touch()
    np.save(tmp_path / "b.npy", [[1.5, np.nan], [-2, np.inf]])
    code, text = run(tmp_path)
    assert code == 1
    assert "a.png: the file is empty" in text
    assert "-2 to 1.5, and 2 NaN or infinite values" in text


def test_range_of_a_huge_array_is_sampled_and_says_so(tmp_path):
    shape = (4096, 4096, 4096)
    zarr.create_array(tmp_path / "a", shape=shape, chunks=(128,) * 3, dtype="u1", fill_value=7)
    assert "7 to 7, in 16 of its" in run(tmp_path / "a")[1]


def test_folder_without_images_is_an_error(tmp_path):
    assert run(tmp_path) == (1, f"error: {tmp_path}: the folder holds no images")
