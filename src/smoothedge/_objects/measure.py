"""One row of measurements for each object of a label image."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, Box
from .._gradient.plan import Lengths
from . import shape
from .boxes import bounding_box, bounds, box_between, labelled_boxes, touches_border, whole
from .inputs import ImageReader, check_affine, check_labels, check_spacing, open_scan, sliceable

_NAMES = {2: ("area", "perimeter", "circularity"), 3: ("volume", "surface_area", "sphericity")}
_STATISTICS: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "std": np.std,
    "min": np.min,
    "max": np.max,
}


def measure_objects(
    labels: ArrayLike,
    image: ArrayLike | None = None,
    *,
    spacing: Lengths = None,
    affine: ArrayLike | None = None,
    channel_axis: int | None = None,
) -> dict[str, Array]:
    """Measure the size, shape, place and intensity of each object.

    Parameters
    ----------
    labels : array_like
        A 2D or 3D label image, in which 0 is background, or the boolean mask of one object.
    image : array_like, optional
        Intensities on the same grid. NaN and infinity are left out of their statistics.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis. The default is the affine's, or else 1.
    affine : (4, 4) array_like, optional
        Maps ``(z, y, x, 1)`` to patient coordinates, as `io.ImageData.affine` does.
    channel_axis : int, optional
        The axis of `image` that holds channels.

    Returns
    -------
    dict of ndarray
        One value for each object under each key, in order of label, ready for
        ``pandas.DataFrame``. With no objects, each column is empty.

        - ``"label"``
        - ``"area"``, ``"perimeter"``, ``"circularity"`` in 2D, and ``"volume"``,
          ``"surface_area"``, ``"sphericity"`` in 3D. The last is 1 for a disc or a ball.
        - ``"feret_diameter_max"``: the longest distance across the object.
        - ``"axis_major_length"``, ``"axis_minor_length"``: the longest and shortest axis of the
          ellipse or ellipsoid with the same second moments.
        - ``"centroid-0"``, ``"centroid-1"``, …: as array indices.
        - ``"centroid_patient_x"``, ``"centroid_patient_y"``, ``"centroid_patient_z"``: with
          `affine`.
        - ``"touches_border"``: whether the image may have cut the object.
        - ``"intensity_mean"``, ``"intensity_std"``, ``"intensity_min"``, ``"intensity_max"``:
          with `image`. With `channel_axis` there is one for each channel: ``"intensity_mean-0"``.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> labels = np.zeros((8, 8), int)
    >>> labels[2:6, 1:4] = 7
    >>> table = smoothedge.measure_objects(labels, 10.0 * labels, spacing=0.5)
    >>> table["label"], table["area"], table["intensity_mean"]
    (array([7]), array([3.]), array([70.]))
    """
    return measure_in_box(
        labels, image, None, spacing=spacing, affine=affine, channel_axis=channel_axis
    )


def measure_in_box(
    labels: Any,
    image: Any,
    box: Box | None,
    *,
    label: int | None = None,
    spacing: Lengths = None,
    affine: ArrayLike | None = None,
    channel_axis: int | None = None,
) -> dict[str, Array]:
    """Like `measure_objects`, but read only `box`, and measure only `label` if it is given."""
    labels = check_labels("labels", labels)
    grid, ndim = tuple(labels.shape), len(labels.shape)
    scan = None if image is None else _on_grid(image, channel_axis, grid)
    steps = np.diag(check_spacing(spacing, ndim))
    placement = None if affine is None else check_affine(affine, ndim)
    if placement is not None and spacing is None:
        steps = np.linalg.qr(placement[0]).R  # The same lengths and angles, and square.

    sides = zip(box or whole(grid), grid, strict=True)
    box = tuple(slice(*side.indices(length)[:2]) for side, length in sides)
    part = np.asarray(labels[box])
    found = list(_objects(part if label is None else part == label, bounds(box)[0], grid))
    table = {"label": np.array([label or number for number, _, _ in found], np.int64)}
    table |= _shape_columns([(where, mask) for _, where, mask in found], steps)
    if placement is not None:
        centroids = np.array([table[f"centroid-{axis}"] for axis in range(ndim)])
        placed = placement[0] @ centroids + placement[1][:, None]
        table |= {f"centroid_patient_{name}": row for name, row in zip("xyz", placed, strict=True)}
    table["touches_border"] = np.array([touches_border(where, grid) for _, where, _ in found], bool)
    if scan is not None:
        table |= _intensity_columns([(where, mask) for _, where, mask in found], scan)
    return table


def _on_grid(image: Any, channel_axis: int | None, grid: tuple[int, ...]) -> ImageReader:
    data = sliceable("image", image)
    spatial = list(data.shape)
    if channel_axis is not None:
        del spatial[checks.axis("channel_axis", channel_axis, len(spatial))]
    if tuple(spatial) != grid:
        has_channels = channel_axis is None and len(spatial) == len(grid) + 1
        advice = "name its channel_axis" if has_channels else "resample the labels onto the image"
        raise ValueError(
            f"labels of shape {grid} are on another grid than the image of shape "
            f"{tuple(data.shape)}; {advice}"
        )
    return open_scan(data, (1,) * len(grid), channel_axis, None)


def _objects(
    labels: Array, origin: Array, grid: tuple[int, ...]
) -> Iterator[tuple[int, Box, Array]]:
    """Yield each object's label, its box in the whole image, and its mask in that box."""
    used = bounding_box(labels)
    if used is None:
        return
    labels, origin = labels[used], origin + bounds(used)[0]
    least, greatest = labels.min(), labels.max()
    whole_numbers = labels.dtype.kind != "f" or (labels == np.floor(labels)).all()
    if not whole_numbers or least < 0 or float(greatest) >= 2.0**63:
        raise ValueError(
            f"labels must be whole numbers from 0 up, got {labels.dtype} values from {least} to "
            f"{greatest}; were they interpolated, or are labels and image swapped?"
        )
    if labels.dtype.kind == "f":
        labels = labels.astype(np.int64)
    for number, box in labelled_boxes(labels):
        starts, stops = bounds(box)
        yield number, box_between(origin + starts, origin + stops, grid), labels[box] == number


