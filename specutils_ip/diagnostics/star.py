"""The simulated star's lines, fitted through a calibration and set against the truth."""

import astropy.units as u
import numpy as np
from astropy.modeling.models import Const1D, Gaussian1D
from astropy.table import QTable
from specutils import Spectrum
from specutils.fitting import fit_lines

from ..calibration import Calibration
from ..core.arrays import FWHM_PER_SIGMA, SPEED_OF_LIGHT
from ..core.checks import check_count
from ..core.errors import InputError
from ..modeling import Convolved1D, EmpiricalIP1D
from ..simulate import Instrument

__all__ = ["star_errors"]

_SIGMA = 2500.0  # m/s, of the lines before the profile blurs them
_REACH = 6.0  # of the window to either side, in observed standard deviations


def star_errors(
    calibration: Calibration, instrument: Instrument, *, every: int = 1, noise: bool = False, seed: int = 0
) -> QTable:
    """Fit the simulated star's absorption lines as a user would, and return each one's errors.

    The lines have a standard deviation of 2.5 km/s. Each is fitted by specutils' own ``fit_lines``, as a
    constant plus a Gaussian seen through the local profile. No offset or trend is taken out.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        Made from a comb frame of ``instrument``.
    instrument : `~specutils_ip.simulate.Instrument`
        It exposes the star, and knows the truth.
    every : int
        Fit only every so many of the lines in the calibrated orders.
    noise : bool
        Whether the star's exposure has noise. Without it, the errors are the bias alone.
    seed : int
        Of that noise.

    Returns
    -------
    `~astropy.table.QTable`
        For each line its ``order`` and its true ``pixel`` and ``wavelength``; ``velocity_error``, the fitted
        minus the true wavelength in m/s; and ``width_ratio``, the fitted over the true standard deviation.
    """
    check_count("every", every)
    lines = instrument.star_lines()
    lines = lines[np.isin(lines["order"], calibration.orders)][::every]
    if not len(lines):
        raise InputError(f"The simulated star has no line in the calibrated orders, {calibration.orders}.")
    star = instrument.star_frame(seed, sigma=_SIGMA * u.m / u.s, noise=noise)
    spectra = {spectrum.meta["order"]: spectrum for spectrum in calibration.apply(star, ascending=True)}

    fitted = [
        _fit(spectra[order], calibration.ip(int(order), wavelength=wavelength))
        for order, wavelength in lines.iterrows("order", "wavelength")
    ]
    centre, sigma = np.array(fitted).T / lines["wavelength"].to_value(u.AA)
    lines["velocity_error"] = (centre - 1) * SPEED_OF_LIGHT * u.m / u.s
    lines["width_ratio"] = sigma * SPEED_OF_LIGHT / _SIGMA
    return lines


def _fit(order: Spectrum, ip: EmpiricalIP1D) -> tuple[float, float]:
    """The centre and the standard deviation, in ångströms, of the line near the profile's place."""
    place = ip.x_0.quantity
    seen = np.hypot(place * _SIGMA / SPEED_OF_LIGHT, ip.fwhm / FWHM_PER_SIGMA)
    axis = order.spectral_axis.quantity
    # specutils' window argument would copy the whole order's WCS for every line.
    near = (np.abs(axis - place) < _REACH * seen) & ~order.mask
    axis, flux = axis[near], order.flux[near]
    window = Spectrum(flux, spectral_axis=axis, uncertainty=order.uncertainty[near])

    # The guess comes from the data, so a fit that did not move would not pass for a good one.
    dip = Gaussian1D(flux.min() - flux.max(), axis[np.argmin(flux)], seen)
    fit = fit_lines(window, Const1D(flux.max()) + Convolved1D(dip, ip), weights="unc")
    return fit.mean_1.quantity.to_value(u.AA), fit.stddev_1.quantity.to_value(u.AA)
