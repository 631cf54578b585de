from .tables import Row as Row  # moved
from .tables import object_rows as object_rows  # moved
from .tables import object_table as object_table  # moved
from .tables import write_objects as write_objects  # moved
