from .tiles import Reach as Reach  # moved
