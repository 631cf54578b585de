from .formats import identify as identify  # moved
from .formats import promised_format as promised_format  # moved
