"""What resampling and files do to an image."""

import io

import numpy as np
from PIL import Image
from PIL.Image import Resampling


def resize(planes, side, how=Resampling.BILINEAR):
    """Resample each of some planes."""
    pictures = (Image.fromarray(np.asarray(plane, np.float32)) for plane in planes)
    return np.array([picture.resize((side, side), how) for picture in pictures])


def compress(grid, image):
    """Save grey levels as a JPEG of any quality, and read it."""
    file, quality = io.BytesIO(), int(grid.rng.integers(25, 96))
    Image.fromarray(image.clip(0, 255).round().astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file), np.float32)


def store(grid, image):
    """Clip, round and compress channels whose typical step is 1, and at times add hot pixels."""
    if grid.chance(0.12):
        shares = grid.between(0.001, 0.3), 1 - grid.between(0.001, 0.15)
        low, high = np.quantile(image[:, ::3, ::3], shares).tolist()
        image = image.clip(low, high) if high - low > 0.8 else image
    kind, span = grid.pick({"floats": 4, "rounded": 4, "jpeg": 1.8}), float(np.ptp(image))
    if kind != "floats" and span and (kind != "jpeg" or span < 15):
        # A typical step keeps twelve grey levels at least.
        top = max(grid.between(100, 255) if kind == "jpeg" else grid.between(25, 1000), 12 * span)
        image = np.floor((image - image.min()) / span * top + grid.rng.random())
        if kind == "jpeg":
            image = np.array([compress(grid, channel) for channel in image])
    if grid.chance(0.04):
        image.flat[grid.rng.integers(0, image.size, 3)] += np.ptp(image) * grid.between(1, 1e6)
    return image
