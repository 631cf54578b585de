from .tiles import filter_tiles as filter_tiles  # moved
