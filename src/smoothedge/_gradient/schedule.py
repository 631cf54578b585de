from .records import SweepParameters as SweepParameters  # moved
from .sweep import readable as readable  # moved
from .sweep import sweep as sweep  # moved
from .sweep import view_of as view_of  # moved
