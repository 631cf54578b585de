from .curves import Contours as Contours  # moved
from .curves import measurement_table as measurement_table  # moved
from .curves import write_measurements as write_measurements  # moved
