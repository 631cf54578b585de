"""Random scenes with a known object, and a simulated user who outlines it.

A scene is a pile of shapes, as in the dead leaves model. It has what makes real objects hard:
neighbours of the same brightness, far stronger edges nearby, inclusions, rims, texture, shading,
blur, noise, thick slices, and an outline that was drawn a little off the edge.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage


class Scene(NamedTuple):
    image: np.ndarray
    truth: np.ndarray
    spacing: tuple
    channel_axis: int | None


def waves(rng, points, length):
    """Return a smooth random field of unit variance that changes over about `length`."""
    vectors = rng.normal(size=(8, len(points))).astype(np.float32) / length
    phases = np.tensordot(vectors, points, 1).T + rng.uniform(0, 7, 8).astype(np.float32)
    return np.cos(phases).T.sum(axis=0) / 2


def shape(rng, points, centre, radius):
    """Return a field that is below 1 in a shape: mostly a rounded one, or lobed, bent or square."""
    ndim = len(points)
    turn = np.linalg.qr(rng.normal(size=(ndim, ndim)))[0].astype(np.float32)
    local = np.tensordot(turn, (points.T - np.float32(centre)).T / radius, 1)
    kind = rng.choice(["round", "lobed", "bent", "square"], p=[0.5, 0.2, 0.22, 0.08])
    stretch = np.exp(rng.normal(0, 0.2, ndim))
    if kind == "bent":
        local[1] += rng.uniform(0, 1.3) * (local[0] ** 2 - 0.5)
        stretch = np.array([1.25, *rng.uniform(0.2, 0.65, ndim - 1)])
    power = 4 if kind == "square" else 2
    field = (np.abs(local.T / np.float32(stretch)).T ** power).sum(axis=0) ** (1 / power)
    return field * np.exp((0.22 if kind == "lobed" else 0.06) * waves(rng, local, 0.5))


def scene(seed, ndim):
    """Return the scene with this number."""
    rng = np.random.default_rng([seed, ndim])
    size = int(np.exp(rng.uniform(*np.log((44, 150) if ndim == 2 else (36, 60)))))
    spacing = (float(rng.choice([1, 1, 2, 3])), 1.0, 1.0) if ndim == 3 else (1.0, 1.0)
    axes = [np.linspace(-2.1, 2.1, int(size / step), dtype=np.float32) for step in spacing]
    points = np.array(np.meshgrid(*axes, indexing="ij"))
    channels = 3 if ndim == 2 and rng.random() < 0.25 else 1

    def blurred(values, sigma):
        return ndimage.gaussian_filter(values, sigma / np.array(spacing))

    def grain(sigma):
        noise = blurred(rng.standard_normal(points.shape[1:], np.float32), sigma)
        return noise / noise.std()

    def colour():
        return rng.standard_t(3) + (channels > 1) * rng.normal(0, 0.35, channels)

    textures = [grain(sigma * size / 60) for sigma in (0.7, 1.5, 3)]
    roughness = np.exp(rng.uniform(-3, -0.8))
    palette = [colour() for _ in range(rng.integers(2, 7))]
    image = np.zeros((*points.shape[1:], channels), np.float32)

    def paint(where, value):
        texture = roughness * rng.exponential() * textures[rng.integers(3)][where]
        image[where] = value + texture[:, None]

    def leaf(field, value):
        if rng.random() < 0.3:
            paint(field < 1 + rng.uniform(0.04, 0.25), palette[rng.integers(len(palette))])
        paint(field < 1, value)

    # Half of the objects lie in a body or organ, from which they may differ only faintly.
    in_body = rng.random() < 0.5
    own = palette[1] + np.exp(rng.uniform(-2.5, 0)) * colour() if in_body else colour()
    field = shape(rng, points, np.zeros(ndim), 1.0)
    # Nobody can see a thin object unless it stands out.
    spans = ndimage.find_objects((field < 1).view(np.uint8))[0]
    if (field[spans] < 1).mean() < (0.4 if ndim == 2 else 0.2):
        own = palette[int(in_body)] + rng.choice([-1, 1]) * rng.uniform(0.5, 3)
    paint(np.ones(points.shape[1:], bool), palette[0])
    if in_body:
        leaf(shape(rng, points, rng.normal(0, 0.4, ndim), rng.uniform(1.4, 2.5)), palette[1])
    for _ in range(rng.integers(0, 8 * ndim)):
        centre, radius = rng.uniform(-2, 2, ndim), np.exp(rng.uniform(-1.6, 0.3))
        value = own if rng.random() < 0.2 else palette[rng.integers(len(palette))]
        leaf(shape(rng, points, centre, radius), value + rng.normal(0, 0.15))
    if ndim == 2 and rng.random() < 0.08:  # Only a broken line shows the object.
        line = (np.abs(field - 0.97) < rng.uniform(0.04, 0.1)) & (waves(rng, points, 0.4) < 1.2)
        paint(field < 1, palette[int(in_body)])
        paint(line, palette[int(in_body)] + rng.choice([-1, 1]) * rng.uniform(1, 3))
        own = palette[int(in_body)]
    else:
        leaf(field, own)
    if rng.random() < 0.2:
        core = field + 0.15 * waves(rng, points, 0.4) < rng.uniform(0.4, 0.85)
        paint(core & (field < 1), own + rng.uniform(0, 1) * (colour() - own))
    for _ in range(rng.integers(1, 7) * (rng.random() < 0.5)):
        spot = shape(rng, points, rng.uniform(-0.7, 0.7, ndim), rng.uniform(0.12, 0.5))
        paint((spot < 1) & (field < 0.95), own + rng.uniform(0, 1) * (colour() - own))
    image += rng.exponential(0.1) * waves(rng, points, 1.2)[..., None]
    blur, noise = rng.uniform(0.4, 1.5), np.exp(rng.uniform(-3.5, -1))
    planes = [blurred(plane, blur) + noise * grain(0.6) for plane in np.moveaxis(image, -1, 0)]
    parts = ndimage.label(field < 1 + rng.uniform(0, 0.05) * waves(rng, points, 0.5))[0]
    truth = parts == 1 + np.bincount(parts.ravel())[1:].argmax()
    if channels == 1:
        return Scene(planes[0], truth, spacing, None)
    return Scene(np.stack(planes, axis=-1), truth, spacing, -1)


def crowd(seed):
    """Return a scene of many objects, whose truth is a label image.

    They may touch, and vary in size, length, brightness and texture. The light is uneven, the
    background may be cloudy or dusty, and every other scene is dark on bright.
    """
    rng, size = np.random.default_rng([seed, 0]), 160
    points = np.mgrid[:size, :size].astype(np.float32)

    def grain(sigma):
        noise = ndimage.gaussian_filter(rng.normal(size=(size, size)), sigma)
        return noise / noise.std()

    usual, variety = np.exp(rng.uniform(*np.log((4, 18)))), rng.uniform(0.05, 0.3)
    length, overlap = rng.exponential(0.2), rng.uniform(0, 0.1)
    truth, nearest, taken = np.zeros((size, size), int), np.ones((size, size)), []
    for _ in range(2 + int(np.exp(rng.uniform(-2.5, 0.3)) * size**2 / (np.pi * usual**2))):
        centre, radius = rng.uniform(0, size, 2), usual * np.exp(rng.normal(0, variety))
        turn = np.linalg.qr(rng.normal(size=(2, 2)))[0] * np.exp(length * np.array([[1], [-1]]))
        local = np.tensordot(turn, (points.T - centre).T / radius, 1)
        field = np.hypot(*local)
        near = field < 1.5
        field[near] *= np.exp(0.05 * waves(rng, local[:, near], 0.6))
        if (truth[field < 1] > 0).mean() <= overlap:
            taken.append(np.exp(rng.normal(0, variety * 1.5)))
            truth[field < nearest] = len(taken)
            nearest = np.minimum(nearest, field)
    dome = 1 - rng.uniform(0, 0.5) * nearest**4
    image = np.r_[0, taken][truth] * dome * np.exp(rng.uniform(0, 0.35) * grain(usual / 7))
    image += rng.exponential(0.04) * (grain(usual * 1.5) + 0.3 * grain(1.5))
    image += ndimage.gaussian_filter(1.0 * (rng.random(truth.shape) < rng.exponential(2e-4)), 0.7)
    image = ndimage.gaussian_filter(image, rng.uniform(0.5, min(1.8, usual / 4)))
    light = np.exp(rng.uniform(0, 0.5) * waves(rng, points, size / 2))
    image = light * (image + rng.exponential(0.5) if seed % 2 else rng.uniform(1.5, 3) - image)
    image += np.exp(rng.uniform(-4.2, -1.6)) * grain(rng.uniform(0.1, 0.8))
    return Scene(image.astype(np.float32), truth, (1.0, 1.0), None)


def drawn_box(truth, seed):
    """Return a user's box. Some are tight, and some leave nearly half a width on each side."""
    rng = np.random.default_rng(seed)
    slack = [(0, 0.1), (0.03, 0.25), (0.05, 0.35), (0.1, 0.45)][rng.integers(4)]
    box = []
    for side, length in zip(
        ndimage.find_objects(truth.view(np.uint8))[0], truth.shape, strict=True
    ):
        margins = (side.stop - side.start) * rng.uniform(*slack, 2)
        before, after = rng.integers(0, 4) + margins.astype(int)
        box.append(slice(max(side.start - before, 0), min(side.stop + after, length)))
    return tuple(box)


def next_click(found, truth, spacing):
    """Return a click in the middle of the largest error, as arguments of `segment`, if any."""
    errors = {"inside": truth & ~found, "outside": found & ~truth}
    depths = {
        kind: ndimage.distance_transform_edt(np.pad(e, 1), spacing) for kind, e in errors.items()
    }
    kind, depth = max(depths.items(), key=lambda item: item[1].max())
    return (
        {kind: [np.subtract(np.unravel_index(depth.argmax(), depth.shape), 1)]}
        if depth.any()
        else {}
    )
