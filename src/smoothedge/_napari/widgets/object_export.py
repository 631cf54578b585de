"""The menu Export of the dock Outline."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from qtpy.QtWidgets import QMenu, QPushButton

from ..label_style import names_in
from ..origin import ORIGIN
from ..work.objects import exporting
from ..work.objects.measuring import Subject
from ..work.objects.prompting import is_prompted
from ..writer import save_layer
from . import controls
from .dock import Dock
from .object_editor import ObjectEditor

Writer = Callable[[Path], str | None]


class _Format(NamedTuple):
    title: str
    #: What follows the image's name in the name of the file, and the file's possible endings.
    suffix: str
    endings: str


_FORMATS = (
    _Format("Table (CSV)", "_objects", ".csv"),
    _Format("Labels as NIfTI", "_labels", ".nii.gz .nii"),
    _Format("Labels as TIFF", "_labels", ".tif .tiff"),
    _Format("Segmentation for 3D Slicer", "", ".seg.nrrd"),
    _Format("DICOM SEG, with the patient's identity", "_seg", ".dcm"),
    _Format("Surface of the selected object (STL)", "_surface", ".stl"),
    _Format("Prompts for smoothedge measure", "_prompts", ".toml"),
)


class ObjectExport(QPushButton):
    """Offers each kind of file that the objects can be saved as."""

    def __init__(self, dock: Dock, editor: ObjectEditor, subject: Callable[..., Subject]) -> None:
        super().__init__("Export")
        self._dock, self._editor, self._subject = dock, editor, subject
        self.setToolTip("Save the table, the labels, a surface or the prompts.")
        menu = QMenu(self)
        for each in _FORMATS:
            menu.addAction(f"{each.title}…", functools.partial(self._ask, each))
        self.setMenu(menu)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Save what the ending of `path` stands for, once the gestures so far are done."""

        def start() -> None:
            with self._dock.status.explaining():
                self._dock.save(path, self._writer(Path(path).suffix.lower()))

        self._editor.runner.then(start)

    def _ask(self, format: _Format) -> None:
        with self._dock.status.explaining():
            subject = self._subject(solid=format.endings == ".stl")
            name = (subject.image or subject.frame.source).name + format.suffix
            if path := controls.ask_for_path(self, "Export", name, {format.title: format.endings}):
                self.export(path)

    def _writer(self, ending: str) -> Writer:
        subject, history = self._subject(solid=ending == ".stl"), self._editor.history
        layer, image = history.layer, subject.image
        names = names_in(layer.features)
        if ending == ".csv":
            return functools.partial(exporting.write_table, subject, names)
        if ending == ".stl":
            return functools.partial(exporting.write_surface, subject, layer.selected_label)
        data = subject.frame.source.levels[0]
        data = data.copy() if isinstance(data, np.ndarray) else data
        if ending != ".toml":
            meta = layer.as_layer_data_tuple()[1] | {"multiscale": False}
            if image is not None and image.origin is not None:
                meta["metadata"] = {ORIGIN: image.origin} | meta["metadata"]
            return functools.partial(save_layer, data, meta)
        if image is None:
            raise ValueError(f"Choose the image that “{layer.name}” lies on")
        history.sync()
        prompts = [each.prompts for each in history.objects.values() if is_prompted(each.prompts)]
        objects = exporting.ExportedObjects(names, layer.colormap, prompts)
        return functools.partial(exporting.write_prompts, image, data, objects)
