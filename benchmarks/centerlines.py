"""Centre lines: their errors on known curves, cracks beside sato, false lines, and time.

python benchmarks/centerlines.py
"""

import sys
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree
from skimage import data, filters, morphology, transform
from timing import best_times

import smoothedge
from smoothedge._centerlines import centerlines, linking

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import lines as scenes

WIDTHS = (2, 3, 5, 8, 12)


def f_score(points, curve, radius):
    """Return the F score of the lengths that lie within `radius` of each other."""
    if not len(points):
        return 0.0
    precision = np.mean(KDTree(curve).query(points)[0] <= radius)
    recall = np.mean(KDTree(points).query(curve)[0] <= radius)
    return 2 * precision * recall / max(precision + recall, 1e-9)


def points_of(lines):
    return np.concatenate([np.zeros((0, 2)), *(line.points for line in lines)])


def errors(lines, curve, width, spacing=1):
    """Return the errors of position, length and width of the lines that follow a curve."""
    tree = KDTree(ndimage.zoom(curve, (10, 1), order=1))
    lines = [line for line in lines if np.median(tree.query(line.points * spacing)[0]) < 2]
    position = tree.query(np.concatenate([line.points * spacing for line in lines]))[0].mean()
    length = sum(line.length for line in lines) / scenes.length_of(curve) - 1
    return position, 100 * length, np.concatenate([line.widths for line in lines]).mean() - width


def report(name, rows):
    position, length, width = np.abs(rows).max(0)
    print(f"{name}, worst: position {position:.2f}, length {length:.1f}%, width {width:.2f}")


def known_curves(rng):
    rows, scores = [], []
    for blur in (0, 0.5, 0.7, 1) * 3:
        clean, curves = scenes.waves(WIDTHS, rng)
        image = ndimage.gaussian_filter(clean, blur) + scenes.field(clean.shape, 0, rng) / 5
        lines = smoothedge.find_centerlines(image)
        rows.append([errors(lines, *each) for each in zip(curves, WIDTHS, strict=True)])
        scores.append(f_score(points_of(lines), np.concatenate(curves), 1))
    print(f"Curves: least F {min(scores):.3f}")
    for width, each in zip(WIDTHS, np.swapaxes(rows, 0, 1), strict=True):
        report(f"Width {width}", each)
    for diameter in (3, 5, 8):
        clean, curve = scenes.helix(diameter)
        volumes = (clean + scenes.field(clean.shape, 0, rng) / 5 for _ in range(3))
        found = (smoothedge.find_centerlines(each, spacing=(2, 1, 1)) for each in volumes)
        report(f"Helix {diameter}", [errors(each, curve, diameter, (2, 1, 1)) for each in found])


def gravel(shape):
    """Return scikit-image's photograph of gravel, shrunk to the grain of a road."""
    small = transform.rescale(data.gravel() / 1.0, 1 / 3, anti_aliasing=True)
    image = np.pad(small, [(0, length) for length in shape], "symmetric")[: shape[0], : shape[1]]
    return (image - image.mean()) / image.std()


def cracks(rng, shape=(320, 480)):
    ours, theirs, cuts = [], [], np.arange(0.8, 2.2, 0.1)
    for k, deviations in enumerate((2, 2, 2.5, 2.5, 3.5, 3.5) * 2):
        depth, curve = scenes.crack(shape, rng)
        image = (scenes.asphalt(shape, rng) if k % 2 else gravel(shape)) - deviations * depth
        ours.append(f_score(points_of(smoothedge.find_centerlines(image)), curve, 3))
        response = filters.sato(image, sigmas=(1, 2, 3))
        skeletons = (morphology.skeletonize(response > cut) for cut in cuts)
        theirs.append([f_score(np.argwhere(each), curve, 3) for each in skeletons])
    print(f"Cracks: F {np.mean(ours):.2f}; sato at its best {np.mean(theirs, 0).max():.2f}")


def false_lines(rng, shape=(512, 512)):
    kinds = {
        "white noise": lambda: scenes.field(shape, 0, rng),
        "smooth noise": lambda: scenes.field(shape, rng.uniform(1, 3), rng),
        "asphalt": lambda: scenes.asphalt(shape, rng),
        "discs": lambda: scenes.discs(shape, rng, 60) + scenes.field(shape, 0, rng) / 30,
    }
    for name, make in kinds.items():
        with mock.patch.object(centerlines, "choose_scales", wraps=linking.choose_scales) as spy:
            count = sum(len(smoothedge.find_centerlines(make())) for _ in range(10))
        paths = [path for call in spy.call_args_list for path in call.args[0]]
        most = max((np.ptp(path.evidence) for path in paths), default=0)
        most /= np.log(np.prod(shape))
        print(f"10 images of {name}: {count} lines; evidence up to {most:.1f} log N")


def speed(rng):
    retina = data.retina()[200:1224, 200:1224, 1].astype(np.float32)
    road = (scenes.asphalt((1024, 1024), rng) - 3 * scenes.crack((1024, 1024), rng)[0]).astype("f4")
    for name, image in (("Retina", retina), ("Road", road)):
        jobs = {
            "ours": partial(smoothedge.find_centerlines, image, workers=1),
            "sato": partial(filters.sato, image),
        }
        ours, sato = best_times(jobs, repeats=2).values()
        print(f"{name}, 1024², one thread: {sato / ours:.1f}× as fast as sato ({ours:.2f} s)")


if __name__ == "__main__":
    for part in (known_curves, cracks, false_lines, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(np.random.default_rng(0))
