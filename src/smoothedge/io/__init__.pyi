from ._errors import ReadError
from ._image import ImageData
from ._read import read

__all__ = ["ImageData", "ReadError", "read"]
