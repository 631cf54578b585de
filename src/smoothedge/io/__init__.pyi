from ._errors import ReadError
from ._image import ImageData
from ._labels import Labels, read_labels, write_labels
from ._mesh import write_mesh
from ._read import read

__all__ = ["ImageData", "Labels", "ReadError", "read", "read_labels", "write_labels", "write_mesh"]
