"""The package's exceptions and warnings."""

from astropy.utils.exceptions import AstropyUserWarning

__all__ = ["CalibrationWarning", "InputError"]


class InputError(ValueError):
    """An input cannot give a trustworthy result. The message names the cause."""


class CalibrationWarning(AstropyUserWarning):
    """A result was produced, but something about it deserves a look."""


class OrderSkipped(Exception):
    """One order cannot be calibrated. The message is the reason shown to the user."""
