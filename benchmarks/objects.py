"""How well and how fast objects are outlined, found and measured.

    python benchmarks/objects.py [sizes] [speed] [memory] [--labelled FOLDER]

With no names it prints the speed and the memory, in under a minute. FOLDER holds images with
outlines that people drew, and a `score.py` that plays the user.
"""

import argparse
import itertools
import sys
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import trimesh
from scipy import ndimage, special
from skimage.segmentation import random_walker
from timing import best_times, print_table

from smoothedge import label_objects, measure_objects, mesh_object, segment


def ball(radius, spacing, blur, noise, margin):
    """Return a ball of height 1 that is blurred, averaged over each slice, and noisy."""
    counts = np.ceil(2 * (radius + margin) / np.array(spacing)).astype(int)
    parts = [int(np.ceil(2 * step / min(spacing))) for step in spacing]
    steps = np.divide(spacing, parts)
    sides = zip(counts * parts, steps, strict=True)
    axes = np.ix_(*((np.arange(count) - count / 2 + 0.27) * step for count, step in sides))
    cover = np.clip(0.5 + (radius - np.sqrt(sum(axis**2 for axis in axes))) / steps.min(), 0, 1)
    cover = cover.reshape(np.column_stack([counts, parts]).ravel())
    image = ndimage.gaussian_filter(cover.mean(axis=(1, 3, 5)[: len(counts)]), blur / steps / parts)
    return image + noise * np.random.default_rng(0).normal(size=image.shape)


def size_rows():
    for spacing in [(1, 1), (1, 1, 1), (3, 0.8, 0.8), (5, 0.8, 0.8)]:
        ndim, errors = len(spacing), []
        for radius, blur, noise in itertools.product((10, 16), (0, 1, 2), (0, 0.05)):
            image = ball(radius, spacing, blur, noise, margin=12)
            insets = (7 / np.array(spacing)).astype(int)
            box = tuple(slice(k, n - k) for k, n in zip(insets, image.shape, strict=True))
            masks = [
                segment(image, box=box, spacing=spacing),
                segment(image, inside=[np.array(image.shape) // 2 + 1], spacing=spacing),
                label_objects(image, spacing=spacing) == 1,
            ]
            name = "area" if ndim == 2 else "volume"
            sizes = [measure_objects(mask, spacing=spacing)[name][0] for mask in masks]
            if ndim == 3:
                sizes.append(trimesh.Trimesh(*mesh_object(masks[0], spacing=spacing)).volume)
            true = np.pi ** (ndim / 2) / special.gamma(ndim / 2 + 1) * radius**ndim
            errors.append(np.abs(np.array(sizes) / true - 1))
        worst = [f"{error:.1%}" for error in np.max(errors, axis=0)]
        yield " × ".join(map(str, spacing)), *worst, *[""] * (4 - len(worst))


def walk(image, inside):
    """Run the random walker in a box, whose rim is the background."""
    seeds = np.pad(np.zeros(np.subtract(image.shape, 2), int), 1, constant_values=2)
    seeds[tuple(np.transpose(inside))] = 1
    with warnings.catch_warnings(action="ignore"):  # It remarks on its own tolerance.
        return random_walker(image, seeds) == 1


def speed_rows():
    for side, ndim in [(64, 2), (128, 2), (256, 2), (512, 2), (32, 3), (64, 3)]:
        image = ball(0.35 * side, (1,) * ndim, 1, 0.1, margin=0.25 * side).astype(np.float32)
        start = (len(image) - side) // 2
        box, middle = (slice(start, start + side),) * ndim, np.full((1, ndim), len(image) // 2)
        jobs = {
            "box": partial(segment, image, box=box, inside=middle),
            "click": partial(segment, image, inside=middle),
            "walker": partial(walk, image[box], middle - start),
        }
        times = best_times(jobs, 5 if side**ndim < 2**16 else 1, time.process_time)
        tracemalloc.start()
        jobs["box"]()
        peak = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        ratio = f"{times['walker'] / times['box']:.1f}×"
        ours = (f"{1e3 * times[name]:.0f}" for name in ("box", "click"))
        yield f"{side}{'²³'[ndim - 2]}", *ours, ratio, f"{peak:.0f}"


def memory_rows(side=3072):
    y, x = np.ogrid[:side, :side]
    out = np.hypot(y - side / 2, x - side / 2) / side
    discs = np.hypot(y % 256 - 128, x % 256 - 128) < 20
    noise = np.random.default_rng(0).integers(0, 12, out.shape, np.uint8)
    label_objects(discs[:512, :512])
    for name, scene in [("Discs", discs), ("A dish", (out < 0.48) + 1 * (discs & (out < 0.4)))]:
        image, start = (80 * scene + noise).astype(np.uint8), time.process_time()
        tracemalloc.start()
        label_objects(image, workers=1)
        peak, seconds = tracemalloc.get_traced_memory()[1], time.process_time() - start
        tracemalloc.stop()
        yield name, f"{peak / image.size:.0f}", f"{1e6 * seconds / image.size:.1f}"


def print_labelled(folder):
    sys.path.insert(0, str(folder))
    import score

    def outline(image, spacing, box, inside, outside):
        return segment(image, box=box, inside=inside, outside=outside, spacing=spacing)

    cases = score.load(folder)
    for group in (score.flat(cases), score.volumes(cases)):
        rows = score.prompts(outline, group).items()
        header = [f"Dice in {group[0].image.ndim}D", "Box", *range(1, 6)]
        print_table(list(map(str, header)), ([name, *np.round(dice, 3)] for name, dice in rows))
    found = score.objects(lambda image, spacing: label_objects(image, spacing=spacing), cases)
    print(f"Nuclei: F = {found['mean']:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--labelled", type=Path)
    arguments = parser.parse_args()
    names = arguments.names or ([] if arguments.labelled else ["speed", "memory"])
    if "sizes" in names:
        print_table(["Spacing", "From a box", "From a click", "label_objects", "Mesh"], size_rows())
    if "speed" in names:
        header = ["Box", "With the box (ms)", "Click alone (ms)", "Random walker ÷ ours", "MiB"]
        print_table(header, speed_rows())
    if "memory" in names:
        print_table(["label_objects, 3072²", "Bytes a pixel", "Seconds a megapixel"], memory_rows())
    if arguments.labelled:
        print_labelled(arguments.labelled)


if __name__ == "__main__":
    main()
