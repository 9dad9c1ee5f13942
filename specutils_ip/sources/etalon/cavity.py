"""What a calibration has measured of an etalon."""

from dataclasses import dataclass

import astropy.units as u

from ...core.arrays import Array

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
    """

    wavelength: u.Quantity
    gap: u.Quantity
    gap_err: u.Quantity
    finesse: Array
    finesse_err: Array
    asymmetry: Array
    anchored: bool = True
