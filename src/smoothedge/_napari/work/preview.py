"""The edges of the part of a layer that is on screen."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.arrays import Array
from ..._base.records import RIDGE_REACH
from ..._edges.detection import EdgeResult, link_edges
from ..._edges.hysteresis import candidates_above
from ..._edges.resolving import ResolvedParameters, resolve_parameters
from ..._pipeline.detection import Result
from ..placement import Placement
from ..source import LayerSnapshot
from .detection import Choice
from .progress import Progress
from .request import Request

#: The automatic choice for a slice of a volume looks this far before and behind it.
_CHOICE_MARGIN = 12
_BINS = 96
#: Up to this many pixels, a preview layer has the image's shape. Unused slices take no memory.
_MAX_CANVAS = 2**29

Box = tuple[tuple[int, int], ...]


class View(NamedTuple):
    """What is on screen: a start and a stop along each axis of one level."""

    box: Box
    level: int = 0
    #: For each axis that has a slider, its index in the finest level. None for the others.
    point: tuple[int | None, ...] = ()

    def canvas(self, source: LayerSnapshot) -> tuple[tuple[int, ...], tuple[slice, ...], Placement]:
        """Return the shape of a layer for the view, the view's box in it, and the layer's place."""
        shape = tuple(stop - start for start, stop in self.box)
        on_screen = [axis for axis, index in enumerate(self.point) if index is None]
        whole = all(shape[axis] == source.shape[axis] for axis in on_screen)
        if whole and not self.level and math.prod(source.shape) <= _MAX_CANVAS:
            return source.shape, tuple(slice(*span) for span in self.box), source.placement
        return shape, (), self._placement(source)

    def _placement(self, source: LayerSnapshot) -> Placement:
        """Return where an array of the box's shape lies. Levels share their outer corners."""
        step = np.divide(source.shape, source.level_shape(self.level))
        start = (np.array(self.box)[:, 0] + 0.5) * step - 0.5
        for axis, index in enumerate(self.point):
            if index is not None:
                start[axis], step[axis] = index, 1
        return source.placement.of_part(start.tolist(), step.tolist())


class Histogram(NamedTuple):
    """Counts of ridge pixels, in bins that are even in the square root of the strength."""

    counts: Array
    top: float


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
        with progress.stage("Previewing"):
            choice = self._choose(request, view)
            ridges, parameters = self._find_ridges(request.updated(**choice._asdict()), view)
            detector, gap, (low, high) = parameters.detector, parameters.gap, parameters.levels
            edges = np.empty(ridges.strengths.shape, bool)
            for index in np.ndindex(edges.shape[: -detector.plan.ndim]):
                progress.report(None)
                strengths = ridges.strengths[index]
                valid = ~np.isnan(strengths) if gap else None
                link_edges(candidates_above(strengths, low, high), valid, gap, edges[index])
        plan = detector.plan
        folded = edges.transpose(np.argsort([*plan.looped_axes, *plan.axes]))
        edges = request.source.layout.unfold(folded, [stop - start for start, stop in view.box])
        return Preview(request, view, np.ascontiguousarray(edges), choice, ridges.histogram)

    def _choose(self, request: Request, view: View) -> Choice:
        """A stack has one choice for all its slices, so the first one holds while scrolling."""
        settings, key = request.settings, _kernel_key(request)
        size, low, high = settings.size, settings.low_threshold, settings.high_threshold
        if size is not None and low is not None and high is not None:
            return Choice(size, low, high)
        known = self._chosen
        # Thresholds of 0 come from a blank slice, and say nothing about the others.
        if not known or known[0] not in ((key, None), (key, view.level)) or known[2][2] == 0:
            choice = Choice.of(_detect(request, view, [_CHOICE_MARGIN] * len(request.axes))[0])
            known = self._chosen = (key, view.level), settings.sensitivity, choice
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
        histogram = _histogram(counted, parameters.detector.unit)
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


def _detect(request: Request, view: View, margins: list[int]) -> tuple[Result, Any]:
    """Read the view with `margins` around it. Also return the slices that crop a frame to it."""
    source, box, inner = request.source, [slice(*span) for span in view.box], []
    shape = source.level_shape(view.level)
    for axis, margin in zip(request.axes, margins, strict=True):
        start, stop = view.box[axis]
        box[axis] = slice(max(0, start - margin), min(shape[axis], stop + margin))
        inner.append(slice(start - box[axis].start, stop - box[axis].start))
    pixels = np.asarray(source.levels[view.level][tuple(box)])
    # The masks have the shape of the finest level. Take the nearest of their pixels.
    picks = [
        (2 * np.arange(span.start, span.stop) + 1) * fine // (2 * coarse)
        for span, fine, coarse in zip(box, source.shape, shape, strict=True)
    ]
    around, mask = tuple(slice(each[0], each[-1] + 1) for each in picks), request.mask

    def at_level(part: Array) -> Array:
        if shape == source.shape:
            return part
        return part[np.ix_(*(each - each[0] for each in picks[-part.ndim :]))]

    valid = None if source.valid is None else at_level(source.valid[around])
    inside = None if mask is None else at_level(mask.inside(around[-len(mask.data.shape) :]))
    return request.detect(pixels, valid, inside), tuple(inner)


def _histogram(strengths: Array, unit: float) -> Histogram:
    roots = np.sqrt(strengths[strengths > 0])
    if not len(roots):
        return Histogram(np.zeros(_BINS, int), 0.0)
    top = float(roots.max())
    bins = np.minimum((roots * (_BINS / top)).astype(int), _BINS - 1)
    return Histogram(np.bincount(bins, minlength=_BINS), top**2 * unit)
