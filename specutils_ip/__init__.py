"""Instrumental profiles and wavelength solutions from lamps, etalons, frequency combs and starlight."""

import sys
from typing import TYPE_CHECKING

from .core import lazy
from .moved import MovedModules

if TYPE_CHECKING:
    from .batch import Outcome, adapt_batch, adapt_table, calibrate_batch, drift_batch
    from .calibration import Calibration
    from .calibration.pipeline import calibrate, estimate_comb
    from .core.errors import CalibrationWarning, InputError
    from .distortion import Distortion
    from .drift import Drift, drift_table, measure_drift
    from .frame import Frame
    from .gp.fit import fit_profile
    from .gp.sampling import sample_profile
    from .io import export, read_profile, read_profile_table
    from .io.kernels import export_profile
    from .modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D, Template1D, fit_lines
    from .profiles.profile import Profile
    from .profiles.table import ProfileTable
    from .science.line_list import fit_line_list
    from .science.resolution import resolution_matrix
    from .science.shifts import shifted_ip
    from .science.spectra import SpectraFit, fit_spectra
    from .settings import Settings
    from .sources.absorption.source import Absorption
    from .sources.comb.source import Comb
    from .sources.etalon.cavity import Cavity
    from .sources.etalon.source import Etalon
    from .sources.lamp.source import Lamp

__all__ = [
    "Absorption",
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
    "ProfileTable",
    "Settings",
    "SpectraFit",
    "Template1D",
    "adapt_batch",
    "adapt_table",
    "calibrate",
    "calibrate_batch",
    "drift_batch",
    "drift_table",
    "estimate_comb",
    "export",
    "export_profile",
    "fit_line_list",
    "fit_lines",
    "fit_profile",
    "fit_spectra",
    "measure_drift",
    "read_profile",
    "read_profile_table",
    "resolution_matrix",
    "sample_profile",
    "shifted_ip",
]

# The module of each name, which is imported when the name is first used.
_HOMES = {
    "Absorption": "sources.absorption.source",
    "Calibration": "calibration",
    "CalibrationWarning": "core.errors",
    "Cavity": "sources.etalon.cavity",
    "Comb": "sources.comb.source",
    "Convolved1D": "modeling",
    "Distortion": "distortion",
    "Drift": "drift",
    "EmpiricalIP1D": "modeling",
    "Etalon": "sources.etalon.source",
    "Frame": "frame",
    "InputError": "core.errors",
    "Lamp": "sources.lamp.source",
    "LocalContinuum1D": "modeling",
    "Outcome": "batch",
    "Profile": "profiles.profile",
    "ProfileTable": "profiles.table",
    "Settings": "settings",
    "SpectraFit": "science.spectra",
    "Template1D": "modeling",
    "adapt_batch": "batch",
    "adapt_table": "batch",
    "calibrate": "calibration.pipeline",
    "calibrate_batch": "batch",
    "drift_batch": "batch",
    "drift_table": "drift",
    "estimate_comb": "calibration.pipeline",
    "export": "io",
    "export_profile": "io.kernels",
    "fit_line_list": "science.line_list",
    "fit_lines": "modeling",
    "fit_profile": "gp.fit",
    "fit_spectra": "science.spectra",
    "measure_drift": "drift",
    "read_profile": "io",
    "read_profile_table": "io",
    "resolution_matrix": "science.resolution",
    "sample_profile": "gp.sampling",
    "shifted_ip": "science.shifts",
}

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:

    def __getattr__(name):
        return lazy.attribute(__name__, _HOMES, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


sys.meta_path.append(MovedModules())
lazy.import_after("specutils", f"{__name__}.io.readers.specutils_loaders")
lazy.import_after("specutils", f"{__name__}.io.calibrated.loader")
