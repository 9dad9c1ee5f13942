"""The package's exceptions, warnings and log."""

import logging

from astropy.utils.exceptions import AstropyUserWarning

log = logging.getLogger("specutils_ip")


class InputError(ValueError):
    """An input cannot give a trustworthy result. The message names the cause."""


class CalibrationWarning(AstropyUserWarning):
    """A result was produced, but something about it deserves a look."""


class OrderSkipped(Exception):
    """One order cannot be calibrated. The message is the reason shown to the user."""


class WorkerLost(RuntimeError):
    """A worker process ended before it had answered. The message says how."""
