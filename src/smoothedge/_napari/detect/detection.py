"""What is asked for, how it is found in a whole layer, and how to repeat that elsewhere."""

import dataclasses
import hashlib
import inspect
import math
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from napari.layers import Points

from ..._api.edges import canny
from ..._base.arrays import Array, Mask
from ..._base.optional import is_chunked
from ..._edges.masked_image import as_mask
from ..._edges.options import CannyOptions
from ..._edges.points import EdgePoints
from ..._pipeline.arguments import canny_options, detection_axes, has_unrelated_frames, prepare
from ..._pipeline.detection import Result
from ..._pipeline.records import write_export
from ..._pipeline.settings import PIXELS, Settings, save_settings
from ...io._discover import find_sources
from ...io._image import ImageData
from ...io._read import read_source
from ...io._write import write_image
from ..layers.metadata import VALID
from ..layers.results import Output, edge_labels
from ..layers.snapshot import GREY_CHANNEL, LayerData, Snapshot
from ..widgets import large_images
from ..widgets.jobs import Progress
from .curves import Curves

#: napari holds up the GUI for seconds on more points than this.
MAX_POINTS = 300_000


@dataclasses.dataclass(frozen=True)
class Request:
    """An image, settings, and a layer that is zero where no edges are wanted."""

    source: Snapshot
    settings: Settings
    mask: Snapshot | None = None

    def __post_init__(self) -> None:
        source, mask = self.source, self.mask
        fitting = [source.shape[start:] for start in range(len(source.shape) - 1)]
        if mask is not None and mask.shape not in fitting:
            has, *wanted = ("×".join(map(str, shape)) for shape in (mask.shape, *fitting))
            raise ValueError(
                f"The mask “{mask.name}” has shape {has}, but “{source.name}” needs "
                + " or ".join(wanted)
            )
        # Masks are matched by index, which would misplace one that is stored in another order.
        if mask is not None and mask.origin and source.origin:
            source.origin.geometry.check_same_place(mask.origin.geometry, "mask")

    @property
    def axes(self) -> tuple[int, ...]:
        """The layer's axes along which edges are sought."""
        return self.source.axes(detection_axes(self._without_pixels(), self.settings))

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The spacing along `axes`."""
        spacing, spatial = self.source.spacing, self.source.spatial
        return spacing and tuple(spacing[spatial.index(axis)] for axis in self.axes)

    @property
    def frames(self) -> int:
        """How many 2D or 3D parts are searched."""
        return math.prod(n for axis, n in enumerate(self.source.shape) if axis not in self.axes)

    @property
    def separate(self) -> bool:
        """Whether each frame has thresholds of its own, as on the command line."""
        pages = self.source.origin is not None and self.source.origin.separate_frames
        return self.frames > 1 and (
            pages or has_unrelated_frames(self._without_pixels(), self.settings)
        )

    @property
    def options(self) -> CannyOptions:
        """The options of `canny` for data with the layer's own axes."""
        options = canny_options(self._without_pixels(), self.settings)
        channel_axis = -1 if self.source.rgb else None
        return dataclasses.replace(options, axes=self.axes, channel_axis=channel_axis)

    def updated(self, **changes: Any) -> Self:
        """Return a copy with other settings."""
        return dataclasses.replace(self, settings=self.settings.updated(**changes))

    def inside(self, box: tuple[slice, ...] = ()) -> Mask | None:
        """Return a copy of the mask, or of a box of it, which later painting leaves as it is."""
        if self.mask is None:
            return None
        return np.array(as_mask(np.asarray(self.mask.levels[0][box[-len(self.mask.shape) :]])))

    def detect(
        self, pixels: LayerData, valid: Array | None, inside: Array | None, separate: bool = False
    ) -> Result:
        """Start a detection on the layer's data or a box of it, with that box of both masks."""
        source = self.source
        if inside is not None:
            inside = source.fold(np.broadcast_to(inside, pixels.shape[: len(source.shape)]))
        image = dataclasses.replace(source.image(pixels, valid), separate_frames=separate)
        return Result(image, self.settings, mask=inside)

    def _without_pixels(self) -> ImageData:
        colours = (3,) * self.source.rgb
        return self.source.image(np.broadcast_to(False, (*self.source.shape, *colours)))


