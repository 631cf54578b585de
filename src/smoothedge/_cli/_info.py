"""`smoothedge info`: describe images as they will be read."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._terminal import say

if TYPE_CHECKING:
    from ..io._discover import ImageSource
    from ..io._image import ImageData

# Of a lazy image, the range is taken from this many chunks, spread evenly.
_SAMPLED_CHUNKS = 16


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True, type=Path)
def info(inputs: tuple[Path, ...]) -> None:
    """Show the shape, axes, spacing and range of images, as they will be read.

    Each INPUT is an image file, or a folder to search.

    \b
    Examples:
      smoothedge info scan.nii.gz
      smoothedge info dicom_folder
    """
    from .._pipeline.messages import describe
    from ..io._discover import find_sources

    failed = False
    for path in inputs:
        found = find_sources([path])
        # In a folder, `series` counts the DICOM images. In a file, it counts all.
        counted = found.dicom or (() if path.is_dir() else found.sources)
        numbers = {source: index for index, source in enumerate(counted)}
        for source in found.sources:
            try:
                _show(source, numbers.get(source) if len(numbers) > 1 else None)
            except BrokenPipeError:
                raise
            except (ValueError, OSError, ImportError) as error:
                say(f"error: {describe(error)}")
                failed = True
        if not found.sources:
            say(f"error: {path}: the folder holds no images")
            failed = True
        if found.hidden or found.non_images:
            say(f"{path}: skipped {found.non_images} non-images and {found.hidden} hidden files")
    if failed:
        sys.exit(1)


def _show(source: "ImageSource", series: int | None) -> None:
    from ..io._read import read_source

    image = read_source(source, lazy=_wants_pieces(source) or None)
    format = image.format + (
        f", a series of {len(source.members or source.files)} files" if source.is_series else ""
    )
    rows = [("format", format + ("" if series is None else f" (series={series})")), *_rows(image)]
    click.echo("\n".join([str(source.path), *(f"  {name:<10}{text}" for name, text in rows)]))


def _wants_pieces(source: "ImageSource") -> bool:
    """A look at a large file should not fill the memory."""
    from importlib.util import find_spec

    large = any(file.is_file() and file.stat().st_size > 2**28 for file in source.files)
    return large and find_spec("dask") is not None


def _rows(image: "ImageData") -> Iterator[tuple[str, str]]:
    from ..io._channels import mark_grey
    from ..io._limits import in_words
    from ..io._units import SYMBOLS, millimetres

    data = image.data
    channels = " (RGB colour)" if image.rgb else ""
    if image.rgb and not mark_grey(image).rgb:
        channels = " (grey, stored as colour)"
    yield "shape", " × ".join(map(str, data.shape))
    yield "axes", image.axes + channels
    if image.channel_names:
        yield "channels", ", ".join(f"{i} {name!r}" for i, name in enumerate(image.channel_names))
    for segment in image.segments:
        yield "segment", f"{segment.label} {segment.name!r}"
    yield "type", f"{data.dtype} ({in_words(data.nbytes)})"
    if image.spacing is None:
        yield "spacing", "not stated, so lengths are in pixels"
    else:
        text = " × ".join(f"{step:.6g}" for step in image.spacing) + " mm"
        if image.length_unit and image.length_unit != "millimeter":
            steps = (f"{step / millimetres(image.length_unit):.6g}" for step in image.spacing)
            text += f" ({' × '.join(steps)} {SYMBOLS[image.length_unit]})"
        yield "spacing", text
    if image.time_step is not None:
        yield "time step", f"{image.time_step:.6g} s"
    yield "range", _range(image)
    if image.mask is not None:
        yield "padding", f"{1 - image.mask.mean():.1%} of the pixels, which are masked"
    if image.window is not None:
        yield "window", f"{image.window[0]:.6g} to {image.window[1]:.6g}"
    if image.inverted:
        yield "display", "inverted: low values are white"
    if image.burned_in:
        yield "privacy", "the pixels may identify the patient, as burnt-in text does"
    for note in image.notes:
        yield "note", note


def _range(image: "ImageData") -> str:
    import numpy as np

    data, remark = image.data, ""
    pieces: Any = [data]
    if not isinstance(data, np.ndarray):
        count = min(data.npartitions, _SAMPLED_CHUNKS)
        picks = np.linspace(0, data.npartitions - 1, count).round().astype(int)
        places = zip(*np.unravel_index(picks, data.numblocks), strict=True)
        pieces = (data[_chunk_at(place, data.chunksize)].compute() for place in places)
        if count < data.npartitions:
            remark = f", in {count} of its {data.npartitions} chunks"
    ends, not_finite = [], 0
    for piece in pieces:
        if piece.dtype.kind == "f" and not (finite := np.isfinite(piece)).all():
            not_finite += piece.size - int(finite.sum())
            piece = piece[finite]
        if piece.size:
            ends += [piece.min(), piece.max()]
    if not ends:
        return f"no finite values{remark}"
    low, high = (f"{v:.6g}" if data.dtype.kind == "f" else int(v) for v in (min(ends), max(ends)))
    unit = f" {image.value_unit}" if image.value_unit else ""
    gaps = f", and {not_finite} NaN or infinite values" if not_finite else ""
    return f"{low} to {high}{unit}{gaps}{remark}"


def _chunk_at(place: tuple[Any, ...], size: tuple[int, ...]) -> tuple[slice, ...]:
    # Indexing `blocks` would list every chunk's key, each time.
    return tuple(slice(i * n, (i + 1) * n) for i, n in zip(place, size, strict=True))
