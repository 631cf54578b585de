"""The choices that depend on the whole image, made by the code that makes them in memory."""

from typing import Any, NamedTuple

from .._edges.automatic import choose
from .._edges.masked_image import MaskedImage
from .._edges.resolving import ResolvedParameters, Thresholds
from .graph import Graph, call, needs_cluster
from .job import ChunkedCanny, Preparation
from .quantiles import add_quantiles
from .sample import first_box, sampled_scene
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
    return graph.derive("canny-choices", _from_sample, job, add_survey(graph, job, first_box(job)))


def choose_now(job: ChunkedCanny) -> Choices:
    """Compute the `Choices`."""
    return _without_looking(job) or detect_now(job, job.options.automatic)[0]


def detect_now(job: ChunkedCanny, sampled: bool = True) -> tuple[Choices, MaskedImage]:
    """Compute the `Choices`, and an image that can be sampled, quickly if `sampled`."""
    graph = job.graph("now", sampled)
    tasks = _add_passes(graph, job, first_box(job) if sampled else None)
    survey, strengths = graph.compute(call(_together, *tasks))
    if job.options.automatic:
        return _from_sample(job, survey, None), sampled_scene(job, survey, None)
    return _from_thresholds(survey, strengths), sampled_scene(job, survey, None)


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
    sample = sampled_scene(job, survey, scheduler)
    estimate = choose(sample, job.plan, job.options.sensitivity, job.options.lab)
    return Choices(
        survey.preparation.resolver(survey.extent).with_estimate(estimate), survey.preparation
    )
