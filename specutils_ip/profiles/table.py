"""Profiles tabulated at several wavelengths."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from ..core.arrays import frozen
from ..core.errors import InputError
from .profile import Profile

__all__ = ["ProfileTable"]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ProfileTable:
    """An immutable table of profiles by wavelength, for `~specutils_ip.Convolved1D`.

    Between two wavelengths the profiles are mixed linearly, each with unit area. Beyond the first and
    the last wavelength the nearest profile holds.

    Parameters
    ----------
    wavelength : `~astropy.units.Quantity`
        Where each profile belongs, in any order.
    profiles : list of `~specutils_ip.Profile`
        Their offsets must share a kind of unit. To be placed on a spectrum they must be wavelengths or
        velocities: `with_dispersion` converts pixels.
    """

    #: Ascending, in a unit of length.
    wavelength: u.Quantity
    #: All with their offsets in `unit`.
    profiles: tuple[Profile, ...]

    def __init__(self, wavelength: u.Quantity, profiles: Iterable[Profile]) -> None:
        if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.AA, u.spectral())):
            raise InputError("wavelength must be a Quantity with a spectral unit, such as Angstrom or nm.")
        unit = wavelength.unit if wavelength.unit.is_equivalent(u.AA) else u.AA
        places = np.atleast_1d(u.Quantity(wavelength, dtype=float).to_value(unit, u.spectral()))
        given = list(profiles) if isinstance(profiles, Iterable) else []
        if not given or not all(isinstance(profile, Profile) for profile in given):
            raise InputError("profiles must be a list of at least one Profile(offset, value).")
        if places.shape != (len(given),):
            raise InputError(f"There are {len(given)} profiles, but wavelength has the shape {places.shape}.")
        if not np.all(np.isfinite(places) & (places > 0)) or np.unique(places).size < places.size:
            raise InputError("The wavelengths of the profiles must be finite and positive, with no repeats.")
        if len({profile.in_pixels for profile in given}) > 1 and {profile.unit for profile in given} == {
            None
        }:
            raise InputError("Only some of the profiles' offsets are known to be pixels, so they do not mix.")
        rising = np.argsort(places)
        self.__dict__.update(
            wavelength=frozen(places[rising]) << unit,
            profiles=tuple(_in_unit(given[k], given[0].unit) for k in rising),
        )

    @property
    def unit(self) -> u.UnitBase | None:
        """The unit of the offsets."""
        return self.profiles[0].unit

    def at(self, wavelength: u.Quantity) -> Profile:
        """Return the unit-area profile at one wavelength. Offsets that are lengths take the table's unit."""
        spectral = isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.AA, u.spectral())
        if not (spectral and wavelength.isscalar and np.isfinite(wavelength)):
            raise InputError(f"wavelength must be one Quantity with a spectral unit, not {wavelength!r}.")
        given = wavelength.to_value(self.wavelength.unit, u.spectral())
        place = float(np.interp(given, self.wavelength.value, np.arange(len(self))))
        before, share = int(place), place % 1
        # A model without units is read in its profile's unit, so that must not be one such as mÅ.
        unit = self.wavelength.unit if self.unit and self.unit.is_equivalent(u.AA) else self.unit
        one, *others = (_in_unit(each, unit).normalized() for each in self.profiles[before : before + 2])
        if share == 0:
            return one
        other = others[0]
        grid = one.grid
        if not np.array_equal(grid, other.grid):
            low, high = min(grid[0], other.grid[0]), max(grid[-1], other.grid[-1])
            step = min(np.diff(grid).min(), np.diff(other.grid).min()) / 2
            grid = np.linspace(low, high, min(int((high - low) / step) + 2, 20_000))
        error = None
        if one.error is not None and other.error is not None:
            errors = [np.interp(grid, profile.grid, profile.error, 0, 0) for profile in (one, other)]  # type: ignore[arg-type]
            error = (1 - share) * errors[0] + share * errors[1]
        offset = grid if unit is None else grid << unit
        return Profile(offset, (1 - share) * one(grid) + share * other(grid), error, one.in_pixels)

    def with_dispersion(self, dispersion: u.Quantity) -> "ProfileTable":
        """Return the table with its pixels converted, by one dispersion or one for each wavelength."""
        if len(np.shape(dispersion)) > 1 or np.size(dispersion) not in (1, len(self)):
            raise InputError(f"dispersion must be one value, or one for each of the {len(self)} profiles.")
        each = dispersion * np.ones(len(self))
        return ProfileTable(self.wavelength, map(Profile.with_dispersion, self.profiles, each))

    def __len__(self) -> int:
        return len(self.profiles)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ProfileTable):
            return NotImplemented
        return self.profiles == other.profiles and bool(np.all(self.wavelength == other.wavelength))

    def __hash__(self) -> int:
        return hash((len(self), self.profiles[0]))

    def __deepcopy__(self, memo: dict[int, Any]) -> "ProfileTable":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return ProfileTable, (self.wavelength, self.profiles)

    def __repr__(self) -> str:
        low, high = self.wavelength[[0, -1]]
        return f"<ProfileTable: {len(self)} profiles from {low.value:.6g} to {high:.6g}>"


def _in_unit(profile: Profile, unit: u.UnitBase | None) -> Profile:
    if profile.unit == unit:
        return profile
    if unit is None or profile.unit is None or not profile.unit.is_equivalent(unit):
        raise InputError(f"The profiles' offsets are in '{unit}' and in '{profile.unit}', which do not mix.")
    return Profile(profile.offset.to(unit), profile.value, profile.error)
