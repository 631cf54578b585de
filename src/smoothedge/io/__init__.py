"""Read images with their axes, spacing and place in the world, and write what lies on them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
