"""The drop-in modules against their peers: agreement on real images, and a video stage's cost.

    python benchmarks/dropin.py [agreement] [speed] [memory] [--images FOLDER]

Agreement uses the samples, the photographs that ship with scikit-image, and those in FOLDER.
"""

import argparse
import tracemalloc
from pathlib import Path

import cv2
import numpy as np
import skimage.data
import skimage.feature
import skimage.io
from timing import best_times, print_table

import smoothedge
from smoothedge import compat, opencv

SAMPLES = Path(smoothedge.__file__).with_name("sample_data")
PHOTOGRAPHS = (
    "astronaut.png brick.png chelsea.png clock_motion.png coffee.png coins.png grass.png "
    "gravel.png hubble_deep_field.jpg ihc.png microaneurysms.png moon.png motorcycle_left.png "
    "page.png rocket.jpg text.png"
)


def f_score(ours, theirs):
    """Return the F-score with a tolerance of 1.5 pixels, which is the 3×3 neighbourhood."""
    ours, theirs = ours > 0, theirs > 0
    if not (ours.any() and theirs.any()):
        return float(ours.any() == theirs.any())
    precision, recall = (
        cv2.dilate(other.view(np.uint8), None)[one].mean()
        for one, other in ((ours, theirs), (theirs, ours))
    )
    return 2 * precision * recall / (precision + recall or 1)


