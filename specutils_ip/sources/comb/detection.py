"""From one row of a frame to the place of every mode in its lit range."""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array, Booleans, Integers
from ...core.errors import OrderSkipped
from ...core.robust import clipped_polynomial
from ...frame import Frame
from ..first_guess import GaussianGuess, fit_gaussians
from ..records import CombOrder, Flag
from .peaks import MIN_LINES, find_train

#: A line is detected if its height is this many times its error.
DETECTION_THRESHOLD = 5.0


@dataclass(frozen=True, eq=False)
class Detection:
    """The lines of one row, their Gaussians, and the blaze that the row was divided by."""

    order: CombOrder
    gaussian: GaussianGuess
    blaze: Array


def saturation_level(frame: Frame) -> float:
    """Return the level at which the flux was clipped, or infinity if there is no sign of that."""
    flux = frame.flux[~frame.mask]
    top = flux.max(initial=0.0)
    # Independent pixels do not tie for the highest value.
    return top if top > 0 and np.count_nonzero(flux == top) >= 4 else np.inf


def detect(frame: Frame, row: int, saturation: float = np.inf) -> Detection:
    """Find the comb in one row, numbering its lines from zero."""
    saturated = (frame.flux[row] >= saturation) & ~frame.mask[row]
    bad = _bad_pixels(frame, row)
    blaze = np.ones(bad.size) if frame.blaze is None else _bridge(frame.blaze[row], bad)
    flux = _bridge(frame.flux[row], bad) / blaze
    noise = _bridge(frame.uncertainty[row], bad) / blaze
    variance = np.where(bad | saturated, np.inf, noise**2)

    peak, index, fwhm = find_train(flux, noise)
    centre = _every_mode(peak, index, flux.size)
    # The clipped top of a saturated line still shows that it is there.
    guess = fit_gaussians(flux, np.where(bad, np.inf, noise**2), centre, fwhm)
    found = guess.significance > DETECTION_THRESHOLD
    if found.sum() < MIN_LINES:
        raise OrderSkipped("no comb: dark, or too few lines above the noise")
    lit = slice(int(np.argmax(found)), found.size - int(np.argmax(found[::-1])))
    centre, guess, found = centre[lit], guess[lit], found[lit]
    fwhm = float(np.median(guess.fwhm[found]))

    index = np.arange(centre.size)
    error = np.hypot(fwhm / guess.significance[found], 0.03)
    curve, _ = clipped_polynomial(index[found] * 1.0, guess.centre[found], _degree(int(found.sum())), error)
    centre = np.clip(curve(index), 0, flux.size - 1)
    if np.any(np.diff(centre) < 0.5 * fwhm):
        raise OrderSkipped("no comb: the lines do not lie on a smooth dispersion relation")

    flag = np.where(found, Flag.OK, Flag.MISSING)
    flag[_touches(bad, centre, 0.75 * fwhm)] = Flag.BAD_PIXEL
    flag[_touches(saturated, centre, 0.75 * fwhm)] = Flag.SATURATED
    flag[(centre < fwhm) | (centre > flux.size - 1 - fwhm)] = Flag.EDGE
    if np.count_nonzero(flag == Flag.OK) < MIN_LINES:
        raise OrderSkipped("too few lines are free of bad or saturated pixels")
    order = CombOrder(flux, variance, centre, index, None, flag, fwhm, float(row), int(frame.slices[row]))
    return Detection(order, guess, blaze)


def _bad_pixels(frame: Frame, row: int) -> Booleans:
    bad = frame.mask[row].copy()
    if np.count_nonzero(~bad) < 4 * MIN_LINES:
        raise OrderSkipped("no comb: nearly every pixel is masked")
    flux, noise = frame.flux[row], frame.uncertainty[row]
    bad |= flux < -6 * noise
    # Zero or less stands for "no data" wherever the row is too bright for noise to reach it.
    positive = ~bad & (flux > 0)
    if positive.any() and np.percentile(flux[positive] / noise[positive], 20) > 5:
        bad |= flux <= 0
    if np.count_nonzero(~bad) < 4 * MIN_LINES:
        raise OrderSkipped("no comb: nearly every pixel is zero or negative")
    return bad


def _bridge(values: Array, bad: Booleans) -> Array:
    if not bad.any():
        return values
    pixel = np.arange(values.size)
    return np.interp(pixel, pixel[~bad], values[~bad])


def _every_mode(peak: Array, index: Integers, n_pixels: int) -> Array:
    """Fill in the modes between the peaks, and try a few more beyond them."""
    curve, _ = clipped_polynomial(index * 1.0, peak, min(_degree(peak.size), 4))
    beyond = min(12, peak.size // 4)
    centre = curve(np.arange(index[0] - beyond, index[-1] + beyond + 1))
    if np.any(np.diff(centre) <= 0):
        raise OrderSkipped("no comb: the lines do not lie on a smooth dispersion relation")
    return centre[(centre >= 0) & (centre <= n_pixels - 1)]


def _degree(n_lines: int) -> int:
    return int(np.clip(n_lines // 12, 2, 5))


def _touches(marked: Booleans, centre: Array, reach: float) -> Booleans:
    pixel = np.flatnonzero(marked)
    return np.searchsorted(pixel, centre + reach) > np.searchsorted(pixel, centre - reach)
