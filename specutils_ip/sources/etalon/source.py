"""A Fabry-Pérot etalon."""

from dataclasses import dataclass
from typing import ClassVar

import astropy.units as u
import numpy as np

from ...core.errors import InputError
from .cavity import Cavity

__all__ = ["Etalon"]


@dataclass(frozen=True)
class Etalon:
    """An etalon whose peak ``m`` lies at the vacuum wavelength ``2 * gap / m``. What is not given is fitted.

    Parameters
    ----------
    gap : `~astropy.units.Quantity`, optional
        The optical distance between the mirrors.
    finesse : float, optional
        The distance between the peaks over their intrinsic FWHM.
    cavity : `Cavity`, optional
        Both, as a calibration has measured them. See `Calibration.etalon`.
    """

    kind: ClassVar[str] = "etalon"
    gap: u.Quantity | None = None
    finesse: float | None = None
    cavity: Cavity | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.cavity, Cavity | None):
            raise InputError("An etalon's cavity comes from a calibration: see Calibration.etalon.")
        for name, unit, wanted in (("gap", u.mm, "length, such as 7.3 mm"), ("finesse", u.one, "number")):
            if (given := getattr(self, name)) is None:
                continue
            try:
                value = u.Quantity(given, dtype=np.float64).to(unit)
            except (TypeError, ValueError):
                value = np.nan * unit
            if not (value.isscalar and 0 < value.value < np.inf):
                raise InputError(f"The etalon's {name} must be one positive {wanted}, not {given!r}.")
            object.__setattr__(self, name, float(value) if unit == u.one else value)