class Choice(NamedTuple):
    """The size and the thresholds in use, under the names that `Settings` has for them."""

    size: int | tuple[int, ...]
    #: Adaptive edges have no thresholds.
    low_threshold: float | None
    high_threshold: float | None

    @classmethod
    def of(cls, result: Result) -> Self:
        return cls(*(result.parameters[name] for name in cls._fields))


class Findings(NamedTuple):
    """What a run gives. The mask of its request is a copy."""

    request: Request
    #: None if no edges were sought, or if each frame had its own.
    choice: Choice | None
    outputs: list[Output]
    curves: list[Curves]
    summary: str


def find(request: Request, wanted: Collection[str], progress: Progress) -> Findings:
    """Make a layer for each `wanted` one of "edges", "contours", "points" and "centre lines"."""
    source, inside, notes = request.source, request.inside(), []
    if request.mask is not None:
        request = dataclasses.replace(
            request, mask=dataclasses.replace(request.mask, levels=(inside,))
        )
    pixels = large_images.load(source.levels[0], progress)
    result, choice = request.detect(pixels, source.valid, inside, request.separate), None
    if is_chunked(pixels) and {*wanted} != {"edges"}:
        wanted, notes = ["edges"], ["The image is too large for curves and points; crop it."]
    outputs, curves, counts = [], [], []
    if {*wanted} != {"centre lines"}:
        with progress.stage("Choosing the scale and the thresholds"):
            choice = Choice.of(result) if len(result.choices) == 1 else None
        with progress.stage("Finding the edges", 0 if is_chunked(pixels) else request.frames):
            result.edges = large_images.keep(result.edges, progress)
        count = int(np.count_nonzero(result.edges))
        counts.append(f"{count:,} edge {'voxels' if len(request.axes) == 3 else 'pixels'}")
        if not count:
            notes.append(result.blank_advice.capitalize() or "The image is the same everywhere")
    if "edges" in wanted:
        outputs.append(_pyramid(result.edges, source, progress))
    if "contours" in wanted:
        with progress.stage("Tracing the contours"):
            curves.append(Curves.of(source, result.contours))
    if "centre lines" in wanted:
        with progress.stage("Finding the centre lines"):
            curves.append(Curves.of(source, result.centerlines))
    for each in curves:
        outputs.append(each.output())
        counts.append(
            f"{(count := len(each.found.curves)):,} {each.role[: -1 if count == 1 else None]}"
        )
        if len(each.drawn) < sum(len(curve) > 1 for curve in each.found.curves):
            notes.append(f"The longest {len(each.drawn):,} are drawn; the table has them all")
    if "points" in wanted:
        with progress.stage("Locating the points", request.frames):
            outputs.append(_points(result.points, source))
        if len(result.points) > MAX_POINTS:
            notes.append(f"The strongest {MAX_POINTS:,} of {len(result.points):,} points are shown")
    sentences = [f"Found {' and '.join(counts)}", *notes]
    summary = " ".join(f"{text.rstrip('.')}." for text in sentences)
    return Findings(request, choice, outputs, curves, summary)


def _pyramid(edges: Array, source: Snapshot, progress: Progress) -> Output:
    levels = [source.unfold(edges)]
    with progress.stage("Making the coarser levels"):
        for level in range(1, len(source.levels)):
            levels.append(large_images.shrink(levels[-1], source.level_shape(level), progress))
    return edge_labels(levels)


def _points(found: EdgePoints, source: Snapshot) -> Output:
    kept = np.sort(np.argsort(-found.strength, kind="stable")[:MAX_POINTS])
    # A point that is small on screen is all border.
    style: dict[str, Any] = dict.fromkeys(("face_color", "border_color"), "#ff4fd8")
    style |= {"size": 1.0, "border_width": 0, "ndim": len(source.shape)}
    style["features"] = {"strength": found.strength[kept]}
    coordinates = source.unfold_points(found.coordinates[kept])
    return Output("points", Points, coordinates, style).built(source)


