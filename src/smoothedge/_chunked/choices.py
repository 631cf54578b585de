"""The choices that depend on the whole image, made by the code that makes them in memory.

One pass surveys every chunk: for the range of the values, for masked pixels, and for the sparse
grid from which the automatic choice picks its boxes. Those few boxes are then read again.
"""

import bisect
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from dask.base import compute

from .._base.arrays import Array, Box
from .._edges.automatic import sample_boxes, survey_box
from .._edges.colour import Highlights, white_level
from .._edges.masked_image import Extent, MaskedImage, frames_of_mask
from .._edges.resolving import ResolvedParameters, Sample, Thresholds
from .._gradient.plan import FilterPlan
from .job import ChunkedCanny, Preparation, add_quantiles
from .tasks import Graph, Later, call, needs_cluster
from .tiles import Reach, Tile, halo_of, pick

#: Where a tile's share of the grid lies in it, its values as frames, and its mask.
_Part = tuple[Box, Array, Array | None]


class Survey(NamedTuple):
    """What a pass found. `extent` is None if no pixel counts."""

    preparation: Preparation
    extent: Extent | None
    #: The grid that was asked for, and its parts.
    box: Box | None = None
    parts: tuple[_Part, ...] = ()


class Choices(NamedTuple):
    """All that a task needs to find the candidates in its tile."""

    parameters: ResolvedParameters
    preparation: Preparation


def add_choices(graph: Graph, job: ChunkedCanny) -> Later[Choices]:
    """Return the `Choices`, or the task that makes them if that takes a look at the image."""
    if known := _without_looking(job):
        return known
    if not job.options.automatic:
        return graph.derive("canny-choices", _from_thresholds, *_add_passes(graph, job))
    if any(needs_cluster(source.array) for source in (job.image, job.mask) if source):
        return choose_now(job)  # A task could fetch the sample only by starting tasks of its own.
    return graph.derive("canny-choices", _from_sample, job, _add_survey(graph, job, _grid_of(job)))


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
    survey, strengths = graph.compute(call(_together, *_add_passes(graph, job, _grid_of(job))))
    sample = functools.partial(_read_sample, job, survey, None)
    if job.options.automatic:
        return _from_sample(job, survey, None), sample
    return _from_thresholds(survey, strengths), sample


def _without_looking(job: ChunkedCanny) -> Choices | None:
    if job.preparation.resolver(None).needs_pixels:
        return None
    return _from_thresholds(Survey(job.preparation, None), None)


def _add_passes(graph: Graph, job: ChunkedCanny, box: Box | None = None) -> tuple[Any, Any]:
    survey = _add_survey(graph, job, box)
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
        _read_sample(job, survey, scheduler),
        survey.preparation.resolver(survey.extent),
    )
    return Choices(resolver.with_sample(sample), survey.preparation)


def _add_survey(graph: Graph, job: ChunkedCanny, box: Box | None) -> Later[Survey]:
    """Return the task that gives the `Survey` of the image, which takes the grid `box` along."""
    preparation: Later[Preparation] = job.preparation
    if job.options.lab:
        highlights = None
        if job.preparation.dtype != np.uint8:
            tiles = _add_pass(graph, "canny-white", job, _highlights_of_tile, preparation)
            highlights = graph.reduce("canny-white-combine", Highlights.join, tiles)
        preparation = graph.derive("canny-lab", _in_lab, preparation, highlights)
    tiles = _add_pass(graph, "canny-range", job, _survey_tile, preparation, box)
    return graph.reduce("canny-range-combine", _combine, tiles)


def _add_pass(
    graph: Graph,
    label: str,
    job: ChunkedCanny,
    look: Callable[..., object],
    preparation: Later[Preparation],
    *args: object,
) -> list[Any]:
    """Add a task for each tile, which calls `look` on its values, its mask and its place."""
    reach = Reach.of(halo_of(job.plan, [0] * job.plan.ndim))
    return [
        graph.add(label, tile.place, look, block, mask, tile, preparation, *args)
        for tile, block, mask in job.read(graph, label, reach, after=preparation)
    ]


def _highlights_of_tile(
    block: Array, mask: Array | None, _: Tile, preparation: Preparation
) -> Highlights:
    masked = preparation.prepare(block, mask)
    return Highlights.of(masked.values, masked.valid, masked.ndim)


