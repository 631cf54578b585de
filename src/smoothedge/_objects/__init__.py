"""From an image to objects, and from objects to measurements and meshes."""

from .labelling import label_objects
from .measure import measure_objects
from .mesh import Mesh, mesh_object
from .segmentation import segment

__all__ = ["Mesh", "label_objects", "measure_objects", "mesh_object", "segment"]
