from .tracing import AnchorTree as AnchorTree  # moved