def _in_lab(preparation: Preparation, highlights: Highlights | None) -> Preparation:
    white = white_level(preparation.dtype, highlights.peak if highlights else float)
    return preparation._replace(white=white)


def _survey_tile(
    block: Array, mask: Array | None, tile: Tile, preparation: Preparation, box: Box | None
) -> Survey:
    masked = preparation.prepare(block, mask)
    counts = masked.valid is None or masked.valid.any()
    return Survey(
        preparation._replace(masked=masked.valid is not None),
        masked.extent if counts else None,
        box,
        (_part_of(box, block, mask, tile, preparation.plan),) if box else (),
    )


def _part_of(box: Box, block: Array, mask: Array | None, tile: Tile, plan: FilterPlan) -> _Part:
    tile, looped = tile.along((*plan.looped_axes, *plan.axes)), len(plan.looped_axes)
    place, inner = [], []
    for wanted, (start, stop), length in zip(box, tile.core, tile.shape, strict=True):
        points = range(length)[wanted]
        place.append(slice(bisect.bisect_left(points, start), bisect.bisect_left(points, stop)))
        own = points[place[-1]]
        inner.append(slice(own[0] - start, own[-1] - start + 1, own.step) if own else slice(0))
    # Views would keep the whole block in memory.
    values = plan.frames(block)[(*inner[:looped], slice(None), *inner[looped:])].copy()
    if mask is not None:
        mask = frames_of_mask(mask, block.shape, plan)[tuple(inner)].copy()
    return tuple(place), values, mask


def _combine(*surveys: Survey) -> Survey:
    extents = [survey.extent for survey in surveys if survey.extent]
    return Survey(
        surveys[0].preparation._replace(
            masked=any(survey.preparation.masked for survey in surveys)
        ),
        (min(extents)[0], max(greatest for _, greatest in extents)) if extents else None,
        surveys[0].box,
        tuple(part for survey in surveys for part in survey.parts),
    )


def _grid_of(job: ChunkedCanny) -> Box | None:
    """Return the sparse grid that the survey is to take along, if the choice needs one."""
    return survey_box(_lengths(job), job.plan.ndim)


def _read_sample(job: ChunkedCanny, survey: Survey, scheduler: str | None) -> Sample:
    """Return the sample. Its boxes are computed on `scheduler`."""
    looped, ndim = len(job.plan.looped_axes), job.plan.ndim
    axes = tuple(range(looped + 1 + ndim))
    plan = job.plan._replace(
        looped_axes=axes[:looped], channel_axis=looped, axes=axes[looped + 1 :]
    )
    preparation = survey.preparation._replace(plan=plan)

    def prepared(values: Array, mask: Array | None = None) -> MaskedImage:
        return preparation.prepare(np.asarray(values), mask)

    grid = None if survey.box is None else prepared(*_assemble(job, survey.box, survey))
    boxes = [_slices(job, box) for box in sample_boxes(_lengths(job), ndim, grid)]
    return [prepared(*each) for each in compute(*boxes, scheduler=scheduler)], _lengths(job)


def _lengths(job: ChunkedCanny) -> tuple[int, ...]:
    return pick(job.image.array.shape, (*job.plan.looped_axes, *job.plan.axes))


def _assemble(job: ChunkedCanny, box: Box, survey: Survey) -> list[Array]:
    arrays = [np.empty(each.shape, each.dtype) for each in _slices(job, box)]
    looped = len(job.plan.looped_axes)
    for place, values, mask in survey.parts:
        arrays[0][(*place[:looped], slice(None), *place[looped:])] = values
        if mask is not None:
            arrays[1][place] = mask
    return arrays


def _slices(job: ChunkedCanny, box: Box) -> list[Any]:
    """Return a box of the image and of its mask, with their axes in the order of frames."""
    plan, image, looped = job.plan, job.image.array, len(job.plan.looped_axes)
    values = plan.frames(cast(Array, image))[(*box[:looped], slice(None), *box[looped:])]
    if job.mask is None:
        return [values]
    return [values, frames_of_mask(job.mask.array, image.shape, plan)[box]]
