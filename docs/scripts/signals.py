"""Make the picture of docs/signals.md."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import smoothedge

t = np.arange(300) * 0.01
noise = np.random.default_rng(0).normal(0, 0.004, len(t)) + 0.03 * np.sin(230 * t)
position = np.exp(-t / 2) * np.sin(5 * t) + noise

figure = Figure(figsize=(9, 2.8), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(t, position, color="0.3", linewidth=1)
left.set(title="A swing, with vibration and noise", xlabel="time (s)")
right.plot(t, np.gradient(position, t), color="0.75", linewidth=0.8, label="numpy.gradient")
right.plot(t, smoothedge.derivative(position, t, size=21), label="derivative, size 21")
right.set(title="Its velocity", xlabel="time (s)")
right.legend()
figure.savefig(Path(__file__).parents[1] / "images/signals.png", dpi=100)
