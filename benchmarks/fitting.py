"""The accuracy of ``Convolved1D``, and the cost of a one-line fit relative to one with ``Gaussian1D``."""

import time

import astropy.units as u
import numpy as np
from astropy.modeling.models import Const1D, Gaussian1D, Lorentz1D
from astropy.nddata import StdDevUncertainty
from scipy.special import voigt_profile
from specutils import Spectrum
from specutils.fitting import fit_lines

from specutils_ip import Convolved1D, EmpiricalIP1D, Profile
from specutils_ip.simulate import Instrument

DISPERSION = 0.015  # ångströms per pixel
WAVELENGTH = 5500 + DISPERSION * np.arange(-30, 31)
PIXEL_OFFSET = np.linspace(-14, 14, 281)


def convolution_error(widths=40):
    """Return the greatest error, over the peak, for lines from 0.01 to 30 times as wide as the profile."""

    # A skewed sum of Gaussians, whose convolution with a Voigt profile has a closed form.
    def exact(offset, sigma=0.0, gamma=0.0):
        parts = (0.75, -0.01, 0.045), (0.25, 0.06, 0.06)
        return sum(area * voigt_profile(offset - at, np.hypot(own, sigma), gamma) for area, at, own in parts)

    table = np.linspace(-0.5, 0.5, 801)
    profile, errors = Profile(table, exact(table)), []
    centres = 5500 + np.random.default_rng(0).random(widths)
    for width, centre in zip(profile.std * np.geomspace(0.01, 30, widths), centres, strict=True):
        offset = np.linspace(-6, 6, 201) * max(width, profile.std)
        for line, expected in (
            (Gaussian1D(1, centre, width), np.sqrt(2 * np.pi) * width * exact(offset, sigma=width)),
            (Lorentz1D(1, centre, 2 * width), np.pi * width * exact(offset, gamma=width)),
        ):
            errors.append(
                np.abs(Convolved1D(line, profile)(centre + offset) - expected).max() / expected.max()
            )
    return float(max(errors))


def empirical_ratio(repeats=40):
    """Return the time ratio for an unresolved line fitted with ``EmpiricalIP1D``."""
    return _ratio(lambda profile: EmpiricalIP1D(profile, 900 * u.electron, 5500 * u.AA), 0.0, repeats)


def convolved_ratio(repeats=40, sigma=0.045):
    """Return the time ratio for a line of width ``sigma``, in ångströms, fitted with ``Convolved1D``."""

    def line(profile):
        return Convolved1D(Gaussian1D(900 * u.electron, 5500 * u.AA, 1.2 * sigma * u.AA), profile)

    return _ratio(line, sigma, repeats)


def _ratio(make_line, sigma, repeats):
    random, times = np.random.default_rng(0), []
    # Every fit gets a profile of its own, as in real use, so none gains from the one before.
    for pixel in np.linspace(200, 3900, repeats + 1):
        profile = Profile(PIXEL_OFFSET * DISPERSION * u.AA, Instrument().profile(105, pixel, PIXEL_OFFSET))
        line = make_line(profile)
        source = line.copy()
        source.amplitude, source.mean = 1000 * u.electron, 5500.004 * u.AA
        if sigma:
            source.stddev = sigma * u.AA
        # Another grid than the fit's, whose weights would otherwise be ready.
        flux = 200 + source(np.append(WAVELENGTH, 5501) * u.AA).value[:-1]
        spectrum = Spectrum(
            random.poisson(flux) * u.electron,
            spectral_axis=WAVELENGTH * u.AA,
            uncertainty=StdDevUncertainty(np.sqrt(flux)),
        )
        width = 1.1 * np.hypot(profile.std.value, sigma)
        gaussian = Gaussian1D(0.9 * np.ptp(flux) * u.electron, 5500 * u.AA, width * u.AA)
        times.append([_time(spectrum, model) for model in (line, gaussian)])
    ours, stock = np.median(times[1:], axis=0)
    return float(ours / stock)


def _time(spectrum, line):
    model = Const1D(180 * u.electron) + line
    start = time.process_time()
    fit_lines(spectrum, model, weights="unc")
    return time.process_time() - start


if __name__ == "__main__":
    print(f"Convolved1D's error: {convolution_error():.1e} of the peak (target 1e-6)")
    print(f"EmpiricalIP1D's fit: {empirical_ratio():.2f} times Gaussian1D's (target 2)")
    print(f"Convolved1D's fit:   {convolved_ratio():.2f} times Gaussian1D's (target 5)")
