"""The entries of File > Open Sample."""

import dataclasses
from importlib.resources import as_file, files
from typing import Any

from ..io._discover import find_sources
from ..io._read import read_source
from .reader import LayerData, as_layers


def ct_abdomen() -> list[LayerData]:
    """One CT slice, in HU."""
    return _open("ct_abdomen.dcm")


def mri_brain() -> list[LayerData]:
    """A T1 volume with slices twice as thick as its pixels."""
    return _open("mri_brain.nii.gz")


def retina() -> list[LayerData]:
    """A colour photograph of a fundus."""
    return _open("retina.jpg")


def cell() -> list[LayerData]:
    """A phase image, whose pixel size is in the samples' README and not in the file."""
    return _open("cell.png", spacing=(0.000107, 0.000107), length_unit="micrometer")


def camera() -> list[LayerData]:
    """A grey photograph."""
    return _open("camera.png")


def _open(name: str, **known: Any) -> list[LayerData]:
    with as_file(files("smoothedge") / "sample_data" / name) as path:
        (source,) = find_sources([path]).sources
        return as_layers([(dataclasses.replace(read_source(source, lazy=False), **known), source)])
