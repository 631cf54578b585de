"""Make the figures of docs/kernels.md, and print its tables."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import butter, sosfilt
from scipy.special import erf

from smoothedge import derivative, kernels, plot

IMAGES = Path(__file__).parents[1] / "images"
FAMILIES = ("smooth", "lanczos", "central")
MASKS = ("separable", "isotropic", "classic")
SIZES = (5, 7, 9, 11, 15, 21, 31, 41, 61)
STEPS = np.arange(20_000)


def save(figure: Figure, name: str) -> None:
    figure.savefig(IMAGES / f"kernels_{name}.png", dpi=90)


def print_table(header, rows) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def responses() -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    chosen = [getattr(kernels, family)(11) for family in FAMILIES]
    for ax, log in zip(figure.subplots(1, 2), (False, True), strict=True):
        plot.response(chosen, log=log, ax=ax)
    save(figure, "responses")


def noises() -> dict[str, np.ndarray]:
    """Three kinds of noise, each with a standard deviation of 0.05."""
    white = np.random.default_rng(0).standard_normal(len(STEPS))
    high = sosfilt(butter(8, 0.6, "highpass", output="sos"), white)
    kinds = {"White noise": white, "Noise above 0.6π": high, "A hum at 0.8π": np.sin(2.513 * STEPS)}
    return {name: 0.05 * noise / noise.std() for name, noise in kinds.items()}


def error(noise: np.ndarray, **options) -> float:
    """The RMS error on a unit sine of 100 samples a period, in per cent of its derivative's RMS."""
    omega = 2 * np.pi / 100
    truth = omega * np.cos(omega * STEPS)
    wrong = (derivative(np.sin(omega * STEPS) + noise, **options) - truth)[100:-100]
    return 100 * np.sqrt(np.mean(wrong**2)) / truth.std()


def errors() -> None:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    axes = figure.subplots(1, 3, sharey=True)
    rows = []
    for ax, (name, noise) in zip(axes, noises().items(), strict=True):
        rows.append([name])
        for family in FAMILIES:
            curve = [error(noise, size=size, family=family) for size in SIZES]
            ax.loglog(SIZES, curve, marker="o", markersize=4, label=family)
            best = f"{min(curve):.1f} at {SIZES[np.argmin(curve)]}"
            rows[-1].append(f"{curve[SIZES.index(11)]:.1f} ({best})")
        ax.set(title=name, xlabel="size")
        ax.set_xticks([5, 11, 21, 61], ["5", "11", "21", "61"])
        ax.set_xticks([], minor=True)
    axes[0].set_ylabel("RMS error (%)")
    axes[0].legend()
    save(figure, "errors")
    print_table(["Noise", *FAMILIES], rows)


def gains() -> None:
    designs = [(1, 2, False), (1, 4, False), (2, 2, False), (1, 1, True), (1, 2, True)]
    designs += [(1, 4, True), (0, 1, True), (0, 2, True)]
    rows = []
    for order, degree, causal in designs:
        options = {"order": order, "degree": degree, "causal": causal}
        pair = (family(11, **options).noise_gain for family in (kernels.smooth, kernels.lanczos))
        rows.append([order, degree, "causal" if causal else "centred", *map("{:.2f}".format, pair)])
    print_table(["Order", "Degree", "Window", "smooth", "lanczos"], rows)


def direction_errors(mask: np.ndarray) -> tuple[float, float]:
    """The worst error of direction (°) and the spread of magnitude (%) on a blurred edge."""
    y, x = np.indices(mask.shape) - len(mask) // 2
    angles = np.radians(np.arange(0, 45.1, 0.5))
    edges = [erf((x * np.cos(a) + y * np.sin(a)) / (0.8 * np.sqrt(2))) for a in angles]
    gradients = np.array([(mask * edge).sum() + 1j * (mask.T * edge).sum() for edge in edges])
    worst = np.degrees(abs(np.angle(gradients) - angles).max())
    return worst, 100 * np.ptp(abs(gradients)) / abs(gradients).mean()


def masks() -> None:
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    for (top, bottom), name in zip(figure.subplots(2, 3).T, MASKS, strict=True):
        mask = kernels.gradient_mask(7, kernel=name)
        plot.mask(mask, ax=top).set_title(name)
        plot.mask_response(mask, ax=bottom)
    save(figure, "masks")

    k = np.arange(-4, 5)
    bell = np.exp(-(k**2) / 2)
    groups = {
        "Sobel 3×3": [np.outer([1, 2, 1], [-1, 0, 1])],
        "Scharr 3×3": [np.outer([3, 10, 3], [-1, 0, 1])],
        "Gaussian derivative, σ = 1, 9×9": [np.outer(bell, k * bell)],
    }
    cases = [(name, 2, (3, 5, 7, 9)) for name in MASKS] + [(name, 4, (7, 9)) for name in MASKS[:2]]
    for name, degree, sizes in cases:
        label = f"`{name}`{', degree 4,' * (degree == 4)} {' / '.join(map(str, sizes))}"
        groups[label] = [kernels.gradient_mask(size, kernel=name, degree=degree) for size in sizes]
    rows = []
    for label, group in groups.items():
        columns = zip(*map(direction_errors, group), strict=True)
        rows.append([label, *(" / ".join(f"{v:#.2g}" for v in column) for column in columns)])
    print_table(["Kernel", "Worst direction error (°)", "Spread of magnitude (%)"], rows)


if __name__ == "__main__":
    responses()
    errors()
    gains()
    masks()
