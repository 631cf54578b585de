import sys  # moved

from .formats import pictures  # moved

sys.modules[__name__] = pictures  # moved