def real_images(folders):
    """Return 8-bit images by name, in BGR if they have colour."""
    paths = [SAMPLES / name for name in ("camera.png", "cell.png", "retina.jpg")]
    paths += [Path(skimage.data.__file__).with_name(name) for name in PHOTOGRAPHS.split()]
    paths += [path for folder in folders for path in sorted(folder.glob("*.[jp][pn]g"))]
    images = {path.name: cv2.imread(str(path), cv2.IMREAD_ANYCOLOR) for path in paths}
    images = {name: image for name, image in images.items() if image is not None}
    ct = np.squeeze(smoothedge.io.read(SAMPLES / "ct_abdomen.dcm").data)
    brain = np.asarray(smoothedge.io.read(SAMPLES / "mri_brain.nii.gz").data)
    for name, scan in (("CT", ct.clip(-160, 240)), ("MRI", brain[len(brain) // 2])):
        images[name] = cv2.normalize(scan.astype(float), None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)
    return images


def grey(image):
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def oval(image):
    y, x = np.ogrid[-1 : 1 : image.shape[0] * 1j, -1 : 1 : image.shape[1] * 1j]
    return y**2 + x**2 < 0.8


# Each call is run with `canny` as ours and as the peer's. `grey` and `bgr` are one image.
OPENCV_CALLS = {
    "grey, 100, 200": lambda canny, im: canny(grey(im), 100, 200),
    "grey, 50, 150": lambda canny, im: canny(grey(im), 50, 150),
    "grey, 10, 30": lambda canny, im: canny(grey(im), 10, 30),
    "grey, 50, 150, L2gradient=True": lambda canny, im: canny(grey(im), 50, 150, L2gradient=True),
    "blurred, 30, 90": lambda canny, im: canny(cv2.GaussianBlur(grey(im), (5, 5), 1), 30, 90),
    "bgr, 100, 200": lambda canny, im: canny(im, 100, 200),
    "bgr, 50, 150, L2gradient=True": lambda canny, im: canny(im, 50, 150, L2gradient=True),
    "grey, 600, 1800, apertureSize=5": lambda canny, im: canny(grey(im), 600, 1800, None, 5),
    "grey, 8000, 24000, apertureSize=7": lambda canny, im: canny(grey(im), 8000, 24000, None, 7),
    "dx, dy, 100, 200": lambda canny, im: canny(*cv2.spatialGradient(grey(im)), 100, 200),
}
SKIMAGE_CALLS = {
    "grey": lambda canny, im: canny(im),
    "grey / 255": lambda canny, im: canny(im / 255),
    "uint16": lambda canny, im: canny(im * np.uint16(257)),
    "grey, sigma=0.5": lambda canny, im: canny(im, 0.5),
    "grey, sigma=2": lambda canny, im: canny(im, 2),
    "grey, sigma=3": lambda canny, im: canny(im, 3),
    "grey, sigma=5": lambda canny, im: canny(im, 5),
    "grey, 2, 5, 15": lambda canny, im: canny(im, 2, 5, 15),
    "grey, mask=oval": lambda canny, im: canny(im, mask=oval(im)),
    "grey, 2, 0.8, 0.9, use_quantiles=True": lambda canny, im: canny(im, 2, 0.8, 0.9, None, True),
    'grey, mode="wrap"': lambda canny, im: canny(im, mode="wrap"),
    "grey, cval=1": lambda canny, im: canny(im, cval=1),
}


def agreement(folders):
    images = real_images(folders)
    greys = {name: grey(image) for name, image in images.items()}

    def rows(calls, ours, theirs, images, target):
        for label, call in calls.items():
            scores = {n: f_score(call(ours, im), call(theirs, im)) for n, im in images.items()}
            worst, values = min(scores, key=scores.get), np.array(list(scores.values()))
            below = f"{np.count_nonzero(values < target)} of {len(values)}"
            yield f"`{label}`", f"{np.median(values):.3f}", f"{scores[worst]:.3f} ({worst})", below

    for *job, target in (
        (OPENCV_CALLS, opencv.Canny, cv2.Canny, images, 0.9),
        (SKIMAGE_CALLS, compat.canny, skimage.feature.canny, greys, 0.95),
    ):
        print_table(("Arguments", "Median F", "Lowest F", f"Below {target}"), rows(*job, target))


def clip(name, count=4):
    """Return 1080p frames that pan over a tiled photograph, with a camera's noise."""
    image = cv2.imread(str(Path(skimage.data.__file__).with_name(name)))
    wall = np.pad(image, [(0, 1100), (0, 1940), (0, 0)], "symmetric")
    noise = np.random.default_rng(0).normal(0, 2, (1100, 1940, 3))
    return [
        (wall[:1080, k : k + 1920] + noise[4 * k : 4 * k + 1080, :1920]).clip(0, 255).astype("u1")
        for k in range(count)
    ]


def opencv_stage(low, high, l2):
    """Return OpenCV's three steps, with their buffers reused as ours are."""
    flat, blurred = np.empty((2, 1080, 1920), np.uint8)

    def stage(frame, dst):
        cv2.GaussianBlur(cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY, flat), (5, 5), 1, blurred)
        return cv2.Canny(blurred, low, high, dst, 3, l2)

    return stage


def speed_row(frames, thresholds, l2):
    ours, edges = opencv.EdgeStage(*thresholds, L2gradient=l2), np.empty((1080, 1920), np.uint8)
    density = np.mean(ours(frames[0]) > 0)
    theirs = opencv_stage(*ours.thresholds, l2)

    def play(stage):
        # Long enough to hold one of the estimates that automatic thresholds repeat.
        return lambda: [stage(frames[k % len(frames)], edges) for k in range(60)]

    times = best_times({"ours": play(ours), "theirs": play(theirs)}, repeats=3)
    return (
        f"{density:.1%} / {np.mean(theirs(frames[0], None) > 0):.1%}",
        *(f"{times[side] / 60 * 1e3:.2f}" for side in ("ours", "theirs")),
        f"{times['theirs'] / times['ours']:.2f}×",
    )


def speed():
    cases = {
        "50, 150": ((50, 150), False),
        "50, 150, L2": ((50, 150), True),
        "automatic": ((), True),
    }

    def rows():
        for name in ("astronaut.png", "coffee.png"):
            frames = clip(name)
            for threads in sorted({1, cv2.getNumberOfCPUs()}):
                cv2.setNumThreads(threads)
                for label, case in cases.items():
                    yield name, threads, label, *speed_row(frames, *case)

    header = "1080p BGR", "Threads", "Thresholds", "Edge pixels, ours / OpenCV"
    print_table((*header, "EdgeStage, ms", "OpenCV, ms", "Ratio"), rows())


def memory():
    import psutil

    frames, stage, edges = clip("astronaut.png"), opencv.EdgeStage(), None

    def rows():
        nonlocal edges
        for count in range(1, 10_001):
            edges = stage(frames[count % len(frames)], edges)
            if count == 1:
                tracemalloc.start()
            if count in (100, 1000, 5000, 10_000):
                sizes = psutil.Process().memory_info().rss, tracemalloc.get_traced_memory()[0]
                yield count, *(f"{size / 2**20:.2f}" for size in sizes)
        tracemalloc.stop()

    print_table(("1080p frames", "Resident, MiB", "Allocated since the first, MiB"), rows())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help="agreement, speed or memory; the default is all")
    parser.add_argument(
        "--images", type=Path, action="append", default=[], help="a folder of JPEG and PNG images"
    )
    options = parser.parse_args()
    parts = {"agreement": lambda: agreement(options.images), "speed": speed, "memory": memory}
    for part in options.parts or parts:
        if part not in parts:
            parser.error(f"{part!r} is none of {', '.join(parts)}")
        parts[part]()
