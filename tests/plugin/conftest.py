"""Viewers and docks, where this machine can show them.

A test that uses `window` runs in napari's real window, with Qt's mouse events. The others get the
same docks on a viewer without a canvas, which adds a layer ten times as fast.
"""

import functools
import gc
import os
import subprocess
import sys
import threading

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
        import napari.settings
    except (ImportError, OSError) as error:
        unavailable(f"napari cannot be imported: {error}")
    import npe2

    npe2.PluginManager.instance().discover()
    # napari would otherwise compile for 20 seconds to draw the first path.
    napari.settings.get_settings().experimental.triangulation_backend = "Pure python"
    # Garbage is collected whenever a layer is removed, which is slow in a process this full.
    gc.collect()
    gc.freeze()
    yield napari.layers
    gc.unfreeze()


@pytest.fixture
def model(napari_layers, monkeypatch):
    """A viewer without a window."""
    from napari.components import ViewerModel

    monkeypatch.setattr("napari.current_viewer", lambda: None)
    yield (viewer := ViewerModel())
    viewer.layers.clear()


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


@pytest.fixture(scope="session")
def application(napari_layers):
    if reason := why_no_gui():
        unavailable(reason)
    from napari.qt import get_qapp

    return get_qapp()


@pytest.fixture(scope="package")
def window(application):
    import napari

    viewer = napari.Viewer()
    gc.collect()
    gc.freeze()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(request, application, monkeypatch):
    """An empty viewer. An exception that would reach the user as a traceback fails the test."""
    from napari.components import ViewerModel
    from qtpy.QtCore import QEvent

    raised, real = [], "window" in request.fixturenames
    viewer = request.getfixturevalue("window") if real else ViewerModel()
    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: raised.append(error))
    monkeypatch.setattr("napari.current_viewer", lambda: viewer)
    yield viewer
    for thread in threading.enumerate():
        if thread.name == "smoothedge":
            thread.join()
    if real:
        viewer.layers.clear()
        viewer.dims.ndisplay, viewer.theme = 2, "dark"
    application.processEvents()
    application.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    if raised:
        raise raised[0]


@pytest.fixture
def wait():
    """Run the event loop until a condition holds, or until a dock has nothing left to do."""

    def wait(until):
        from plugin.mouse import wait_for

        wait_for(until)

    return wait


@pytest.fixture
def mouse(viewer):
    from plugin.mouse import ModelMouse, Mouse

    return (Mouse if hasattr(viewer, "window") else ModelMouse)(viewer)


@pytest.fixture
def open_dock(viewer):
    """Open a dock by its name. `open_dock.close(*docks)` closes these, or else all."""
    import npe2

    opened = []

    def open_dock(name):
        if hasattr(viewer, "window"):
            opened.append(viewer.window.add_plugin_dock_widget("smoothedge", name)[1])
        else:
            widgets = npe2.PluginManager.instance().iter_widgets()
            (widget,) = (each for each in widgets if each.display_name == name)
            opened.append(widget.get_callable()(viewer))
        return opened[-1]

    def close(*docks):
        for dock in docks or list(opened):
            opened.remove(dock)
            viewer.window.remove_dock_widget(dock) if hasattr(viewer, "window") else dock.close()

    open_dock.close = close
    yield open_dock
    close()


@pytest.fixture
def command_line(monkeypatch):
    """Run a command in this process, and see it succeed."""
    from smoothedge._cli import main

    def run(*words):
        monkeypatch.setattr("sys.argv", ["smoothedge", *map(str, words), "--jobs", "1"])
        with pytest.raises(SystemExit) as stop:
            main()
        assert not stop.value.code

    return run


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
    from smoothedge._napari.widgets import large_images as arrays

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
