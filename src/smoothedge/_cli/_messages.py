from ._terminal import say as say  # moved
