"""One plain measure of line positions, on which every method can be compared."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ...calibration import Calibration
from ...core.arrays import SPEED_OF_LIGHT
from ...core.errors import InputError
from ...core.robust import clipped_polynomial
from .columns import M_S, bare, lines_of, median, scatter
from .pairs import pair_rows

_DEGREE = 7
_MARGIN = 0.1
#: With fewer lines the polynomial would absorb most of their scatter.
_MIN_LINES = 2 * (_DEGREE + 1)


def polynomial_scatter(calibration: Calibration, orders: Iterable[int] | None = None) -> dict[str, Any]:
    """Measure the lines' scatter about one polynomial per order, whatever the method's own solution.

    In each order and exposure, wavelength is fitted against pixel by a weighted polynomial of degree 7,
    with 5-sigma clipping, over the middle 80% of the pixels. Every line there counts, used or not. The
    polynomial knows no seams, so their steps add to it. This is the *polynomial scatter*; everywhere else,
    "scatter" is about the calibration's own solution.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        Without wavelengths, only ``chi2_red`` and the counts are known and the rest is NaN.
    orders : list of int, optional
        The orders to include, of those that were calibrated. One with under 16 lines there is left out.

    Returns
    -------
    dict
        ``scatter``, ``pair_scatter``
            1.4826 times the median absolute deviation, in m/s, of the residuals, and of the differences
            between a mode's residuals in two orders (NaN if there are no pairs).
        ``chi2_red``
            The lines' median.
        ``imbalance_correlation``
            The rank correlation of residual with neighbour imbalance, positive if lines are displaced
            towards their brighter neighbour.
        ``lines``, ``pairs``
            How many there were.
    """
    lines = lines_of(calibration)
    if calibration.solutions:
        lines = lines[np.isfinite(lines["wavelength"])]
    chosen = np.array(
        calibration.orders if orders is None else list(orders) if np.iterable(orders) else orders
    )
    if not np.isin(calibration.orders, chosen).any():
        raise InputError(
            f"None of these orders was calibrated: the calibrated ones are {calibration.orders}."
        )
    share = bare(lines, "pixel") / calibration.n_pixels
    lines = lines[np.isin(lines["order"], chosen) & (share >= _MARGIN) & (share <= 1 - _MARGIN)]
    pixel, wavelength, error = (bare(lines, name) for name in ("pixel", "wavelength", "pixel_err"))

    counted = np.zeros(len(lines), dtype=bool)
    residual, direction = np.full((2, len(lines)), np.nan)
    groups, group = np.unique(np.array([lines["order"], lines["exposure"]]), axis=1, return_inverse=True)
    for own in (group.ravel() == number for number in range(groups.shape[1])):
        if own.sum() < _MIN_LINES:
            continue
        counted |= own
        if calibration.solutions:
            curve, _ = clipped_polynomial(pixel[own], wavelength[own], _DEGREE, error[own])
            residual[own] = (curve(pixel[own]) / wavelength[own] - 1) * SPEED_OF_LIGHT
            direction[own] = np.sign(curve.deriv()(pixel[own]))
    lines, residual, direction = lines[counted], residual[counted], direction[counted]

    difference, correlation = np.zeros(0), np.nan
    if calibration.solutions and len(lines):
        blue, red = pair_rows(lines)
        difference = residual[red] - residual[blue]
        from scipy.stats import spearmanr

        correlation = float(spearmanr(residual * direction, lines["imbalance"]).statistic)
    return {
        "scatter": scatter(residual) * M_S,
        "pair_scatter": scatter(difference) * M_S,
        "chi2_red": median(bare(lines, "chi2_red")),
        "imbalance_correlation": correlation,
        "lines": len(lines),
        "pairs": difference.size,
    }
