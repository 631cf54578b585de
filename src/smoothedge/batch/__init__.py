"""Find the edges of many files, as ``smoothedge detect`` does."""

from .._pipeline.settings import Settings, load_settings, save_settings
from ._detect import run
from ._summary import Outcome, Report

__all__ = ["Outcome", "Report", "Settings", "load_settings", "run", "save_settings"]
