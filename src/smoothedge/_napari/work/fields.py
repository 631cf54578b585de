"""The gradient of a layer, as pictures and arrows."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from ..._api.paths import apply_filter, apply_operators, planned
from ..._base.arrays import Array
from ..._base.optional import is_chunked
from ..._edges.detection import detect_edges
from ..._gradient import run
from . import arrays
from .outputs import Output
from .progress import Progress
from .request import Request

#: Arrows are thinned until there are no more than this.
MAX_ARROWS = 20_000
_ARROW_SPACING = 6  # Pixels.


def gradient_layers(request: Request, wanted: Collection[str], progress: Progress) -> list[Output]:
    """Return the `wanted` ones of "magnitude", "components", "orientation" and "normals"."""
    source = request.source
    pixels = arrays.load(source.levels[0], progress)
    pixels = pixels[..., :3] if source.rgb else pixels
    if is_chunked(pixels) and "normals" in wanted:
        raise ValueError("The image is too large for normals; crop it, or untick them")
    pixels, plan = planned(pixels, request.options)
    frames = math.prod(n for axis, n in enumerate(source.shape) if axis not in request.axes)
    outputs = []
    if "components" in wanted:
        with progress.stage("Computing the components", frames * (3 if source.rgb else 1)):
            parts = apply_operators(pixels, plan, run.gradient_operators(plan))
            parts = arrays.keep(parts.mean(axis=-1) if source.rgb else parts, progress)
        top = _bright(parts)
        for axis, part in zip(request.axes, parts, strict=True):
            letter = "zyx"[source.layout.spatial.index(axis) - len(source.layout.spatial)]
            outputs.append(_picture(f"gradient {letter}", part, (-top, top), colormap="bwr"))
    if "magnitude" in wanted:
        with progress.stage("Computing the magnitude", frames):
            magnitude = arrays.keep(apply_filter(run.magnitude, pixels, plan), progress)
        limits = 0.0, _bright(magnitude)
        outputs.append(_picture("gradient magnitude", magnitude, limits, colormap="magma"))
    if "orientation" in wanted:
        with progress.stage("Computing the orientation"):
            outputs.append(_orientation(pixels, request, progress))
    if "normals" in wanted:
        with progress.stage("Finding the normals"):
            outputs.append(_normals(pixels, request))
    return outputs


def _picture(role: str, data: Array, limits: tuple[float, float], **style: Any) -> Output:
    return Output(role, "Image", data, {"contrast_limits": limits, "rgb": False} | style)


def _bright(values: Array) -> float:
    """Return a level that only the strongest few of `values` exceed."""
    sample = np.abs(values.flat[:: max(1, values.size // 200_000) | 1])
    sample = sample[np.isfinite(sample) & (sample > 0)]
    return float(np.quantile(sample, 0.998)) if len(sample) else 1.0


def _orientation(pixels: Any, request: Request, progress: Progress) -> Output:
    """Show the direction within each slice as a hue, and the magnitude as brightness."""
    plane = request.updated(slices=True, size=None).axes
    sizes = np.broadcast_to(np.array(request.settings.size), len(request.axes)).tolist()
    size = tuple(sizes[request.axes.index(axis)] for axis in plane)
    plan = request.updated(slices=True, size=size).options.plan(pixels.shape)
    magnitude = arrays.keep(apply_filter(run.magnitude, pixels, plan), progress)
    angle, top = apply_filter(run.orientation, pixels, plan), _bright(magnitude)
    if is_chunked(angle):
        import dask.array as da

        lazy = da.from_array(magnitude, chunks=angle.chunks, name=False)  # type: ignore[attr-defined]
        colours = arrays.keep(colour_wheel(angle, lazy / top), progress)
    else:
        colours = colour_wheel(angle, magnitude / top)
    return _picture("gradient orientation", colours, (0, 255), rgb=True)


def colour_wheel(angle: Any, brightness: Any) -> Any:
    """Return 8-bit RGB: red for an angle of 0, green for 120° and blue for 240°."""
    sixths, level = angle * (3 / np.pi), 255 * np.clip(brightness, 0, 1)
    channels = [
        np.nan_to_num(level * np.clip(2 - abs((sixths - centre + 3) % 6 - 3), 0, 1))
        for centre in (0, 2, 4)
    ]
    return np.stack([np.rint(channel).astype(np.uint8) for channel in channels], axis=-1)


def _normals(pixels: Array, request: Request) -> Output:
    source = request.source
    found = detect_edges(pixels, source.valid, request.options).points
    steps = np.ones(source.layout.ndim)
    steps[list(source.layout.spatial)] = source.spacing or 1.0
    # Thinning within the last two axes of detection leaves arrows in every slice.
    cell, kept = np.ones(len(steps)), np.arange(len(found))
    for side in (_ARROW_SPACING * 2**doubling for doubling in range(16)):
        cell[list(request.axes[-2:])] = side
        kept = np.unique(np.rint(found.coordinates) // cell, axis=0, return_index=True)[1]
        if len(kept) <= MAX_ARROWS:
            break
    # Normals are in physical space, and napari scales vectors as it does indices.
    length = _ARROW_SPACING * steps[list(request.axes)].min()
    vectors = np.stack([found.coordinates[kept], found.normals[kept] * length / steps], axis=1)
    style = {
        "ndim": len(steps),
        "edge_color": "#00e5ff",
        "edge_width": 0.6,
        "vector_style": "arrow",
    }
    return Output("normals", "Vectors", vectors, style | {"opacity": 1.0}).built(source)
