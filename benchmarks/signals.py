"""`derivative` against SciPy's Savitzky-Golay filter, on one thread."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.signal import savgol_filter
from timing import best_times, print_table

from smoothedge import StreamingDifferentiator, derivative

CASES = [
    ("10⁷ `float64`, size 11", (10**7,), np.float64, 11, -1),
    ("10⁷ `float32`, size 11", (10**7,), np.float32, 11, -1),
    ("10⁷ `float64`, size 101", (10**7,), np.float64, 101, -1),
    ("10⁶ × 10 channels, size 11", (10**6, 10), np.float64, 11, 0),
    ("10⁴ `float64`, size 11", (10**4,), np.float64, 11, -1),
]


def rows() -> Iterator[tuple[str, ...]]:
    for name, shape, dtype, size, axis in CASES:
        y = np.random.default_rng(0).standard_normal(shape, dtype=dtype)
        jobs = {
            "ours": partial(derivative, y, size=size, axis=axis),
            "scipy": partial(savgol_filter, y, size, 2, deriv=1, axis=axis),
        }
        ours, scipy = best_times(jobs, repeats=5).values()
        yield name, f"{ours * 1e3:.2f}", f"{scipy * 1e3:.2f}", f"{scipy / ours:.1f}×"


def main() -> None:
    print_table(["Samples", "ms", "SciPy's ms", "Speed-up"], rows())

    stream = StreamingDifferentiator(11, channels=6)
    samples = np.random.default_rng(0).standard_normal((2000, 6))
    (seconds,) = best_times({"stream": lambda: [stream.update(row) for row in samples]}).values()
    each = f"{seconds / len(samples) * 1e6:.0f}"
    print_table(["`StreamingDifferentiator`", "µs per sample"], [("6 channels, size 11", each)])


if __name__ == "__main__":
    main()
