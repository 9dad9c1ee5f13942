"""Predicting one row's solution from the solved rows near it.

A grating makes order number times wavelength nearly the same function of pixel in all orders, and the order
number is linear in the row's place. So are the rows of a long slit, with one order number for all.
"""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array
from .growth import DEGREE, Peaks, RowSolution
from .starts import BENDS

#: So many rows are tried, and fewer if those do not agree, as across a gap between two detectors.
_NEAREST = (8, 4, 2)
#: Over half a row, the prior deviations of its Legendre coefficients' change over ten rows, and the factor
#: for each further power of that distance. Few orders that lie far apart are the extreme: X-shooter and
#: GNIRS.
_CHANGE, _FURTHER = np.array([0.3, 0.3, 0.03, 0.01, 0.003, 0.001]), np.array([1.0, 0.3, 0.1])
#: In FWHM, how far each row's coefficients may be from the smooth trend.
_OWN = np.array([0.3, 0.2, 0.1, 0.05, 0.02, 0.01])
#: The rows agree if their reduced chi-squared is below this.
_AGREE = 4.0


def predicted(
    position: float, solved: Mapping[float, RowSolution], peaks: Peaks
) -> tuple[Array, Array] | None:
    """Return the coefficients at a row's ``position`` and their covariance, or None if no rows agree."""
    nearest = sorted(solved, key=lambda other: abs(other - position))
    for count in sorted({min(count, len(nearest)) for count in _NEAREST} - {0, 1}, reverse=True):
        if found := _extrapolated({other - position: solved[other] for other in nearest[:count]}, peaks):
            return found
    return None


def _extrapolated(rows: Mapping[float, RowSolution], peaks: Peaks) -> tuple[Array, Array] | None:
    distance, half = np.array(list(rows)), peaks.n_pixels / 2
    order = np.polynomial.Polynomial.fit(distance, [1 / each.mean[0] for each in rows.values()], 1)
    if order(0.0) <= 0:
        return None
    # In pixels, from the mean of the rows' straight lines.
    line = np.mean([order(at) * each.mean for at, each in rows.items()], axis=0) * (np.arange(DEGREE + 1) < 2)
    unit, own = abs(line[1]) / half, _OWN * peaks.fwhm
    spread = np.r_[np.r_[1.0, 1.0, BENDS], np.outer(_FURTHER, _CHANGE).ravel()] * half
    normal, right, square, size = np.eye(spread.size), np.zeros(spread.size), 0.0, 0
    for at, each in rows.items():
        basis = peaks.basis(each.pixel)
        design = np.hstack([basis * (at / 10) ** power for power in range(_FURTHER.size + 1)]) * spread
        noise = np.diag(each.error**2) + (basis * own**2) @ basis.T
        target = (order(at) * each.wavelength - basis @ line) / unit
        weighted = np.linalg.solve(noise, np.column_stack([design, target]))
        normal, right = normal + design.T @ weighted[:, :-1], right + design.T @ weighted[:, -1]
        square, size = square + target @ weighted[:, -1], size + target.size
    covariance, here = np.linalg.inv(normal), slice(DEGREE + 1)
    fitted = covariance @ right
    if square - right @ fitted > _AGREE * size:
        return None
    mean = (line + unit * (fitted * spread)[here]) / order(0.0)
    return mean, (covariance * np.outer(spread, spread))[here, here] + np.diag(own**2)
