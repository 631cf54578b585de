"""A layer's file as the command line reads it, so that what is saved here repeats there."""

from typing import Any

import numpy as np

from ..._pipeline.arguments import prepare
from ..._pipeline.settings import Settings
from ...io._discover import ImageSource, find_sources
from ...io._image import ImageData
from ...io._read import read_source
from ..source import LayerSnapshot


def find_file(source: LayerSnapshot) -> ImageSource | None:
    """Return what the layer was opened from, by our reader or by another."""
    if source.origin is not None:
        return source.origin.file
    found = find_sources([source.path] if source.path else []).sources
    return found[0] if len(found) == 1 else None


def read_file(source: LayerSnapshot) -> ImageData | None:
    """Return the layer's file, if there is one that can be read."""
    try:
        file = find_file(source)
        return None if file is None else read_source(file)
    except (ValueError, OSError, ImportError):
        return None


def for_file(settings: Settings, source: LayerSnapshot, file: ImageData | None) -> Settings:
    """State the spacing and the axes unless the file has them, so that other scans keep theirs."""
    if source.origin is not None and source.origin.channel is not None:
        settings = settings.updated(channel=source.origin.channel)
    letters, seen = file_axes(source), file and prepare(file, settings)
    if seen is not None and (seen.axes, seen.spacing) == (letters, source.spacing):
        return settings
    changes: dict[str, Any] = {"spacing": source.spacing or 1.0}
    if len(letters.rstrip("c")) > 2 and (seen is None or seen.axes != letters):
        dropped = source.grey_as_colour or settings.channel is not None
        changes["axes"] = letters + "c" * dropped
    return settings.updated(**changes)


def file_axes(source: LayerSnapshot) -> str:
    """Return the layer's axes as a reader gives them, which drops those of length 1."""
    layout = source.layout
    moving = any(source.shape[axis] > 1 for axis in layout.looped)
    return (layout.letters if moving else layout.letters.lstrip("t")) + "c" * source.rgb


def is_shown(file: ImageData, settings: Settings, source: LayerSnapshot) -> bool:
    """Tell whether the layer holds what the command line would work on."""
    try:
        file = prepare(file, settings)
    except ValueError:
        return False
    if file.axes != file_axes(source) or (file.mask is None) != (source.valid is None):
        return False
    if not isinstance(source.levels[0], np.ndarray):
        return tuple(file.data.shape[-2 - source.rgb :][:2]) == source.shape[-2:]
    shown = source.image(source.levels[0]).data
    return bool(np.array_equal(np.squeeze(file.data), np.squeeze(shown), equal_nan=True))
