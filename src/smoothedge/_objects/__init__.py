"""From an image to objects, and from objects to measurements and meshes."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from .labelling import label_objects as label_objects
    from .measure import measure_objects as measure_objects
    from .mesh import Mesh as Mesh
    from .mesh import mesh_object as mesh_object
    from .segmentation import segment as segment
else:  # Each needs other parts of SciPy and scikit-image, which are slow to import.
    __getattr__, __dir__, __all__ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "labelling": ["label_objects"],
            "measure": ["measure_objects"],
            "mesh": ["Mesh", "mesh_object"],
            "segmentation": ["segment"],
        },
    )
