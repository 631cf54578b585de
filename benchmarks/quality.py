"""How good the edges are with no parameters, beside scikit-image and OpenCV.

    python benchmarks/quality.py [phantoms] [ct] [noise] [speed] [--labelled FOLDER] [--bsds FOLDER]

With no arguments it prints the four that need no data, in about three minutes. Each folder adds
its scores and its steadiness. OpenCV's EDPF is in the wheel opencv-contrib-python-headless.
"""

import argparse
import functools
import importlib.util
import time
from pathlib import Path

import cv2
import numpy as np
import phantoms
from phantoms import SAMPLES, f_score, near
from scipy import ndimage
from skimage import color, feature
from timing import best_times, print_table

import smoothedge
from smoothedge.io import read

#: Each noise, and its deviation in units of the weakest step.
CONDITIONS = (
    ("None", phantoms.gaussian, 0),
    *(("Gaussian", phantoms.gaussian, level) for level in (0.1, 0.25, 0.5, 1)),
    *(("Correlated", phantoms.correlated, level) for level in (0.1, 0.25, 0.5)),
    *(("CT spectrum", phantoms.tomographic, level) for level in (0.25, 0.5)),
    ("Rician", phantoms.rician, 0.35),
    ("Poisson", phantoms.poisson, 0.3),
    ("Speckle", phantoms.speckle, 0.25),
)
#: A pixel inside each organ of the CT sample.
ORGANS = {"Liver": (255, 163), "Spleen": (212, 388)}
SIGMAS = (0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3, 4, 6, 8, 11, 16)


def tuned_scikit_image(image, truth):
    """Return scikit-image's edges at the sigma and thresholds that score best on `truth`."""
    best, settings, near_truth = -1.0, None, near(truth)
    around = np.argwhere(truth)[:, None] + np.argwhere(np.ones((3, 3)))
    for sigma in SIGMAS:
        # Ridges don't depend on the thresholds, so one call serves all of them.
        ridges = feature.canny(image, sigma, 1e-9, 1e-9, mode="nearest")
        smooth = ndimage.gaussian_filter(image, sigma, mode="nearest")
        strength = np.hypot(ndimage.sobel(smooth, 0), ndimage.sobel(smooth, 1)) * ridges
        best_here = 0.0
        for low in np.median(strength[near_truth & ridges]) * np.geomspace(0.04, 1.2, 22):
            weak = strength > low
            labels, count = ndimage.label(weak, np.ones((3, 3)))
            peaks = np.zeros(count + 1)
            np.maximum.at(peaks, labels[weak], strength[weak])
            found, right = peaks[labels[weak]], near_truth[weak]
            nearby = peaks[np.pad(labels, 1)[around[..., 0], around[..., 1]]].max(axis=1)
            for high in low * np.array([1, 1.2, 1.4, 1.7, 2, 2.5, 3]):
                kept = found > high
                precision, recall = right[kept].sum() / max(kept.sum(), 1), np.mean(nearby > high)
                score = 2 * precision * recall / max(precision + recall, 1e-12)
                best_here = max(best_here, score)
                if score > best:
                    best, settings = score, (sigma, low, high)
        if best > 0.9995 or (best > 0.8 and best_here < best - 0.05):
            break
    return feature.canny(image, *settings, mode="nearest")


def default_scikit_image(image):
    """Run it on the range 0 to 1, for which its defaults are made."""
    return feature.canny((image - image.min()) / np.ptp(image))


def eight_bits(image):
    """Window an image from its 0.1th to its 99.9th percentile, as the peers need."""
    low, high = np.percentile(image, (0.1, 99.9))
    return (255 * np.clip((image - low) / (high - low), 0, 1)).round().astype(np.uint8)


def edpf(grey):
    """Run OpenCV's parameter-free EdgeDrawing on 8 bits."""
    drawing, options = cv2.ximgproc.createEdgeDrawing(), cv2.ximgproc.EdgeDrawing.Params()
    options.PFmode = True
    drawing.setParams(options)
    drawing.detectEdges(np.ascontiguousarray(grey))
    return drawing.getEdgeImage() > 0


OURS = {
    "smoothedge": smoothedge.canny,
    "smoothedge, `adaptive=True`": functools.partial(smoothedge.canny, adaptive=True),
}
PEERS = {
    "scikit-image, defaults": lambda image, spacing=None: feature.canny(eight_bits(image)),
    "OpenCV, EDPF": lambda image, spacing=None: edpf(eight_bits(image)),
}


