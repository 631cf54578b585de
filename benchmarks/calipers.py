"""Bias, scatter and honesty of calipers and fits, and how they do on real images.

Lengths are in pixels. Every trial has its own angle and sub-pixel position, and a rough guess.
Real images are .npz files with `image`, `labels` and `spacing`, in a subfolder for each set.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from scipy import ndimage, special, stats
from skimage import measure, segmentation
from timing import best_times, print_table

import smoothedge

BLUR, SIDE = 0.7, 72


def place(rng):
    """Return a centre, a direction, and each pixel's offset along and across that direction."""
    angle, centre = rng.uniform(0, 2 * np.pi), SIDE / 2 + rng.random(2)
    direction = np.array([np.sin(angle), np.cos(angle)])
    y, x = np.indices((SIDE, SIDE)) - centre[:, None, None]
    return (
        centre,
        direction,
        y * direction[0] + x * direction[1],
        x * direction[0] - y * direction[1],
    )


def bar(along, width, blur=BLUR):
    return special.ndtr((along + width / 2) / blur) - special.ndtr((along - width / 2) / blur)


def disc(distances, radius, blur=BLUR):
    """Return a disc convolved with a Gaussian, exactly: a noncentral chi-squared distribution."""
    table = np.linspace(0, distances.max(), 4000)
    return np.interp(distances, table, stats.ncx2.cdf((radius / blur) ** 2, 2, (table / blur) ** 2))


def drawn(inside, blur=BLUR, fine=5):
    """Return the blurred image of a shape, from a function that tells which points it holds."""
    y, x = (np.indices((SIDE * fine,) * 2) - fine // 2) / fine
    return ndimage.gaussian_filter(inside(y, x) * 1.0, blur * fine)[2::fine, 2::fine]


def noise(rng, level, correlation=0.0):
    field = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), correlation, mode="wrap")
    return level * field / field.std()


def across_bar(rng, width, level=0.0, correlation=0.0, spoil=None, blur=BLUR):
    centre, direction, along, _ = place(rng)
    image = bar(along, width, blur) + noise(rng, level, correlation)
    image = spoil(image, along, rng) if spoil else image
    found = smoothedge.caliper(image, centre - 20 * direction, centre + 20 * direction)
    if len(found.widths) != 1:
        return np.nan, np.nan
    return found.widths[0] - width, found.width_uncertainties[0]


def across_step(rng, level, correlation=0.0, width=5):
    centre, direction, along, _ = place(rng)
    image = special.ndtr(along / BLUR) + noise(rng, level, correlation)
    found = smoothedge.caliper(image, centre - 20 * direction, centre + 20 * direction, width=width)
    if len(found.distances) != 1:
        return np.nan, np.nan
    return found.distances[0] - 20, found.uncertainties[0]


def across_hole(rng, radius):
    centre, direction, along, across = place(rng)
    image = 1 - disc(np.hypot(along, across), radius)
    found = smoothedge.caliper(image, centre - 30 * direction, centre + 30 * direction)
    return found.widths[0] / 2 - radius, found.width_uncertainties[0] / 2


def radius_error(rng, image, centre, radius):
    rough = centre + rng.uniform(-1.5, 1.5, 2), radius * rng.uniform(0.85, 1.15)
    try:
        fit = smoothedge.fit_circle(image, *rough)
    except ValueError:
        return np.nan, np.nan
    return fit.radius - radius, fit.radius_uncertainty


def hole(rng, radius, level=0.0, correlation=0.0, spoil=None, blur=BLUR):
    centre, _, along, across = place(rng)
    image = 1 - disc(np.hypot(along, across), radius, blur) + noise(rng, level, correlation)
    return radius_error(rng, spoil(image, along, rng) if spoil else image, centre, radius)


def damaged(rng, height, radius=20):
    """A fifth of the rim stands out by `height`."""
    centre, direction, _, _ = place(rng)

    def inside(y, x):
        y, x = y - centre[0], x - centre[1]
        distances = np.hypot(y, x)
        sector = y * direction[0] + x * direction[1] > np.cos(np.pi / 5) * distances
        return distances < radius + height * sector

    return radius_error(rng, drawn(inside) + noise(rng, 0.02), centre, radius)


