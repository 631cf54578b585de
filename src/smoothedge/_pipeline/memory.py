"""How large an image may be for its edges to be found in memory."""

import contextlib
import functools
import importlib.util
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from ..io._discover import ImageSource
from ..io._image import ImageData
from ..io._read import read_source
from .settings import Settings

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def read_if_fitting(source: ImageSource, settings: Settings, max_bytes: int) -> ImageData:
    """Read an image into memory, or open it lazily if it is Zarr or would not fit."""
    fitting = fitting_bytes(settings) if _has_dask() else None
    return read_source(source, max_bytes=max_bytes, lazy_above=fitting)


def fitting_bytes(settings: Settings) -> int:
    """Return the size of the largest image that leaves room for its results and for other work.

    It follows from the memory that there is, and not from what is free at the moment, so that a
    command gives the same files each time.
    """
    # These keep floats or several maps of the image's shape. Plain edges take 2 bytes a pixel.
    costly = settings.mask or settings.magnitude or settings._options.needs_extra_maps
    return memory_limit() // (32 if costly else 8)


@functools.cache
def memory_limit() -> int:
    """Return the machine's memory, or the less that a container or a job scheduler allows."""
    return min((*_installed(), *_resource_limits(), *_cgroup_limits()), default=sys.maxsize)


@functools.cache
def _has_dask() -> bool:
    return all(map(importlib.util.find_spec, ("dask", "zarr")))


def _installed() -> Iterator[int]:
    with contextlib.suppress(ImportError, ValueError, OSError):
        if sys.platform == "win32":
            yield importlib.import_module("psutil").virtual_memory().total  # It comes with dask.
        else:
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _resource_limits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA, resource.RLIMIT_RSS):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                yield limit


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of those above it, in either version."""
    try:
        lines = _MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        group = PurePosixPath(name.lstrip("/"))
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        for each in (group, *group.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" means no limit.
                yield int((_CGROUPS / controllers / each / file).read_text())
