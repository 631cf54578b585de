"""Affines from the index (z, y, x, 1) to RAS millimetres, and other conventions' forms of them."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._base.arrays import Array
from ._units import tidy

#: Files' affines take (x, y, z, 1) and ours (z, y, x, 1). Indexing columns swaps either way.
SWAP = [2, 1, 0, 3]
#: The signs that turn RAS into the LPS of DICOM and ITK, and back.
LPS = (-1.0, -1.0, 1.0)


def from_steps(
    steps: ArrayLike, origin: ArrayLike, signs: ArrayLike = LPS
) -> NDArray[np.float64] | None:
    """Return the affine of a grid whose x, y and perhaps z advance by the rows of `steps`.

    `signs` turn its world into RAS. A world of two dimensions is the plane Z = 0.
    """
    rows, start = np.asarray(steps, float)[:3, :3], np.asarray(origin, float)[:3]
    affine = np.eye(4)
    affine[: rows.shape[1], : len(rows)] = rows.T
    affine[: len(start), 3] = start
    if rows.shape == (2, 3) and (normal := np.cross(*rows)).any():
        affine[:3, 2] = normal / np.linalg.norm(normal)
    affine[:3] *= np.reshape(signs, (3, 1))
    return if_valid(affine[:, SWAP] + 0.0)  # Adding 0 clears the sign of −0.


def default_in_itk(spacing: tuple[float, ...] | None) -> NDArray[np.float64]:
    """Return where ITK and 3D Slicer put an image that states no place."""
    steps = (1.0, *(spacing or (1.0, 1.0)))[-3:]
    return np.diag([*np.multiply(steps[::-1], LPS), 1.0])[:, SWAP]


def if_valid(affine: Array) -> NDArray[np.float64] | None:
    """Return `affine`, unless it can't be inverted."""
    return affine.astype(float) if np.isfinite(affine).all() and np.linalg.det(affine) else None


def spacing_of(affine: NDArray[np.float64] | None, axes: str) -> tuple[float, ...] | None:
    """Return the spacing along the spatial ones of `axes`, with z along the slices' normal."""
    if affine is None:
        return None
    steps = np.linalg.norm(_without_shear(affine)[:3, :3], axis=0)
    return tuple(map(tidy, steps[0 if "z" in axes else 1 :]))


def unsheared_in_itk(affine: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the grid that ITK gives a tilted series: along the normal, a whole step apart."""
    rigid = _without_shear(affine)
    rigid[:3, 0] *= np.linalg.norm(affine[:3, 0]) / np.linalg.norm(rigid[:3, 0])
    return rigid


def _without_shear(affine: NDArray[np.float64]) -> NDArray[np.float64]:
    """Keep the first slice in place, and stack the others along its normal."""
    normal = np.cross(affine[:3, 1], affine[:3, 2])
    rigid = np.array(affine, float)
    rigid[:3, 0] = normal * (normal @ affine[:3, 0]) / (normal @ normal)
    return rigid
