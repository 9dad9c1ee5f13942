"""First guesses, in the form that specutils' ``estimate_line_parameters`` calls.

They expect one line on a spectrum whose continuum has been subtracted.
"""

from typing import Any

import astropy.units as u
import numpy as np

from ..core.arrays import FWHM_PER_SIGMA, Array
from ..core.errors import InputError


def amplitude(spectrum: Any) -> u.Quantity:
    """The flux that is farthest from zero, so that absorption lines work too."""
    flux = _usable(spectrum, None)[1]
    return flux[np.argmax(np.abs(flux))] * spectrum.flux.unit


def centre(spectrum: Any, region: Any) -> u.Quantity:
    """The centroid of the line's upper half, which noise in the far wings cannot move."""
    x, height = _upper_half(spectrum, region)
    return np.average(x[height > 0], weights=height[height > 0]) * spectrum.spectral_axis.unit


def fwhm(spectrum: Any, region: Any) -> u.Quantity:
    """The observed width, from which a fit descends safely to the intrinsic one."""
    x, height = _upper_half(spectrum, region)
    return np.abs(np.gradient(x))[height > 0].sum() * spectrum.spectral_axis.unit


def stddev(spectrum: Any, region: Any) -> u.Quantity:
    """The standard deviation of a Gaussian of the observed width."""
    return fwhm(spectrum, region) / FWHM_PER_SIGMA


def stretch(spectrum: Any, region: Any) -> float:
    """The profile as it was measured."""
    return 1.0


def lorentz_fwhm(spectrum: Any, region: Any) -> u.Quantity:
    """A modest share of the width for a Voigt profile's wings."""
    return 0.2 * fwhm(spectrum, region)


def lorentz_amplitude(spectrum: Any) -> u.Quantity:
    """The height that gives a Lorentzian of `lorentz_fwhm` about the observed area."""
    return 3.5 * amplitude(spectrum)


BY_NAME: dict[str, Any] = {
    "amplitude": amplitude,
    "amplitude_L": lorentz_amplitude,
    "mean": centre,
    "x_0": centre,
    "stddev": stddev,
    "fwhm": fwhm,
    "fwhm_G": fwhm,
    "fwhm_L": lorentz_fwhm,
    "width": fwhm,
}


def _usable(spectrum: Any, region: Any) -> tuple[Array, Array]:
    if region is not None:
        from specutils.manipulation import extract_region

        spectrum = extract_region(spectrum, region, return_single_spectrum=True)
    good = np.isfinite(spectrum.flux.value)
    if spectrum.mask is not None:
        good &= np.asarray(spectrum.mask) == 0
    if good.sum() < 2 or not np.any(spectrum.flux.value[good]):
        raise InputError("The spectrum has no unmasked flux from which to estimate a line.")
    return np.asarray(spectrum.spectral_axis.value, dtype=float)[good], spectrum.flux.value[good]


def _upper_half(spectrum: Any, region: Any) -> tuple[Array, Array]:
    x, flux = _usable(spectrum, region)
    return x, flux / flux[np.argmax(np.abs(flux))] - 0.5
