"""What a calibration has measured of an etalon."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from ...core.arrays import Array, Integers

__all__ = ["Cavity"]


@dataclass(frozen=True, eq=False)
class Cavity:
    """An etalon's gap and finesse against wavelength, with their standard deviations.

    Attributes
    ----------
    wavelength : `~astropy.units.Quantity`
        Ascending, in vacuum. The other arrays have its shape.
    gap, gap_err : `~astropy.units.Quantity`
        The optical distance between the mirrors.
    finesse, finesse_err, asymmetry : array
    anchored : bool
        Whether a lamp or a comb set the scale. Otherwise it is the approximate solution's.
    number_err : float
        The error of a whole number that could be added to every peak's number. Each unit of it adds half a
        wavelength to the gap, and changes no peak's wavelength. It is not part of ``gap_err``.
    """

    wavelength: u.Quantity
    gap: u.Quantity
    gap_err: u.Quantity
    finesse: Array
    finesse_err: Array
    asymmetry: Array
    anchored: bool = True
    number_err: float = 0.0

    def phase(self, wavelength: Array) -> Array:
        """Return twice the gap over vacuum wavelengths in ångströms: at a peak, its number."""
        return 2 * self._curve(np.clip(wavelength, *self._curve.x[[0, -1]])) / wavelength

    @cached_property
    def _curve(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.wavelength.to_value(u.AA), self.gap.to_value(u.AA))

    def peak_wavelength(self, number: Array | Integers) -> Array:
        """Return the vacuum wavelengths of peaks, in ångströms."""
        wavelength = 2 * np.median(self.gap.to_value(u.AA)) / number
        for _ in range(4):
            wavelength = wavelength * self.phase(wavelength) / number
        return wavelength

    def relative_error(self, wavelength: Array) -> Array:
        """Return the gap's error over the gap, at vacuum wavelengths in ångströms."""
        return np.interp(
            wavelength, self.wavelength.to_value(u.AA), (self.gap_err / self.gap).to_value(u.one)
        )
