"""The live preview: the edges of what is on screen, in place of the last result."""

import dataclasses
import functools
import math
from typing import NamedTuple, Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Layer
from napari.utils.events import Event

from ..._base.arrays import Array, Box
from ..._edges.detection import EdgeResult, link_edges
from ..._edges.hysteresis import candidates_above
from ..._edges.resolving import ResolvedParameters, resolve_parameters
from ..._gradient.records import RIDGE_REACH
from ..._pipeline.detection import Result
from ..._pipeline.messages import describe
from ..layers.placement import Placement
from ..layers.results import MARK_COLOUR, Results, edge_labels
from ..layers.snapshot import Snapshot
from ..widgets.canvas import at_sliders, displayed_axes
from ..widgets.dock import ImageDock
from ..widgets.jobs import Progress
from .curves import HIGHLIGHT
from .detection import Choice, Request
from .options import OUTPUTS, Histogram, Options

#: A slice with more pixels than this is previewed only where it is on screen.
WHOLE_SLICE = 2048**2
#: The automatic choice for a slice of a volume looks this far before and behind it.
_CHOICE_MARGIN = 12
#: The network gives a crop the edges of the whole image if it starts at a multiple of this.
_NETWORK_STRIDE = 16
#: Up to this many pixels, a preview layer has the image's shape. Unused slices take no memory.
_MAX_CANVAS = 2**29
#: What is on screen is known only after napari has drawn, so panning and zooming wait a little.
_SETTLE_MS = 120
_SLICE_WAIT = 0.025  # Seconds.


class View(NamedTuple):
    """What is on screen: a start and a stop along each axis of one level."""

    box: tuple[tuple[int, int], ...]
    level: int
    #: For each axis that has a slider, its index in the finest level. None for the others.
    point: tuple[int | None, ...]

    @classmethod
    def of(cls, viewer: ViewerModel, layer: Image) -> Self | None:
        """Return what is on screen of `layer`, or None if the sliders are beyond it."""
        source, level = Snapshot.of(layer), int(layer.data_level)
        shape, shown = source.level_shape(level), displayed_axes(viewer, layer.ndim)
        hidden = [axis for axis in range(layer.ndim) if axis not in shown]
        at = dict(zip(hidden, at_sliders(viewer, source.placement, hidden), strict=True))
        box = [(0, length) for length in shape]
        for axis, position in at.items():
            if not 0 <= round(position) < source.shape[axis]:
                return None
            coarse = max(
                0, min(round(position * shape[axis] / source.shape[axis]), shape[axis] - 1)
            )
            box[axis] = coarse, coarse + 1
        if len(shown) == 2 and shape[shown[0]] * shape[shown[1]] > WHOLE_SLICE:
            for axis in shown:
                first, last = np.clip(layer.corner_pixels[:, axis], 0, shape[axis] - 1).tolist()
                box[axis] = first, last + 1
        point = (round(at[axis]) if axis in at else None for axis in range(layer.ndim))
        return cls(tuple(box), level, tuple(point))

    def canvas(self, source: Snapshot) -> tuple[tuple[int, ...], Box, Placement]:
        """Return the shape of a layer for the view, the view's box in it, and the layer's place."""
        shape = tuple(stop - start for start, stop in self.box)
        on_screen = [axis for axis, index in enumerate(self.point) if index is None]
        whole = all(shape[axis] == source.shape[axis] for axis in on_screen)
        if whole and not self.level and math.prod(source.shape) <= _MAX_CANVAS:
            return source.shape, tuple(slice(*span) for span in self.box), source.placement
        # Levels share their outer corners.
        step = np.divide(source.shape, source.level_shape(self.level))
        start = (np.array(self.box)[:, 0] + 0.5) * step - 0.5
        for axis, index in enumerate(self.point):
            if index is not None:
                start[axis], step[axis] = index, 1
        return shape, (), source.placement.of_part(start.tolist(), step.tolist())


class Preview(NamedTuple):
    """The edges of `view`, with the layer's number of axes."""

    request: Request
    view: View
    edges: Array
    choice: Choice
    histogram: Histogram


@dataclasses.dataclass(frozen=True, eq=False)
class _Ridges:
    key: object
    found: EdgeResult
    #: The signed strengths inside the view, as looped axes × the axes of detection.
    strengths: Array
    histogram: Histogram


