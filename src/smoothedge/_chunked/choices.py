"""The choices that depend on the whole image, made by the code that makes them in memory."""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from .._edges.detection import Detection, settle
from .._edges.detector import Detector
from .._edges.masked_image import Extent, MaskedImage
from .._edges.parameters import Thresholds
from .graph import Graph, call, needs_cluster
from .job import ChunkedCanny, Pixels
from .quantiles import add_quantiles
from .sample import first_box, sampled_scene
from .survey import Slices, Survey, add_survey


class Choices(NamedTuple):
    """All that a task needs to find the candidates in its tile."""

    detector: Detector
    pixels: Pixels
    low: float
    high: float
    contrast: bool


class _NotSurveyedError(Exception):
    pass


class _Unsurveyed(MaskedImage):
    @property
    def extent(self) -> Extent:
        raise _NotSurveyedError


def add_choices(graph: Graph, job: ChunkedCanny) -> Any:
    """Return the `Choices`, or the task that makes them if that takes a look at the image."""
    if known := _without_looking(job):
        return known
    if not job.thresholds.automatic:
        args = (job.thresholds, job.scene_dtype, *_add_passes(graph, job))
        return graph.derive("canny-choices", _from_thresholds, *args)
    if any(needs_cluster(source.array) for source in (job.image, job.mask) if source):
        return choose_now(job)  # A task could fetch the sample only by starting tasks of its own.
    return graph.derive("canny-choices", _from_sample, job, add_survey(graph, job, first_box(job)))


def choose_now(job: ChunkedCanny) -> Choices:
    """Compute the `Choices`."""
    return _without_looking(job) or _choices(*detect_now(job, job.thresholds.automatic))


def detect_now(job: ChunkedCanny, sampled: bool = True) -> tuple[Detection, Pixels]:
    """Compute what `prepare` gives in memory. Its scene can be sampled, quickly if `sampled`."""
    graph = job.graph("now", sampled)
    tasks = _add_passes(graph, job, first_box(job) if sampled else None)
    survey, strengths = graph.compute(call(_together, *tasks))
    scene = sampled_scene(job, survey, None)
    return _settle(scene, survey.pixels, job.thresholds, strengths), survey.pixels


def _without_looking(job: ChunkedCanny) -> Choices | None:
    """Given thresholds are usually all there is to know for integers of up to 16 bits."""
    if job.thresholds.automatic or job.thresholds.units == "quantile" or job.lab:
        return None
    scene = _Unsurveyed(np.empty(0, job.scene_dtype), None, job.plan.ndim)
    pixels = Pixels(job.plan, None, job.may_be_masked)
    with contextlib.suppress(_NotSurveyedError):
        return _choices(_settle(scene, pixels, job.thresholds), pixels)
    return None


def _add_passes(graph: Graph, job: ChunkedCanny, box: Slices | None = None) -> tuple[Any, Any]:
    survey = add_survey(graph, job, box)
    ranked = job.thresholds.units == "quantile" and not job.thresholds.automatic
    return survey, add_quantiles(graph, job, survey) if ranked else None


def _together(*results: Any) -> tuple[Any, ...]:
    return results


def _from_thresholds(
    thresholds: Thresholds, dtype: np.dtype[Any], survey: Survey, strengths: list[float] | None
) -> Choices:
    scene = MaskedImage(
        np.empty(0, dtype), None, survey.pixels.plan.ndim, survey.extent or (0.0, 0.0)
    )
    return _choices(_settle(scene, survey.pixels, thresholds, strengths), survey.pixels)


def _from_sample(job: ChunkedCanny, survey: Survey) -> Choices:
    # A task that waited for other tasks could block the only thread that there is to run them.
    scene = sampled_scene(job, survey, "synchronous")
    return _choices(_settle(scene, survey.pixels, job.thresholds), survey.pixels)


def _settle(
    scene: MaskedImage, pixels: Pixels, thresholds: Thresholds, strengths: list[float] | None = None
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
