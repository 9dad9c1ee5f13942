"""Instrumental profiles and wavelength solutions from laser frequency combs."""

from .comb import Comb
from .errors import CalibrationWarning, InputError
from .frame import Frame
from .profile import Profile

__all__ = ["CalibrationWarning", "Comb", "Frame", "InputError", "Profile"]
