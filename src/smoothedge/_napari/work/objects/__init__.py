"""From gestures to prompts, from outlines to a layer's voxels, and from those to a table."""
