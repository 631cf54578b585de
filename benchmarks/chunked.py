"""Dask arrays against arrays in memory.

python benchmarks/chunked.py             time, on the same cores
python benchmarks/chunked.py --large     memory and time from Zarr to Zarr, 0.4 and 4 GiB

The large run needs about 8 GiB in the temporary folder, and frees it.
"""

import argparse
import contextlib
import functools
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
from scipy import fft, ndimage
from timing import best_times, print_table

import smoothedge

WAYS = ("threads", "distributed", "command")
GIVEN = {"size": 7, "low_threshold": 4.0, "high_threshold": 10.0}
QUANTILES = {"low_threshold": 0.8, "high_threshold": 0.95, "threshold_units": "quantile"}


@functools.cache
def pattern(ndim):
    """Return blobs of every contrast in noise. They repeat, so their edges cross every face."""
    side = {2: 2000, 3: 200}[ndim]
    rng = np.random.default_rng(0)

    def field(sigma):
        spectrum = fft.rfftn(rng.standard_normal((side,) * ndim, np.float32))
        smooth = fft.irfftn(ndimage.fourier_gaussian(spectrum, sigma, n=side))
        return smooth / smooth.std()

    blobs = (field(8) > 0.5) * (30 + 15 * field(16))
    return (80 + blobs + rng.normal(0, 6, blobs.shape)).clip(0, 255).astype(np.uint8)


def piece(box):
    """Return a box of the endless pattern."""
    values = pattern(len(box))
    for axis, (start, stop) in enumerate(box):
        values = values.take(range(start, stop), axis, mode="wrap")
    return values


def time_rows():
    """Both sides start from an array in memory, and end with one."""
    cases = [
        ((384,) * 3, "uint8", (128,) * 3, smoothedge.canny, GIVEN),
        ((384,) * 3, "uint8", (64,) * 3, smoothedge.canny, GIVEN),
        ((384,) * 3, "uint16", (128,) * 3, smoothedge.canny, {}),
        ((256,) * 3, "uint16", (128,) * 3, smoothedge.canny, QUANTILES),
        ((8192,) * 2, "uint8", (2048,) * 2, smoothedge.canny, GIVEN),
        ((384,) * 3, "uint8", (128,) * 3, smoothedge.gradient_magnitude, {"size": 7}),
    ]
    for shape, dtype, chunks, function, options in cases:
        image = piece([(0, length) for length in shape]).astype(dtype)
        lazy = da.from_array(image, chunks=chunks, name=False)
        jobs = {
            "memory": lambda f=function, image=image, options=options: f(image, **options),
            "chunked": lambda f=function, lazy=lazy, options=options: f(lazy, **options).compute(),
        }
        assert np.array_equal(jobs["memory"](), jobs["chunked"]())
        times = best_times(jobs, repeats=3)
        kind = "automatic" if not options else "quantiles" if options is QUANTILES else "given"
        yield (
            f"`{function.__name__}`" + (f", {kind}" if function is smoothedge.canny else ""),
            f"{shape[0]}{'²³'[len(shape) - 2]} {dtype}",
            f"{chunks[0]}{'²³'[len(shape) - 2]}",
            f"{times['memory']:.2f} s",
            f"{times['chunked']:.2f} s",
            f"{times['chunked'] / times['memory']:.2f}×",
        )


def write_volume(path, shape, chunks):
    lazy = da.empty(shape, dtype=np.uint8, chunks=chunks)
    lazy.map_blocks(
        lambda _, block_info: piece(block_info[0]["array-location"]), dtype=np.uint8
    ).to_zarr(path)


def run_once(source, target, scheduler):
    """Find the edges of one Zarr array, store them in another, and print the seconds taken."""
    from distributed import Client

    cluster = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    cluster["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with contextlib.ExitStack() as stack:
        if scheduler == "distributed":
            client = stack.enter_context(Client(host="127.0.0.1", **cluster))
            client.run(lambda: smoothedge.canny(np.zeros((9, 9, 9), np.uint8), **GIVEN).any())
        else:
            smoothedge.canny(np.zeros((9, 9, 9), np.uint8), **GIVEN)
        start = time.perf_counter()
        smoothedge.canny(da.from_zarr(source), **GIVEN).to_zarr(target, mode="w")
        print(time.perf_counter() - start)


def scratch_bytes(processes):
    """Return the size of the nameless files that are open. Only Linux tells."""
    files = [file.stat() for each in processes for file in Path(f"/proc/{each.pid}/fd").glob("*")]
    return sum({file.st_ino: file.st_size for file in files if not file.st_nlink}.values())


def measure(source, target, way):
    """Return a run's seconds, its CPU seconds, and its peaks of memory and scratch space."""
    command = [sys.executable, __file__, "--run", str(source), str(target), way]
    if way == "command":
        command = [sys.executable, "-m", "smoothedge", "detect", source, "-o", target, "--quiet"]
    start, peak, scratch, cpu = time.perf_counter(), 0, 0, {}
    with psutil.Popen(command, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
                cpu |= {member.pid: sum(member.cpu_times()[:2]) for member in family}
                scratch = max(scratch, scratch_bytes(family))
            time.sleep(0.1)
        assert process.returncode == 0
        seconds = float(process.stdout.read() or time.perf_counter() - start)
    shutil.rmtree(target)
    return seconds, sum(cpu.values()), peak, scratch


def large_rows(chunks, ways):
    shapes = {"0.4 GiB": (512, 1024, 820), "4 GiB": (1024, 2048, 2048)}
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{number}.zarr") for number, name in enumerate(shapes)}
        for name, shape in shapes.items():
            write_volume(paths[name], shape, chunks)
        for way in ways:
            first = None
            for name, path in paths.items():
                seconds, cpu, *peaks = measure(path, Path(folder, "edges"), way)
                first = first or seconds
                times = f"{seconds:.1f} s", f"{seconds / first:.1f}×", f"{cpu:.0f} s"
                yield way, name, *times, *(f"{peak / 2**20:.0f} MiB" for peak in peaks)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--chunks", type=int, nargs=3, default=(256, 256, 256))
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    parser.add_argument("--run", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.run:
        run_once(*options.run)
        return
    if not options.large:
        print_table(["Call", "Image", "Chunks", "In memory", "Chunked", "Ratio"], time_rows())
    else:
        header = ["Run by", "Volume", "Time", "Ratio", "CPU time", "Peak memory", "Scratch"]
        print_table(header, large_rows(tuple(options.chunks), options.ways))


if __name__ == "__main__":
    main()
