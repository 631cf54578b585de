"""Fit the network on synthetic scenes, and write it into the package.

python -m fitting [--steps N] [--seed N] [--output FILE]
"""

import argparse
import math
import time
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from .batches import batches
from .network import Network, export

WEIGHTS = Path(__file__).parents[1] / "src/smoothedge/_edges/automatic/boundaries.onnx"
STEPS = 26_000
#: The last stage has this share of the steps, and of the pace.
_LAST_STEPS, _LAST_PACE = 1 / 20, 0.1


class Muon(torch.optim.Optimizer):
    """Momentum whose steps are made orthogonal, which fits the layers sooner than Adam does.

    It is Keller Jordan's method. PyTorch's own takes no convolutions, and works in `bfloat16`,
    which most processors only emulate.
    """

    def __init__(self, weights, lr, decay):
        super().__init__(weights, {"lr": lr, "decay": decay})

    @torch.no_grad()
    def step(self):
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            momentum.lerp_(weight.grad, 0.05)
            step = weight.grad.lerp(momentum, 0.95).flatten(1)
            step = step / (step.norm() + 1e-12)
            for _ in range(5):  # Newton and Schulz's iteration takes the singular values near 1.
                square = step @ step.T
                step = 3.4445 * step + (2.0315 * square @ square - 4.775 * square) @ step
            weight.mul_(1 - group["lr"] * group["decay"]).sub_(
                step.view(weight.shape), alpha=group["lr"]
            )


def fit(steps, seed, output):
    """Fit a network. It is written to `output` now and then, and at the end."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # Sums over threads would round differently on each machine.
    torch.set_flush_denormal(True)
    network = Network().to(memory_format=torch.channels_last)
    train(network, batches(seed), steps, 1, output)
    train(network, batches(seed + 1, last=True), math.ceil(steps * _LAST_STEPS), _LAST_PACE, output)


def train(network, examples, steps, fastest, output):
    """Take some steps, at a pace that falls from `fastest` to 0."""
    inner = [p for name, p in network.named_parameters() if p.ndim > 1 and "head" not in name]
    others = [p for p in network.parameters() if all(p is not each for each in inner)]
    optimisers = [Muon(inner, 0.012, 0.02), torch.optim.Adam(others, 3e-3, (0.9, 0.98))]

    def pace(step):  # A short warm-up, and a straight line down to 0.
        return fastest * min((step + 1) / 50, 1 - step / steps)

    schedules = [torch.optim.lr_scheduler.LambdaLR(each, pace) for each in optimisers]
    losses = []
    for step, (features, truth, counts) in zip(range(1, steps + 1), examples, strict=False):
        logits = functional.pixel_shuffle(network(*map(torch.from_numpy, features)), 2)
        truth, counts = torch.from_numpy(truth), torch.from_numpy(counts)
        loss = functional.binary_cross_entropy_with_logits(logits, truth, counts)
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5, error_if_nonfinite=True)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            schedule.step()
        losses.append(loss.item())
        if step % 500 == 0 or step == steps:
            minutes = time.process_time() / 60
            print(f"step {step}, {minutes:.1f} min: loss {np.mean(losses[-500:]):.4f}", flush=True)
            export(network, output)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    fit(**vars(parser.parse_args()))
