"""One row of measurements for each object of a label image."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial
from skimage.measure import euler_number, moments

from .._base import checks
from .._base.arrays import Array, Box, Floats, Integers, Mask
from .._gradient.plan import Lengths
from .boxes import Region, bounding_box, bounds, box_between, labelled_boxes, touches_border, whole
from .grid import crofton_weights, overlap
from .inputs import ImageReader, check_affine, check_labels, check_spacing, open_scan, sliceable

_NAMES = {2: ("area", "perimeter", "circularity"), 3: ("volume", "surface_area", "sphericity")}
_STATISTICS: dict[str, Callable[[Floats], np.floating]] = {
    "mean": np.mean,
    "std": np.std,
    "min": np.min,
    "max": np.max,
    "sum": np.sum,
    "median": np.median,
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
        - ``"feret_diameter_max"``, ``"feret_diameter_min"``: the longest distance across the
          object, and the narrowest slot that it would pass through.
        - ``"axis_major_length"``, ``"axis_minor_length"``: the longest and shortest axis of the
          ellipse or ellipsoid with the same second moments.
        - ``"orientation"``: the angle from axis 0 to the longest axis, in radians. In 2D it is
          positive towards axis 1, as in scikit-image. It is 0 if no axis is the longest.
        - ``"euler_number"``: parts less holes. In 3D, parts less tunnels plus cavities.
        - ``"centroid-0"``, ``"centroid-1"``, …: as array indices.
        - ``"centroid_patient_x"``, ``"centroid_patient_y"``, ``"centroid_patient_z"``: with
          `affine`.
        - ``"touches_border"``: whether the image may have cut the object.
        - ``"intensity_mean"``, ``"intensity_std"``, ``"intensity_min"``, ``"intensity_max"``,
          ``"intensity_sum"``, ``"intensity_median"``: with `image`. With `channel_axis` there is
          one for each channel: ``"intensity_mean-0"``.

    Examples
    --------
    >>> import numpy as np, smoothedge
    >>> labels = np.zeros((8, 8), int)
    >>> labels[2:6, 1:4] = 7
    >>> table = smoothedge.measure_objects(labels, 10.0 * labels, spacing=0.5)
    >>> table["label"], table["area"], table["intensity_mean"]
    (array([7]), array([3.]), array([70.]))
    """
    if image is None and channel_axis is not None:
        raise ValueError("channel_axis is an axis of image, and no image was given")
    return measure_in_box(
        labels, image, None, spacing=spacing, affine=affine, channel_axis=channel_axis
    )


def measure_in_box(
    labels: object,
    image: object,
    box: Box | None,
    *,
    label: int | None = None,
    spacing: Lengths = None,
    affine: ArrayLike | None = None,
    channel_axis: int | None = None,
) -> dict[str, Array]:
    """Like `measure_objects`, but read only `box`, and measure only `label` if it is given."""
    data = check_labels("labels", labels)
    grid, ndim = tuple(data.shape), len(data.shape)
    scan = None if image is None else _on_grid(image, channel_axis, grid)
    steps = np.diag(check_spacing(spacing, ndim))
    placement = None if affine is None else check_affine(affine, ndim)
    if placement is not None and spacing is None:
        # The same lengths and angles in a square matrix, with no axis reversed.
        steps = np.linalg.cholesky(placement[0].T @ placement[0]).T

    sides = zip(box or whole(grid), grid, strict=True)
    box = tuple(slice(*side.indices(length)[:2]) for side, length in sides)
    part = np.asarray(data[box])
    found = dict(_objects(part if label is None else part == label, bounds(box)[0], grid))
    table = {"label": np.array([label or number for number in found], np.int64)}
    objects = list(found.values())
    table |= _shape_columns(objects, steps)
    if placement is not None:
        centroids = np.array([table[f"centroid-{axis}"] for axis in range(ndim)])
        placed = placement[0] @ centroids + placement[1][:, None]
        table |= {f"centroid_patient_{name}": row for name, row in zip("xyz", placed, strict=True)}
    table["touches_border"] = np.array([touches_border(each.box, grid) for each in objects], bool)
    if scan is not None:
        table |= _intensity_columns(objects, scan)
    return table


def _on_grid(image: object, channel_axis: int | None, grid: tuple[int, ...]) -> ImageReader:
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
    labels: Array, origin: Integers, grid: tuple[int, ...]
) -> Iterator[tuple[int, Region]]:
    """Yield each object's label, and its pixels in the whole image."""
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
        starts, stops = origin + bounds(box)
        yield number, Region(box_between(starts, stops, grid), labels[box] == number)


