from .tasks import computing as computing  # moved
from .tasks import connect as connect  # moved
