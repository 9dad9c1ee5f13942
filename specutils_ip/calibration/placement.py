"""A calibration's orders on a spectral axis: their WCS, and their profiles there."""

import copy
from functools import partial
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..core.errors import InputError
from ..dispersion.solution import Solution
from ..profiles.profile import Profile
from ..profiles.table import ProfileTable

if TYPE_CHECKING:
    import gwcs

    from .result import Calibration

#: The dispersion changes along an order too. With this many nodes, mixing errs by 1e-5 of the peak.
_FEWEST_NODES = 33


def wcs_of(solution: Solution) -> "gwcs.WCS":
    """Return a solution's WCS, ready to serve in a spectrum."""
    return for_specutils(solution.to_gwcs())


def for_specutils(wcs: "gwcs.WCS") -> "gwcs.WCS":
    """Give a WCS the method with which specutils converts a spectrum's units, and return it."""
    # gwcs lacks it, and ASDF could not store a subclass.
    wcs.deepcopy = partial(copy.deepcopy, wcs)
    return wcs


def profile_at(calibration: "Calibration", order: int, place: u.Quantity) -> Profile:
    """Return the unit-area profile at a wavelength or a frequency, with its offsets in the same unit."""
    solution, wavelength = calibration.solution(order), _angstroms(place)
    pixel = float(solution.pixel(wavelength))
    if np.isnan(pixel):
        low, high = np.sort(solution.wavelength([0, calibration.n_pixels - 1]))
        raise InputError(f"{place} is outside order {order}, which runs from {low:.2f} to {high:.2f} Å.")
    profile = calibration.profiles[order].at(pixel)
    offset = solution.offsets(pixel, profile.grid)
    if place.unit.is_equivalent(u.AA):
        offset = (offset << u.AA).to(place.unit)
    else:
        offset = -u.Quantity(place) * offset / (wavelength + offset)
    # A pixel's counts do not change with the axis that they are plotted on, so there is no Jacobian.
    return Profile(offset, profile.value, profile.error).normalized()


def profiles_along(
    calibration: "Calibration", order: int, pixels: tuple[float, float] = (-np.inf, np.inf)
) -> ProfileTable:
    """Return the order's profiles in ångströms: all, or those whose light reaches a range of pixels."""
    solution, grid, last = calibration.solution(order), calibration.profiles[order], calibration.n_pixels - 1
    nodes = np.concatenate([np.clip(grid.pixel, 0, last), np.linspace(0, last, _FEWEST_NODES)])
    nodes = np.unique(nodes.round(3))
    reach = np.abs(grid.offset).max()
    first, stop = np.searchsorted(nodes, [pixels[0] - reach, pixels[1] + reach])
    nodes = nodes[max(first - 1, 0) : stop + 1]
    profiles = []
    for pixel in nodes.tolist():
        profile = grid.at(pixel)
        profiles.append(Profile(solution.offsets(pixel, profile.grid) << u.AA, profile.value, profile.error))
    return ProfileTable(solution.wavelength(nodes) << u.AA, profiles)


def best_order(calibration: "Calibration", place: u.Quantity) -> int:
    """Return the order in which a wavelength lies deepest within the calibrated pixels."""
    wavelength, depths = _angstroms(place), {}
    for order in calibration.orders:
        pixel = float(calibration.solution(order).pixel(wavelength))
        if not np.isnan(pixel):
            first, last = calibration.coverage(order)
            depths[order] = min(pixel - first, last - pixel)
    if not depths:
        ends = [solution.table[[0, -1]] for solution in calibration.solutions.values()]
        raise InputError(
            f"{place} is in no calibrated order. The orders lie between {np.min(ends):.2f} and "
            f"{np.max(ends):.2f} Å."
        )
    return max(depths, key=depths.__getitem__)


def _angstroms(place: Any) -> float:
    if not (isinstance(place, u.Quantity) and place.unit.is_equivalent(u.AA, u.spectral())):
        raise InputError(f"wavelength must be a Quantity with a spectral unit, not {place!r}.")
    if not place.isscalar:
        raise InputError("Give one place for the profile, not an array of wavelengths.")
    return float(u.Quantity(place, dtype=float).to_value(u.AA, u.spectral()))
