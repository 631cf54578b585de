"""Public test files, checked against figures from other readers. Skipped where they are absent."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from smoothedge import canny, io

FOLDER = Path(__file__).parents[3] / "shared" / "formats"
MANIFEST = FOLDER / "manifest.json"
ENTRIES = json.loads(MANIFEST.read_text(encoding="utf-8")) if MANIFEST.exists() else []


def entries(expect):
    chosen = [entry for entry in ENTRIES if entry["expect"] == expect]
    return pytest.mark.parametrize("entry", chosen, ids=[entry["path"] for entry in chosen])


@entries("image")
def test_file_reads_as_described(entry):
    image = io.read(FOLDER / entry["path"])
    assert (image.axes, list(image.data.shape)) == (entry["axes"], entry["shape"])
    if "spacing" in entry:
        assert image.spacing == pytest.approx(entry["spacing"], rel=1e-5)
    data = image.data.astype(float)
    top = data[: max(len(data) // 3, 1)]
    found = [np.nanmin(data), np.nanmax(data), np.nanmean(data), np.nanmean(top)]
    expected = [entry[key] for key in ("min", "max", "mean", "top_mean")]
    assert found == pytest.approx(expected, abs=entry["tolerance"])


@entries("error")
def test_file_is_refused_by_name(entry):
    with pytest.raises(io.ReadError, match=Path(entry["path"]).name):
        io.read(FOLDER / entry["path"])


@pytest.mark.skipif(not ENTRIES, reason="needs the public test files")
@pytest.mark.filterwarnings("ignore:.*uneven")
@pytest.mark.parametrize("series", ["uneven", "tilted"])
def test_the_bones_of_a_head_ct_are_outlined(series):
    ct = io.read(FOLDER / "series" / series)
    edges, bone = canny(ct.data, spacing=ct.spacing, mask=ct.mask), ct.data > 600
    surface = bone & ~ndimage.binary_erosion(bone, border_value=1)
    assert ndimage.binary_dilation(edges, iterations=3)[surface].mean() > 0.8


@entries("message")
def test_uneven_series_is_named(entry):
    with pytest.warns(UserWarning, match="uneven"):
        io.read(FOLDER / entry["path"])
