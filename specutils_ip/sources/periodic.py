"""From one row of a frame to the place of every line of a periodic source: a comb or an etalon."""

import numpy as np

from ..core.arrays import Array, Integers
from ..core.errors import OrderSkipped
from ..core.robust import clipped_polynomial
from .first_guess import fit_gaussians
from .peaks import MIN_LINES, find_periodic
from .records import DETECTION_THRESHOLD, Flag, SourceModel, SourceOrder
from .rows import Detection, NotFound, Row, touches


def detect_periodic(row: Row, source_model: SourceModel) -> Detection:
    """Find the periodic lines in one row, numbering them from zero."""
    flux, noise, bad, saturated = row.flux, row.noise, row.bad, row.saturated
    peak, index, fwhm = find_periodic(flux, noise)
    centre = _every_mode(peak, index, flux.size)
    # The clipped top of a saturated line still shows that it is there.
    guess = fit_gaussians(flux, np.where(bad, np.inf, noise**2), centre, fwhm)
    found = guess.significance > DETECTION_THRESHOLD
    if found.sum() < MIN_LINES:
        raise NotFound("dark, or too few lines above the noise")
    lit = slice(int(np.argmax(found)), found.size - int(np.argmax(found[::-1])))
    centre, guess, found = centre[lit], guess[lit], found[lit]
    fwhm = float(np.median(guess.fwhm[found]))

    index = np.arange(centre.size)
    error = np.hypot(fwhm / guess.significance[found], 0.03)
    curve, _ = clipped_polynomial(index[found] * 1.0, guess.centre[found], _degree(int(found.sum())), error)
    centre = np.clip(curve(index), 0, flux.size - 1)
    if np.any(np.diff(centre) < 0.5 * fwhm):
        raise NotFound("the lines do not lie on a smooth dispersion relation")

    flag = np.where(found, Flag.OK, Flag.MISSING)
    flag[touches(bad, centre, 0.75 * fwhm)] = Flag.BAD_PIXEL
    flag[touches(saturated, centre, 0.75 * fwhm)] = Flag.SATURATED
    flag[(centre < fwhm) | (centre > flux.size - 1 - fwhm)] = Flag.EDGE
    if np.count_nonzero(flag == Flag.OK) < MIN_LINES:
        raise OrderSkipped("too few lines are free of bad or saturated pixels")
    variance = np.where(bad | saturated, np.inf, noise**2)
    order = SourceOrder(
        flux, variance, centre, index, None, flag, fwhm, row.position, row.group, source_model, row.blaze
    )
    return Detection(order, guess)


def _every_mode(peak: Array, index: Integers, n_pixels: int) -> Array:
    """Fill in the modes between the peaks, and try a few more beyond them."""
    curve, _ = clipped_polynomial(index * 1.0, peak, min(_degree(peak.size), 4))
    beyond = min(12, peak.size // 4)
    centre = curve(np.arange(index[0] - beyond, index[-1] + beyond + 1))
    if np.any(np.diff(centre) <= 0):
        raise NotFound("the lines do not lie on a smooth dispersion relation")
    return centre[(centre >= 0) & (centre <= n_pixels - 1)]


def _degree(n_lines: int) -> int:
    return int(np.clip(n_lines // 12, 2, 5))
