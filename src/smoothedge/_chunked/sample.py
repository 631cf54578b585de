"""Handing the automatic choice the pixels that it asks for.

It asks first for a sparse grid over the whole image, and then for a few small boxes. The grid
touches every chunk, so it is taken in the pass that finds the image's range.
"""

from typing import Any

import numpy as np
from dask.base import compute

from .._base.arrays import Array, Box
from .._edges.automatic import sample_boxes, survey_box
from .._edges.masked_image import MaskedImage, frames_of_mask
from .._edges.resolving import Sample
from .job import ChunkedCanny
from .survey import Survey
from .tiles import pick


def grid_of(job: ChunkedCanny) -> Box | None:
    """Return the sparse grid that the survey is to take along, if the choice needs one."""
    return survey_box(_lengths(job), job.plan.ndim)


def read_sample(job: ChunkedCanny, survey: Survey, scheduler: str | None) -> Sample:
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
    values = plan.frames(image)[(*box[:looped], slice(None), *box[looped:])]
    if job.mask is None:
        return [values]
    return [values, frames_of_mask(job.mask.array, image.shape, plan)[box]]
