"""Which scans are open, and which of them a new layer lies on."""

import gc
import threading
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .origin import Origin, origin_of, shape_of
from .placement import Placement

#: napari hands a writer only the layer to save. Without a window, this is all that tells of scans.
_read: weakref.WeakSet[Origin] = weakref.WeakSet()


class Scan(NamedTuple):
    """An image that was read from a file, and where it lies now."""

    name: str
    origin: Origin
    placement: Placement


def remember(origin: Origin) -> None:
    """Note a scan for as long as any layer refers to it."""
    _read.add(origin)


def forget(origin: Origin) -> None:
    """Drop the note of a scan that has reached a window, which knows when it is closed again."""
    _read.discard(origin)


def current_viewer() -> Any:
    """Return the viewer of the active window. None if there is none, or on another thread."""
    import napari

    return (
        napari.current_viewer() if threading.current_thread() is threading.main_thread() else None
    )


def scans_in(layers: Iterable[Any]) -> list[Scan]:
    """Return the Image layers that our reader has opened."""
    from napari.layers import Image

    return [
        Scan(layer.name, origin, Placement.of(layer))
        for layer in layers
        if isinstance(layer, Image) and (origin := origin_of(layer.metadata, shape_of(layer)))
    ]


def open_scans() -> list[Scan]:
    """Return the scans of the active window, or else those of viewers without one."""
    viewer = current_viewer()
    if viewer is not None and (scans := scans_in(viewer.layers)):
        return scans
    if _read and threading.current_thread() is threading.main_thread():
        gc.collect()  # A removed layer refers to itself, so it lingers until it is collected.
    return [Scan(origin.file.path.name, origin, origin.placement) for origin in _read]


def scan_on_grid(shape: Sequence[int], placement: Placement, scans: Iterable[Scan]) -> Scan | None:
    """Return the scan whose voxels are those of a layer.

    A layer that was given just a scan's shape and scale, as in a script, is meant to lie on it.
    """
    alike = [scan for scan in scans if scan.origin.geometry.shape == tuple(shape)]
    under = [scan for scan in alike if scan.placement.coincides(placement)]
    if not under and _is_unplaced(placement):
        under = [scan for scan in alike if np.allclose(scan.placement.scale, placement.scale)]
    for other in under[1:]:
        first, second = under[0].origin.geometry.affine, other.origin.geometry.affine
        if (first is None) != (second is None) or not _same(first, second):
            raise _ambiguous(under[0], other)
    return under[-1] if under else None


def scan_around(shape: Sequence[int], placement: Placement, scans: Iterable[Scan]) -> Scan | None:
    """Return a scan of a patient that a layer overlaps on a grid of its own."""
    placed = [scan for scan in scans if scan.origin.world is not None]
    around = [
        scan
        for scan in placed
        if scan.placement.factors("millimeter") == placement.factors("millimeter")
        and _overlap(scan.placement.extent(scan.origin.geometry.shape), placement.extent(shape))
    ]
    for other in around[1:]:
        # The world has no place for the position of a lone slice, so those must agree in full.
        lone = "z" not in other.origin.geometry.axes
        pair = [s.origin.geometry.affine if lone else s.origin.world for s in (around[0], other)]
        if not _same(*pair):
            raise _ambiguous(around[0], other)
    for scan in placed if not around and _is_unplaced(placement) else ():
        if scan.origin.geometry.shape == tuple(shape):
            raise ValueError(
                f"the layer has the shape of “{scan.name}” but does not lie on it, so its place "
                "in the patient is unknown; give it that layer's scale and affine"
            )
    return around[-1] if around else None


def _is_unplaced(placement: Placement) -> bool:
    """Tell whether a layer has at most a scale."""
    return np.array_equal(placement.matrix(), np.diag([*placement.scale, 1]))


def _same(first: Any, second: Any) -> bool:
    return first is second or np.allclose(first, second, atol=1e-3)


def _overlap(first: Any, second: Any) -> bool:
    return bool(np.all(np.maximum(first[0], second[0]) <= np.minimum(first[1], second[1])))


def _ambiguous(first: Scan, second: Scan) -> ValueError:
    return ValueError(
        f"the layer could belong to “{first.name}” or to “{second.name}”, which lie in different "
        "places in the patient; remove the one that it does not belong to"
    )
