from ._errors import ReadError
from ._image import ImageData
from ._labels import Labels, read_labels, write_labels
from ._read import read
from .formats.stl import write_mesh

__all__ = ["ImageData", "Labels", "ReadError", "read", "read_labels", "write_labels", "write_mesh"]
