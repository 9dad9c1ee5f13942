"""The residuals of an exposure's clearest lines, about a calibration's profile and about a Gaussian."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import find_peaks

from ..core.arrays import FWHM_PER_SIGMA, Array, Booleans, Integers
from ..core.gauss_newton import linear_fits
from ..profiles.grid import ProfileGrid, SplineRows
from ..sources.first_guess import fit_gaussians
from ..sources.records import Flag, LineFit, SourceOrder

#: In FWHM: how far a line's pixels reach, and from where other light counts as a neighbour's.
REACH, _CORE = 2.5, 1.45
#: A line's height must be this many times the noise at its peak.
_FAINTEST = 10.0
#: No flat field is better than this share of the flux. It keeps a bright line's peak from ruling its fit.
_FLAT_FIELD = 0.003
_STEPS = 8


@dataclass(frozen=True, eq=False)
class Misfit:
    """How one shape fits each line. ``residual`` is over the line's height, and NaN at unused pixels."""

    centre: Array
    residual: Array
    chi2_red: Array


@dataclass(frozen=True, eq=False)
class LineShapes:
    """One order's clearest lines. They are chosen from the pixels, however well or badly they are fitted.

    Attributes
    ----------
    pixel : array, shape (lines, pixels)
    fwhm : float
    contrast : array
        Each line's height over the noise at its peak.
    neighbour : array
        The highest light beyond its core, over its height. Zero in a train, whose neighbours are modelled.
    profile, gaussian : Misfit
    """

    pixel: Integers
    fwhm: float
    contrast: Array
    neighbour: Array
    profile: Misfit
    gaussian: Misfit


def line_shapes(order: SourceOrder, fit: LineFit, profiles: ProfileGrid) -> LineShapes | None:
    """Return the order's clearest lines, or None if it has none."""
    variance = order.noise_scale**2 * order.variance + (_FLAT_FIELD * order.flux) ** 2
    return (_train if order.source_model.periodic else _separate)(order, fit, profiles, variance)


