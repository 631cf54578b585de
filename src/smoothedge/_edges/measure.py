from .contours import measure_contours as measure_contours  # moved
