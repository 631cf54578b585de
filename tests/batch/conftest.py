import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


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
