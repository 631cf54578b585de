"""A result as Python code and as a settings file, either of which makes it again."""

import hashlib
import inspect
import os
from pathlib import Path

import numpy as np

from ..._api.edges import canny
from ..._pipeline.settings import Settings
from ..._pipeline.settings_file import save_settings
from ...io._image import ImageData
from ...io._write import write_image
from ..origin import VALID
from ..source import GREY_CHANNEL
from .request import Request
from .source_file import for_file, is_shown, read_file


def as_python(request: Request) -> str:
    """Return code for napari's console that leaves the edge map in ``edges``."""
    source, mask = request.source, request.mask
    image = f"viewer.layers[{source.name!r}].data{'[0]' * source.multiscale}"
    if source.grey_as_colour:
        image += f"[..., {GREY_CHANNEL}]"
    elif source.rgb and source.levels[0].shape[-1] > 3:
        image += "[..., :3]"
    imports, lines = ["import smoothedge"], [f"image = {image}"]
    masks = [] if source.valid is None else [f"viewer.layers[{source.name!r}].metadata[{VALID!r}]"]
    if mask is not None:
        values = f"viewer.layers[{mask.name!r}].data{'[0]' * mask.multiscale}"
        masks.append(f"np.broadcast_to(np.abs({values}) > 0, {source.shape})")
        imports.insert(0, "import numpy as np")
    if masks:
        lines.append(f"mask = {' & '.join(masks)}")

    defaults = inspect.signature(canny).parameters
    chosen = vars(request.options)
    given = {
        name: chosen[name]
        for name, parameter in defaults.items()
        if chosen.get(name, parameter.default) != parameter.default
    }
    if "high_threshold" in given:
        given.pop("sensitivity", None)
    # A volume that is 3 or 4 voxels wide needs its axes named, or it is taken for colour.
    if len(request.axes) == len(source.shape) and source.shape[-1] > 4:
        del given["axes"]
    options = ["image", *(f"{name}={value!r}" for name, value in given.items())]
    options += ["mask=mask"] * bool(masks)
    call = f"edges = smoothedge.canny({', '.join(options)})"
    if len(call) > 88:
        call = "edges = smoothedge.canny(\n" + "".join(f"    {each},\n" for each in options) + ")"
    return "\n".join([*imports, "", *lines, call, ""])


def write_settings(request: Request, path: str | os.PathLike[str]) -> str:
    """Write a settings file, and the mask beside it. Return a warning, or "" if there is none."""
    path, source = Path(path), request.source
    file = read_file(source)
    settings = for_file(request.settings, source, file)
    if request.mask is None:
        save_settings(settings, path)
    else:
        _save_with_mask(settings, request, path)
    if file is None or is_shown(file, settings, source):
        return ""
    return (
        f"The command line reads this file differently from the layer “{source.name}”, "
        "so its edges will differ. Save the layer as a file of its own, and run on that."
    )


def _save_with_mask(settings: Settings, request: Request, path: Path) -> None:
    assert request.mask is not None
    source, inside = request.source, request.mask.inside()
    if inside.ndim > 2:
        inside = source.layout.fold(np.broadcast_to(inside, source.shape))
    axes = source.layout.letters[-inside.ndim :]
    # Named by its content, it never replaces a file of the user's, or the mask of other settings.
    digest = hashlib.sha256(np.packbits(inside).tobytes() + repr(inside.shape).encode())
    mask_path = path.with_name(f"{path.stem}_mask_{digest.hexdigest()[:8]}.tif")
    existed = mask_path.exists()
    write_image(mask_path, inside, ImageData(inside, axes))
    try:
        save_settings(settings.updated(mask=mask_path), path)
    except (ValueError, OSError):
        if not existed:
            mask_path.unlink()
        raise