def _shape_columns(objects: list[Region], steps: Floats) -> dict[str, Array]:
    """The columns of the square matrix `steps` are the steps along the array's axes."""
    ndim = len(steps)
    rows = np.empty((len(objects), 8 + ndim))
    for row, (box, mask) in zip(rows, objects, strict=True):
        centroid, axes, angle = _ellipsoid(mask, steps)
        row[:4] = (
            np.count_nonzero(mask),
            _boundary_size(mask, steps),
            *_feret_diameters(mask, steps),
        )
        row[4:8] = axes[-1], axes[0], angle, euler_number(mask, ndim)
        row[8:] = centroid + bounds(box)[0]
    count, boundary, longest, narrowest, major, minor, angles, euler, *centroids = rows.T.copy()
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
        "feret_diameter_min": narrowest,
        "axis_major_length": major,
        "axis_minor_length": minor,
        "orientation": angles,
        "euler_number": euler.astype(np.int64),
        # No shape is rounder than a ball, but the boundary of a few pixels is underestimated.
        roundness_name: np.minimum(roundness, 1),
        **{f"centroid-{axis}": column for axis, column in enumerate(centroids)},
    }


def _intensity_columns(objects: list[Region], scan: ImageReader) -> dict[str, Array]:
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


def _ellipsoid(mask: Mask, steps: Floats) -> tuple[Floats, Floats, float]:
    """Return the centroid in indices, and the axes and angle of the ellipsoid with its moments."""
    raw = moments(mask.astype(float), order=2)
    raw /= raw.flat[0]
    unit = np.eye(mask.ndim, dtype=int)
    centroid = np.array([raw[tuple(a)] for a in unit])
    second = np.array([[raw[tuple(a + b)] for b in unit] for a in unit])
    variances, axes = np.linalg.eigh(steps @ (second - np.outer(centroid, centroid)) @ steps.T)
    along, *across = axes[:, -1] * math.copysign(1, axes[0, -1])
    angle = math.atan2(across[0] if mask.ndim == 2 else math.hypot(*across), along)
    if variances[-2] >= (1 - 1e-9) * variances[-1]:  # No axis is the longest.
        angle = 0.0
    # A solid ellipsoid has the variance r² / (ndim + 2) along a half-axis of length r.
    lengths = 2 * np.sqrt((mask.ndim + 2) * np.maximum(variances, 0))
    return centroid, lengths, angle if angle > 1e-9 - math.pi / 2 else math.pi / 2


def convex_hull(mask: Mask) -> spatial.ConvexHull:
    """Return the convex hull of the middles of the pixels' faces, in indices."""
    # Only the first and last pixel of a row can be corners of it.
    rows = mask.any(axis=-1)
    first, last = mask.argmax(axis=-1), mask.shape[-1] - 1 - mask[..., ::-1].argmax(axis=-1)
    ends = np.vstack([np.column_stack([np.argwhere(rows), end[rows]]) for end in (first, last)])
    halves = np.vstack([np.eye(mask.ndim), -np.eye(mask.ndim)]) / 2
    return spatial.ConvexHull((ends[:, None] + halves).reshape(-1, mask.ndim))


def _feret_diameters(mask: Mask, steps: Floats) -> tuple[float, float]:
    """Return the greatest and the least width of the convex hull."""
    hull = convex_hull(mask)
    corners = hull.points[hull.vertices] @ steps.T
    normals = hull.equations[:, :-1] @ np.linalg.inv(steps)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    least, chords = math.inf, np.vstack([steps.T, -steps.T])
    # A polygon is narrowest across a side, but a solid may be so between two edges. The hull of
    # the chords found so far shows the directions in which it could still be narrower.
    while len(normals):
        heights = normals @ corners.T
        least = min(least, np.ptp(heights, axis=1).min())
        if mask.ndim == 2:
            break
        found = corners[heights.argmax(axis=1)] - corners[heights.argmin(axis=1)]
        chords = np.vstack([chords, found, -found])
        planes = spatial.ConvexHull(chords).equations
        normals = planes[-planes[:, -1] < (1 - 1e-6) * least, :-1]
    return float(spatial.distance.pdist(corners).max()), float(least)


def _boundary_size(mask: Mask, steps: Floats) -> float:
    """Return the perimeter or the surface area, by Crofton's formula.

    It counts how often lines in many directions cross the boundary. Adding up pixel faces would
    make a disc 27% too long and a sphere 50% too large.
    """
    offsets, weights = crofton_weights(tuple(map(tuple, steps)))
    count, total = np.count_nonzero(mask), 0.0
    for offset, weight in zip(offsets.tolist(), weights, strict=True):
        here, there = overlap(offset)
        total += weight * 2 * (count - np.count_nonzero(mask[here] & mask[there]))
    return total
