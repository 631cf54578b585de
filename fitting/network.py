"""The network in PyTorch, and its export for onnxruntime."""

import warnings

import torch
from torch import nn
from torch.nn import functional

from smoothedge._edges.automatic.inputs import LEVELS, SIGNED, UNSIGNED, describe

#: The channels at a half, a quarter, an eighth and a sixteenth of the image's size. onnxruntime
#: works on blocks of up to 16 channels, so other numbers would cost as much as the next multiple.
WIDTHS = (16, 32, 48, 64)
#: The linear filters on each level of the pyramid: how many, and how wide.
FILTERS = ((16, 4), (16, 6), (32, 6), (32, 4))


def _layer(inputs, outputs):
    convolution = nn.Conv2d(inputs, outputs, 3, padding=1)
    nn.init.kaiming_normal_(convolution.weight, nonlinearity="relu")
    nn.init.zeros_(convolution.bias)
    return nn.Sequential(convolution, nn.ReLU(inplace=True))


class Energies(nn.Module):
    """Filters each channel alike, and keeps only the length of the response over the channels.

    So an inverted image gives the same result, and any number of channels will do.
    """

    def __init__(self, count, width):
        super().__init__()
        self.signed = nn.Conv2d(SIGNED, count, width, 2, width // 2 - 1, bias=False)
        self.unsigned = nn.Conv2d(UNSIGNED, count, 2, 2)

    def forward(self, signed, unsigned):
        if self.training:  # The same, in the layout and the form in which PyTorch is fastest.
            signed, unsigned = (
                [each.contiguous(memory_format=torch.channels_last) for each in signed],
                unsigned.contiguous(memory_format=torch.channels_last),
            )
            first, *others = map(self.signed, signed)
            squares = sum((each * each for each in others), first * first + 1e-12) if others else 0
            return (squares.sqrt() if others else first.abs()) + self.unsigned(unsigned)
        return _length(self.signed(signed.flatten(0, 1)), signed) + self.unsigned(unsigned)


@torch.jit.script_if_tracing
def _length(responses, signed):
    """Combine the channels. The exported graph keeps the branch, as grey needs no sum."""
    if signed.size(0) == 1:
        return responses.abs()
    squares = (responses * responses).reshape(signed.size(0), -1).sum(0)
    return squares.sqrt().reshape(-1, responses.size(1), responses.size(2), responses.size(3))


class Network(nn.Module):
    """A U-Net. It gives two logits for each pixel: of a boundary, and of a step."""

    def __init__(self):
        super().__init__()
        self.energies = nn.ModuleList(Energies(*each) for each in FILTERS)
        self.down = nn.ModuleList(
            nn.Sequential(_layer(finer + count, width), *([_layer(width, width)] if finer else []))
            for finer, (count, _), width in zip((0, *WIDTHS), FILTERS, WIDTHS, strict=False)
        )
        self.narrow = nn.ModuleList(map(nn.Conv2d, WIDTHS[1:], WIDTHS, [1] * LEVELS))
        self.up = nn.ModuleList(_layer(width, width) for width in WIDTHS[:-1])
        # Each cell of the finest level answers for its 2×2 pixels.
        self.head = nn.Conv2d(WIDTHS[0], 2 * 4, 1)
        nn.init.constant_(self.head.bias, -2.5)

    def forward(self, *features):
        levels = []
        for level, (energies, down) in enumerate(zip(self.energies, self.down, strict=True)):
            x = energies(*features[2 * level : 2 * level + 2])
            levels.append(
                down(torch.cat([x, functional.avg_pool2d(levels[-1], 2)], 1) if level else x)
            )
        x = levels.pop()
        for narrow, up in zip(self.narrow[::-1], self.up[::-1], strict=True):
            x = up(levels.pop() + functional.interpolate(narrow(x), scale_factor=2.0))
        return self.head(x) if self.training else self.head(x).sigmoid()


def export(network, path):
    """Write the network as ONNX, for any number of channels and planes of any size."""
    names = [f"{kind}{level}" for level in range(LEVELS) for kind in ("signed", "unsigned")]
    free = {name: [0, 2, 3] if name.startswith("un") else [0, 1, 3, 4] for name in names}
    example = tuple(map(torch.from_numpy, describe(torch.zeros(2, 2, 32, 32).numpy(), 0)))
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(), example, path, input_names=names, dynamic_axes=free, dynamo=False
        )
    network.train()
