"""A scene that reads only the boxes that the automatic choice asks for.

The choice looks first at a sparse grid over the whole image, and then at a few small boxes where
that shows something. The grid touches every chunk, so it is taken in the pass that finds the
image's range. The rest is read on request.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from dask.base import compute

from .._edges.automatic import choose
from .._edges.masked_image import MaskedImage, frames_of_mask
from .._gradient.plan import Array
from .job import ChunkedCanny
from .survey import Slices, Survey


class _Piece(NamedTuple):
    """A box of the image and of its mask as they are stored, but in the order of frames."""

    box: Slices
    values: Array
    mask: Array | None = None


@dataclasses.dataclass(frozen=True)
class _View:
    """Stands in for an array that is only ever sliced."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Slices], Array]

    def __getitem__(self, key: Any) -> Any:
        return self.read(key)


class _FirstLookError(Exception):
    pass


def first_box(job: ChunkedCanny) -> Slices | None:
    """Return the box that the choice reads first, which follows from the image's shape alone."""

    def interrupt(box: Slices) -> MaskedImage:
        raise _FirstLookError(box)

    try:
        choose(_scene(job, interrupt, masked=False), job.plan, 1.0, job.options.lab)
    except _FirstLookError as look:
        return tuple(look.args[0])
    return None


def sampled_scene(job: ChunkedCanny, survey: Survey, scheduler: str | None) -> MaskedImage:
    """Return the scene. Boxes that the survey did not take are computed on `scheduler`."""
    looped, ndim = len(job.plan.looped_axes), job.plan.ndim
    in_order = job.plan._replace(
        looped_axes=tuple(range(looped)),
        channel_axis=looped,
        axes=tuple(range(looped + 1, looped + 1 + ndim)),
    )
    preparation = survey.preparation._replace(plan=in_order)
    # The values and the valid pixels of a box are asked for one after the other.
    last = first = _assemble(job, survey)

    def read(box: Slices) -> MaskedImage:
        nonlocal last
        if first and first.box == box:
            last = first
        elif not last or last.box != box:
            last = _Piece(box, *compute(*_slices(job, box), scheduler=scheduler))
        return preparation.prepare(np.asarray(last.values), last.mask)

    return _scene(job, read, survey.preparation.masked, survey.extent or (0.0, 0.0))


def _assemble(job: ChunkedCanny, survey: Survey) -> _Piece | None:
    if survey.box is None:
        return None
    arrays = [np.empty(each.shape, each.dtype) for each in _slices(job, survey.box)]
    looped = len(job.plan.looped_axes)
    for place, values, mask in survey.parts:
        arrays[0][(*place[:looped], slice(None), *place[looped:])] = values
        if mask is not None:
            arrays[1][place] = mask
    return _Piece(survey.box, *arrays)


def _scene(
    job: ChunkedCanny, read: Callable[[Slices], MaskedImage], masked: bool, extent: Any = None
) -> MaskedImage:
    shape, looped = job.plan.frames(job.image.array).shape, len(job.plan.looped_axes)

    def values(key: Slices) -> Array:
        scene = read((*key[:looped], *key[looped + 1 :]))
        return np.asarray(scene.values[(*[slice(None)] * looped, key[looped])])

    def valid(box: Slices) -> Array:
        scene = read(box)
        whole = np.broadcast_to(True, np.delete(scene.values.shape, looped).tolist())
        return whole if scene.valid is None else scene.valid

    views: Any = (
        _View(shape, job.preparation.resolver(None).dtype, values),
        _View((*shape[:looped], *shape[looped + 1 :]), np.dtype(bool), valid) if masked else None,
    )
    return MaskedImage(views[0], views[1], job.plan.ndim, extent)


def _slices(job: ChunkedCanny, box: Slices) -> list[Any]:
    plan, image, looped = job.plan, job.image.array, len(job.plan.looped_axes)
    values = plan.frames(image)[(*box[:looped], slice(None), *box[looped:])]
    if job.mask is None:
        return [values]
    return [values, frames_of_mask(job.mask.array, image.shape, plan)[box]]
