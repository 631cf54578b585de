"""Errors of points and measurements, with no parameters: ``python benchmarks/accuracy.py``."""

import numpy as np
from scipy import special
from timing import print_table

import smoothedge


def offsets(shape, centre, spacing):
    return (np.moveaxis(np.indices(shape), 0, -1) - centre) * spacing


def straight_edges(rng, noise=0.0):
    errors = []
    for angle in np.radians(np.arange(0, 180, 2.5)):
        normal, centre = np.array([np.sin(angle), np.cos(angle)]), 48 + rng.random(2)
        image = special.ndtr(offsets((96, 96), centre, 1) @ normal / rng.uniform(0.8, 3))
        image += rng.normal(0, noise, image.shape)
        points = smoothedge.find_edge_points(image).coordinates - centre
        errors.append(np.sqrt(np.mean((points[np.abs(points).max(axis=1) < 24] @ normal) ** 2)))
    return f"{max(errors):.2g} px RMS at the worst angle"


def discs(rng, spacing, draw):
    """`draw` turns the distance inside the outline into intensity, on a grid 8 times finer."""
    errors = []
    for radius in np.linspace(20, 60, 21):
        shape = (2 * (radius + 12) / spacing).astype(int)
        centre = shape / 2 + rng.random(2)
        fine = offsets(shape * 8, centre * 8 + 3.5, spacing / 8)
        inside = (radius - np.linalg.norm(fine, axis=-1)).reshape(shape[0], 8, shape[1], 8)
        contours = smoothedge.find_edge_contours(draw(inside), spacing=spacing)
        table = smoothedge.measure_contours(contours, spacing=spacing)
        (area,), (length,) = table["area"], table["length"]
        errors.append([area / (np.pi * radius**2) - 1, length / (2 * np.pi * radius) - 1])
    return "area {:.2%}, perimeter {:.2%} at worst".format(*np.abs(errors).max(axis=0))


def spheres(rng, blur):
    errors = []
    for radius in (8, 12, 20, 30):
        shape = np.full(3, 2 * radius + 16)
        centre = shape / 2 + rng.random(3)
        inside = radius - np.linalg.norm(offsets(shape, centre, 1), axis=-1)
        points = smoothedge.find_edge_points(special.ndtr(inside / blur) if blur else inside > 0)
        distances = np.linalg.norm(points.coordinates - centre, axis=1)
        errors.append(np.sqrt(np.mean((distances - radius) ** 2)))
    return f"{max(errors):.2g} voxel RMS at worst"


def rows():
    rng = np.random.default_rng(0)
    yield "Straight edge, blur 0.8 to 3 px", straight_edges(rng)
    yield "The same with noise of 2% of the step", straight_edges(rng, 0.02)
    for name, draw in {
        "blurred by 1 px": lambda inside: special.ndtr(inside.mean(axis=(1, 3))),
        "anti-aliased": lambda inside: (inside > 0).mean(axis=(1, 3)),
        "binary": lambda inside: inside.mean(axis=(1, 3)) > 0,
    }.items():
        for pixels, spacing in [("square", (1.0, 1.0)), ("2:1", (1.0, 0.5))]:
            label = f"Disc of radius 20 to 60 px, {name}, {pixels} pixels"
            yield label, discs(rng, np.array(spacing), draw)
    yield "Sphere of radius 8 to 30, blurred by 1 voxel", spheres(rng, 1)
    yield "The same, binary", spheres(rng, 0)


if __name__ == "__main__":
    print_table(["Shape", "Error"], rows())
