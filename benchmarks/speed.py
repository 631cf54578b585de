"""Time smoothedge against its peers: ``python benchmarks/speed.py``.

Both sides get the same image and thread count, take turns, and keep their best time. Our
thresholds are scaled until both find about as many edge pixels.
"""

import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from importlib.metadata import version
from pathlib import Path

import cv2
import diplib
import numpy as np
import SimpleITK
from scipy import ndimage
from skimage import feature
from timing import best_times, print_table

import smoothedge

SAMPLES = Path(smoothedge.__file__).with_name("sample_data")
#: OpenCV's thresholds, at Sobel's gain of 8.
LOW, HIGH = 50, 150


def photograph(side, name="camera.png"):
    """Tile a sample, mirrored so that the seams are no edges."""
    image = cv2.imread(str(SAMPLES / name), cv2.IMREAD_GRAYSCALE)
    if side < min(image.shape):
        top, left = ((length - side) // 2 for length in image.shape)
        return image[top : top + side, left : left + side].copy()
    return np.pad(image, [(0, side - length) for length in image.shape], "symmetric")


def brain(side):
    """Cut a cube from the MRI, mirrored where it is too short."""
    volume = smoothedge.io.read(SAMPLES / "mri_brain.nii.gz").data.astype(np.float32)
    volume = np.pad(volume, [((max(side - n, 0) + 1) // 2,) * 2 for n in volume.shape], "symmetric")
    return volume[tuple(slice((n - side) // 2, (n + side) // 2) for n in volume.shape)].copy()


def matched(image, count, workers=1, **options):
    """Return our Canny call with the thresholds that give about `count` edge pixels."""

    def call(high):
        thresholds = {"low_threshold": high * LOW / HIGH, "high_threshold": high}
        return lambda: smoothedge.canny(image, workers=workers, **thresholds, **options)

    below, above = 0.0, float(np.ptp(image))
    for _ in range(14):
        high = (below + above) / 2
        below, above = (high, above) if call(high)().sum() > count else (below, high)
    return call(high)


def blur_and_canny(image):
    return lambda: cv2.Canny(cv2.GaussianBlur(image, (5, 5), 1), LOW, HIGH, L2gradient=True)


def compare(job, ours, peer_name, peer, target, repeats=100):
    times = best_times({"ours": ours, "peer": peer}, repeats)
    ms = [f"{1e3 * times[side]:.3g}" for side in ("ours", "peer")]
    return job, ms[0], peer_name, ms[1], f"{times['peer'] / times['ours']:.1f}×", target


def against_opencv(job, image, target, threads=1, repeats=100):
    cv2.setNumThreads(threads)
    peer = blur_and_canny(image)
    ours = matched(image, np.count_nonzero(peer()), threads, size=7)
    row = compare(job, ours, "OpenCV blur + Canny", peer, target, repeats)
    cv2.setNumThreads(1)
    return row


def peers():
    image = photograph(2048)
    yield against_opencv("Canny, 2048², size 7", image, "4×")
    yield against_opencv("The same on two threads", image, "3×", threads=2)
    yield against_opencv("The same on the retina, one thread", photograph(2048, "retina.jpg"), "")
    yield against_opencv("Canny, 256²", photograph(256), "1×", repeats=500)

    def scikit():
        return feature.canny(image, 1, LOW, HIGH)

    ours = matched(image, scikit().sum(), size=7)
    yield compare("Canny, 2048², size 7", ours, "scikit-image", scikit, "50×", 7)

    def bare():
        return cv2.Canny(image, LOW, HIGH, L2gradient=True)

    ours = matched(image, np.count_nonzero(bare()), size=3)
    yield compare("Canny, 2048², size 3", ours, "OpenCV Canny alone", bare, "2×")

    mask = smoothedge.kernels.gradient_mask(5)
    along, across = mask.sum(axis=0), mask[:, 3] / mask[:, 3].sum()

    def magnitude():
        dx = cv2.sepFilter2D(image, cv2.CV_32F, along, across, borderType=cv2.BORDER_REPLICATE)
        dy = cv2.sepFilter2D(image, cv2.CV_32F, across, along, borderType=cv2.BORDER_REPLICATE)
        return cv2.magnitude(dx, dy)

    def our_magnitude():
        return smoothedge.gradient_magnitude(image, size=5, workers=1)

    assert np.allclose(our_magnitude(), magnitude(), atol=1e-3)
    yield compare("Gradient magnitude, 2048², size 5", our_magnitude, "OpenCV", magnitude, "3×")

    volume = brain(128)
    itk_volume = SimpleITK.GetImageFromArray(volume)
    high = float(np.ptp(volume)) / 25

    def itk():
        return SimpleITK.CannyEdgeDetection(itk_volume, high * LOW / HIGH, high, [1.0] * 3)

    def dip():
        return diplib.Canny(volume, [1.0], LOW / HIGH, 0.9, "all")

    for name, peer, count in [
        ("SimpleITK", itk, np.count_nonzero(SimpleITK.GetArrayFromImage(itk()))),
        ("DIPlib", dip, np.count_nonzero(dip())),
    ]:
        ours = matched(volume, count, size=7)
        yield compare("Canny, 128³ float32, size 7", ours, name, peer, "15×", 7)


def costs():
    image = photograph(2048)
    fixed = {"low_threshold": LOW / 8, "high_threshold": HIGH / 8, "workers": 1}
    nothing = {"low_threshold": 1e3, "high_threshold": 1e3}

    def canny(image, **options):
        return lambda: smoothedge.canny(image, **(fixed | options))

    def magnitude(image, **options):
        return lambda: smoothedge.gradient_magnitude(image, size=7, workers=1, **options)

    def row(job, call, base_name, base, target):
        times = best_times({"job": call, "base": base}, 30)
        ratio = times["job"] / times["base"]
        return job, f"{1e3 * times['job']:.3g}", base_name, f"{ratio:.1f}×", target

    for dtype in ("uint8", "int16", "float32"):
        for name, job in {"Canny": canny, "magnitude": magnitude}.items():
            calls = [job(image.astype(dtype), kernel=each) for each in ("isotropic", "separable")]
            yield row(f"`isotropic` {name}, `{dtype}`", calls[0], "`separable`", calls[1], "2×")
    plain = canny(image)
    yield row("No pixel above the thresholds", canny(image, **nothing), "The photograph", plain, "")
    automatic = canny(image, low_threshold=None, high_threshold=None)
    yield row("Automatic parameters", automatic, "Fixed ones", plain, "4×")
    yield row("Ten times the pixels", canny(photograph(6476)), "2048²", plain, "10×")
    yield row("Size 131", canny(image, size=131, low_threshold=1), "Size 7", plain, "")

    def all_edges(side):
        noise = np.random.default_rng(0).integers(0, 256, (side, side), np.uint8)
        return canny(noise, low_threshold=0.5, high_threshold=45)

    yield row("All edges (noise)", all_edges(2048), "The photograph", plain, "")
    yield row("All edges, ten times the pixels", all_edges(6476), "2048²", all_edges(2048), "10×")


def memory():
    """Numba allocates nothing on this path, so tracemalloc sees every buffer."""
    noise = ndimage.uniform_filter(np.random.default_rng(0).random((4096, 4096), np.float32), 2)
    for name, image in [
        ("4096² uint8", photograph(4096)),
        ("4096² float32, all edges", noise * 1000),
        ("256³ float32", brain(256)),
    ]:
        for label, thresholds in [("fixed", {"high_threshold": 10}), ("automatic", {})]:
            smoothedge.canny(image, **thresholds)
            tracemalloc.start()
            edges = smoothedge.canny(image, **thresholds)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield f"Canny, {name}, {label}", f"{(peak - edges.nbytes) / image.size:.2f}", "3"


def starts():
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}

        def seconds(run):
            command = [
                "detect",
                str(SAMPLES / "ct_abdomen.dcm"),
                "-o",
                f"{folder}/{run}",
                "--quiet",
            ]
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "smoothedge", *command], env=environment, check=True
            )
            return time.perf_counter() - start

        yield "First ever, with compilation", f"{seconds('cold'):.1f}", "10"
        yield "Later", f"{min(map(seconds, range(5))):.2f}", "1.5"


def main():
    cv2.setNumThreads(1)
    diplib.SetNumberOfThreads(1)
    SimpleITK.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    packages = ", ".join(f"{name} {version(name)}" for name in ["numba", "scikit-image", "diplib"])
    print(f"{platform.machine()}, {os.cpu_count()} cores; {packages}, OpenCV {cv2.__version__}\n")
    print_table(["Job", "ms", "Peer", "Peer's ms", "Speed-up", "Goal"], peers())
    print_table(["Job", "ms", "Compared with", "Time", "Goal, at most"], costs())
    print_table(["Job", "Bytes a pixel beyond input and output", "Goal, at most"], memory())
    print_table(["`smoothedge detect` on the CT", "Seconds", "Goal, at most"], starts())


if __name__ == "__main__":
    main()
