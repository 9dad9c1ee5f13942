"""The sparse matrix that takes a model spectrum to an order's pixels."""

import astropy.units as u
import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, hstack
from scipy.sparse.linalg import spsolve

from ..calibration import Calibration
from ..core.arrays import Array
from ..core.errors import InputError

# Each sample gets its own copy of the profile's table.
_CHUNK = 4096
#: In FWHM, the standard deviation of Gaussians that are about as sharp as a profile's flanks.
_SHARPEST = 0.21
#: In that standard deviation: their spacing, and how far they reach.
_SPACING, _REACH = 0.7, 6.0
#: Keeps the weights from chasing combinations of those Gaussians that are too fine for the samples.
_RIDGE = 1e-4


def resolution_matrix(calibration: Calibration, order: int, wavelength: u.Quantity) -> csr_array:
    """Return the matrix ``R`` for which ``R @ flux`` is a model spectrum as the order's pixels see it.

    Each sample is spread with the profile at its own place on the detector. The integral of the flux
    over wavelength is conserved, and a flat spectrum keeps its level. Blaze and pedestal are not applied.

    The model counts as zero beyond its ends, so it should reach a profile's width past the pixels of
    interest. ``R.sum(axis=1)`` falls below one where it does not.

    Parameters
    ----------
    calibration : `Calibration`
        The profiles and the wavelength solutions.
    order : int
        The order.
    wavelength : `~astropy.units.Quantity`
        Where the model is sampled: vacuum wavelengths in the spectrograph's frame, ascending or
        descending, evenly spaced or not, and at least three to the profile's FWHM.

    Returns
    -------
    `scipy.sparse.csr_array`
        Of shape (pixels, samples).
    """
    solution, grid = calibration.solution(order), calibration.profiles[order]
    samples = _samples(wavelength)
    edges = np.concatenate([samples[:1], (samples[1:] + samples[:-1]) / 2, samples[-1:]])
    width = np.abs(np.diff(edges))

    pixels = np.arange(calibration.n_pixels)
    centres, dispersions = solution.wavelength(pixels), solution.dispersion(pixels)
    # Light from just beyond the detector still reaches its first and last pixels.
    on_detector = np.clip(samples, centres.min(), centres.max())
    place = solution.pixel(on_detector)
    dispersion = np.interp(place, pixels, dispersions)
    place += (samples - on_detector) / dispersion
    reach = int(np.abs(grid.offset).max()) + 2
    seen = np.flatnonzero((place > -reach) & (place < pixels[-1] + reach))
    if not seen.size:
        raise InputError(
            f"No wavelength is in order {order}, from {centres.min():.2f} to {centres.max():.2f} Å."
        )
    coarsest = (width / np.abs(dispersion))[seen].max()
    fwhm = grid.at(pixels[-1] / 2).fwhm
    if coarsest > (limit := fwhm / 3):
        raise InputError(
            f"The model is too coarse: its step is {coarsest:.2f} pixels, not below {limit:.2f}."
        )

    rising = seen if samples[-1] > samples[0] else seen[::-1]
    sigma = _SHARPEST * fwhm
    tested = np.arange(
        place[seen].min() + _REACH * sigma, place[seen].max() - _REACH * sigma, _SPACING * sigma
    )
    if tested.size:
        at = np.interp(tested, np.sort(place[seen]), samples[seen[np.argsort(place[seen])]])
        sigmas = sigma * np.abs(np.interp(tested, pixels, dispersions))
        width[rising] = _corrected(width[rising], samples[rising], at, sigmas)

    blocks = [csc_array((pixels.size, seen[0]))]
    for chunk in np.split(seen, range(_CHUNK, seen.size, _CHUNK)):
        profiles = grid.for_lines(place[chunk])
        pixel = np.round(place[chunk]).astype(int)[:, None] + np.arange(-reach, reach + 1)
        row = np.clip(pixel, 0, pixels[-1])
        # Measured in wavelength, an offset across a seam includes the step.
        offset = 2 * (centres[row] - samples[chunk, None]) / (dispersions[row] + dispersion[chunk, None])
        # A measured profile's samples, a pixel apart, sum to one only to within its noise.
        total = profiles(pixel - place[chunk, None])[0].sum(axis=1)
        weight = profiles(offset)[0] * (width[chunk] / total)[:, None] / np.abs(dispersions[row])
        kept = (pixel == row) & (weight != 0)
        blocks.append(
            csc_array((weight[kept], (row[kept], np.nonzero(kept)[0])), shape=(pixels.size, chunk.size))
        )
    blocks.append(csc_array((pixels.size, samples.size - seen[-1] - 1)))
    return hstack(blocks).tocsr()


def _corrected(weights: Array, x: Array, centres: Array, sigmas: Array) -> Array:
    """Return the quadrature weights nearest to those given that integrate these Gaussians rightly.

    On an even grid the trapezoid rule does so already. Where the step changes, it errs by the difference
    of the steps' squares times the slope of the integrand, which would draw a false feature.
    """
    first, stop = np.searchsorted(x, [centres - _REACH * sigmas, centres + _REACH * sigmas])
    ends = np.concatenate([[0], np.cumsum(stop - first)])
    row = np.repeat(np.arange(centres.size), stop - first)
    column = np.arange(ends[-1]) + (first - ends[:-1])[row]
    height = np.exp(-0.5 * ((x[column] - centres[row]) / sigmas[row]) ** 2) / (
        sigmas[row] * np.sqrt(2 * np.pi)
    )
    gaussians = csr_array((height, column, ends), shape=(centres.size, x.size))
    gram = gaussians @ diags_array(weights) @ gaussians.T
    gram += _RIDGE * np.median(gram.diagonal()) * eye_array(centres.size)
    return weights * (1 + np.atleast_1d(spsolve(gram.tocsc(), 1 - gaussians @ weights)) @ gaussians)


def _samples(wavelength: u.Quantity) -> Array:
    if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.AA, u.spectral())):
        raise InputError("wavelength must be a Quantity with a spectral unit, such as Angstrom or nm.")
    samples = wavelength.unit.to(u.AA, np.asarray(wavelength.value, dtype=float), u.spectral())
    if np.ndim(samples) != 1 or samples.size < 2 or not np.isfinite(samples).all():
        raise InputError("wavelength must be a 1D array of at least two finite values.")
    if not (np.all(np.diff(samples) > 0) or np.all(np.diff(samples) < 0)):
        raise InputError("wavelength must rise or fall steadily, with no repeats.")
    return samples
