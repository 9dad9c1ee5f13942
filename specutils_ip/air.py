"""Air and vacuum wavelengths, converted in one way throughout the package."""

import astropy.units as u
import numpy as np

from .core.errors import InputError

__all__ = ["air_to_vacuum", "vacuum_to_air"]


def check_medium(medium: str) -> str:
    """Return ``"air"`` or ``"vacuum"``, or refuse."""
    name = str(medium).lower()
    if name not in ("air", "vacuum"):
        raise InputError(f"medium must be 'air' or 'vacuum', not {medium!r}.")
    return name


def vacuum_to_air(wavelength: u.Quantity) -> u.Quantity:
    """Convert to standard air with the refractive index of Morton (2000)."""
    from specutils.utils import wcs_utils

    return wcs_utils.vac_to_air(wavelength, method="Morton2000")


def air_to_vacuum(wavelength: u.Quantity) -> u.Quantity:
    """Invert `vacuum_to_air` to rounding error. NaN stays NaN."""
    from specutils.utils import wcs_utils

    # specutils' one-step inverse is 0.9 m/s off. Each step here gains a factor of about 1e5.
    vacuum = u.Quantity(wavelength, dtype=np.float64)
    for _ in range(4):
        vacuum = wavelength * wcs_utils.refraction_index(vacuum, method="Morton2000")
    return vacuum.to(wavelength.unit)
