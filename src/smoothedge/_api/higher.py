from .gradient import hessian as hessian  # moved
from .gradient import laplace as laplace  # moved
from .gradient import partial_derivative as partial_derivative  # moved
