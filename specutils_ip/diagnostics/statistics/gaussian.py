"""The error of measuring a line with Gaussians throughout."""

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.ndimage import gaussian_filter1d

from ...calibration import Calibration
from ...core.arrays import FWHM_PER_SIGMA, SPEED_OF_LIGHT
from ...core.checks import is_one
from ...core.errors import InputError
from ...gp import mean
from ...gp.problem import Samples
from ...profiles.profile import Profile
from .columns import M_S
from .comparison import along_orders, shared_pixels

_PLACES = 128
#: The profile changes slowly, so fewer fits than places suffice.
_FITS = 17
_WIDEST = 100e3  # m/s
_WINDOW = 3.0  # to either side, in observed FWHM


def gaussian_errors(gaussian: Calibration, empirical: Calibration, *, sigma: u.Quantity) -> QTable:
    """Predict how wrong a line's wavelength is when it is fitted with a Gaussian on a Gaussian scale.

    The empirical calibration stands for the truth. An unresolved line has the comb lines' own bias, so
    little is left. A resolved one does not. The fit has even weights and a free continuum.

    Parameters
    ----------
    gaussian, empirical : `~specutils_ip.Calibration`
        Of one comb frame: by the method ``"gaussian"``, and by another.
    sigma : `~astropy.units.Quantity`
        The lines' intrinsic standard deviation, as a velocity from 0 to 100 km/s.

    Returns
    -------
    `~astropy.table.QTable`
        At 128 places in each order: ``order``, ``pixel``, the true ``wavelength``, and ``wavelength_error``,
        measured minus true. `~specutils_ip.distortion.Distortion.fit` takes it as it is.
    """
    if gaussian.traits.empirical or not empirical.traits.empirical:
        raise InputError(
            "Give the Gaussian calibration first and an empirical one second, "
            f"not {gaussian.method!r} and {empirical.method!r}."
        )
    if not (is_one(sigma, M_S) and 0 <= sigma.to_value(M_S) <= _WIDEST):
        raise InputError(f"sigma must be one velocity from 0 to {_WIDEST / 1e3:g} km/s, not {sigma!r}.")

    pixels, true, measured = shared_pixels(gaussian, empirical, "distortions", _PLACES), [], []
    for order, pixel in pixels.items():
        solution, nodes = empirical.solutions[order], np.linspace(pixel[0], pixel[-1], _FITS)
        widths = (
            sigma.to_value(M_S) / SPEED_OF_LIGHT * solution.wavelength(nodes) / solution.dispersion(nodes)
        )
        bias = [
            _gaussian_centre(empirical.profiles[order].at(x), abs(w))
            for x, w in zip(nodes, widths, strict=True)
        ]
        true.append(solution.wavelength(pixel))
        measured.append(gaussian.solutions[order].wavelength(pixel + np.interp(pixel, nodes, bias)))
    wavelength = np.concatenate(true)
    error = (np.concatenate(measured) / wavelength - 1) * SPEED_OF_LIGHT
    return along_orders(pixels, wavelength, wavelength_error=(error * M_S, "Measured minus true wavelength"))


def _gaussian_centre(profile: Profile, sigma: float) -> float:
    """Return where a Gaussian on a floor puts a line of this intrinsic width, all in pixels."""
    seen = float(np.hypot(profile.fwhm, sigma * FWHM_PER_SIGMA))
    offset, step = np.linspace(-_WINDOW * seen, _WINDOW * seen, 1201, retstep=True)
    line = gaussian_filter1d(profile(offset), sigma / step, mode="constant") if sigma else profile(offset)
    x, y = offset[None, ::10], line[None, ::10] / line.max()
    return float(mean.least_squares(Samples(x, y, np.ones(x.shape)))[0][0, 1])
