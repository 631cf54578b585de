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
    from .._base.jit import writable_cache_folder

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

    import smoothedge as se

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
        se.canny(image, channel_axis=channel_axis, close_gaps=True)
        se.canny(image, channel_axis=channel_axis, adaptive=True)
        for threshold in (20, 1e-6):  # The second takes float64.
            se.canny(image, channel_axis=channel_axis, high_threshold=threshold)
        for dtype in ("u1", *floats):
            se.gradient_magnitude(image.astype(dtype), channel_axis=channel_axis)
        yield name
    se.find_edge_contours(colour, channel_axis=-1, color_space="lab")
    for dtype in floats:
        se.canny(disc.astype(dtype), mask=inside[20])
    yield "Contours and masks"
    for image in (disc, ball):
        se.segment(image, box=(slice(5, 43),) * image.ndim)
        se.label_objects(image)
    yield "Objects"
    se.find_centerlines(np.tile(np.abs(np.arange(64) - 32) < 3, (64, 1)))
    yield "Centre lines"
    for l2 in (False, True):
        se.opencv.Canny(disc, 50, 150, L2gradient=l2)
    se.opencv.Canny(disc, 50, 150, size=7)
    se.opencv.Sobel(disc, 3, 1, 0)
    for dtype in ("u1", "u2", *floats):
        se.opencv.EdgeStage(50, 150)(colour.astype(dtype))
    yield "OpenCV's functions"
    for dtype in floats:
        se.derivative(np.zeros(COMPILED_FROM, dtype))
    yield "Signals"
    if find_spec("dask"):
        import dask.array

        chunked = se.canny(dask.array.from_array(disc, chunks=24), high_threshold=10)
        dask.array.compute(chunked, scheduler="synchronous")
        yield "Chunked arrays"
