"""Time smoothedge against its peers: ``python benchmarks/speed.py [TABLE ...]``.

Both sides get the same image and thread count, take turns, and keep their best time. Our
thresholds are scaled until both find about as many edge pixels. The tables are opencv, peers,
costs, memory and starts. To time AVX2 on a processor that has AVX-512, set::

    NUMBA_CPU_NAME=skylake NUMBA_CPU_FEATURES=+avx2,+fma,+bmi,+bmi2
    OPENCV_CPU_DISABLE=AVX512-SKX,AVX512F,AVX512-COMMON OPENCV_IPP=avx2
"""

import compileall
import os
import platform
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from importlib.metadata import version
from pathlib import Path

import cv2
import diplib
import numpy as np
import SimpleITK
from skimage import data, feature
from timing import best_times, print_table

import smoothedge
from smoothedge import opencv

SAMPLES = Path(smoothedge.__file__).with_name("sample_data")
#: OpenCV's thresholds, at Sobel's gain of 8.
LOW, HIGH = 50, 150
#: A portrait, a texture that is edges all over, and a photograph that is mostly smooth.
USUAL, BUSY, QUIET = "astronaut.png", "grass.png", "retina.jpg"


def photograph(name, rows, columns=None):
    """Tile a photograph in grey, mirrored so that the seams are no edges."""
    folder = SAMPLES if name == QUIET else Path(data.__file__).parent
    image = cv2.imread(str(folder / name), cv2.IMREAD_GRAYSCALE)
    columns = columns or rows
    return np.pad(image, [(0, rows), (0, columns)], "symmetric")[:rows, :columns].copy()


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
    for _ in range(12):
        high = (below + above) / 2
        below, above = (high, above) if call(high)().sum() > count else (below, high)
    return call(high)


def compare(ours, peer, repeats):
    """Return our time, the peer's and their ratio, as cells."""
    times = best_times({"ours": ours, "peer": peer}, repeats)
    ms = [f"{1e3 * times[side]:.3g}" for side in ("ours", "peer")]
    return *ms, f"{times['peer'] / times['ours']:.1f}×"


def blurred_canny(name, side=2048, threads=1):
    image = photograph(name, side)

    def peer():
        return cv2.Canny(cv2.GaussianBlur(image, (5, 5), 1), LOW, HIGH, L2gradient=True)

    cv2.setNumThreads(threads)
    return matched(image, np.count_nonzero(peer()), threads, size=7), peer


def bare_canny(name):
    image = photograph(name, 2048)

    def peer():
        return cv2.Canny(image, LOW, HIGH, L2gradient=True)

    return matched(image, np.count_nonzero(peer()), size=3), peer


def drop_in(name, l2):
    image = photograph(name, 480, 640)
    return [partial(each.Canny, image, LOW, HIGH, L2gradient=l2) for each in (opencv, cv2)]


def magnitude(name):
    image, mask = photograph(name, 2048), smoothedge.kernels.gradient_mask(5)
    along, across = mask.sum(axis=0), mask[:, 3] / mask[:, 3].sum()

    def peer():
        dx = cv2.sepFilter2D(image, cv2.CV_32F, along, across, borderType=cv2.BORDER_REPLICATE)
        dy = cv2.sepFilter2D(image, cv2.CV_32F, across, along, borderType=cv2.BORDER_REPLICATE)
        return cv2.magnitude(dx, dy)

    ours = partial(smoothedge.gradient_magnitude, image, size=5, workers=1)
    assert np.allclose(ours(), peer(), atol=1e-3)
    return ours, peer


def against_opencv():
    for job, calls, repeats in [
        ("Canny, 2048², size 7", blurred_canny, 15),
        ("The same on two threads each", partial(blurred_canny, threads=2), 15),
        ("Canny, 256², size 7", partial(blurred_canny, side=256), 200),
        ("Canny, 2048², size 3, against no blur", bare_canny, 10),
        ("`opencv.Canny`, 640×480", partial(drop_in, l2=False), 100),
        ("The same with `L2gradient`", partial(drop_in, l2=True), 100),
        ("Gradient magnitude, 2048², size 5", magnitude, 10),
    ]:
        usual, busy, quiet = (compare(*calls(name), repeats) for name in (USUAL, BUSY, QUIET))
        cv2.setNumThreads(1)
        yield job, *usual, busy[-1], quiet[-1]


def against_others():
    image = photograph(USUAL, 2048)
    scikit = partial(feature.canny, image, 1, LOW, HIGH)
    ours = matched(image, scikit().sum(), size=7)
    yield "Canny, 2048², size 7", "scikit-image", *compare(ours, scikit, 3)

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
        yield "Canny, 128³ `float32`, size 7", name, *compare(ours, peer, 3)


