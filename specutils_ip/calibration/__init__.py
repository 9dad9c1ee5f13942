"""The result of calibrating, and the function that makes it."""

from .pipeline import calibrate, estimate_comb
from .result import Calibration

__all__ = ["Calibration", "calibrate", "estimate_comb"]
