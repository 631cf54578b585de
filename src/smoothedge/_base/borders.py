from .arrays import MODES as MODES  # moved
from .arrays import PAD_MODES as PAD_MODES  # moved
from .arrays import SYNONYMS as SYNONYMS  # moved
from .arrays import Mode as Mode  # moved
