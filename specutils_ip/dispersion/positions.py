"""Line positions as small departures, in pixels, from a smooth reference curve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre

from ..core.arrays import Array, Booleans
from ..core.errors import OrderSkipped
from ..core.robust import CLIP, clipped_polynomial, excess_scatter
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
        return self.reference(pixel) + self.reference.deriv()(pixel) * correction


@dataclass(frozen=True, eq=False)
class Weights:
    """Each line's weight, one over its standard deviation, with outliers at zero."""

    weight: Array
    excess: float

    @property
    def kept(self) -> Booleans:
        """Which lines are not outliers."""
        return self.weight > 0


def reweigh(
    lines: Positions, held_out: Callable[[Array], tuple[Array, Array]], error: Array | None = None
) -> Weights:
    """Find the excess scatter and the outliers.

    ``held_out`` takes weights, and returns for each line its residual from a fit to the other lines
    and the variance of that fit there.
    """
    error = lines.error if error is None else error
    curve, kept = clipped_polynomial(lines.pixel, lines.departure, min(7, lines.pixel.size // 6))
    excess = excess_scatter(lines.departure - curve(lines.pixel), error)
    for _ in range(3):
        residual, variance = held_out(kept / np.hypot(error, excess))
        known = np.sqrt(error**2 + variance)
        excess = excess_scatter(residual, known)
        kept = np.abs(residual) < CLIP * np.hypot(known, excess)
    return Weights(kept / np.hypot(error, excess), excess)


def leave_one_out(design: Array, precision: Array, target: Array, weight: Array) -> tuple[Array, Array]:
    """Return the held-out residuals and variances of a linear fit with independent Gaussian priors."""
    weighted = design * weight[:, None]
    gain = np.linalg.solve(weighted.T @ weighted + np.diag(precision), design.T).T
    variance = np.einsum("lk,lk->l", gain, design)
    remaining = np.maximum(1 - variance * weight**2, 1e-9)
    return (target - gain @ (weighted.T @ (weight * target))) / remaining, variance / remaining
