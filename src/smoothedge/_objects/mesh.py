"""A smooth, closed surface around a mask, with the mask's volume."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, optimize
from skimage import measure

from .._base.arrays import Array
from .._gradient.plan import Lengths
from .boxes import bounding_box, bounds
from .inputs import check_affine, check_labels, check_spacing

#: In voxels along each axis, since the stairs to be smoothed are one voxel high.
_SIGMA = 1.2
#: Keeps vertices off the voxels' centres, where they would coincide in a file of `float32`.
_CLEARANCE = 0.005


class _ArrayOrderVertices(np.ndarray[Any, Any]):
    """Positions as (z, y, x). `io.write_mesh` must tell them from (X, Y, Z), their mirror image."""

    #: True only for the array as it was made. What is computed from it may have another order.
    in_array_order = False

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)


class Mesh(NamedTuple):
    """A closed surface, as `mesh_object` returns it.

    Attributes
    ----------
    vertices : ndarray of float, shape (V, 3)
        Array indices times the spacing, or patient coordinates if there was an affine.
        `io.write_mesh` takes either.
    faces : ndarray of int, shape (F, 3)
        The vertices of each triangle, anticlockwise as seen from outside.
    """

    vertices: Array
    faces: Array


def mesh_object(
    mask: ArrayLike, *, spacing: Lengths = None, affine: ArrayLike | None = None
) -> Mesh:
    """Return the smooth, watertight surface of an object.

    The surface encloses the centres of the object's voxels and of no others, so thin parts and
    narrow gaps survive. Its volume is that of the voxels. It is closed at the image's border,
    and faces outwards whether or not the affine mirrors.

    Parameters
    ----------
    mask : array_like
        True, or any one value but 0, in the object. For a label image, pass ``labels == 3``.
        A 2D mask gives its outline, and each face is then a line between two vertices.
    spacing : float or sequence of float, optional
        The distance between voxels along each axis. The default is 1.
    affine : (4, 4) array_like, optional
        Maps ``(z, y, x, 1)`` to patient coordinates, as `io.ImageData.affine` does. It includes
        the spacing, so `spacing` is then not used.

    Returns
    -------
    Mesh
        With ``vertices`` and ``faces``.

    Examples
    --------
    >>> import numpy as np, smoothedge, trimesh
    >>> mesh = smoothedge.mesh_object(np.ones((4, 10, 10), bool), spacing=(2, 1, 1))
    >>> trimesh.Trimesh(mesh.vertices, mesh.faces).is_watertight
    True
    """
    array = np.asarray(check_labels("mask", mask))
    origin: Array
    steps, origin = np.diag(check_spacing(spacing, array.ndim)), np.zeros(array.ndim)
    if affine is not None:
        steps, origin = check_affine(affine, array.ndim)
    box = bounding_box(array)
    if box is None:
        raise ValueError("mask is empty, so it has no surface")
    inside = array[box] != 0
    values = array[box][inside]
    if values.min() != values.max():
        raise ValueError(
            f"mask must hold one object, got values from {values.min()} to {values.max()}; "
            "choose one with labels == 1, or join them with labels > 0"
        )

    starts = bounds(box)[0]
    margin = math.ceil(2 * _SIGMA)
    inside = np.pad(inside, margin)
    # The image's border cuts the object flat, half a voxel beyond the last centres.
    limits = margin - starts - 0.5, margin - starts + array.shape - 0.5
    vertices, faces = _level_set(_smooth_field(inside))
    vertices = _match_volume(vertices, faces, inside, limits)
    mirrors = len(steps) == array.ndim and np.linalg.det(steps) < 0
    if (_signed_volume(vertices, faces) < 0) != mirrors:
        faces = faces[:, ::-1]
    vertices = (vertices + starts - margin) @ steps.T + origin
    if affine is None:
        vertices = marked = vertices.view(_ArrayOrderVertices)
        marked.in_array_order = True
    return Mesh(vertices, faces.astype(np.intp, order="C"))


def _smooth_field(inside: Array) -> Array:
    """Return a smooth function that is positive exactly on the object's voxels."""
    field = np.full(inside.shape, -0.5, np.float32)
    # Blurring shrinks what is convex or thin, so give each neighbourhood back what it has lost.
    # Across a flat surface the field rises by `slope` in a voxel.
    slope = 1 / (_SIGMA * math.sqrt(2 * math.pi))
    for gain in (1.0, 0.5, 0.5, 0.5):
        lost = inside - np.clip(0.5 + field / slope, 0, 1)
        field += gain * ndimage.gaussian_filter(lost, _SIGMA, mode="constant", truncate=3)
    # Lines and specks are still on the wrong side of 0, and the more so the thinner they are.
    height = np.maximum(np.abs(field), _CLEARANCE)
    # Marching cubes leaves holes where the two diagonals of a face tie exactly.
    return np.where(inside, height * 1.001, -height)


def _level_set(field: Array) -> tuple[Array, Array]:
    if field.ndim == 3:
        vertices, faces, _, _ = measure.marching_cubes(field, 0.0)
        return vertices.astype(float), faces
    loops = [contour[:-1] for contour in measure.find_contours(field, 0.0)]
    numbers = np.split(np.arange(sum(map(len, loops))), np.cumsum([len(a) for a in loops])[:-1])
    return np.vstack(loops), np.vstack([np.column_stack([k, np.roll(k, -1)]) for k in numbers])


def _match_volume(
    vertices: Array, faces: Array, inside: Array, limits: tuple[Array, Array]
) -> Array:
    """Slide each vertex between its two voxels until the surface holds the voxels' volume."""
    below, above = np.floor(vertices), np.ceil(vertices)
    starts_inside = inside[tuple(below.astype(np.intp).T)][:, None]
    # A few vertices lie within a cube and not on its edge. They stay.
    slides = (below != above).sum(axis=1, keepdims=True) == 1
    inner = np.where(slides, np.where(starts_inside, below, above), vertices)
    outwards = np.where(slides, np.where(starts_inside, above, below), vertices) - inner
    share = np.abs(vertices - inner).sum(axis=1, keepdims=True)
    volume = np.count_nonzero(inside)

    def moved(log_odds: float, flat_border: bool) -> Array:
        odds = math.exp(log_odds) * share / (1 - share)
        result = inner + outwards * np.clip(odds / (1 + odds), _CLEARANCE, 1 - _CLEARANCE)
        return np.asarray(np.clip(result, *limits) if flat_border else result)

    def excess(log_odds: float, flat_border: bool) -> float:
        return abs(_signed_volume(moved(log_odds, flat_border), faces)) / volume - 1

    # An object that fills its image can regain its rounded corners only by bulging out of it.
    flat_border = excess(1.0, True) > 0
    reach = 8.0  # Far enough to bring every vertex to the end of its range.
    if excess(-reach, flat_border) * excess(reach, flat_border) > 0:
        return vertices
    return moved(optimize.brentq(excess, -reach, reach, (flat_border,), xtol=1e-3), flat_border)


def _signed_volume(vertices: Array, faces: Array) -> float:
    corners = [vertices[column] for column in faces.T]
    if len(corners) == 2:
        return float(np.linalg.det(np.stack(corners, axis=1)).sum() / 2)
    return float(np.vdot(corners[0], np.cross(corners[1], corners[2])) / 6)
