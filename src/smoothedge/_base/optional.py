"""Imports of optional packages, with an error that names the extra to install."""

import importlib
import sys
from types import ModuleType


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or raise an ImportError that says `purpose` needs `extra`."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ImportError(
            f"{purpose} needs {error.name or module}, which is not installed; "
            f'install the "{extra}" extra: pip install "smoothedge[{extra}]"'
        ) from error


def is_chunked(array: object) -> bool:
    """Tell whether `array` is a dask array, without importing dask."""
    return isinstance(array, getattr(sys.modules.get("dask.array"), "Array", ()))
