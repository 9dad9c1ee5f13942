"""The cost of a one-line fit through a profile, relative to the same call with ``Gaussian1D``."""

import time

import astropy.units as u
import numpy as np
from astropy.modeling.models import Const1D, Gaussian1D
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum
from specutils.fitting import fit_lines

from specutils_ip import Profile
from specutils_ip.modeling import Convolved1D, EmpiricalIP1D
from specutils_ip.simulate import Instrument

DISPERSION = 0.015  # ångströms per pixel
WAVELENGTH = 5500 + DISPERSION * np.arange(-30, 31)
PIXEL_OFFSET = np.linspace(-14, 14, 281)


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
    print(f"EmpiricalIP1D: {empirical_ratio():.2f} times Gaussian1D")
    print(f"Convolved1D:   {convolved_ratio():.2f} times Gaussian1D")