def _train(order: SourceOrder, fit: LineFit, profiles: ProfileGrid, variance: Array) -> LineShapes | None:
    """No line of a train stands alone, so take the residuals of the whole order's model."""
    pixel, whole = _windows(np.rint(order.centre).astype(int), order)
    own = (pixel >= order.edges[:-1, None]) & (pixel < order.edges[1:, None])
    height = np.where(own, np.nan_to_num(fit.model - fit.background)[pixel], 0).max(axis=1)
    contrast = height / np.sqrt(variance[pixel[:, pixel.shape[1] // 2]])
    kept = whole & (order.flag == Flag.OK) & np.isfinite(fit.centre) & (contrast > _FAINTEST)
    if not kept.any():
        return None
    residual = np.where(own, (order.flux - fit.model)[pixel], np.nan)[kept] / height[kept, None]
    guess = fit_gaussians(order.flux, variance, order.centre, order.fwhm)
    gaussian = _gaussian(order, variance, pixel[kept], own[kept], guess.centre[kept], guess.fwhm[kept])
    profile = Misfit(fit.centre[kept], residual, fit.chi2_red[kept])
    return LineShapes(pixel[kept], order.fwhm, contrast[kept], np.zeros(kept.sum()), profile, gaussian)


def _separate(order: SourceOrder, fit: LineFit, profiles: ProfileGrid, variance: Array) -> LineShapes | None:
    """Fit each peak alone, since the order's model would mend a wrong profile with extra lines."""
    peak, _ = find_peaks(order.flux, prominence=_FAINTEST * np.sqrt(variance))
    pixel, whole = _windows(peak, order)
    peak, pixel, around = peak[whole], pixel[whole], 2 * pixel.shape[1]
    if not peak.size:
        return None
    floor = np.array([np.percentile(order.flux[max(at - around, 0) : at + around], 15) for at in peak])
    height = np.maximum(order.flux[peak] - floor, 1e-300)
    beyond = np.abs(pixel - peak[:, None]) >= _CORE * order.fwhm
    neighbour = (order.flux[pixel] - floor[:, None]).max(axis=1, where=beyond, initial=0) / height

    table = profiles.mix(profiles.value, peak)
    if order.width is not None:
        sigma = order.width[component(order.centre, fit.flux, peak, order.fwhm)]
        frequency = np.fft.rfftfreq(profiles.offset.size, profiles.offset[1] - profiles.offset[0])
        blur = np.exp(-2 * (np.pi * sigma[:, None] * frequency) ** 2)
        table = np.fft.irfft(np.fft.rfft(table) * blur, profiles.offset.size)
    splines = SplineRows.through(profiles.offset, table / table.max(axis=1, keepdims=True))
    centre, weight = peak.astype(float), variance[pixel] ** -0.5
    for _ in range(_STEPS):
        value, slope = splines(pixel - centre[:, None])
        terms = np.stack([np.ones(pixel.shape), value, -slope], axis=1)
        amounts, _ = linear_fits(terms * weight[:, None], order.flux[pixel] * weight)
        centre = centre + np.clip(amounts[2] / np.maximum(amounts[1], 0.1 * height), -0.5, 0.5)
    own = np.ones(pixel.shape, dtype=bool)
    profile = _misfit(order, variance, pixel, own, terms, centre, 1)

    # One at a time, in effect: lines far apart, so that none shortens another's window.
    stride = 3 * pixel.shape[1]
    flux, noise = np.zeros((peak.size, stride)), np.full((peak.size, stride), np.inf)
    flux[:, : pixel.shape[1]], noise[:, : pixel.shape[1]] = order.flux[pixel], variance[pixel]
    moved = stride * np.arange(peak.size) - pixel[:, 0]
    guess = fit_gaussians(flux.ravel(), noise.ravel(), centre + moved, order.fwhm)
    gaussian = _gaussian(order, variance, pixel, own, guess.centre - moved, guess.fwhm)
    return LineShapes(pixel, order.fwhm, height / np.sqrt(variance[peak]), neighbour, profile, gaussian)


def component(centre: Array, flux: Array, peak: Array | Integers, fwhm: float) -> Integers:
    """Return which of an order's fitted lines gives each peak most of its light."""
    return np.argmax(np.nan_to_num(flux) / (1 + (3 * (peak[:, None] - centre) / fwhm) ** 4), axis=1)


def _windows(peak: Integers, order: SourceOrder) -> tuple[Integers, Booleans]:
    """Return the pixels around each peak, and whether they are all on the detector and good."""
    reach = round(REACH * order.fwhm)
    pixel = peak[:, None] + np.arange(-reach, reach + 1)
    inside = np.clip(pixel, 0, order.flux.size - 1)
    return inside, np.all((inside == pixel) & np.isfinite(order.variance[inside]), axis=1)


def _gaussian(
    order: SourceOrder, variance: Array, pixel: Integers, own: Booleans, centre: Array, fwhm: Array
) -> Misfit:
    z = (pixel - centre[:, None]) * FWHM_PER_SIGMA / fwhm[:, None]
    bell = np.exp(-0.5 * z**2)
    terms = np.stack([np.ones(z.shape), z, bell, bell * z, bell * z**2], axis=1)
    return _misfit(order, variance, pixel, own, terms, centre, 2)


def _misfit(
    order: SourceOrder,
    variance: Array,
    pixel: Integers,
    own: Booleans,
    terms: Array,
    centre: Array,
    peak: int,
) -> Misfit:
    """Fit linear terms, of which the one numbered ``peak`` has unit height."""
    weight = own / np.sqrt(variance[pixel])
    amounts, _ = linear_fits(terms * weight[:, None], order.flux[pixel] * weight)
    residual = order.flux[pixel] - np.einsum("kl,lkp->lp", amounts, terms)
    chi2 = np.sum(own * residual**2 / order.variance[pixel], axis=1)
    height = np.where(own & (amounts[peak, :, None] > 0), amounts[peak, :, None], np.nan)
    return Misfit(centre, residual / height, chi2 / np.maximum(own.sum(axis=1) - len(amounts), 1))
