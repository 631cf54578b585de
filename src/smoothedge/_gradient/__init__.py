"""Derivatives of images: validate, plan, run."""
