"""The drop-in modules against their peers: speed, and agreement on real images.

    python benchmarks/dropin.py [filters] [video] [agreement] [memory] [--images FOLDER]

The first two run by default. Agreement uses the samples, the photographs that ship with
scikit-image, and those in FOLDER.
"""

import argparse
import time
import tracemalloc
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import skimage.data
import skimage.feature
import skimage.filters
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
    """Return the F score of two masks, counting only the very same pixels."""
    total = np.count_nonzero(ours) + np.count_nonzero(theirs)
    return 2 * np.count_nonzero(ours & theirs) / total if total else 1.0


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
    "grey, 10, 30, L2gradient=True": lambda canny, im: canny(grey(im), 10, 30, L2gradient=True),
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
    greys = [grey(image) for image in images.values()]

    def identical():
        for label, call in OPENCV_CALLS.items():
            pairs = ((call(opencv.Canny, im), call(cv2.Canny, im)) for im in images.values())
            yield f"`{label}`", f"{sum(np.array_equal(*pair) for pair in pairs)} of {len(images)}"

    def scores():
        for label, call in SKIMAGE_CALLS.items():
            found = [
                f_score(call(compat.canny, im), call(skimage.feature.canny, im)) for im in greys
            ]
            yield f"`{label}`", f"{np.median(found):.3f}", f"{min(found):.3f}"

    print_table(("Arguments", "Images with identical edges"), identical())
    print_table(("Arguments", "Median F", "Lowest F"), scores())


# Each call is run with `module` as ours and as the peer's.
FILTER_CALLS = {
    "Sobel(grey, CV_16S, 1, 0)": lambda module, im: module.Sobel(im["grey"], cv2.CV_16S, 1, 0),
    "Sobel(bgr, CV_16S, 1, 0)": lambda module, im: module.Sobel(im["bgr"], cv2.CV_16S, 1, 0),
    "Sobel(grey, CV_64F, 1, 0)": lambda module, im: module.Sobel(im["grey"], cv2.CV_64F, 1, 0),
    "Scharr(floats, -1, 1, 0)": lambda module, im: module.Scharr(im["floats"], -1, 1, 0),
    "Laplacian(grey, CV_16S)": lambda module, im: module.Laplacian(im["grey"], cv2.CV_16S),
    "spatialGradient(grey)": lambda module, im: module.spatialGradient(im["grey"]),
    "Canny(bgr, 50, 150)": lambda module, im: module.Canny(im["bgr"], 50, 150),
    "sobel(grey)": lambda module, im: module.sobel(im["grey"]),
    "scharr(floats)": lambda module, im: module.scharr(im["floats"]),
    "farid(grey)": lambda module, im: module.farid(im["grey"]),
}


def filters():
    cv2.setNumThreads(1)
    (bgr,) = clip("astronaut.png", 1)
    images = {"bgr": bgr, "grey": grey(bgr), "floats": grey(bgr) / np.float32(255)}

    def row(label, peer, ours, theirs):
        # `compat` has no argument for threads, so compare the time of all threads together.
        times = best_times(
            {"ours": ours, "theirs": theirs}, 10 if peer == "OpenCV" else 3, time.process_time
        )
        ms = [f"{1e3 * times[side]:.3g}" for side in ("ours", "theirs")]
        return f"`{label}`", peer, *ms, f"{times['theirs'] / times['ours']:.1f}×"

    def rows():
        for label, call in FILTER_CALLS.items():
            of_opencv = hasattr(opencv, label.partition("(")[0])
            modules = (opencv, cv2) if of_opencv else (compat, skimage.filters)
            calls = (partial(call, module, images) for module in modules)
            yield row(label, "OpenCV" if of_opencv else "scikit-image", *calls)
        calls = (partial(each.canny, images["grey"]) for each in (compat, skimage.feature))
        yield row("canny(grey)", "scikit-image", *calls)

    print_table(("Call", "Peer", "ms", "Peer's ms", "Speed-up"), rows())


def clip(name, count=4):
    """Return 1080p frames that pan over a tiled photograph, with a camera's noise."""
    image = cv2.imread(str(Path(skimage.data.__file__).with_name(name)))
    wall = np.pad(image, [(0, 1100), (0, 1940), (0, 0)], "symmetric")
    noise = np.random.default_rng(0).normal(0, 2, (1100, 1940, 3))
    return [
        (wall[:1080, k : k + 1920] + noise[4 * k : 4 * k + 1080, :1920]).clip(0, 255).astype("u1")
        for k in range(count)
    ]


def opencv_stage(low, high, l2, colour):
    """Return OpenCV's steps, in colour or in grey, with their buffers reused as ours are."""
    flat = np.empty((1080, 1920), np.uint8)
    blurred = np.empty((1080, 1920, 3 if colour else 1), np.uint8)

    def stage(frame, dst):
        source = frame if colour else cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY, flat)
        cv2.GaussianBlur(source, (5, 5), 1, blurred)
        return cv2.Canny(blurred, low, high, dst, 3, l2)

    return stage


def speed_up(frames, thresholds, options):
    ours, edges = opencv.EdgeStage(*thresholds, **options), np.empty((1080, 1920), np.uint8)
    ours(frames[0])
    l2, colour = (options.get(name, not thresholds) for name in ("L2gradient", "color"))
    theirs = opencv_stage(*ours.thresholds, l2, colour)
    # Automatic thresholds are estimated again once in 60 frames.
    counts = {"ours": len(frames) if thresholds else 60, "theirs": len(frames)}

    def play(stage, count):
        return lambda: [stage(frames[k % len(frames)], edges) for k in range(count)]

    times = best_times({"ours": play(ours, counts["ours"]), "theirs": play(theirs, len(frames))}, 3)
    mine, peers = (times[side] / count for side, count in counts.items())
    return f"{1e3 * mine:.1f}", f"{peers / mine:.1f}×"


def video():
    frames = clip("astronaut.png")

    def rows():
        for label, *case in [
            ("50, 150", (50, 150), {}),
            ("50, 150, `L2gradient`", (50, 150), {"L2gradient": True}),
            ("Automatic, in colour", (), {}),
            ("Automatic, `color=False`", (), {"color": False}),
        ]:
            cells = [label]
            for threads in (1, 2):
                cv2.setNumThreads(threads)
                cells += speed_up(frames, *case)
            yield cells

    print_table(("Thresholds", "ms a frame", "Speed-up", "On two threads", "Speed-up"), rows())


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
    parser.add_argument("parts", nargs="*", help="filters, video, agreement or memory")
    parser.add_argument(
        "--images", type=Path, action="append", default=[], help="a folder of JPEG and PNG images"
    )
    options = parser.parse_args()
    parts = {
        "filters": filters,
        "video": video,
        "agreement": partial(agreement, options.images),
        "memory": memory,
    }
    for part in options.parts or ["filters", "video"]:
        if part not in parts:
            parser.error(f"{part!r} is none of {', '.join(parts)}")
        parts[part]()
