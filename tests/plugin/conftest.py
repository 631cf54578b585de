"""A real napari viewer, where this machine can show one."""

import functools
import gc
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

# Keeps napari from reading or writing the user's preferences.
os.environ["NAPARI_CONFIG"] = ""

PROBE = """
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
import OpenGL.GL
application = QApplication([])
assert application.platformName() != "offscreen", "Qt's offscreen platform has no OpenGL"
assert QOpenGLContext().create(), "Qt cannot create an OpenGL context"
"""


@functools.cache
def why_no_gui():
    """Qt aborts the process when it cannot start, so it is tried in another one."""
    if sys.platform == "linux" and not ({"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
        return 'there is no display; run xvfb-run -a -s "-screen 0 1600x1000x24" pytest'
    probe = subprocess.run([sys.executable, "-c", PROBE], capture_output=True, text=True)
    return f"Qt cannot start: {probe.stderr.strip()[-300:]}" if probe.returncode else None


def unavailable(reason):
    (pytest.fail if os.environ.get("SMOOTHEDGE_REQUIRE_GUI") == "1" else pytest.skip)(reason)


@pytest.fixture(scope="session")
def napari_layers():
    """napari's layer classes, which need no display."""
    try:
        import napari.components
        import napari.layers
    except (ImportError, OSError) as error:
        unavailable(f"napari cannot be imported: {error}")
    return napari.layers


@pytest.fixture
def model(napari_layers):
    """A viewer without a window."""
    import npe2
    from napari.components import ViewerModel

    npe2.PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture
def write_series(samples):
    """Write slices of a DICOM series, all in one frame of reference."""
    import pydicom

    def write(folder, uid, positions, *, pixels=None, cosines=None, spacing=None):
        folder.mkdir(exist_ok=True)
        dataset = pydicom.dcmread(samples / "ct_abdomen.dcm")
        dataset.SeriesInstanceUID, dataset.FrameOfReferenceUID = uid, "1.2.9"
        dataset.ImageOrientationPatient = cosines or dataset.ImageOrientationPatient
        dataset.PixelSpacing = spacing or dataset.PixelSpacing
        for number, position in enumerate(positions):
            dataset.SOPInstanceUID = f"{uid}.{number}"
            dataset.ImagePositionPatient = position if np.ndim(position) else [0, 0, position]
            if pixels is not None:
                dataset.Rows, dataset.Columns = pixels.shape[1:]
                dataset.PixelData = pixels[number].astype("<i2").tobytes()
            dataset.save_as(folder / f"IM{uid[-1]}{number:04}")

    return write


@pytest.fixture(scope="package")
def window(napari_layers):
    if reason := why_no_gui():
        unavailable(reason)
    import napari

    viewer = napari.Viewer()
    # napari collects garbage whenever a layer is removed, which is slow in a process this full.
    gc.collect()
    gc.freeze()
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def viewer(window, monkeypatch):
    """An empty viewer. An exception that would reach the user as a traceback fails the test."""
    from qtpy.QtCore import QEvent
    from qtpy.QtWidgets import QApplication

    raised = []
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    yield window
    window.window.remove_dock_widget("all")
    for thread in threading.enumerate():
        if thread.name == "smoothedge":
            thread.join()
    window.layers.clear()
    window.dims.ndisplay, window.theme = 2, "dark"
    QApplication.processEvents()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    if raised:
        raise raised[0]


@pytest.fixture
def wait():
    """Run the event loop until a condition holds, or until a dock has nothing left to do."""

    def wait(until):
        from qtpy.QtWidgets import QApplication

        def is_idle():
            timed = [getattr(until, name, None) for name in ("live", "table")]
            pending = any(getattr(each, "pending", False) for each in timed)
            return not pending and all(runner.idle for runner in until.status.runners)

        done = until if callable(until) else is_idle
        deadline = time.monotonic() + 600  # The first run compiles.
        QApplication.processEvents()
        while not done():
            assert time.monotonic() < deadline
            time.sleep(0.002)
            QApplication.processEvents()

    return wait


@pytest.fixture
def mouse(viewer):
    from plugin.mouse import Mouse

    return Mouse(viewer)


@pytest.fixture
def open_dock(viewer):
    return lambda name: viewer.window.add_plugin_dock_widget("smoothedge", name)[1]


@pytest.fixture
def dock(open_dock):
    return open_dock("Detect edges")


@pytest.fixture
def press(wait):
    """Press a dock's main button, and wait for the result."""

    def press(dock):
        dock.run_button.native.click()
        wait(dock)

    return press


@pytest.fixture
def blob():
    """Make a noisy image whose last `ndim` axes hold a bright ball and a faint box."""

    def blob(*shape, ndim=None):
        ndim = ndim or min(len(shape), 3)
        axes = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape[-ndim:]), indexing="ij")
        ball = sum((axis - 0.1) ** 2 for axis in axes) < 0.4
        box = (axes[-1] < -0.7) & (axes[-2] < 0)
        noise = np.random.default_rng(0).normal(0, 3, shape)
        return (100.0 * ball + 15.0 * box + noise).astype(np.float32)

    return blob


@pytest.fixture
def gate(monkeypatch):
    """Hold up each run in the middle, until `gate.open` is set."""
    from smoothedge._napari.work import arrays

    class Gate:
        reached, open = threading.Event(), threading.Event()

    def held(*args, **options):
        Gate.thread = threading.current_thread()
        Gate.reached.set()
        Gate.open.wait(60)
        return keep(*args, **options)

    keep = arrays.keep
    monkeypatch.setattr(arrays, "keep", held)
    yield Gate
    Gate.open.set()
