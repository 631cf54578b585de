"""How good the edges are with no parameters, beside scikit-image and OpenCV.

    python benchmarks/quality.py [phantoms] [ct] [noise] [speed] [--bsds FOLDER]

With no names it prints all four, in about three minutes.
"""

import argparse
import sys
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


def opencv_median_rule(image):
    """Blur, and put the thresholds a third below and above the median, as is the custom."""
    grey = cv2.normalize(image, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    grey = cv2.GaussianBlur(grey, (5, 5), 0)
    median = float(np.median(grey))
    return cv2.Canny(grey, 0.67 * median, min(1.33 * median, 255)) > 0


def default_scikit_image(image):
    """Run it on the range 0 to 1, for which its defaults are made."""
    return feature.canny((image - image.min()) / np.ptp(image))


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
                    opencv_median_rule(image),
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
    peers = ("scikit-image, tuned", "scikit-image, defaults", "OpenCV, median rule")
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
        "Photograph, tiled to 2048²": np.tile(camera, (4, 4)),
        "Photograph, enlarged to 2048², with noise": noisy.astype(np.uint8),
        "CT, tiled to 2048²": np.tile(ct, (4, 4)),
        "Pure noise, 2048²": rng.integers(0, 256, (2048, 2048), np.uint8),
        "CT, 512²": ct,
    }

    def row(name, image):
        chosen = smoothedge.estimate_canny_parameters(image, size=7)
        fixed = {"low_threshold": chosen.low_threshold, "high_threshold": chosen.high_threshold}
        automatic, given = best_times(
            {
                "automatic": lambda: smoothedge.canny(image, workers=1),
                "fixed": lambda: smoothedge.canny(image, size=7, workers=1, **fixed),
            },
            repeats=15,
        ).values()
        return name, f"{1e3 * automatic:.1f}", f"{1e3 * given:.1f}", f"{automatic / given:.1f}"

    header = ("One thread", "Automatic (ms)", "Fixed, size 7 (ms)", "Ratio")
    print_table(header, (row(*each) for each in images.items()))


def print_bsds(folder):
    """Score on a `folder` of BSDS500's images and boundaries, with the `score.py` in it."""
    sys.path.insert(0, str(folder))
    import score

    data = score.load(folder)
    detectors = {
        'smoothedge, `color_space="lab"`': lambda rgb: smoothedge.canny(
            rgb, channel_axis=-1, color_space="lab"
        ),
        "smoothedge, grey": lambda rgb: smoothedge.canny(color.rgb2gray(rgb)),
        "scikit-image, defaults": lambda rgb: feature.canny(color.rgb2gray(rgb)),
        "OpenCV, median rule": lambda rgb: opencv_median_rule(color.rgb2gray(rgb)),
    }
    print_table(
        ("BSDS500, training images", "F", "Precision", "Recall"),
        (
            (name, *(f"{x:.3f}" for x in score.f_measure((run(rgb), t) for rgb, t in data)))
            for name, run in detectors.items()
        ),
    )


if __name__ == "__main__":
    tables = {
        "phantoms": print_phantoms,
        "ct": print_ct,
        "noise": print_noise,
        "speed": print_speed,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}")
    parser.add_argument("--bsds", type=Path, help=print_bsds.__doc__)
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table called {unknown.pop()}")
    for table in arguments.tables or ([] if arguments.bsds else tables):
        tables[table]()
    if arguments.bsds:
        print_bsds(arguments.bsds)
