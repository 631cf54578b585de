"""TIFF files, with ImageJ's and OME's metadata."""