def as_python(request: Request, name: str) -> str:
    """Return code for napari's console that leaves the edges of the layer `name` in ``edges``."""
    source, mask = request.source, request.mask
    image = f"viewer.layers[{name!r}].data{'[0]' * source.multiscale}"
    if source.grey_as_colour:
        image += f"[..., {GREY_CHANNEL}]"
    elif source.rgb and source.levels[0].shape[-1] > 3:
        image += "[..., :3]"
    lines = ["import numpy as np", "import smoothedge", "", f"image = {image}"]
    masks = [] if source.valid is None else [f"viewer.layers[{name!r}].metadata[{VALID!r}]"]
    if mask is not None:
        values = f"viewer.layers[{mask.name!r}].data{'[0]' * mask.multiscale}"
        masks.append(f"np.broadcast_to(np.abs({values}) > 0, {source.shape})")
    if masks:
        lines.append(f"mask = {' & '.join(masks)}")
    chosen, defaults = vars(request.options), inspect.signature(canny).parameters.values()
    given = {e.name: chosen[e.name] for e in defaults if chosen.get(e.name, e.default) != e.default}
    if "high_threshold" in given:
        given.pop("sensitivity", None)
    indent, index = "", ""
    if request.separate:
        held = {
            axis: "ijklmn"[axis] for axis in range(len(source.shape)) if axis not in request.axes
        }
        indent, index = "    ", f"[{', '.join(held.get(a, ':') for a in range(len(source.shape)))}]"
        lines.append(f"edges = np.empty({source.shape}, bool)")
        lines.append(
            f"for {', '.join(held.values())}, in np.ndindex{(*(source.shape[a] for a in held),)}:"
        )
        given["axes"] = tuple(map(sorted(request.axes).index, request.axes))
    # A volume that is 3 or 4 voxels across needs its axes named, or it is taken for colour.
    if request.axes == tuple(range(len(source.shape))) and min(source.shape) > 4:
        del given["axes"]
    options = [f"image{index}", *(f"{key}={value!r}" for key, value in given.items())]
    options += [f"mask=mask{index}"] * bool(masks)
    return "\n".join([*lines, f"{indent}edges{index} = smoothedge.canny({', '.join(options)})", ""])


def write_settings(request: Request, stem: str, path: Path) -> str | None:
    """Write a settings file, and beside it the mask, whose name starts with `stem`."""
    source, stated = request.source, request.source.differences_from_file()
    if "spacing" in stated:
        stated["spacing"] = source.steps
    elif source.spacing is None and source.origin and source.origin.geometry.spacing:
        stated["unit"] = PIXELS
    if (inside := request.inside()) is not None:
        inside = source.fold(np.broadcast_to(inside, source.shape)) if inside.ndim > 2 else inside
        # Named by its content, it never replaces the mask of other settings.
        digest = hashlib.sha256(np.packbits(inside).tobytes() + repr(inside.shape).encode())
        stated["mask"] = path.with_name(f"{stem}_mask_{digest.hexdigest()[:8]}.tif")
        like = ImageData(inside, source.letters[-inside.ndim :])
        write_export(stated["mask"], lambda file: write_image(file, like.data, like))
    save_settings(settings := request.settings.updated(**stated), path)
    if _is_what_its_file_holds(source, settings):
        return None
    return (
        f"The command line reads this file differently from the layer “{source.name}”, "
        "so its edges will differ. Save the layer as a file of its own, and run on that."
    )


def _is_what_its_file_holds(source: Snapshot, settings: Settings) -> bool:
    """A layer without a file can differ from none. A lazy one is not read for this."""
    if source.path is None or not isinstance(source.levels[0], np.ndarray):
        return True
    try:
        (file,) = [source.origin.file] if source.origin else find_sources([source.path]).sources
        read = prepare(read_source(file), settings)
    except (ValueError, OSError, ImportError):
        return False
    same_padding = (read.mask is None) == (source.valid is None)
    return same_padding and np.array_equal(read.data, source.image().data, equal_nan=True)
