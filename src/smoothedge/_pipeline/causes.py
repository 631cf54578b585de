from .messages import describe as describe  # moved
from .messages import printable as printable  # moved
