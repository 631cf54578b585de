"""The whole pipeline in plain NumPy and SciPy, in float64. The fast paths are tested against it."""

import functools
from math import comb

import numpy as np
from scipy import ndimage

PAD = {"nearest": "edge", "reflect": "symmetric", "mirror": "reflect", "wrap": "wrap"}


def taps(size):
    """Return the smooth differentiator of degree 2, and the smoother across it."""
    binomial = np.array([comb(size - 3, k) / 2 ** (size - 3) for k in range(size - 2)])
    return np.convolve(binomial, [-0.5, 0, 0.5]), np.convolve(binomial, [1 / 6, 4 / 6, 1 / 6])


def extend(image, widths, mode="nearest", cval=0.0):
    image, widths = np.asarray(image, float), [(width, width) for width in widths]
    if mode == "constant":
        return np.pad(image, widths, constant_values=cval)
    return np.pad(image, widths, PAD[mode])


def correlate(image, mask, mode="nearest", cval=0.0, margin=0):
    """Correlate with a full mask. The result reaches `margin` pixels past the border."""
    padded = extend(image, [n // 2 + margin for n in mask.shape], mode, cval)
    windows = np.lib.stride_tricks.sliding_window_view(padded, mask.shape)
    axes = list(range(2 * mask.ndim))
    return np.einsum(windows, axes, mask, axes[mask.ndim :], axes[: mask.ndim])


def gradient(image, size=5, spacing=1.0, mode="nearest", cval=0.0, margin=0):
    ndim = np.ndim(image)
    sizes, spacing = np.broadcast_to(size, ndim), np.broadcast_to(spacing, ndim)
    masks = [
        functools.reduce(np.multiply.outer, [taps(int(n))[a != b] for b, n in enumerate(sizes)])
        for a in range(ndim)
    ]
    return np.array(
        [correlate(image, m, mode, cval, margin) / h for m, h in zip(masks, spacing, strict=True)]
    )


def principal(gradients):
    """Combine channels × components × pixels into Di Zenzo's vector, up to its sign."""
    values, vectors = np.linalg.eigh(np.einsum("ca...,cb...->...ab", gradients, gradients))
    return np.moveaxis(vectors[..., -1] * np.sqrt(values[..., -1:].clip(0)), -1, 0)


def ridges(channels, size=7, spacing=1.0, mode="nearest", cval=0.0):
    """Return the gradient's magnitude on its ridges, and 0 elsewhere."""
    ndim = np.ndim(channels) - 1
    column = (ndim,) + (1,) * ndim
    blur = np.sqrt((np.broadcast_to(size, ndim) - 3) / 4 + 0.5).reshape(column)
    weighted = np.array([gradient(c, size, 1, mode, cval, margin=2) * blur for c in channels])
    vectors = weighted[0] if len(channels) == 1 else principal(weighted)
    magnitude = np.linalg.norm(vectors, axis=0)

    def at(offset):
        return magnitude[tuple(slice(2 + k, k - 2 or None) for k in offset)]

    steps = np.eye(ndim, dtype=int)
    slopes = vectors[(slice(None), *[slice(2, -2)] * ndim)] / blur
    centre = at(0 * steps[0])
    tolerance = np.maximum(2.0**-14 * centre, 1e-14 * np.abs(channels).max(axis=0))
    heading = sum(0.37**a * slopes[a] for a in range(ndim))
    on_ridge = np.zeros(centre.shape, bool)
    for a, e in enumerate(steps):
        ratios = slopes / np.where(slopes[a] == 0, 1, slopes[a])
        ties, inward = [], []  # On each face: does the magnitude rise into the pixel?
        for side in (-e, e):
            sideways = sum(
                ratios[b] * (at(f) - at(-f) + at(side + f) - at(side - f)) / 4
                for b, f in enumerate(steps)
                if b != a
            )
            ties.append(np.abs(centre - at(side)) <= tolerance)
            inward.append(
                centre - at(side) - side[a] * sideways + np.abs(sideways) * (ndim / 4) > 0
            )
        tie_behind, tie_ahead = np.where(heading * slopes[a] > 0, ties, ties[::-1])
        top = np.max([at(-e), centre, at(e)], axis=0)
        foot = np.maximum(np.minimum(at(-e), at(-2 * e)), np.minimum(at(e), at(2 * e)))
        on_ridge |= (
            (np.abs(slopes[a]) >= np.abs(slopes).max(axis=0) / 4)
            & np.logical_or(inward, ties).all(axis=0)
            & (tie_ahead | ~tie_behind)
            & (top - foot > tolerance)
        )
    return on_ridge * np.linalg.norm(
        slopes / np.broadcast_to(spacing, ndim).reshape(column), axis=0
    )


def hysteresis(strength, low, high):
    labels, _ = ndimage.label(strength > low, np.ones((3,) * strength.ndim))
    return np.isin(labels, labels[strength > high])


def canny(image, low, high, *, colour=False, **options):
    channels = np.moveaxis(image, -1, 0) if colour else np.asarray(image)[None]
    return hysteresis(ridges(channels.astype(float), **options), low, high)
