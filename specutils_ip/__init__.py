"""Instrumental profiles and wavelength solutions from laser frequency combs."""

from .calibration import Calibration
from .comb import Comb
from .errors import CalibrationWarning, InputError
from .frame import Frame
from .io import export, read_profile
from .modeling import EmpiricalIP1D
from .pipeline import calibrate, estimate_comb
from .profile import Profile
from .settings import Settings

__all__ = ["Calibration", "CalibrationWarning", "Comb", "EmpiricalIP1D", "Frame", "InputError", "Profile", "Settings", "calibrate", "estimate_comb", "export", "read_profile"]
