"""The sparse matrix that takes a model spectrum to an order's pixels."""

import astropy.units as u
import numpy as np
from scipy.sparse import csc_array, csr_array, hstack

from ..calibration import Calibration
from ..core.arrays import Array
from ..core.errors import InputError

# Each sample gets its own copy of the profile's table.
_CHUNK = 4096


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
    if coarsest > (limit := grid.at(pixels[-1] / 2).fwhm / 3):
        raise InputError(
            f"The model is too coarse: its step is {coarsest:.2f} pixels, not below {limit:.2f}."
        )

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


def _samples(wavelength: u.Quantity) -> Array:
    if not (isinstance(wavelength, u.Quantity) and wavelength.unit.is_equivalent(u.AA, u.spectral())):
        raise InputError("wavelength must be a Quantity with a spectral unit, such as Angstrom or nm.")
    samples = wavelength.unit.to(u.AA, np.asarray(wavelength.value, dtype=float), u.spectral())
    if np.ndim(samples) != 1 or samples.size < 2 or not np.isfinite(samples).all():
        raise InputError("wavelength must be a 1D array of at least two finite values.")
    if not (np.all(np.diff(samples) > 0) or np.all(np.diff(samples) < 0)):
        raise InputError("wavelength must rise or fall steadily, with no repeats.")
    return samples
