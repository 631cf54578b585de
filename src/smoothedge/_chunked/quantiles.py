from .job import add_quantiles as add_quantiles  # moved
