from .formats.stl import write_mesh as write_mesh  # moved
