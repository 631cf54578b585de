"""Arrays for the tests of dask arrays."""

import dask.array as da
import numpy as np
from scipy import ndimage


def texture(shape, seed=0, dtype="f4", blur=1.2):
    """Blobs with noise: edges of every strength, which cross every face of every chunk."""
    rng = np.random.default_rng(seed)
    blobs = ndimage.gaussian_filter(rng.normal(size=shape), blur)
    values = 128 + 30 * blobs / (blobs.std() or 1) + rng.normal(size=shape)
    return values.clip(0, 255).astype(dtype)


def stored(values, chunks, read=np.copy):
    """A dask array whose chunks are computed by `read`, as those of a file are."""
    meta = np.empty((0,) * values.ndim, values.dtype)
    return da.from_array(values, chunks=chunks).map_blocks(read, meta=meta)


def objects(shape, seed=0, dtype="f4"):
    """Noisy blocks of several contrasts on flat ground, whose edges `canny` finds unaided."""
    rng = np.random.default_rng(seed)
    values = rng.normal(100, 2, shape)
    for contrast in (15, 30, 60):
        starts = rng.integers(0, np.maximum(1, np.multiply(shape, 0.6).astype(int)))
        values[tuple(slice(a, a + 2 + n // 3) for a, n in zip(starts, shape, strict=True))] += (
            contrast
        )
    return values.astype(dtype)
