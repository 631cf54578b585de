from .tasks import Graph as Graph  # moved
from .tasks import attribute as attribute  # moved
from .tasks import call as call  # moved
from .tasks import needs_cluster as needs_cluster  # moved
