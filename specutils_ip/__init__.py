"""Instrumental profiles and wavelength solutions from laser frequency combs."""

from .batch import Outcome, calibrate_batch, drift_batch
from .calibration import Calibration
from .comb import Comb
from .distortion import Distortion
from .drift import Drift, drift_table, measure_drift
from .errors import CalibrationWarning, InputError
from .frame import Frame
from .io import export, read_profile
from .line_list import fit_line_list
from .modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D, fit_lines
from .pipeline import calibrate, estimate_comb
from .profile import Profile
from .profile_fit import fit_profile
from .profile_sampling import sample_profile
from .resolution import resolution_matrix
from .settings import Settings
from .shifts import shifted_ip

__all__ = [
    "Calibration",
    "CalibrationWarning",
    "Comb",
    "Convolved1D",
    "Distortion",
    "Drift",
    "EmpiricalIP1D",
    "Frame",
    "InputError",
    "LocalContinuum1D",
    "Outcome",
    "Profile",
    "Settings",
    "calibrate",
    "calibrate_batch",
    "drift_batch",
    "drift_table",
    "estimate_comb",
    "export",
    "fit_line_list",
    "fit_lines",
    "fit_profile",
    "measure_drift",
    "read_profile",
    "resolution_matrix",
    "sample_profile",
    "shifted_ip",
]