def compare(label, cases):
    """Return a row of mean scores over `cases` of (name, image, true edges), and our worst loss."""
    scores = np.array(
        [
            [
                f_score(edges, truth)
                for edges in (
                    smoothedge.canny(image),
                    tuned_scikit_image(image, truth),
                    default_scikit_image(image),
                    edpf(eight_bits(image)),
                )
            ]
            for _, image, truth in cases
        ]
    )
    losses = scores[:, 1] - scores[:, 0]
    return (
        label,
        *(f"{mean:.3f}" for mean in scores.mean(axis=0)),
        f"{np.median(losses):.3f}",
        f"{losses.max():.3f} ({cases[losses.argmax()][0]})",
    )


def phantom_rows():
    rng = np.random.default_rng(2024)
    for name, spoil, level in CONDITIONS:
        cases = []
        for shape in phantoms.SHAPES:
            for blur, kind in ((0, ""), (0.8, "blurred ")):
                image, truth = phantoms.make_phantom(shape, rng, blur)
                cases.append((kind + shape.__name__, spoil(image, level, rng), truth))
        yield compare(f"{name} {level}" if level else name, cases)
    for level in (0.1, 0.5):
        soft = {blur: phantoms.soft_discs(rng, blur) for blur in (3, 6, 10)}
        yield compare(
            f"Soft discs, Gaussian {level}",
            [(f"{b} px", phantoms.gaussian(i, level, rng), t) for b, (i, t) in soft.items()],
        )


def print_phantoms():
    peers = ("scikit-image, tuned", "scikit-image, defaults", "OpenCV, EDPF")
    print_table(("Noise", "smoothedge", *peers, "Median loss", "Worst loss"), phantom_rows())


def organ_inside(ct, seed):
    """Return the region around `seed` that has its density, vessels and all, less a rim."""
    smooth = ndimage.gaussian_filter(ct.astype(float), 2)
    alike = ndimage.binary_opening(np.abs(smooth - smooth[seed]) < 20, iterations=4)
    regions, _ = ndimage.label(alike)
    return ndimage.binary_erosion(ndimage.binary_fill_holes(regions == regions[seed]), iterations=3)


def print_ct():
    ct = read(SAMPLES / "ct_abdomen.dcm").data
    y, x = np.indices(ct.shape)
    edges, rows = smoothedge.canny(ct), []
    for organ, (row, column) in ORGANS.items():
        distance = np.hypot(y - row, x - column)
        found = [
            near(smoothedge.canny(ct + step * (distance < size)))[
                phantoms.outline(distance < size)
            ].mean()
            for step in (60, -60)
            for size in (6, 10)
        ]
        inside = edges[organ_inside(ct, (row, column))]
        rows.append((organ, f"{min(found):.0%}", f"{inside.mean():.1%} of {inside.size} pixels"))
    print_table(("Organ", "Outline of a ±60 HU disc found, at worst", "Edges inside"), rows)


def print_noise():
    rng = np.random.default_rng(2024)

    def worst(shape, grain):
        noises = (ndimage.gaussian_filter(rng.normal(size=shape), grain) for _ in range(10))
        return f"{max(smoothedge.canny(noise).mean() for noise in noises):.3%}"

    print_table(
        ("Pure noise, worst of 10", "White", "Smoothed by 1 px", "Smoothed by 2 px"),
        [
            ("×".join(map(str, shape)), *(worst(shape, grain) for grain in (0, 1, 2)))
            for shape in ((128, 128), (512, 512), (64, 64, 64))
        ],
    )


def print_speed():
    rng = np.random.default_rng(2024)
    camera, ct = (read(SAMPLES / name).data for name in ("camera.png", "ct_abdomen.dcm"))
    noisy = 0.8 * ndimage.zoom(camera, 4, order=1) + rng.normal(25, 4, (2048, 2048))
    images = {
        "Photograph, 512²": camera,
        "CT, 512²": ct,
        "Photograph, tiled to 2048²": np.tile(camera, (4, 4)),
        "Photograph, enlarged to 2048², with noise": noisy.astype(np.uint8),
        "CT, tiled to 2048²": np.tile(ct, (4, 4)),
    }

    def row(name, image):
        grey = eight_bits(image)
        jobs = {key: functools.partial(run, image, workers=1) for key, run in OURS.items()}
        *ours, theirs = best_times(jobs | {"": lambda: edpf(grey)}, 7, time.thread_time).values()
        cells = (f"{1e3 * each:.1f} ({theirs / each:.2f}×)" for each in ours)
        return name, f"{1e3 * theirs:.1f}", *cells

    cv2.setNumThreads(1)
    header = ("One thread, ms (speed over EDPF's)", "OpenCV, EDPF", *OURS)
    print_table(header, (row(*each) for each in images.items()))


