"""Opening scans, samples, saved work, and the tables and surfaces that the docks export."""

import os
import tomllib
from collections.abc import Callable, Sequence
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from napari.components import ViewerModel
from napari.layers import Image, Layer, Points
from napari.utils.notifications import show_warning

from ..._pipeline.messages import printable
from ..._pipeline.settings import Settings, load_settings
from ...io._discover import ImageSource, find_sources
from ...io._errors import ReadError
from ...io._geometry import LPS
from ...io._image import ImageData
from ...io._read import read_source
from ...io.formats import identify, promised_format
from ..layers.metadata import DETECT_SETTINGS, ORIGIN, SETTINGS, is_image
from ..layers.results import MARK_COLOUR, Output, surface, vectors
from ..layers.snapshot import Grid, Snapshot
from .images import LayerTuple, as_layers, by_likelihood
from .saved_work import read_work
from .watcher import current_viewer, open_scans, unseen, watch

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
#: What a reader returns if it has done its work without a new layer.
NO_LAYER = (None,)

_FORMATS = ("Analyze", "DICOM", "DICOMDIR", "MetaImage", "MGH", "NIfTI", "NRRD", "TIFF", "Zarr")
#: The settings that change edges, and that no dock has a control for.
_WITHOUT_CONTROL = ("sigma", "threshold_units", "degree", "mode", "cval", "color_space")


def get_reader(path: Paths) -> Callable[[Paths], list[Any]] | None:
    """Return `read_layers` if `path` holds something that it opens."""
    try:
        return read_layers if all(map(_is_ours, _listed(path))) and _listed(path) else None
    except OSError:
        return None


def read_layers(
    path: Paths, viewer: ViewerModel | None = None, image: Image | None = None
) -> list[LayerTuple | Layer]:
    """Read what `path` holds for `viewer`. Settings go to `image`, or to the selected one."""
    paths, viewer, notes = _listed(path), viewer or current_viewer(), list[str]()
    scans, ending = open_scans(viewer), paths[0].suffix.lower()
    layers: Sequence[LayerTuple | Layer]
    if viewer is not None:
        watch(viewer)
    if ending == ".csv":
        layers = [_table_layer(paths[0], scans)]
    elif ending == ".stl":
        layers = [_surface_layer(paths[0], scans)]
    elif ending != ".toml":
        layers = _remembered(as_layers(_read_images(paths, notes), scans, notes))
    elif _holds_settings(paths[0]):
        layers = _apply_settings(paths[0], image or _selected_image(viewer))
    else:
        layers = read_work(paths[0], viewer.layers if viewer else [], scans, notes)
    for note in notes:
        show_warning(note)
    return list(layers) or [NO_LAYER]


def ct_abdomen() -> list[LayerTuple]:
    """One CT slice, in HU."""
    return _sample("ct_abdomen.dcm")


def mri_brain() -> list[LayerTuple]:
    """A T1 volume with slices twice as thick as its pixels."""
    return _sample("mri_brain.nii.gz")


def retina() -> list[LayerTuple]:
    """A colour photograph of a fundus."""
    return _sample("retina.jpg")


def cell() -> list[LayerTuple]:
    """A phase image, whose pixel size is in the samples' README and not in the file."""
    layers = _sample("cell.png")
    layers[0][1].update(scale=(0.107, 0.107), units=("micrometer",) * 2)
    return layers


def camera() -> list[LayerTuple]:
    """A grey photograph."""
    return _sample("camera.png")


def _sample(name: str) -> list[LayerTuple]:
    if (viewer := current_viewer()) is not None:
        watch(viewer)
    with as_file(files("smoothedge") / "sample_data" / name) as path:
        return _remembered(as_layers(_read_images([path], []), [], []))


def _listed(path: Paths) -> list[Path]:
    return [Path(path)] if isinstance(path, str | os.PathLike) else [Path(each) for each in path]


def _is_ours(path: Path) -> bool:
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            return b"format_version" in file.readline()
    # A damaged file is ours too, so that the user learns what is wrong with it.
    format = identify(path) or promised_format(path)
    if format == "zip":
        return bool(find_sources([path]).dicom)
    if format in _FORMATS or path.name.lower().endswith(
        (".toml", ".stl", "_edges.png", "_labels.png")
    ):
        return True
    files = path.rglob("*") if path.is_dir() else ()
    return any(os.access(file, os.R_OK) and identify(file) == "DICOM" for file in files)


def _read_images(paths: list[Path], notes: list[str]) -> list[tuple[ImageData, ImageSource]]:
    """Read each image or DICOM series. One that fails doesn't hold up the others."""
    images, failures = [], []
    for source in find_sources(paths).sources:
        named = any(each in paths for each in (source.path, *source.files))
        if not (named or source.format == "DICOM" or source.lacks_slice):
            continue  # Pictures and reports that lie beside a series.
        try:
            images.append((read_source(source), source))
        except (ReadError, OSError) as error:
            failures.append(error)
    if not images:
        raise failures[0] if failures else ReadError(f"{paths[0]}: it holds no DICOM images")
    notes += [printable(str(failure)) for failure in failures]
    return images


