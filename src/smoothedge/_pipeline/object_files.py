"""Objects as label images, segmentations and meshes, and why one of those may not be possible."""

import re
from pathlib import Path

import numpy as np

from ..io._affine import default_in_itk
from ..io._atomic import atomic_path
from ..io._labels import write_labels
from ..io._mesh import write_mesh
from .objects import Objects, Piece

_LONGEST_NAME = 48  # Characters of up to 4 bytes, which leaves room in a file name of 255.


def write_label_image(objects: Objects, path: Path) -> None:
    """Write the labels in the format that `path` names."""
    write_labels(path, objects.labels, objects.image, names=objects.names, colors=objects.colors)


def write_dicom(objects: Objects, path: Path) -> None:
    """Write a DICOM SEG, which must know the time point of its labels."""
    write_labels(
        path, objects.everywhere, objects.image, names=objects.names, colors=objects.colors
    )


def write_meshes(objects: Objects, path: Path) -> None:
    """Write a folder with an STL file for each object that extends in 3D."""
    from .._objects import mesh_object

    affine = objects.geometry.affine
    if affine is None:
        affine = default_in_itk(objects.geometry.spacing or (1.0,) * 3)
    with atomic_path(path) as folder:
        folder.mkdir()
        for piece in objects.pieces():
            if len(piece.box) == 3:
                shifted = affine.copy()
                shifted[:, 3] = affine @ [*(side.start for side in piece.box), 1]
                mesh = mesh_object(piece.mask, affine=shifted)
                write_mesh(folder / _mesh_name(piece, objects), mesh.vertices, mesh.faces)


def why_no_meshes(objects: Objects) -> str:
    """Return why there is no surface to write, or ""."""
    in_3d = "z" in objects.image.axes and any(at.keys() <= {"t"} for at, _ in objects.parts)
    return "" if in_3d and np.any(objects.labels) else "no STL file, as there is no object in 3D"


def why_no_seg_nrrd(objects: Objects) -> str:
    """Return why 3D Slicer's format can't hold the labels, or ""."""
    timed = objects.labels.ndim > len(objects.geometry.spatial_axes)
    return "no .seg.nrrd file, as that can't hold time points" if timed else ""


def why_no_dicom_seg(objects: Objects) -> str:
    """Return why a DICOM SEG can't hold the labels, or ""."""
    if objects.geometry.dicom is None:
        return "no DICOM SEG, as that must refer to a DICOM scan with its own axes"
    if "t" in objects.image.axes and sum(map(np.any, objects.everywhere)) > 1:
        return "no DICOM SEG, as that holds only one time point"
    return "" if np.any(objects.labels) else "no DICOM SEG, as that must hold an object"


def _mesh_name(piece: Piece, objects: Objects) -> str:
    name = re.sub(r"\W+", "_", objects.names.get(piece.label, ""))[:_LONGEST_NAME].strip("_")
    words = [str(piece.label), name, *(f"{axis}{index}" for axis, index in piece.place.items())]
    return "_".join(filter(None, words)) + ".stl"
