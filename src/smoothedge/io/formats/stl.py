"""Write a surface for 3D Slicer, CAD programs and printers."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._atomic import atomic_path
from .._geometry import LPS, upright_affine

# STL has no field for its space. 3D Slicer looks for this in the 80 bytes of free text.
_HEADER = b"smoothedge output. SPACE=LPS".ljust(80)


def write_mesh(path: str | os.PathLike[str], vertices: ArrayLike, faces: ArrayLike) -> None:
    """Write triangles as a binary STL file that lies on the scan they came from.

    The file is in LPS millimetres, as DICOM and ITK are, and as 3D Slicer expects.

    Parameters
    ----------
    path : str or path-like
        A name that ends in ``.stl``. The file appears whole or not at all.
    vertices : (N, 3) array_like
        Positions in RAS millimetres, as `mesh_object` gives them for an image's `affine`.
        Those that it gives without an affine are placed as ITK places an image without one.
    faces : (M, 3) array_like of int
        The indices of each triangle's vertices, anticlockwise as seen from outside.

    Examples
    --------
    >>> import tempfile
    >>> from smoothedge import io
    >>> corners = [(0, 0, 0), (9, 0, 0), (0, 9, 0), (0, 0, 9)]
    >>> faces = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     io.write_mesh(f"{folder}/tip.stl", corners, faces)
    """
    import trimesh

    path, points, triangles = Path(path), np.asarray(vertices, float), np.asarray(faces)
    if path.suffix.lower() != ".stl":
        raise ValueError(f"path must end in .stl, got {path.name!r}")
    if not triangles.size:
        raise ValueError("the mesh has no faces, so there is nothing to write")
    for name, array in (("vertices", points), ("faces", triangles)):
        if array.shape[1:] != (3,):
            raise ValueError(f"{name} must have shape (N, 3), got {array.shape}")
    if not np.isfinite(points).all():
        raise ValueError("vertices must be finite")
    if triangles.dtype.kind not in "iu" or triangles.min() < 0 or triangles.max() >= len(points):
        raise ValueError(f"faces must be indices of vertices, from 0 to {len(points) - 1}")
    if getattr(vertices, "in_array_order", False):
        # Putting x first mirrors the surface, so its faces must be turned over too.
        points, triangles = points @ upright_affine((1, 1, 1))[:3, :3].T, triangles[:, ::-1]
    # From RAS to LPS is a half turn and no mirror, so the faces still point outwards.
    mesh = trimesh.Trimesh(points * LPS, triangles, process=False)
    with atomic_path(path) as temporary:
        temporary.write_bytes(_HEADER + trimesh.exchange.stl.export_stl(mesh)[len(_HEADER) :])
