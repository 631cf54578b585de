"""Synthetic scenes with known boundaries, and the fit of the automatic choice to them."""
