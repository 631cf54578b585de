"""The choices that depend on the whole image, made by the code that makes them in memory."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .._edges.resolving import ResolvedParameters, Sample, Thresholds
from .graph import Graph, call, needs_cluster
from .job import ChunkedCanny, Preparation
from .quantiles import add_quantiles
from .sample import grid_of, read_sample
from .survey import Slices, Survey, add_survey


class Choices(NamedTuple):
    """All that a task needs to find the candidates in its tile."""

    parameters: ResolvedParameters
    preparation: Preparation


def add_choices(graph: Graph, job: ChunkedCanny) -> Any:
    """Return the `Choices`, or the task that makes them if that takes a look at the image."""
    if known := _without_looking(job):
        return known
    if not job.options.automatic:
        return graph.derive("canny-choices", _from_thresholds, *_add_passes(graph, job))
    if any(needs_cluster(source.array) for source in (job.image, job.mask) if source):
        return choose_now(job)  # A task could fetch the sample only by starting tasks of its own.
    return graph.derive("canny-choices", _from_sample, job, add_survey(graph, job, grid_of(job)))


def choose_now(job: ChunkedCanny) -> Choices:
    """Compute the `Choices`."""
    if known := _without_looking(job):
        return known
    if job.options.automatic:
        return survey_now(job)[0]
    graph = job.graph("now", "without a sample")
    return _from_thresholds(*graph.compute(call(_together, *_add_passes(graph, job))))


def survey_now(job: ChunkedCanny) -> tuple[Choices, Callable[[], Sample]]:
    """Compute the `Choices` by looking at the image. Also return a function that samples it."""
    graph = job.graph("now")
    survey, strengths = graph.compute(call(_together, *_add_passes(graph, job, grid_of(job))))
    sample = functools.partial(read_sample, job, survey, None)
    if job.options.automatic:
        return _from_sample(job, survey, None), sample
    return _from_thresholds(survey, strengths), sample


def _without_looking(job: ChunkedCanny) -> Choices | None:
    if job.preparation.resolver(None).needs_pixels:
        return None
    return _from_thresholds(Survey(job.preparation, None), None)


def _add_passes(graph: Graph, job: ChunkedCanny, box: Slices | None = None) -> tuple[Any, Any]:
    survey = add_survey(graph, job, box)
    return survey, add_quantiles(graph, job, survey) if job.options.by_quantiles else None


def _together(*results: Any) -> tuple[Any, ...]:
    return results


def _from_thresholds(survey: Survey, strengths: Thresholds | None) -> Choices:
    resolver = survey.preparation.resolver(survey.extent)
    return Choices(resolver.with_thresholds(strengths or resolver.given), survey.preparation)


def _from_sample(
    job: ChunkedCanny, survey: Survey, scheduler: str | None = "synchronous"
) -> Choices:
    # A task that waited for other tasks could block the only thread that there is to run them.
    sample, resolver = (
        read_sample(job, survey, scheduler),
        survey.preparation.resolver(survey.extent),
    )
    return Choices(resolver.with_sample(sample), survey.preparation)
