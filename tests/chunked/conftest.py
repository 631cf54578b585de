import shlex

import dask
import pytest
import zarr
from click.testing import CliRunner

from smoothedge._cli import cli


@pytest.fixture
def in_this_thread():
    """Small graphs run fastest without threads."""
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def detect(tmp_path, monkeypatch):
    """A function that runs ``smoothedge detect`` in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(
        cli, ["detect", *shlex.split(line)], catch_exceptions=False
    )


@pytest.fixture
def save_ome_zarr(monkeypatch):
    """A function that saves a volume of 2 × 0.5 × 0.5 µm voxels, to be read in small chunks."""
    monkeypatch.setattr("smoothedge.io._lazy._CHUNK_VALUES", 2**11)

    def save(path, values, chunks=(16, 24, 24)):
        multiscale = {
            "axes": [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"],
            "datasets": [
                {
                    "path": "0",
                    "coordinateTransformations": [{"type": "scale", "scale": [2, 0.5, 0.5]}],
                }
            ],
        }
        ome = {"version": "0.5", "multiscales": [multiscale]}
        group = zarr.create_group(path, attributes={"ome": ome}, overwrite=True)
        group.create_array("0", data=values, chunks=chunks)

    return save
