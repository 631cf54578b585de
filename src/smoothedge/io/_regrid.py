"""Put labels on an image's grid, where that takes no resampling."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from . import _affine
from ._geometry import Geometry

_NAME = "label image"


def regrid(data: Array, own: Geometry, target: Geometry, cropped: bool) -> Array:
    """Return `data`, which lies on `own`, in the order and the extent of `target`.

    It must cover the same voxels. If it may be `cropped`, its objects must merely lie within them.
    """
    shape = target.shape[-len(target.spatial_axes) :]
    if cropped and data.size == 1 and not data.any():  # How Slicer saves an empty segmentation.
        return np.zeros(shape, data.dtype)
    if cropped and target.affine is None and data.shape != shape:
        target = replace(target, affine=_affine.default_in_itk(target.spacing))
    if own.affine is not None and target.affine is not None and "t" not in own.axes:
        for affine in (target.affine, _affine.unsheared_in_itk(target.affine)):
            moved = _reindex(data, own, replace(target, affine=affine), cropped)
            if moved is not None:
                return moved.reshape(shape)
    target.check_same_place(own, _NAME)
    if data.shape not in (shape, target.shape):
        raise ValueError(
            f"the {_NAME} has shape {data.shape}, and the image {target.shape}; "
            f"resample the {_NAME} onto the image"
        )
    return data


def _reindex(data: Array, own: Geometry, target: Geometry, cropped: bool) -> Array | None:
    """Return `data` as (z, y, x) of `target`, or None if its voxels are not those of `target`."""
    assert own.affine is not None
    assert target.affine is not None
    data = data.reshape(own.volume_shape)
    exact = np.linalg.solve(target.affine, own.affine)
    whole = np.round(exact)
    # A single slice has no direction to compare, so it takes the axis that the others leave.
    for single in np.flatnonzero(np.equal(data.shape, 1)):
        whole[:3, single] = 0
    for single in np.flatnonzero(np.equal(data.shape, 1)):
        whole[np.argmin(np.abs(whole[:3, :3]).sum(axis=1)), single] = 1
    turn = whole[:3, :3].astype(int)
    if not (np.abs(turn) @ np.abs(turn).T == np.eye(3)).all() or not own.is_close(exact, whole):
        return None
    data = data.transpose(np.abs(turn).argmax(axis=1))
    flipped = turn.sum(axis=1) < 0
    data = np.flip(data, tuple(np.flatnonzero(flipped)))
    start = whole[:3, 3].astype(int) - flipped * (np.array(data.shape) - 1)
    if data.shape == target.volume_shape and not start.any():
        return np.ascontiguousarray(data)
    if not cropped:
        return None
    low, high = (np.clip(end, 0, target.volume_shape) for end in (start, start + data.shape))
    part = data[tuple(map(slice, np.maximum(low - start, 0), np.maximum(high - start, 0)))]
    if np.count_nonzero(part) < np.count_nonzero(data):
        raise ValueError("some of its labels lie outside the image; it belongs to another scan")
    result = np.zeros(target.volume_shape, data.dtype)
    result[tuple(map(slice, low, high))] = part
    return result
