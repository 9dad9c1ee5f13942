"""Profiles for spectra whose wavelengths were shifted or converted to air."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..air import air_to_vacuum, check_medium, vacuum_to_air
from ..calibration import Calibration
from ..core.arrays import SPEED_OF_LIGHT
from ..core.checks import is_one
from ..core.errors import InputError
from ..modeling import EmpiricalIP1D
from ..profiles.profile import Profile


def shifted_ip(
    calibration: Calibration,
    order: int,
    wavelength: u.Quantity,
    *,
    shift: u.Quantity = 0 * u.km / u.s,
    medium: str = "vacuum",
) -> EmpiricalIP1D:
    """Return the profile at a place on an axis that is no longer the spectrograph's own.

    A profile belongs to a position on the detector, and 30 km/s are dozens of pixels.

    Parameters
    ----------
    calibration : `Calibration`
        The profiles and the wavelength solutions.
    order : int
        The order.
    wavelength : `~astropy.units.Quantity`
        The place, on the spectrum's present axis. The model's ``x_0`` and offsets are on that axis too.
    shift : `~astropy.units.Quantity`
        The vacuum wavelengths were multiplied by ``1 + shift / c``. For a barycentric axis this is what
        `astropy.coordinates.SkyCoord.radial_velocity_correction` returns.
    medium : {"vacuum", "air"}
        What the axis was converted to after that.
    """
    axis = ShiftedAxis(doppler_factor("shift", shift), check_medium(medium))
    given = angstroms("wavelength", wavelength)
    if np.ndim(given) != 0:
        raise InputError("wavelength must be one place, not an array.")
    observed = axis.to_spectrograph(given)
    profile = calibration.ip(order, wavelength=observed * u.AA).profile
    offset = axis.from_spectrograph(observed + profile.grid) - given
    converted = Profile((offset * u.AA).to(wavelength.unit), profile.value, profile.error)
    return EmpiricalIP1D(converted.normalized(), 1.0, u.Quantity(wavelength, dtype=float))


@dataclass(frozen=True)
class ShiftedAxis:
    """The spectrograph's vacuum wavelengths times a factor, in some medium. All are bare ångströms."""

    factor: float
    medium: str

    def to_spectrograph(self, wavelength: Any) -> Any:
        """Return the wavelengths that the spectrograph saw."""
        return (air_to_vacuum(wavelength * u.AA).value if self.medium == "air" else wavelength) / self.factor

    def from_spectrograph(self, wavelength: Any) -> Any:
        """Invert `to_spectrograph`."""
        shifted = wavelength * self.factor
        return vacuum_to_air(shifted * u.AA).value if self.medium == "air" else shifted


def metres_per_second(name: str, velocity: u.Quantity) -> float:
    """Return one velocity as a bare number, or refuse."""
    if not (is_one(velocity, u.m / u.s) and -SPEED_OF_LIGHT < velocity.to_value(u.m / u.s) < np.inf):
        raise InputError(f"{name} must be one finite velocity with its unit, not {velocity!r}.")
    return float(velocity.to_value(u.m / u.s))


def doppler_factor(name: str, velocity: u.Quantity) -> float:
    """Return ``1 + velocity / c``, or refuse."""
    return 1 + metres_per_second(name, velocity) / SPEED_OF_LIGHT


def angstroms(name: str, wavelength: u.Quantity) -> Any:
    """Return wavelengths as bare ångströms, or refuse."""
    if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.AA)):
        raise InputError(f"{name} must be a Quantity with a unit of length, such as Angstrom or nm.")
    values = wavelength.unit.to(u.AA, np.asarray(wavelength.value, dtype=float))
    if not np.all(np.isfinite(values) & (values > 0)):
        raise InputError(f"{name} must be finite and positive.")
    return values
