"""Centre lines of vessels, neurites, fibres and cracks.

scale_space → line_points → linking → cross_sections → junctions
"""

from .centerlines import Centerline, find_centerlines

__all__ = ["Centerline", "find_centerlines"]
