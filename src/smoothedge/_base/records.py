from .._gradient.records import RIDGE_REACH as RIDGE_REACH  # moved