def costs():
    image = photograph(USUAL, 2048)
    fixed = {"low_threshold": LOW / 8, "high_threshold": HIGH / 8, "workers": 1}

    def canny(image, **options):
        return partial(smoothedge.canny, image, **(fixed | options))

    def row(job, call, repeats=10):
        times = best_times({"job": call, "plain": canny(image)}, repeats)
        return job, f"{1e3 * times['job']:.3g}", f"{times['job'] / times['plain']:.1f}×"

    noise = np.random.default_rng(0).integers(0, 256, image.shape, np.uint8)
    yield row("No pixel above the thresholds", canny(image, low_threshold=1e3, high_threshold=1e3))
    yield row("Edges everywhere (noise)", canny(noise, low_threshold=2, high_threshold=45))
    yield row("`int16`", canny(image.astype(np.int16)))
    yield row("`float32`", canny(image.astype(np.float32)))
    yield row('`kernel="isotropic"`', canny(image, kernel="isotropic"))
    yield row("Size 131", canny(image, size=131, low_threshold=1, high_threshold=3), 5)
    yield row("Automatic parameters", canny(image, low_threshold=None, high_threshold=None), 5)
    yield row("Ten times the pixels", canny(photograph(USUAL, 6476)), 5)


def memory():
    for name, image in [
        ("4096² `uint8`", photograph(USUAL, 4096)),
        ("4096² `float32`, all edges", np.random.default_rng(0).random((4096, 4096), "f4") * 255),
        ("256³ `float32`", brain(256)),
    ]:
        cells = []
        for thresholds in ({"high_threshold": 10}, {}):
            smoothedge.canny(image, **thresholds)
            tracemalloc.start()
            edges = smoothedge.canny(image, **thresholds)
            cells.append(f"{(tracemalloc.get_traced_memory()[1] - edges.nbytes) / image.size:.2f}")
            tracemalloc.stop()
        yield name, *cells


def starts():
    """Time whole processes, with the bytecode that an installation has."""
    compileall.compile_dir(SAMPLES.parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/image.npy", photograph(USUAL, 512))
        cv2.imwrite(f"{folder}/image.png", photograph(USUAL, 512))

        def python(*arguments, **variables):
            command, environment = [sys.executable, *arguments], os.environ | variables
            return partial(subprocess.run, command, cwd=folder, env=environment, check=True)

        def script(module, function, arguments):
            call = f"{module}.{function}(numpy.load('image.npy'), {arguments})"
            return python("-c", f"import numpy, {module}; {call}")

        scan = str(SAMPLES / "ct_abdomen.dcm")
        detect = "-m", "smoothedge", "detect", "-o", "out", "--quiet", "--force"
        runs = {
            "A script with one `cv2.Canny`": script("cv2", "Canny", "50, 150"),
            "With `canny` and thresholds": script("smoothedge", "canny", "high_threshold=19"),
            "With `opencv.Canny`": script("smoothedge.opencv", "Canny", "50, 150"),
            "`smoothedge detect` on one PNG": python(*detect, "image.png"),
        }
        times = best_times(runs, 4)
        box = (
            f"import numpy, smoothedge as se; ct = se.io.read({scan!r}).data; "
            "se.measure_objects(se.segment(ct, box=numpy.s_[158:235, 285:352]), ct)"
        )
        for name, arguments in {
            "`detect` on the CT, with nothing compiled": (*detect, scan),
            "A first box, outlined and measured, with nothing compiled": ("-c", box),
        }.items():
            start = time.perf_counter()
            python(*arguments, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))()
            times[name] = time.perf_counter() - start
        for name, seconds in times.items():
            yield name, f"{seconds:.2f}", f"{seconds / next(iter(times.values())):.1f}×"


TABLES = {
    "opencv": (
        ["Job", "ms", "OpenCV's ms", "Speed-up", "On grass", "On the retina"],
        against_opencv,
    ),
    "peers": (["Job", "Peer", "ms", "Peer's ms", "Speed-up"], against_others),
    "costs": (["Change", "ms", "Time"], costs),
    "memory": (["Canny on", "Given thresholds", "Automatic"], memory),
    "starts": (["Run", "Seconds", "Time of OpenCV's script"], starts),
}


def main():
    cv2.setNumThreads(1)
    diplib.SetNumberOfThreads(1)
    SimpleITK.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    packages = ", ".join(f"{name} {version(name)}" for name in ["numba", "scikit-image", "diplib"])
    print(f"{platform.machine()}, {os.cpu_count()} cores; {packages}, OpenCV {cv2.__version__}\n")
    for name in sys.argv[1:] or TABLES:
        header, rows = TABLES[name]
        print_table(header, rows())


if __name__ == "__main__":
    main()
