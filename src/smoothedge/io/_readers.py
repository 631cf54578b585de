"""The module that reads each format."""

import importlib
from types import ModuleType

# Each module has `read(path, limits)`, and is imported when first needed to keep start-up short.
_READERS = {
    "Analyze": "_analyze",
    "BMP": "_photo",
    "GIF": "_photo",
    "JPEG": "_photo",
    "MetaImage": "_metaimage",
    "MGH": "_mgh",
    "NIfTI": "_nifti",
    "NRRD": "_nrrd.reader",
    "NumPy": "_npy",
    "PNG": "_png",
    "PPM": "_ppm",
    "TIFF": "_tiff.reader",
    "WebP": "_photo",
    "Zarr": "_zarr.reader",
}
#: The values of these may lie in a second file. Their modules have `stored_files(path)` too.
DETACHED = ("Analyze", "MetaImage", "NRRD")


def import_reader(format: str) -> ModuleType:
    """Return the module that reads `format`."""
    return importlib.import_module(f".{_READERS[format]}", __package__)
