"""The bright regions of an image that edges outline, each at its own threshold."""

import math
from typing import NamedTuple

import numpy as np

from .._gradient.plan import Array
from .inputs import gradient

P = {
    "pa": 1.0,
    "pb": 2.0,
    "floor": 3.0,
    "faint": 0.1,
    "clear": 8.0,
    "neck": 0.15,
    "valley": 0.5,
    "small": 0.25,
    "power": 1.0,
    "sig": 1.0,
}


class Regions(NamedTuple):
    """A label image, how well edges outline it, and the smoothed image that it was cut from."""

    labels: Array
    merit: float
    height: Array


def edge_strength(
    channels: Array, valid: Array, spacing: Array, workers: int | None
) -> tuple[Array, float, float]:
    """Return the gradient's magnitude, its level in noise, and the scale that sets them apart."""
    for sigma in P["sig"] * spacing.min() * np.array([1, 1.5, 2.25, 3.4]):
        slopes = gradient(channels, float(sigma), tuple(spacing), workers)
        strength = np.sqrt(np.square(slopes, out=slopes).sum(axis=(0, 1)))
        sample = strength[valid]
        lower, top = np.quantile(sample[:: 1 + len(sample) // 200_000], (0.25, 0.999))
        noise = lower * 1.55
        if top > P["clear"] * noise:
            break
    return strength, float(noise), float(sigma)


def find_regions(
    height: Array, strength: Array, noise: float, valid: Array, spacing: Array
) -> Regions:
    from .._loops.level_sets import best_regions

    padded = np.pad(valid, 1)
    pixels = np.flatnonzero(padded).astype(np.int32)
    levels = np.arcsinh(4 * height[valid])
    levels = (levels.max() - levels) * (65535 / max(np.ptp(levels), 1e-6))
    order = pixels[np.argsort(levels.astype(np.uint16), kind="stable")]
    strides = np.array(padded.strides)
    faces = math.prod(spacing) ** (1 / len(spacing)) / spacing
    border = sum(
        face * np.count_nonzero(np.diff(padded, axis=axis)) for axis, face in enumerate(faces)
    )
    labels, merits = best_regions(
        order,
        np.pad(strength ** P["power"], 1).ravel(),
        np.r_[strides, -strides],
        np.r_[faces, faces],
        (P["floor"] * noise + 1e-5) ** P["power"],
        border / 2,
        P["pa"],
        P["pb"],
    )
    labels = labels.reshape(padded.shape)[(slice(1, -1),) * valid.ndim]
    if len(merits) > 1:
        sizes = np.bincount(labels.ravel())[1:]
        salience = merits[1:] / sizes ** P["pa"] * sizes ** (P["small"] * 2 / valid.ndim)
        rank = np.argsort(salience)
        weight = np.sqrt(merits[1:] * sizes)
        typical = salience[rank[np.searchsorted(weight[rank].cumsum(), weight.sum() / 2)]]
        keep = np.r_[False, salience >= P["faint"] * typical]
        labels, merits = (keep.cumsum() * keep).astype(np.int32)[labels], merits[keep]
    return Regions(labels, float(merits.sum()), height)
