"""Instrumental profiles and wavelength solutions from laser frequency combs."""

import sys
from importlib import import_module
from typing import Any

from .batch import Outcome, calibrate_batch, drift_batch
from .calibration import Calibration
from .calibration.pipeline import calibrate, estimate_comb
from .core.errors import CalibrationWarning, InputError
from .distortion import Distortion
from .drift import Drift, drift_table, measure_drift
from .frame import Frame
from .gp.fit import fit_profile
from .gp.sampling import sample_profile
from .io import export, read_profile
from .modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D, fit_lines
from .moved import MOVED, MovedModules
from .profiles.profile import Profile
from .science.line_list import fit_line_list
from .science.resolution import resolution_matrix
from .science.shifts import shifted_ip
from .settings import Settings
from .sources.comb.source import Comb
from .sources.etalon.cavity import Cavity
from .sources.etalon.source import Etalon
from .sources.lamp.source import Lamp

__all__ = [
    "Calibration",
    "CalibrationWarning",
    "Cavity",
    "Comb",
    "Convolved1D",
    "Distortion",
    "Drift",
    "EmpiricalIP1D",
    "Etalon",
    "Frame",
    "InputError",
    "Lamp",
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

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name in MOVED:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
