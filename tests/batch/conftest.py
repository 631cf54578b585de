import csv
import shlex
from pathlib import Path

import numpy as np
import pydicom
import pytest
from click.testing import CliRunner
from PIL import Image

from smoothedge._cli import cli


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def disc():
    """A function that returns a noisy picture of a disc, and saves it under each name given."""

    def make(*names, radius=14, contrast=120, noise=3):
        y, x = np.ogrid[:48, :56]
        clean = 60 + contrast / (1 + np.exp(2 * (np.hypot(y - 22, x - 30) - radius)))
        noisy = clean + np.random.default_rng(radius).normal(0, noise, clean.shape)
        data = noisy.clip(0, 255).astype(np.uint8)
        for name in names:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(data).save(name)
        return data

    return make


@pytest.fixture
def pixels():
    """A function that reads a picture with Pillow."""

    def load(path):
        with Image.open(path) as picture:
            return np.asarray(picture)

    return load


@pytest.fixture
def rows():
    """A function that reads a CSV file."""

    def load(path="out/summary.csv"):
        with Path(path).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    return load


@pytest.fixture
def command():
    """A function that runs a line of the command line, and checks its exit code."""

    def invoke(line, code=0):
        result = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture
def write_series(samples):
    """A function that writes an oblique CT of a block, whose file names run against its slices."""

    def write(folder, slices=6, series="1.2.3"):
        Path(folder).mkdir(parents=True)
        dataset = pydicom.dcmread(samples / "ct_abdomen.dcm")
        dataset.SeriesInstanceUID = series
        dataset.PatientName, dataset.PatientID = "Secret^Name", "SECRET42"
        dataset.Rows, dataset.Columns, dataset.PixelSpacing = 24, 32, [0.5, 0.75]
        dataset.ImageOrientationPatient = [0.8, 0.6, 0, -0.6, 0.8, 0]
        for index in range(slices):
            plane = np.zeros((24, 32), np.int16)
            plane[4:12, 6:20] = 500 * (index >= 2)
            dataset.PixelData = plane.tobytes()
            dataset.ImagePositionPatient = [10, -20, 30 + 2.5 * index]
            dataset.SOPInstanceUID = f"{series}.{index + 1}"
            dataset.save_as(f"{folder}/IM{slices - index}")

    return write
