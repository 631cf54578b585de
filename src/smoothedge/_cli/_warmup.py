"""``smoothedge warmup``: compile every loop now, and not on its first use."""

import time
from collections.abc import Iterator
from importlib.util import find_spec

import click

from ._options import flag
from ._terminal import say


@click.command()
@flag("-q --quiet", "Print only errors.")
def warmup(quiet: bool) -> None:
    """Compile everything once, so that no later run has to.

    Run it while building a container, or before starting jobs on a cluster. The code is for this
    kind of processor. To keep it in a folder of your choice, set NUMBA_CACHE_DIR here and in the
    later runs.
    """
    from .._base.machine_code import writable_cache_folder

    try:
        folder = writable_cache_folder()
    except OSError as error:
        raise OSError(
            f"compiled code can't be kept ({error}); set NUMBA_CACHE_DIR to a folder of your own"
        ) from error
    start = time.perf_counter()
    for name in _run_every_loop():
        if not quiet:
            say(f"{name}: {time.perf_counter() - start:.1f} s")
        start = time.perf_counter()
    if not quiet:
        say(f"The compiled code is in {folder}")


def _run_every_loop() -> Iterator[str]:
    """Reach each loop with each of its types, and name each group when it is done."""
    import numpy as np

    from .. import opencv
    from .._api.edges import canny, find_edge_contours
    from .._api.gradient import gradient_magnitude
    from .._centerlines import find_centerlines
    from .._objects import label_objects, segment
    from .._signal import derivative
    from .._signal.stencil import COMPILED_FROM

    inside = np.linalg.norm(np.mgrid[-24:24, -24:24, -24:24], axis=0) < 15
    ball = np.random.default_rng(0).normal(50 + 100 * inside, 5).astype(np.uint8)
    disc, colour, floats = ball[24], np.dstack(tuple(ball[23:26])), ("f4", "f8")
    colours = np.stack([ball] * 2, axis=-1)

    for name, image, channel_axis in [
        ("Images", disc, None),
        ("Volumes", ball, None),
        ("Colour", colour, -1),
        ("Volumes in colour", colours, -1),
    ]:
        canny(image, channel_axis=channel_axis, close_gaps=True)
        canny(image, channel_axis=channel_axis, adaptive=True)
        for threshold in (20, 1e-6):  # The second takes float64.
            canny(image, channel_axis=channel_axis, high_threshold=threshold)
        for dtype in ("u1", *floats):
            gradient_magnitude(image.astype(dtype), channel_axis=channel_axis)
        yield name
    find_edge_contours(colour, channel_axis=-1, color_space="lab")
    for dtype in floats:
        canny(disc.astype(dtype), mask=inside[20])
    yield "Contours and masks"
    for image in (disc, ball):
        segment(image, box=(slice(5, 43),) * image.ndim)
        label_objects(image)
    yield "Objects"
    find_centerlines(np.tile(np.abs(np.arange(64) - 32) < 3, (64, 1)))
    yield "Centre lines"
    for l2 in (False, True):
        opencv.Canny(disc, 50, 150, L2gradient=l2)
    opencv.Sobel(disc, 3, 1, 0)
    for dtype in ("u1", "u2", *floats):
        opencv.EdgeStage(50, 150)(colour.astype(dtype))
    yield "OpenCV's functions"
    for dtype in floats:
        derivative(np.zeros(COMPILED_FROM, dtype))
    yield "Signals"
    if find_spec("dask"):
        import dask.array

        chunked = canny(dask.array.from_array(disc, chunks=24), high_threshold=10)
        dask.array.compute(chunked, scheduler="synchronous")
        yield "Chunked arrays"
