"""Line positions as small departures, in pixels, from a smooth reference curve."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Legendre

from ..core.arrays import Array
from ..core.errors import OrderSkipped
from ..core.robust import clipped_polynomial
from ..profiles.grid import ProfileGrid

MIN_LINES = 6


@dataclass(frozen=True, eq=False)
class Positions:
    """The lines that one order's solution is fitted to.

    The solution is ``reference(x) + reference'(x) * correction(x)``, and ``departure`` samples the
    correction. Working in pixels makes every order alike, whatever its wavelengths.
    """

    pixel: Array
    departure: Array
    error: Array
    reference: Legendre
    profiles: ProfileGrid

    @classmethod
    def of(
        cls,
        pixel: Array,
        coordinate: Array,
        error: Array,
        profiles: ProfileGrid,
        approximate: Array | None = None,
    ) -> "Positions":
        """Collect lines whose ``coordinate`` is a wavelength, or else a running index.

        An ``approximate`` solution, one value per pixel, gives the shape beyond the lines.
        """
        if pixel.size < MIN_LINES:
            raise OrderSkipped("too few lines could be measured")
        known = np.flatnonzero(np.isfinite(approximate))[::8] if approximate is not None else np.zeros(0, int)
        if approximate is not None and known.size > 16:
            reference = Legendre.fit(known, approximate[known], 5)
        else:
            reference, _ = clipped_polynomial(pixel, coordinate, int(np.clip(pixel.size // 12, 2, 4)), error)
        by_pixel = np.argsort(pixel)
        departure = (coordinate - reference(pixel)) / reference.deriv()(pixel)
        return cls(pixel[by_pixel], departure[by_pixel], error[by_pixel], reference, profiles)

    def coordinate(self, pixel: Array, correction: Array) -> Array:
        """Return the solution for a fitted correction."""
        offset, scale = self.reference.mapparms()
        along, value, slope = offset + scale * pixel, np.zeros(np.shape(pixel)), np.zeros(np.shape(pixel))
        # Horner's rule gives the value and the slope together, several times faster than the series does.
        for coefficient in np.dot(_power_series(self.reference.coef.size)[::-1], self.reference.coef):
            slope *= along
            slope += value
            value *= along
            value += coefficient
        return value + scale * slope * correction


@cache
def _power_series(size: int) -> Array:
    """Return the matrix that turns Legendre coefficients into those of powers."""
    columns = [np.polynomial.legendre.leg2poly(unit) for unit in np.eye(size)]
    return np.column_stack([np.pad(column, (0, size - column.size)) for column in columns])