def _remembered(layers: list[LayerTuple]) -> list[LayerTuple]:
    origins = [each["metadata"].get(ORIGIN) for _, each, kind in layers if kind == "image"]
    unseen.update({origin: None for origin in origins if origin and not origin.awaits_scan})
    return layers


def _holds_settings(path: Path) -> bool:
    """Settings have no sections. If the file is no TOML, reading it as work says why."""
    try:
        return not {"scan", "object"} & tomllib.loads(path.read_text("utf-8-sig")).keys()
    except ValueError:
        return False


def _selected_image(viewer: ViewerModel | None) -> Image:
    layers = [*viewer.layers, *viewer.layers.selection] if viewer else []
    if not (images := list(filter(is_image, layers))):
        raise ValueError("Settings are for an image, so open that first")
    return images[-1]


def _apply_settings(path: Path, image: Image) -> list[LayerTuple]:
    """Give an image the settings of Detect edges, and return the layer of their mask."""
    settings, source = load_settings(path), Snapshot.of(image)
    lacking = [
        name for name in _WITHOUT_CONTROL if getattr(settings, name) != getattr(Settings(), name)
    ]
    lengths = settings.high_threshold or settings.min_length
    if lacking or (lengths and settings.unit != source.pipeline_unit and source.spacing):
        raise ValueError(
            f"{path.name} sets {(lacking or ['unit'])[0]}, which the dock can't follow"
        )
    outputs = {"edges": True, "contours": settings.contours, "centre lines": settings.centerlines}
    kept = {name: getattr(settings, name) for name in DETECT_SETTINGS}
    kept |= {"outputs": [role for role, wanted in outputs.items() if wanted]}
    layers: list[LayerTuple] = []
    if settings.mask is not None:
        ((mask, _),) = _read_images([Path(settings.mask)], [])
        inside = source.unfold(np.broadcast_to(np.asarray(mask.data) != 0, source.geometry.shape))
        kept["mask"] = Path(settings.mask).stem
        keywords = source.placement.keywords() | {"name": kept["mask"], "visible": False}
        layers.append((inside.astype(np.uint8), keywords, "labels"))
    stated = {name: value for name, value in kept.items() if value is not None}
    image.metadata = image.metadata | {
        SETTINGS: image.metadata.get(SETTINGS, {}) | {"detect": stated}
    }
    return layers


def _table_layer(path: Path, scans: Sequence[Grid]) -> Layer:
    """Return a line for each row that has two ends, or else a point, with the row as features."""
    table = pd.read_csv(path)

    def positions(scan: Grid, end: str) -> Any:
        forms = (f"{end}_{{}}_index", "centroid_{}_index", "centroid_{}", "{}_index")
        names = [[f.format(a) for f in forms if f.format(a) in table][:1] for a in scan.letters]
        return table[[name for (name,) in names]].to_numpy(float) if all(names) else None

    named = [str(name) for column in ("scan", "image") for name in table.get(column, [])[:1]]
    for scan in by_likelihood([*named, path.name][0].lstrip("'"), scans):
        if (starts := positions(scan, "start")) is not None:
            starts, ends = (scan.unfold_points(each) for each in (starts, positions(scan, "end")))
            style = {"ndim": len(scan.shape), "face_color": MARK_COLOUR, "size": 4}
            output = Output("table", Points, starts, style)
            if "end_x_index" in table:
                output = vectors("table", starts, ends)
            own = {"name": printable(path.stem), "features": table}
            return output._replace(style=output.style | own).build(scan)
    raise ValueError(f"{path.name} has no positions in an open image; open its image first")


def _surface_layer(path: Path, scans: Sequence[Grid]) -> Layer:
    """Return an STL file, which is in LPS millimetres, in the volume that holds its middle."""
    import trimesh

    mesh = trimesh.load_mesh(path)
    for scan in by_likelihood(path.name, [scan for scan in scans if scan.is_volume]):
        inverse, shape = np.linalg.inv(scan.geometry.index_to_mesh), scan.geometry.volume_shape
        points = (mesh.vertices * LPS) @ inverse[:3, :3].T + inverse[:3, 3]
        if all((points.mean(axis=0) > -1) & (points.mean(axis=0) < shape)):
            vertices = scan.unfold_points(np.column_stack([np.zeros(len(points)), points]))
            faces = mesh.faces[:, :: int(np.sign(np.linalg.det(inverse[:3, :3] * LPS)))]
            layer = surface("surface", vertices, faces, scan, (1.0, 0.5, 0.1)).build(scan)
            layer.name = printable(path.stem)
            return layer
    raise ValueError(f"{path.name} lies in no open volume; open its scan first")
