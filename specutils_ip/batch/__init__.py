"""Many files, one task each, on any `concurrent.futures` executor or on a Dask cluster."""

from .adaptations import adapt_batch, adapt_table
from .calibrations import calibrate_batch
from .drifts import drift_batch
from .running import Outcome

__all__ = ["Outcome", "adapt_batch", "adapt_table", "calibrate_batch", "drift_batch"]