def _shape_columns(objects: list[tuple[Box, Array]], steps: Array) -> dict[str, Array]:
    ndim = len(steps)
    rows = np.empty((len(objects), 5 + ndim))
    for row, (box, mask) in zip(rows, objects, strict=True):
        centroid, axes = shape.centroid_and_axes(mask, steps)
        lengths = shape.boundary_size(mask, steps), shape.longest_diameter(mask, steps)
        row[:5] = np.count_nonzero(mask), *lengths, axes[-1], axes[0]
        row[5:] = centroid + bounds(box)[0]
    count, boundary, longest, major, minor, *centroids = rows.T.copy()
    size = count * abs(np.diag(steps).prod())
    if ndim == 2:
        roundness = 4 * math.pi * size / boundary**2
    else:
        roundness = np.cbrt(36 * math.pi * size**2) / boundary
    size_name, boundary_name, roundness_name = _NAMES[ndim]
    return {
        size_name: size,
        boundary_name: boundary,
        "feret_diameter_max": longest,
        "axis_major_length": major,
        "axis_minor_length": minor,
        # No shape is rounder than a ball, but the boundary of a few pixels is underestimated.
        roundness_name: np.minimum(roundness, 1),
        **{f"centroid-{axis}": column for axis, column in enumerate(centroids)},
    }


def _intensity_columns(objects: list[tuple[Box, Array]], scan: ImageReader) -> dict[str, Array]:
    axis = scan.plan.channel_axis
    suffixes = [""] if axis is None else [f"-{k}" for k in range(scan.data.shape[axis])]
    table = {
        f"intensity_{name}{suffix}": np.full(len(objects), np.nan)
        for name in _STATISTICS
        for suffix in suffixes
    }
    if not objects:
        return table
    # One read for all objects: a lazy image would otherwise decode a chunk for each of them.
    starts, stops = np.array([bounds(box) for box, _ in objects]).swapaxes(0, 1)
    origin = starts.min(axis=0)
    channels = scan.read(box_between(origin, stops.max(axis=0), scan.shape))
    for row, (_, mask) in enumerate(objects):
        box = box_between(starts[row] - origin, stops[row] - origin, scan.shape)
        for suffix, channel in zip(suffixes, channels, strict=True):
            values = channel[box][mask].astype(float)
            values = values[np.isfinite(values)]
            for name, statistic in _STATISTICS.items() if len(values) else ():
                table[f"intensity_{name}{suffix}"][row] = statistic(values)
    return table
