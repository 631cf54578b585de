"""How good the edges are with no parameters, beside scikit-image and OpenCV.

    python benchmarks/quality.py [noise] [speed] [phantoms]
                                 [--labelled FOLDER [--dense FOLDER]] [--bsds FOLDER]

With no arguments it prints the first two, in under a minute. The phantoms take three minutes. Each
folder adds its scores and its steadiness. OpenCV's EDPF is compared if the installed OpenCV is the
wheel opencv-contrib-python-headless.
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
PEERS = {"scikit-image, defaults": lambda image, spacing=None: feature.canny(eight_bits(image))}
if hasattr(cv2, "ximgproc"):
    PEERS["OpenCV, EDPF"] = lambda image, spacing=None: edpf(eight_bits(image))


def compare(label, cases):
    """Return a row of mean scores over `cases`, each an image and its true edges."""
    scores = [
        [f_score(run(image), truth) for run in (OURS | PEERS).values()]
        + [f_score(tuned_scikit_image(image, truth), truth)]
        for image, truth in cases
    ]
    return label, *(f"{mean:.3f}" for mean in np.mean(scores, axis=0))


def phantom_rows():
    rng = np.random.default_rng(2024)
    for name, spoil, level in CONDITIONS:
        clean = [phantoms.make_phantom(s, rng, blur) for s in phantoms.SHAPES for blur in (0, 0.8)]
        cases = [(spoil(image, level, rng), truth) for image, truth in clean]
        yield compare(f"{name} {level}" if level else name, cases)
    for level in (0.1, 0.5):
        soft = [phantoms.soft_discs(rng, blur) for blur in (3, 6, 10)]
        cases = [(phantoms.gaussian(image, level, rng), truth) for image, truth in soft]
        yield compare(f"Soft discs, Gaussian {level}", cases)


def print_phantoms():
    print_table(("Noise", *OURS, *PEERS, "scikit-image, tuned"), phantom_rows())


def print_noise():
    rng = np.random.default_rng(2024)

    def worst(shape, grain):
        noises = [ndimage.gaussian_filter(rng.normal(size=shape), grain) for _ in range(5)]
        return "; ".join(f"{max(run(each).mean() for each in noises):.3%}" for run in OURS.values())

    print_table(
        ("Pure noise, worst of 5: default; adaptive", "White", "Smoothed by 1 px", "By 2 px"),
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
    }

    def row(name, image):
        grey = eight_bits(image)
        jobs = {key: functools.partial(run, image, workers=1) for key, run in OURS.items()}
        jobs["scikit-image"] = functools.partial(feature.canny, grey)
        if "OpenCV, EDPF" in PEERS:
            jobs["EDPF"] = functools.partial(edpf, grey)
        times = best_times(jobs, 9 if image.size < 10**6 else 3, time.thread_time)
        return name, *(f"{1e3 * t:.1f} ({t / times['scikit-image']:.2f})" for t in times.values())

    cv2.setNumThreads(1)
    header = ("One thread, ms (over scikit-image's)", *OURS, *PEERS)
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


def print_labelled(score, folder):
    """Score on a folder of images with outlines."""
    cases = score.load(folder)
    for title, some, detectors in (
        ("2D", score.flat(cases), OURS | PEERS),
        ("3D", score.volumes(cases), OURS),
    ):
        if some:
            columns = [
                score.edges(lambda image, spacing, run=run: run(image, spacing=spacing), some)
                for run in detectors.values()
            ]
            rows = ((name, *(f"{each[name]:.3f}" for each in columns)) for name in columns[0])
            print_table((f"{folder.name}, {title}", *detectors), rows)
    print_steadiness(folder.name, [case.image for case in score.flat(cases)])


def print_bsds(folder):
    """Score on a folder of BSDS500's images and boundaries, by the `score.py` in it."""
    score = load_scorer(folder)
    data = score.load(folder)
    greys = [(255 * color.rgb2gray(rgb)).round().astype(np.uint8) for rgb, _ in data]
    edges = {f"{name}, grey": map(run, greys) for name, run in (OURS | PEERS).items()}
    for name, run in OURS.items():
        in_lab = functools.partial(run, channel_axis=-1, color_space="lab")
        edges[f'{name}, `"lab"`'] = map(in_lab, (rgb for rgb, _ in data))

    def row(name, found):
        results = zip(found, (truths for _, truths in data), strict=True)
        return name, *(f"{each:.3f}" for each in score.f_measure(results))

    print_table(("BSDS500", "F", "Precision", "Recall"), (row(*each) for each in edges.items()))
    print_steadiness("Photographs", greys)


if __name__ == "__main__":
    tables = {"noise": print_noise, "speed": print_speed, "phantoms": print_phantoms}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}")
    parser.add_argument("--labelled", type=Path, help="images with outlines, and their score.py")
    parser.add_argument("--dense", type=Path, help="more of those, for the same score.py")
    parser.add_argument("--bsds", type=Path, help=print_bsds.__doc__)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table called {unknown.pop()}")
    if arguments.dense and not arguments.labelled:
        parser.error("--dense needs --labelled, whose folder has the score.py")
    usual = [] if arguments.bsds or arguments.labelled else ["noise", "speed"]
    for table in arguments.tables or usual:
        tables[table]()
    for folder in filter(None, (arguments.dense, arguments.labelled)):
        print_labelled(load_scorer(arguments.labelled), folder)
    if arguments.bsds:
        print_bsds(arguments.bsds)
