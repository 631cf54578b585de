"""From a gradient to edges, points, contours and measurements."""
