"""Find the edges of many files, as ``smoothedge detect`` does."""

from .._pipeline.settings import Settings
from .._pipeline.settings_file import load_settings, save_settings
from ._report import Outcome, Report
from ._run import run

__all__ = ["Outcome", "Report", "Settings", "load_settings", "run", "save_settings"]
