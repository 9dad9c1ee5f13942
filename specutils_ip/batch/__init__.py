"""Many files, one task each, on any `concurrent.futures` executor or on a Dask cluster."""

from .calibrations import calibrate_batch
from .drifts import drift_batch
from .running import Outcome

__all__ = ["Outcome", "calibrate_batch", "drift_batch"]