class Previewer:
    """Makes previews, one at a time, and keeps what the next one can use again."""

    def __init__(self) -> None:
        self._ridges: _Ridges | None = None
        self._chosen: tuple[object, float, Choice] | None = None

    def adopt(self, request: Request, choice: Choice) -> None:
        """Use an automatic choice that was made on the whole layer."""
        if request.settings.high_threshold is None:
            self._chosen = (_kernel_key(request), None), request.settings.sensitivity, choice

    def preview(self, request: Request, view: View, progress: Progress) -> Preview:
        """Return the edges of `view`. Other thresholds alone need no new gradient."""
        choice = self._choose(request, view)
        # Adaptive edges are the network's own, unless a size is given.
        fixed = request if request.settings.adaptive else request.updated(**choice._asdict())
        ridges, parameters = self._find_ridges(fixed, view)
        detector, gap, (low, high) = parameters.detector, parameters.gap, parameters.levels
        edges = np.empty(ridges.strengths.shape, bool)
        for index in np.ndindex(edges.shape[: -detector.plan.ndim]):
            progress.report(None)
            strengths = ridges.strengths[index]
            valid = ~np.isnan(strengths) if gap else None
            link_edges(candidates_above(strengths, low, high), valid, gap, edges[index])
        plan = detector.plan
        folded = edges.transpose(np.argsort([*plan.looped_axes, *plan.axes]))
        edges = request.source.unfold(folded, [stop - start for start, stop in view.box])
        return Preview(request, view, np.ascontiguousarray(edges), choice, ridges.histogram)

    def _choose(self, request: Request, view: View) -> Choice:
        """A scan has one choice for all its slices, so the first one holds while scrolling."""
        settings, key = request.settings, _kernel_key(request)
        size, low, high = settings.size, settings.low_threshold, settings.high_threshold
        if size is not None and low is not None and high is not None:
            return Choice(size, low, high)
        known, part = self._chosen, (view.level, view.point if request.separate else ())
        usable = known and known[0] in ((key, None), (key, part))
        # Thresholds of 0 come from a blank slice, and say nothing about the others.
        if not known or not usable or known[2].high_threshold == 0:
            choice = Choice.of(_detect(request, view, [_CHOICE_MARGIN] * len(request.axes))[0])
            known = self._chosen = (key, part), settings.sensitivity, choice
        _, sensitivity, choice = known
        if choice.low_threshold is None or choice.high_threshold is None:
            return choice
        ratio = sensitivity / settings.sensitivity
        return Choice(choice.size, choice.low_threshold * ratio, choice.high_threshold * ratio)

    def _find_ridges(self, request: Request, view: View) -> tuple[_Ridges, ResolvedParameters]:
        kept, key = self._ridges, (_kernel_key(request), view)
        if kept and kept.key == key:
            detector = kept.found.parameters.detector
            parameters = resolve_parameters(kept.found.image, detector.plan, request.options)
            # A very low threshold may call for a detector of higher precision.
            if parameters.detector.rounds_like(detector):
                return kept, parameters
        result, inner = _detect(request, view, _halo(request, view))
        image, parameters = result.in_memory().image, result.in_memory().parameters
        frames = [
            parameters.strengths(*image.frame(index))[inner]
            for index in np.ndindex(image.looped_shape)
        ]
        strengths = np.reshape(frames, (*image.looped_shape, *frames[0].shape))
        # Adaptive edges have probabilities, on which there is no threshold to drag.
        counted = np.zeros(0) if request.settings.adaptive else strengths
        histogram = Histogram.of(counted, parameters.detector.unit)
        self._ridges = _Ridges(key, result.in_memory(), strengths, histogram)
        return self._ridges, parameters


