"""Air and vacuum wavelengths, converted in one way throughout the package."""

import astropy.units as u
import numpy as np

from .core.arrays import Array
from .core.errors import InputError

__all__ = ["air_to_vacuum", "vacuum_to_air"]

_SHORTEST = 200 * u.nm


def check_medium(medium: str) -> str:
    """Return ``"air"`` or ``"vacuum"``, or refuse."""
    name = str(medium).lower()
    if name not in ("air", "vacuum"):
        raise InputError(f"medium must be 'air' or 'vacuum', not {medium!r}.")
    return name


def vacuum_to_air(wavelength: u.Quantity) -> u.Quantity:
    """Convert to standard air with the refractive index of Morton (2000)."""
    return wavelength / _refractive_index(wavelength)


def air_to_vacuum(wavelength: u.Quantity) -> u.Quantity:
    """Invert `vacuum_to_air` to rounding error. NaN stays NaN."""
    # A one-step inverse is 0.9 m/s off. Each step here gains a factor of about 1e5.
    vacuum = u.Quantity(wavelength, dtype=np.float64)
    for _ in range(4):
        vacuum = wavelength * _refractive_index(vacuum)
    return vacuum.to(wavelength.unit)


def _refractive_index(vacuum: u.Quantity) -> Array:
    """The index that specutils uses too, which takes longer to import than a calibration takes to run."""
    if np.min(vacuum) < _SHORTEST:
        raise InputError(
            f"Air wavelengths are not defined below {_SHORTEST:g}, but one is {np.min(vacuum):g}."
        )
    wavenumber_squared = (1 / vacuum.to_value(u.um)) ** 2
    return 1 + (
        8.34254e-5 + 2.406147e-2 / (130 - wavenumber_squared) + 1.5998e-4 / (38.9 - wavenumber_squared)
    )
