"""How far the lines of an exposure have moved, and widened, since a calibration."""

from .exposure import measure_drift
from .result import Drift, drift_table

__all__ = ["Drift", "drift_table", "measure_drift"]
