from ._families import Kernel as Kernel  # moved
