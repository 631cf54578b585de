"""What resampling and files do to an image and its levels."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage


def enlarge(grid, image, levels, zoom):
    """Enlarge each axis by interpolating or by repeating pixels."""
    order = grid.pick({0: 1.3, 1: 1.5, 3: 1} if image.ndim == 2 else {0: 1, 1: 4})
    factors = zoom if order else zoom.round()
    image = ndimage.zoom(image * 1.0, factors, order=order, mode="nearest", grid_mode=True)
    return image, ndimage.zoom(levels, factors, order=0, mode="nearest", grid_mode=True)


def compress(grid, image):
    """Save grey levels as a JPEG of any quality, and read it."""
    file, quality = io.BytesIO(), int(grid.rng.integers(30, 96))
    Image.fromarray(image.clip(0, 255).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file), np.float32)


def store(grid, image, levels):
    """Clip, round and compress, and add a no-data value or hot pixels."""
    image = np.asarray(image, float)
    if grid.chance(0.1):
        low, high = np.quantile(image, [grid.between(0.001, 0.4), 1 - grid.between(0.001, 0.2)])
        image = image.clip(low, high) if high - low > 0.7 else image
    kind = grid.pick({"floats": 4, "rounded": 4, "jpeg": 1.3 * (image.ndim == 2)})
    span = np.ptp(image)
    if kind != "floats" and span and (kind != "jpeg" or span < 21):
        # A typical step keeps twelve grey levels at least.
        top = max(grid.between(60, 255) if kind == "jpeg" else grid.between(25, 1000), 12 * span)
        image = np.floor((image - image.min()) / span * top + grid.rng.random())
        image = compress(grid, image) if kind == "jpeg" else image
    image = image.astype(np.float32)
    if grid.chance(0.07):
        corner = (..., *(slice(int(n * grid.rng.uniform(0.1, 0.5))) for n in image.shape[-2:]))
        levels = levels.copy()
        levels[corner] = levels.min() - 3 * np.ptp(levels) - 1
        image[corner] = image.min() - (np.ptp(image) + 1) * grid.rng.choice([0.3, 2, 1e6])
    if grid.chance(0.03):
        image.flat[grid.rng.integers(0, image.size, 4)] += np.ptp(image) * grid.between(1, 1e3)
    return image, levels
