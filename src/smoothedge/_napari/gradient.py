"""The dock Gradient, which shows the gradient of a layer as pictures and arrows."""

import functools
from collections.abc import Collection
from typing import Any

import dask.array as da
import numpy as np
from magicgui.widgets import CheckBox
from napari.components import ViewerModel
from napari.layers import Image, Vectors

from .._api.gradient import gradient, gradient_magnitude, gradient_orientation
from .._base.arrays import Array
from .._base.optional import is_chunked
from .._edges.detection import detect_edges
from .._pipeline.settings import Settings
from .detect.detection import Request
from .layers.results import MARK_COLOUR, Output, Results
from .layers.snapshot import LayerData, Snapshot
from .widgets import controls, large_images
from .widgets.canvas import slice_axis
from .widgets.dock import ImageDock
from .widgets.jobs import Progress

#: Arrows stand at least so many pixels apart, and are thinned until there are no more than this.
_ARROW_SPACING, MAX_ARROWS = 6, 20_000
_OUTPUTS = {
    "magnitude": ("Magnitude", "How fast the intensity changes, per unit of length."),
    "components": ("Components", "The change along each axis: red rises and blue falls."),
    "orientation": (
        "Orientation as colour",
        "The direction in which each slice gets brighter. Red is to the right, yellow-green down, "
        "cyan to the left and violet up.",
    ),
    "normals": ("Normals as arrows", "Arrows on the edges that point to the brighter side."),
}


class Gradient(ImageDock):
    """Shows the gradient of an Image layer."""

    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer, "The layer whose gradient to compute.")
        self.warm_up(gradient_magnitude)
        self.scale = controls.size_control(
            5, "Scale (px)", "The width of the kernel. A larger one ignores more noise and detail."
        )
        self.kernels = controls.KernelChoice()
        self.outputs = {
            name: CheckBox(value=name == "magnitude", text=text, tooltip=tooltip)
            for name, (text, tooltip) in _OUTPUTS.items()
        }
        self.run_button = controls.button(
            "Compute gradient", "Add a layer for each kind that is ticked.", self.run
        )
        self.run_button.native.setMinimumHeight(30)
        ticks = [("" if n else "Show", box) for n, box in enumerate(self.outputs.values())]
        choices = self.image.widget, self.scale, self.kernels.kernel, self.kernels.mode
        self.lay_out(controls.form(*choices, *ticks), self.run_button, self.status)
        self.image.switched.connect(lambda: self.kernels.fit(self.image.usable(), afresh=True))
        self.image.altered.connect(lambda: self.kernels.fit(self.image.usable(), afresh=False))
        self.kernels.fit(self.image.usable(), afresh=True)

    def run(self) -> None:
        """Compute what is ticked. A run that is under way gives way."""
        with self.status.explaining():
            source = self.image.source()
            if not (wanted := [name for name, box in self.outputs.items() if box.value]):
                raise ValueError("Tick at least one thing to show")
            settings = Settings(
                kernel=self.kernels.kernel.value,
                unit=source.pipeline_unit,
                slices=source.is_volume and self.kernels.mode.value == "2D",
                slice_axis=slice_axis(self.viewer, source),
            )
            work = functools.partial(_layers, Request(source, settings), self.scale.value, wanted)
            self.start("Reading", work, functools.partial(self._show, source))

    def _show(self, source: Snapshot, image: Image, outputs: list[Output]) -> None:
        for output in outputs:
            Results(self.viewer.layers, image).put(source, output).visible = True
        self.status.say(f"Done: {', '.join(output.role for output in outputs)}.")


def _layers(
    request: Request, size: int, wanted: Collection[str], progress: Progress
) -> list[Output]:
    source, outputs = request.source, []
    pixels = large_images.load(source.levels[0], progress)
    pixels = pixels[..., :3] if source.rgb else pixels
    if is_chunked(pixels) and "normals" in wanted:
        raise ValueError("The image is too large for normals; crop it, or untick them")
    if "components" in wanted:
        with progress.stage("Computing the components", request.frames * (3 if source.rgb else 1)):
            parts = gradient(pixels, **_keywords(request, size))
            parts = large_images.keep(parts.mean(axis=-1) if source.rgb else parts, progress)
        top = _bright(parts)
        for axis, part in zip(request.axes, parts, strict=True):
            letter = "zyx"[source.spatial.index(axis) - len(source.spatial)]
            outputs.append(_picture(letter, part, (-top, top), colormap="bwr"))
    if "magnitude" in wanted:
        with progress.stage("Computing the magnitude", request.frames):
            length = gradient_magnitude(pixels, **_keywords(request, size))
            length = large_images.keep(length, progress)
        outputs.append(_picture("magnitude", length, (0, _bright(length)), colormap="magma"))
    if "orientation" in wanted:
        with progress.stage("Computing the orientation"):
            in_slices = _keywords(request.updated(slices=True), size)
            outputs.append(_orientation(pixels, in_slices, progress))
    if "normals" in wanted:
        with progress.stage("Finding the normals"):
            sized = request.updated(size=controls.sizes_like(size, request.spacing))
            outputs.append(_normals(pixels, sized))
    return outputs


def _keywords(request: Request, size: int) -> dict[str, Any]:
    options, sizes = vars(request.options), controls.sizes_like(size, request.spacing)
    return {key: options[key] for key in ("kernel", "spacing", "axes", "channel_axis")} | {
        "size": sizes
    }


def _picture(word: str, data: Array, limits: tuple[float, float], **style: Any) -> Output:
    return Output(
        f"gradient {word}", Image, data, {"contrast_limits": limits, "rgb": False} | style
    )


def _bright(values: Array) -> float:
    """Return a level that only the strongest few of `values` exceed."""
    sample = np.abs(values.flat[:: max(1, values.size // 200_000) | 1])
    sample = sample[np.isfinite(sample) & (sample > 0)]
    return float(np.quantile(sample, 0.998)) if len(sample) else 1.0


def _orientation(pixels: LayerData, keywords: dict[str, Any], progress: Progress) -> Output:
    """Show the direction within each slice as a hue, and the magnitude as brightness."""
    length: LayerData = large_images.keep(gradient_magnitude(pixels, **keywords), progress)
    angle, top = gradient_orientation(pixels, **keywords), _bright(length)
    if isinstance(angle, da.Array):
        length = da.from_array(length, chunks=angle.chunks, name=False)
    colours = large_images.keep(colour_wheel(angle, length / top), progress)
    return _picture("orientation", colours, (0, 255), rgb=True)


def colour_wheel(angle: LayerData, brightness: LayerData) -> LayerData:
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
    steps = np.ones(len(source.shape))
    steps[list(source.spatial)] = source.steps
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
    style = {"edge_color": MARK_COLOUR, "edge_width": 0.6, "vector_style": "arrow", "opacity": 1.0}
    return Output("normals", Vectors, vectors, style | {"ndim": len(steps)}).built(source)
