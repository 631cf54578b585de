"""NRRD files, and 3D Slicer's segmentations in them."""