def load_scorer(folder):
    """Import the `score.py` that lies in a folder of data."""
    spec = importlib.util.spec_from_file_location(f"score_{folder.name}", folder / "score.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def agreement(one, other):
    """Return the F score between two edge maps, with matches within 2 pixels."""
    if not one.any() or not other.any():
        return float(one.any() == other.any())
    disc = np.hypot(*np.mgrid[-2:3, -2:3]) <= 2
    a, b = (ndimage.binary_dilation(x, disc)[y].mean() for x, y in ((one, other), (other, one)))
    return 2 * a * b / max(a + b, 1e-12)


def print_steadiness(title, images):
    def scores(detect, image, rng):
        edges = detect(image)
        noisy = image + 0.002 * np.ptp(image) * rng.normal(size=image.shape)
        return (
            agreement(edges, detect(image.T).T),
            agreement(edges[1:, 1:], detect(image[1:, 1:])),
            agreement(edges, detect(noisy)),
        )

    def row(name, detect):
        rng = np.random.default_rng(2024)
        columns = np.transpose([scores(detect, image, rng) for image in images])
        return name, *(f"{np.quantile(each, 0.1):.2f} ({each.min():.2f})" for each in columns)

    header = (f"{title}: agreement, tenth percentile (least)", "Transposed", "Cropped", "Noise")
    print_table(header, (row(*each) for each in OURS.items()))


def print_labelled(folder):
    """Score on a folder of scans with outlines, by the `score.py` in it."""
    score = load_scorer(folder)
    cases = score.load(folder)
    for title, some, detectors in (
        ("2D", score.flat(cases), OURS | PEERS),
        ("3D", score.volumes(cases), OURS),
    ):
        columns = [
            score.edges(lambda image, spacing, run=run: run(image, spacing=spacing), some)
            for run in detectors.values()
        ]
        rows = ((name, *(f"{each[name]:.3f}" for each in columns)) for name in columns[0])
        print_table((title, *detectors), rows)
    print_steadiness("Scans", [case.image for case in score.flat(cases)])


def print_bsds(folder):
    """Score on a folder of BSDS500's images and boundaries, by the `score.py` in it."""
    score = load_scorer(folder)
    data = score.load(folder)
    greys = [(255 * color.rgb2gray(rgb)).round().astype(np.uint8) for rgb, _ in data]
    lab = (smoothedge.canny(rgb, channel_axis=-1, color_space="lab") for rgb, _ in data)
    edges = {'smoothedge, `color_space="lab"`': lab}
    edges |= {f"{name}, grey": map(run, greys) for name, run in (OURS | PEERS).items()}

    def row(name, found):
        results = zip(found, (truths for _, truths in data), strict=True)
        return name, *(f"{each:.3f}" for each in score.f_measure(results))

    print_table(("BSDS500", "F", "Precision", "Recall"), (row(*each) for each in edges.items()))
    print_steadiness("Photographs", greys)


if __name__ == "__main__":
    tables = {
        "phantoms": print_phantoms,
        "ct": print_ct,
        "noise": print_noise,
        "speed": print_speed,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}")
    parser.add_argument("--labelled", type=Path, help=print_labelled.__doc__)
    parser.add_argument("--bsds", type=Path, help=print_bsds.__doc__)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table called {unknown.pop()}")
    if not hasattr(cv2, "ximgproc"):
        parser.error(
            "this OpenCV has no EDPF to compare with. Uninstall it, as all its wheels are called "
            "cv2, and run: pip install opencv-contrib-python-headless"
        )
    for table in arguments.tables or ([] if arguments.bsds or arguments.labelled else tables):
        tables[table]()
    if arguments.labelled:
        print_labelled(arguments.labelled)
    if arguments.bsds:
        print_bsds(arguments.bsds)
