"""The choices that depend on the whole image, made by the code that makes them in memory."""

import contextlib
import dataclasses
import functools
import operator
from typing import Any, NamedTuple

import numpy as np

from .._edges.colour import to_lab
from .._edges.detection import Detection, settle
from .._edges.detector import Detector
from .._edges.parameters import Thresholds
from .._edges.scene import Extent, Scene, frames_of_mask
from .._gradient.plan import Array
from .graph import Graph, call, needs_cluster
from .job import Job, Pixels
from .quantiles import add_quantiles
from .survey import Survey, add_survey


class Choices(NamedTuple):
    """All that a task needs to find the candidates in its tile."""

    detector: Detector
    pixels: Pixels
    low: float
    high: float
    contrast: bool


class _NotSurveyedError(Exception):
    pass


class _Unsurveyed(Scene):
    @property
    def extent(self) -> Extent:
        raise _NotSurveyedError


@dataclasses.dataclass(frozen=True)
class _InTask:
    """A dask array that is computed in the calling thread, and not handed to a scheduler."""

    array: Any

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "dtype", "ndim", "size"):
            return getattr(self.array, name)
        raise AttributeError(name)

    def __getitem__(self, key: Any) -> "_InTask":
        return _InTask(self.array[key])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.array.compute(scheduler="synchronous"), dtype)


def add_choices(graph: Graph, job: Job) -> Any:
    """Return the `Choices`, or the task that makes them if that takes a look at the image."""
    if known := _without_looking(job):
        return known
    if not job.thresholds.automatic:
        args = (job.thresholds, job.scene_dtype, *_add_passes(graph, job))
        return graph.derive("canny-choices", _from_thresholds, *args)
    if any(needs_cluster(source.array) for source in (job.image, job.mask) if source):
        return choose_now(job)  # A task could fetch the sample only by starting tasks of its own.
    return graph.derive("canny-choices", _from_sample, job, add_survey(graph, job))


def choose_now(job: Job) -> Choices:
    """Compute the `Choices`."""
    return _without_looking(job) or _choices(*detect_now(job))


def detect_now(job: Job) -> tuple[Detection, Pixels]:
    """Compute what `prepare` gives in memory. Its scene holds dask arrays."""
    graph = job.graph("now")
    survey, strengths = graph.compute(call(_pair, *_add_passes(graph, job)))
    scene = _lazy_scene(job, survey)
    return _settle(scene, survey.pixels, job.thresholds, strengths), survey.pixels


def _without_looking(job: Job) -> Choices | None:
    """Given thresholds are usually all there is to know for integers of up to 16 bits."""
    if job.thresholds.automatic or job.thresholds.units == "quantile" or job.lab:
        return None
    scene = _Unsurveyed(np.empty(0, job.scene_dtype), None, job.plan.ndim)
    pixels = Pixels(job.plan, None, job.may_be_masked)
    with contextlib.suppress(_NotSurveyedError):
        return _choices(_settle(scene, pixels, job.thresholds), pixels)
    return None


def _add_passes(graph: Graph, job: Job) -> tuple[Any, Any]:
    survey = add_survey(graph, job)
    ranked = job.thresholds.units == "quantile" and not job.thresholds.automatic
    return survey, add_quantiles(graph, job, survey) if ranked else None


def _pair(first: Any, second: Any) -> tuple[Any, Any]:
    return first, second


def _from_thresholds(
    thresholds: Thresholds, dtype: np.dtype[Any], survey: Survey, strengths: list[float] | None
) -> Choices:
    scene = Scene(np.empty(0, dtype), None, survey.pixels.plan.ndim, survey.extent or (0.0, 0.0))
    return _choices(_settle(scene, survey.pixels, thresholds, strengths), survey.pixels)


def _from_sample(job: Job, survey: Survey) -> Choices:
    scene = _lazy_scene(job, survey)
    valid = None if scene.valid is None else _InTask(scene.valid)
    lazy: dict[str, Any] = {"values": _InTask(scene.values), "valid": valid}
    detection = _settle(dataclasses.replace(scene, **lazy), survey.pixels, job.thresholds)
    return _choices(detection, survey.pixels)


def _settle(
    scene: Scene, pixels: Pixels, thresholds: Thresholds, strengths: list[float] | None = None
) -> Detection:
    return settle(
        scene,
        pixels.plan,
        thresholds,
        photograph=pixels.white is not None,
        quantiles=lambda *_: list(strengths or ()),
    )


def _choices(detection: Detection, pixels: Pixels) -> Choices:
    return Choices(detection.detector, pixels, detection.low, detection.high, detection.contrast)


def _lazy_scene(job: Job, survey: Survey) -> Scene:
    """Return the scene as dask arrays, from which the automatic choice takes its sample."""
    plan, image, channels = job.plan, job.image.array, -job.plan.ndim - 1
    stages = [plan.frames(image)]
    if job.lab:
        rgb: Any = stages[0]
        meta = np.empty((0,) * rgb.ndim, np.float32)
        white = survey.pixels.white
        stages.append(rgb.rechunk({channels: -1}).map_blocks(to_lab, plan.ndim, white, meta=meta))
    valid: Any = None
    if survey.pixels.masked:
        tests = [np.isfinite(each).all(axis=channels) for each in stages if each.dtype.kind == "f"]
        if job.mask:
            mask = frames_of_mask(job.mask.array, image.shape, plan)
            tests.append(mask if mask.dtype == bool else (mask != 0) & (mask == mask))
        valid = functools.reduce(operator.and_, tests)
    return Scene(stages[-1], valid, plan.ndim, survey.extent or (0.0, 0.0))