def line(rng, level, correlation=0.0):
    centre, direction, _, across = place(rng)
    image = special.ndtr(across / BLUR) + noise(rng, level, correlation)
    beside = np.outer(rng.uniform(-2, 2, 2), direction[::-1] * (1, -1))
    ends = centre + np.outer([-25, 25], direction) + beside
    fit = smoothedge.fit_line(image, *ends)
    return np.sin(fit.angle - np.arctan2(*direction)), fit.angle_uncertainty


def traced(rng, level, radius=25):
    centre, direction, along, across = place(rng)
    image = disc(np.hypot(along, across), radius) + noise(rng, level)
    angles = np.arctan2(*direction) + np.arange(4) * np.pi / 2
    clicks = np.rint(centre + radius * np.column_stack([np.sin(angles), np.cos(angles)]))
    path = smoothedge.trace_edge(image, clicks, closed=True)
    return np.sqrt(np.mean((np.hypot(*(path - centre).T) - radius) ** 2)), np.nan


def trials(count, case, *args, **options):
    """Return the errors and the stated uncertainties. Both are NaN where the count was wrong."""
    rng = np.random.default_rng(0)
    return np.array([case(rng, *args, **options) for _ in range(count)]).T


def summary(errors, uncertainties):
    good = np.isfinite(errors)
    covered = np.mean(np.abs(errors[good]) <= 2 * uncertainties[good])
    return f"{errors[good].mean():+.2g}", f"{errors[good].std():.2g}", f"{covered:.0%}", sum(~good)


