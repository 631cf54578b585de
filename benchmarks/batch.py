"""`smoothedge detect` on a folder of PNG files, against a plain OpenCV loop.

Both run as whole processes, start-up included, with fixed thresholds and no previews.
Usage: python benchmarks/batch.py [NUMBER_OF_FILES]
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.resources import files
from pathlib import Path

import cv2
import numpy as np
from timing import best_times, print_table

# Sobel's taps have a gain of 8, so both sides get the same kernel and the same thresholds.
LOW, HIGH = 6, 15
OPENCV_LOOP = f"""
import pathlib, sys, cv2
source, target, threads = pathlib.Path(sys.argv[1]), pathlib.Path(sys.argv[2]), int(sys.argv[3])
cv2.setNumThreads(threads)
target.mkdir()
for path in sorted(source.iterdir()):
    image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
    cv2.imwrite(str(target / path.name), cv2.Canny(image, {8 * LOW}, {8 * HIGH}, L2gradient=True))
"""
DETECT = [sys.executable, "-m", "smoothedge", "detect", "--quiet"]
FIXED = ["--size", "3", "--low", str(LOW), "--high", str(HIGH), "--no-preview"]
SAMPLES = files("smoothedge") / "sample_data"
# A child's peak includes that of the process that started it, so a small one stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_photographs(folder: Path, count: int) -> None:
    """Write grey files of one megapixel, each another cut of a tiled photograph."""
    folder.mkdir()
    tiled = np.tile(cv2.imread(str(SAMPLES / "camera.png"), cv2.IMREAD_GRAYSCALE), (3, 3))
    for number in range(count):
        top, left = 7 * number % 512, 13 * number % 512
        cv2.imwrite(str(folder / f"{number:04}.png"), tiled[top : top + 1000, left : left + 1000])


def run(command: list[str | Path], output: Path) -> str:
    """Run a command that writes to `output`, from scratch."""
    shutil.rmtree(output, ignore_errors=True)
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def edge_share(folder: Path) -> str:
    """Return the share of edge pixels in the first result."""
    return f"{np.mean(cv2.imread(str(min(folder.glob('*.png'))), cv2.IMREAD_GRAYSCALE) > 0):.1%}"


def speed(source: Path, ours: Path, theirs: Path, cores: int) -> list[object]:
    """Return a row of the table of speeds."""
    detect = [*DETECT, source, "-o", ours, *FIXED, "--jobs", str(cores)]
    loop = [sys.executable, "-c", OPENCV_LOOP, source, theirs, str(cores)]
    jobs = {"ours": lambda: run(detect, ours), "OpenCV": lambda: run(loop, theirs)}
    times = best_times(jobs, repeats=2)
    return [
        cores,
        f"{times['ours']:.1f} s",
        f"{times['OpenCV']:.1f} s",
        f"{times['OpenCV'] / times['ours']:.2f}×",
        f"{edge_share(ours)} and {edge_share(theirs)}",
    ]


def memory(inputs: list[Path], output: Path) -> list[object]:
    """Return a row of the table of peak memory."""
    peak = int(run([sys.executable, "-c", PEAK, *DETECT, *inputs, "-o", output, *FIXED], output))
    return [len(inputs), f"{peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MiB"]


def main(count: int = 200) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source, ours, theirs = (Path(scratch, name) for name in ("in", "ours", "theirs"))
        write_photographs(source, count)
        usable = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
        print(f"{count} PNG files of 1 megapixel\n")
        print_table(
            ["Cores", "smoothedge detect", "OpenCV loop", "Speed-up", "Edge pixels"],
            (speed(source, ours, theirs, cores) for cores in sorted({1, usable})),
        )
        if sys.platform != "win32":
            paths = sorted(source.iterdir())
            rows = (memory(paths[:number], ours) for number in (max(1, count // 10), count))
            print_table(["Files", "Peak memory"], rows)
        commands = {
            "detect --help": [*DETECT, "--help"],
            "detect camera.png": [*DETECT, str(SAMPLES / "camera.png"), "-o", ours],
            "detect ct_abdomen.dcm": [*DETECT, str(SAMPLES / "ct_abdomen.dcm"), "-o", ours],
            "python -c 'import cv2'": [sys.executable, "-c", "import cv2"],
        }
        times = best_times({name: functools.partial(run, c, ours) for name, c in commands.items()})
        print_table(["Command", "Time"], ([f"`{name}`", f"{t:.2f} s"] for name, t in times.items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
