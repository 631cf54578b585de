from .arguments import from_millimetres as from_millimetres  # moved
from .settings import PIXELS as PIXELS  # moved