def bias_rows(count):
    cases = [(f"`caliper`, a bar of {width}", across_bar, width) for width in (2, 3, 5, 12)]
    cases += [(f"`caliper`, a hole of radius {radius}", across_hole, radius) for radius in (5, 20)]
    cases += [(f"`fit_circle`, a hole of radius {radius}", hole, radius) for radius in (3, 5, 20)]
    cases += [
        (f"`fit_circle`, radius 20, noise of 2%, a fifth of the rim {name}", damaged, height)
        for name, height in [("hidden", 99), ("burred by 1", 1), ("burred by 3", 3)]
    ]
    for name, case, value in cases:
        errors, _ = trials(count // 10, case, value)
        yield name, f"{errors.mean():+.4f}", f"{np.abs(errors).max():.4f}"


def noise_rows(count, level=0.05):
    """The bound is for an edge of which all else is known. One row gives it 1/(2√π·blur)."""
    one_row = level * np.sqrt(2 * np.sqrt(np.pi) * BLUR)
    cases = [
        ("`caliper`, a step, width 1", across_step, (), {"width": 1}, None),
        ("`caliper`, a step", across_step, (), {}, one_row / np.sqrt(5)),
        ("`caliper`, a step, width 21", across_step, (), {"width": 21}, one_row / np.sqrt(21)),
        ("`caliper`, a bar of 12", across_bar, (12,), {}, one_row / np.sqrt(5 / 2)),
        ("`caliper`, a bar of 5", across_bar, (5,), {}, one_row / np.sqrt(5 / 2)),
        ("`caliper`, a bar of 2", across_bar, (2,), {}, None),
        ("`fit_circle`, radius 5", hole, (5,), {}, one_row / np.sqrt(2 * np.pi * 5)),
        ("`fit_circle`, radius 20", hole, (20,), {}, one_row / np.sqrt(2 * np.pi * 20)),
        ("`fit_line`, angle over 50", line, (), {}, one_row / np.sqrt(50**3 / 12)),
    ]
    for name, case, args, options, bound in cases:
        white = trials(count, case, *args, level, **options)
        correlated = trials(count, case, *args, level, 1.5, **options)
        ratio = f"{np.nanstd(white[0]) / bound:.2f}" if bound else ""
        yield name, *summary(*white), ratio, *summary(*correlated)


SPOILED = {
    "A background that slopes by 2% a pixel": lambda image, along, rng: image + 0.02 * along,
    "Light that fades by 1% a pixel": lambda image, along, rng: (image + 1) * (1 + 0.01 * along),
    "Blur with long tails": lambda image, along, rng: (
        0.7 * image + 0.3 * ndimage.gaussian_filter(image, 2)
    ),
    "Sharpened": lambda image, along, rng: 2 * image - ndimage.gaussian_filter(image, 1.5),
    "Rounded to 20 levels": lambda image, along, rng: np.rint(20 * image),
    "Photon noise, 10 to 200 counts": lambda image, along, rng: rng.poisson(
        10 + 190 * image.clip(0)
    ),
    "Texture of 5% at three scales": lambda image, along, rng: (
        image + sum(noise(rng, 0.03, scale) for scale in (1, 2, 4))
    ),
}


def spoiled_rows(count):
    cases = [(name, {"spoil": spoil}) for name, spoil in SPOILED.items()]
    for name, options in [*cases, ("Blur of 2.5", {"blur": 2.5})]:
        bars, holes = (trials(count // 2, case, 12, 0.01, **options) for case in (across_bar, hole))
        yield name, *summary(*bars), *summary(*holes)


def contour_rows(count):
    """How far `find_edge_contours` misreads the diameter of a small disc."""

    def error(rng, radius, sigma):
        centre, _, along, across = place(rng)
        contours = smoothedge.find_edge_contours(disc(np.hypot(along, across), radius), sigma=sigma)
        return 2 * (np.hypot(*(np.concatenate(contours) - centre).T).mean() - radius)

    for radius in (5, 10, 20):
        errors = [trials(count // 20, error, radius, sigma).mean() for sigma in (1, 2, 3)]
        yield 2 * radius, *(f"{each:+.2f}" for each in errors)


def missed_rows(folder, count):
    """Draw lines of 40 pixels across labelled boundaries. An edge within 3 pixels is a hit."""
    rng, means = np.random.default_rng(0), []
    for group in sorted({path.parent for path in folder.glob("*/*.npz")}):
        paths, results = sorted(group.glob("*.npz")), []
        for path in paths:
            image, labels = (np.load(path)[name] for name in ("image", "labels"))
            rim = segmentation.find_boundaries(labels, mode="inner")
            points = np.argwhere(rim[24:-24, 24:-24]) + 24
            for y, x in rng.permutation(points)[: count // len(paths)]:
                own = 1.0 * (labels[y - 8 : y + 9, x - 8 : x + 9] == labels[y, x])
                normal = np.array(
                    [ndimage.gaussian_filter(own, 2, k)[8, 8] for k in np.eye(2, dtype=int)]
                )
                if np.hypot(*normal) > 0.1:  # Half of what a straight boundary gives.
                    ends = np.add((y, x), np.outer([-20.5, 19.5], normal / np.hypot(*normal)))
                    distances = smoothedge.caliper(image, *ends).distances
                    results.append((not np.any(np.abs(distances - 20) <= 3), len(distances)))
        means.append(np.mean(results, axis=0))
        yield group.name, len(results), f"{means[-1][0]:.0%}", f"{means[-1][1]:.1f}"
    missed, edges = np.mean(means, axis=0)
    yield "Mean", "", f"{missed:.0%}", f"{edges:.1f}"


def skull_row(folder, count):
    """Fit ellipses from guesses whose centre and axes are up to 10% off the labelled ellipse."""
    rng, errors, times = np.random.default_rng(0), [], []
    for path in sorted(folder.glob("*.npz")):
        image, points = np.load(path)["image"], np.argwhere(np.load(path)["labels"])
        variances, axes = np.linalg.eigh(np.cov(points.T))
        minor, major = semi_axes = 2 * np.sqrt(variances)
        circumference = 4 * major * special.ellipe(1 - (minor / major) ** 2)
        for off in rng.uniform(-0.1, 0.1, (count, 5)):
            centre, start = points.mean(axis=0) + off[:2] * minor, time.process_time()
            guess = centre, semi_axes * (1 + off[2:4]), np.arctan2(*axes[:, 0]) + off[4]
            try:
                errors.append(
                    abs(smoothedge.fit_ellipse(image, *guess).circumference / circumference - 1)
                )
            except ValueError:
                errors.append(np.inf)
            times.append(time.process_time() - start)
    within = np.mean(np.array(errors) < 0.03)
    return (
        len(errors),
        f"{np.median(errors):.1%}",
        f"{within:.0%}",
        np.isinf(errors).sum(),
        f"{max(times):.2f}",
    )


def ventricle_row(folder, count):
    """Fit circles from guesses that are up to 10% off the circle of each label's area."""
    rng, errors = np.random.default_rng(0), []
    for path in sorted(folder.glob("*.npz")):
        image, points = np.load(path)["image"], np.argwhere(np.load(path)["labels"])
        radius = np.sqrt(len(points) / np.pi)
        for off in rng.uniform(-0.1, 0.1, (count, 3)) * radius:
            try:
                fit = smoothedge.fit_circle(image, points.mean(axis=0) + off[:2], radius + off[2])
                errors.append(fit.radius / radius - 1)
            except ValueError:
                errors.append(np.nan)
    return len(errors), np.isnan(errors).sum(), f"{np.nanmedian(errors):+.0%}"


def speed_rows():
    rng = np.random.default_rng(0)
    y, x = np.indices((2048, 2048)) - 1024.3
    image = (disc(np.hypot(y, x), 60) + rng.normal(0, 0.05, y.shape)).astype(np.float32)
    ends, clicks = [(1000, 930), (1050, 1120)], [(964, 1024), (1024, 1084), (1084, 1024)]
    times = best_times(
        {
            "`skimage.measure.profile_line`, 200 long": lambda: measure.profile_line(
                image, *ends, linewidth=5
            ),
            "`caliper`, the same line": lambda: smoothedge.caliper(image, *ends),
            "`fit_circle`, radius 60": lambda: smoothedge.fit_circle(image, (1020, 1027), 55),
            "`fit_ellipse`, the same": lambda: smoothedge.fit_ellipse(
                image, (1020, 1027), (55, 64)
            ),
            "`trace_edge`, round that circle": lambda: smoothedge.trace_edge(
                image, clicks, closed=True
            ),
        },
        repeats=3,
    )
    peer = next(iter(times.values()))
    return [(name, f"{1000 * time:.1f}", f"{time / peer:.1f}") for name, time in times.items()]


def print_synthetic(count):
    columns = ["Bias", "Scatter", "Covered", "Miscounted"]
    print_table(["Case", "Mean error", "Worst error"], bias_rows(count))
    print_table(
        [
            "Noise of 5%",
            *columns,
            "Scatter over bound",
            *(f"{each}, correlated" for each in columns),
        ],
        noise_rows(count),
    )
    print_table(
        ["Noise of 1%", *(f"{each}, {of}" for of in ("bar", "hole") for each in columns)],
        spoiled_rows(count),
    )
    print_table(
        ["A circle traced through four points, with noise of", "Mean RMS", "Worst RMS"],
        (
            (f"{level:.0%}", f"{errors.mean():.2f}", f"{errors.max():.2f}")
            for level in (0.05, 0.2, 0.5)
            for errors in trials(count // 10, traced, level)[:1]
        ),
    )
    print_table(["Contours of a disc", "sigma 1", "sigma 2", "sigma 3"], contour_rows(count))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", nargs="?", type=int, default=20, help="0 skips synthetic images")
    parser.add_argument(
        "--boundaries", type=Path, help="a folder of sets with every boundary labelled"
    )
    parser.add_argument(
        "--skulls", type=Path, help="one set, with a labelled ellipse in each image"
    )
    parser.add_argument("--ventricles", type=Path, help="one set, with a round label in each image")
    arguments = parser.parse_args()
    if arguments.trials:
        print_synthetic(max(arguments.trials, 20))
    if arguments.boundaries:
        print_table(
            ["Set", "Lines", "Missed", "Edges a line"], missed_rows(arguments.boundaries, 90)
        )
    if arguments.skulls:
        header = ["Fits", "Median error", "Within 3%", "Refused", "Longest, s"]
        print_table(header, [skull_row(arguments.skulls, 3)])
    if arguments.ventricles:
        header = ["Fits", "Refused", "Median error of the radius"]
        print_table(header, [ventricle_row(arguments.ventricles, 6)])
    if not (arguments.boundaries or arguments.skulls or arguments.ventricles):
        print_table(["In 2048 × 2048 pixels", "ms", "Ratio"], speed_rows())
