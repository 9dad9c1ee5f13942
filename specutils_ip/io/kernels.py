"""One profile on an even grid, in the files that programs for fitting absorption lines read."""

import os
from typing import Any

import astropy.units as u
import numpy as np

from ..calibration import Calibration
from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.checks import check_choice
from ..core.errors import InputError
from ..modeling.axis import axis_map
from ..profiles.profile import Profile
from ..profiles.table import ProfileTable
from ..science.shifts import angstroms, metres_per_second
from .atomic import atomic_write

LAYOUTS = ("velocity", "vpfit", "alis", "voigtfit")
#: With fewer samples to its FWHM, a profile's centre depends on where the samples fall.
_FEWEST_PER_FWHM = 2.0
#: VoigtFit interpolates between at least two wavelengths, so they lie this share to either side.
_VOIGTFIT_SPAN = 0.1


def export_profile(
    source: Any,
    path: str | os.PathLike[str],
    *,
    wavelength: u.Quantity,
    step: u.Quantity,
    order: int | None = None,
    layout: str = "velocity",
    mirror: bool = False,
    overwrite: bool = False,
) -> None:
    """Write the profile at one wavelength as plain text, on a grid of velocities.

    The grid has an odd number of points, with zero in the middle. The values add up to one, and are zero at
    both ends. They include the response of a pixel.

    Parameters
    ----------
    source : `Calibration`, `ProfileTable` or `Profile`
        A profile's offsets must be wavelengths or velocities.
    path : path
        The file.
    wavelength : `~astropy.units.Quantity`
        In vacuum, in the spectrograph's frame.
    step : `~astropy.units.Quantity`
        The velocity from one point to the next. It must be at most half the profile's FWHM.
    order : int, optional
        The default is the calibration's `~Calibration.best_order`.
    layout : {"velocity", "vpfit", "alis", "voigtfit"}
        ``"velocity"`` and ``"vpfit"`` are two columns: the offset in km/s, positive to the red, and the
        value. ``"alis"`` has the offset in ångströms instead. ``"voigtfit"`` has a row of two wavelengths,
        and below each the values from red to blue.
    mirror : bool
        Whether to swap red and blue, for a program that applies the profile the other way round.
    overwrite : bool
        Whether to replace an existing file.
    """
    check_choice("layout", layout, LAYOUTS)
    centre, speed = angstroms("wavelength", wavelength), metres_per_second("step", step)
    if np.ndim(centre) != 0:
        raise InputError("wavelength must be one place, not an array.")
    velocity, value = _sampled(_profile(source, wavelength, order), centre, speed)
    value = value[::-1] if mirror else value
    if layout == "voigtfit":
        # It multiplies the spectrum by the kernel without turning it round, as a convolution would.
        wavelengths = centre * (1 + _VOIGTFIT_SPAN * np.array([-1, 1]))
        rows = np.vstack([wavelengths, np.column_stack([value[::-1]] * 2)])
    else:
        rows = np.column_stack(
            [velocity / SPEED_OF_LIGHT * centre if layout == "alis" else velocity / 1e3, value]
        )
    with atomic_write(path, overwrite) as temporary:
        np.savetxt(temporary, rows, fmt="% .10e")


def _profile(source: Any, wavelength: u.Quantity, order: int | None) -> Profile:
    if isinstance(source, Calibration):
        return source.ip(order, wavelength=wavelength).profile
    if not isinstance(source, Profile | ProfileTable):
        raise InputError(
            f"Expected a Calibration, a Profile or a ProfileTable, not a {type(source).__name__}."
        )
    if order is not None:
        raise InputError("Only a Calibration has orders to choose from.")
    if source.unit in (None, u.pix):
        raise InputError("The profile's offsets must be wavelengths or velocities: see with_dispersion.")
    return source.at(wavelength) if isinstance(source, ProfileTable) else source


def _sampled(profile: Profile, centre: float, step: float) -> tuple[Array, Array]:
    """Return velocities in m/s, and the profile's share of the light at each."""
    mapping = axis_map(u.AA, profile.unit)
    per_speed = abs(mapping.slope(centre, centre)) * centre / SPEED_OF_LIGHT
    limit = profile.fwhm.value / per_speed / _FEWEST_PER_FWHM
    if not limit / 1e4 < step <= limit:
        raise InputError(
            f"step must lie between {limit / 1e4:.2g} and {limit:.0f} m/s, half the profile's FWHM."
        )
    half = int(np.abs(profile.grid).max() / per_speed / step) + 1
    velocity = step * np.arange(-half, half + 1)
    value = profile(mapping.offset(centre * (1 + velocity / SPEED_OF_LIGHT), centre))
    value[[0, -1]] = 0
    return velocity, value / value.sum()