def _halo(request: Request, view: View) -> list[int]:
    """Return how far beyond the view, along each axis of detection, pixels affect its edges."""
    if request.settings.adaptive:
        return list(_detect(request, view, [1] * len(request.axes))[0].in_memory().parameters.halo)
    halo = np.broadcast_to(np.array(request.settings.size) // 2 + RIDGE_REACH, len(request.axes))
    masked = request.mask is not None or request.source.valid is not None
    return [int(depth + masked * halo.max()) for depth in halo]


def _kernel_key(request: Request) -> object:
    """All that the gradient depends on."""
    return request.source, request.mask, request.options.before_hysteresis()


def _detect(request: Request, view: View, margins: list[int]) -> tuple[Result, Box]:
    """Read the view with `margins` around it. Also return the slices that crop a frame to it."""
    source, box, inner = request.source, [slice(*span) for span in view.box], []
    shape = source.level_shape(view.level)
    for axis, margin in zip(request.axes, margins, strict=True):
        start, stop = view.box[axis]
        first = max(0, start - margin)
        first -= first % _NETWORK_STRIDE if request.settings.adaptive else 0
        box[axis] = slice(first, min(shape[axis], stop + margin))
        inner.append(slice(start - box[axis].start, stop - box[axis].start))
    pixels = np.asarray(source.levels[view.level][tuple(box)])
    # The masks have the shape of the finest level. Take the nearest of their pixels.
    picks = [
        (2 * np.arange(span.start, span.stop) + 1) * fine // (2 * coarse)
        for span, fine, coarse in zip(box, source.shape, shape, strict=True)
    ]
    around = tuple(slice(each[0], each[-1] + 1) for each in picks)

    def at_level(part: Array | None) -> Array | None:
        if part is None or shape == source.shape:
            return part
        return part[np.ix_(*(each - each[0] for each in picks[-part.ndim :]))]

    valid = None if source.valid is None else source.valid[around]
    return request.detect(pixels, at_level(valid), at_level(request.inside(around))), tuple(inner)


class LivePreview:
    """Follows the controls and the view. Under Advanced it also feeds the histogram."""

    def __init__(self, dock: ImageDock, options: Options) -> None:
        self._dock, self._options = dock, options
        self.previewer, self.runner = Previewer(), dock.status.new_runner()
        #: The results of the image whose preview is on screen or on its way.
        self.results: Results | None = None
        self._asked: tuple[Request, View] | None = None
        self._hidden: list[Layer] = []
        self._soon, settled = dock.debounced(self.look), dock.debounced(self.look, _SETTLE_MS)

        options.adjusted.connect(self.start)
        options.live.changed.connect(self._on_toggle)
        for signal in (options.advanced.toggled, dock.image.altered, options.mask.altered):
            signal.connect(self._soon)
        dock.image.switched.connect(self._on_switch)
        dock.status.cancel_button.clicked.connect(self.stop)
        dock.closing.connect(self.stop)
        dims, camera = dock.viewer.dims.events, dock.viewer.scene.camera.events
        dock.listen(dims.point, self._on_slice)
        dock.listen(dims.order, self._soon)
        for emitter in (camera.center, camera.zoom, dims.ndisplay):
            dock.listen(emitter, settled)
        dock.listen(dock.viewer.layers.events.removing, self._on_removing)

    def start(self) -> None:
        """Show the preview, if it is switched on."""
        if self._options.live.value and self.results is None:
            self.results = Results(self._dock.viewer.layers, self._dock.image.layer)
            self._asked = None
        self._soon()

    def stop(self) -> None:
        """Take the preview away, and show the results that it had covered."""
        results, self.results, self._asked = self.results, None, None
        self.runner.cancel()
        if results is not None:
            results.discard("preview")
        self._uncover()

    def cover_results(self) -> None:
        """Hide the last results, whose edges would be taken for the preview's."""
        for role in (*OUTPUTS, HIGHLIGHT):
            if self.results and (layer := self.results.get(role)) is not None and layer.visible:
                layer.visible = False
                self._hidden.append(layer)

    def look(self) -> None:
        """Ask for a preview, unless the last one still holds."""
        layer = self._dock.image.layer
        if layer is None or not (self.results or self._options.advanced.isExpanded()):
            return
        try:
            request, view = self._options.request(), View.of(self._dock.viewer, layer)
        except ValueError as error:
            self.stop()
            self._dock.status.complain(describe(error))
            return
        if view is not None and (request, view) != self._asked:
            self._asked = request, view
            work = functools.partial(self.previewer.preview, request, view)
            self.runner.submit("Previewing", work, self._show)

    def _on_slice(self) -> None:
        """Try to have the edges before napari draws the slice, or they flicker while scrolling."""
        viewer, layer = self._dock.viewer, self._dock.image.layer
        present = layer in viewer.layers and layer.ndim <= viewer.dims.ndim
        if self.results and present and self.runner.idle:
            self.look()
            self.runner.wait(_SLICE_WAIT)
        else:
            self._soon()

    def _on_toggle(self, on: bool) -> None:
        self._dock.status.say("")
        self.start() if on else self.stop()

    def _on_switch(self) -> None:
        self.stop()
        self.previewer = Previewer()
        self._soon()

    def _on_removing(self, event: Event) -> None:
        """A preview that the user deletes stays away until the next adjustment."""
        if self.results and self._dock.viewer.layers[event.index] is self.results.get("preview"):
            self.results = None
            self._uncover()

    def _uncover(self) -> None:
        while self._hidden:
            self._hidden.pop().visible = True

    def _show(self, preview: Preview) -> None:
        source, results = preview.request.source, self.results
        self._options.histogram.set_histogram(preview.histogram)
        self._options.show_choice(preview.request, preview.choice)
        if results is None:
            return
        shape, box, placement = preview.view.canvas(source)
        blank = edge_labels([np.zeros(shape, bool)], "preview", MARK_COLOUR)
        layer = results.get("preview")
        results.put_part(source, blank, box, preview.edges, placement)
        self.results = results  # Replacing the layer has passed for the user's deleting it.
        if layer is not results.get("preview"):
            self.cover_results()
        coarse = " at a lower resolution; zoom in for the real edges" * bool(preview.view.level)
        self._dock.status.say(f"Preview{coarse}. Press Detect edges to keep the result.")
