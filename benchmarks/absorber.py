"""A quasar absorber of three components in five transitions: its exposures, and a model to fit to them.

The exposures are summed directly from the simulator's true profile and wavelengths. They share no code
with the fit.
"""

from dataclasses import replace

import astropy.units as u
import numpy as np
from astropy.modeling.models import Exponential1D, Voigt1D
from scipy.special import voigt_profile

import specutils_ip as sip
from specutils_ip.simulate import Instrument

LIGHT = 299792.458
INSTRUMENT = Instrument(orders=(122, 121, 120, 119, 110, 109, 102, 101))
REDSHIFT = 1.1508
#: The rest wavelength in vacuum ångströms, and the oscillator strength.
TRANSITIONS = {
    "Fe II 2344": (2344.2139, 0.114),
    "Fe II 2382": (2382.7652, 0.320),
    "Fe II 2586": (2586.6500, 0.0691),
    "Fe II 2600": (2600.1729, 0.239),
    "Mg II 2796": (2796.3543, 0.6155),
}
#: Of each component, in km/s: the velocity, and the Doppler parameter b.
VELOCITIES, DOPPLER = np.array([0.0, -9.0, 12.0]), np.array([2.0, 3.2, 1.5])
#: For each element, the components' central optical depths, over the rest wavelength times the strength.
DEPTHS = {"Fe": np.array([2.0e-3, 0.7e-3, 1.1e-3]), "Mg": np.array([9e-3, 2e-3, 3e-3])}
#: The natural FWHM, in km/s.
DAMPING = 0.012
#: Where the main component of each transition lies.
CENTRES = np.array([rest * (1 + REDSHIFT) for rest, _ in TRANSITIONS.values()])
WINDOWS = [(centre * (1 - 35 / LIGHT), centre * (1 + 35 / LIGHT)) for centre in CENTRES]
BARYCENTRIC = [-21.3, 4.7, 26.1] * u.km / u.s
#: In electrons.
CONTINUUM = 5e4
_SAMPLES_PER_PIXEL, _REACH = 10, 16


def _lines():
    """For each transition and component: the centre, the area of the optical depth, and b, in ångströms."""
    for centre, (name, (rest, strength)) in zip(CENTRES, TRANSITIONS.items(), strict=True):
        at = centre * (1 + VELOCITIES / LIGHT)
        b = at * DOPPLER / LIGHT
        yield from zip(at, DEPTHS[name[:2]] * rest * strength * np.sqrt(np.pi) * b, b, strict=True)


def transmission(wavelength):
    """Return the true spectrum at barycentric wavelengths."""
    shapes = (
        a * voigt_profile(wavelength - at, b / 2**0.5, at * DAMPING / LIGHT / 2) for at, a, b in _lines()
    )
    return np.exp(-sum(shapes))


def light(instrument, barycentric, spectrum=transmission, centres=CENTRES):
    """Return the share of the continuum that reaches each pixel."""
    # Without its seams, the instrument measures true distances on the detector.
    seamless, factor = replace(instrument, seams={}), 1 + barycentric.to_value("km/s") / LIGHT
    pixels = np.arange(instrument.n_pixels)
    seen = np.ones((len(instrument.orders), pixels.size))
    for row, order in enumerate(instrument.orders):
        wavelength = instrument.wavelength(order, pixels)
        for centre in centres:
            near = np.flatnonzero(np.abs(wavelength.value * factor / centre - 1) < 45 / LIGHT)
            if near.size:
                place = seamless.pixel(order, wavelength[near])
                source = np.arange(place[0] - _REACH, place[-1] + _REACH, 1 / _SAMPLES_PER_PIXEL)
                absorbed = 1 - spectrum(seamless.wavelength(order, source).value * factor)
                offset = np.clip(place - source[:, None], -_REACH, _REACH)
                seen[row, near] -= (
                    absorbed @ instrument.profile(order, source[:, None], offset) / _SAMPLES_PER_PIXEL
                )
    return seen


def exposure(instrument, seen, seed=None):
    """Return a frame, with a sloping continuum, and with noise if there is a seed."""
    blaze = instrument.blaze()
    flux = CONTINUUM * seen * blaze * np.linspace(0.9, 1.1, instrument.n_pixels)
    if seed is not None:
        random = np.random.default_rng(seed)
        flux = random.poisson(flux) + instrument.read_noise * random.standard_normal(flux.shape)
    return sip.Frame(flux, blaze=blaze, orders=instrument.orders, read_noise=instrument.read_noise)


def first_guesses():
    """Return a Voigt optical depth for each transition and component, some way off the truth."""
    guesses = []
    for k, (at, area, b) in enumerate(_lines()):
        damping, wrong = at * DAMPING / LIGHT, (-1) ** (k % 3)
        height = (1 + 0.2 * wrong) * area * 2 / (np.pi * damping)
        width = (1 - 0.15 * wrong) * b * 2 * np.log(2) ** 0.5
        guesses.append(
            Voigt1D(at * (1 + 0.4 * wrong / LIGHT), height, damping, width, fixed={"fwhm_L": True})
        )
    return guesses


def absorbed_by(depths):
    """Return the transmission of a list of optical depths."""
    return sum(depths[1:], depths[0]) | Exponential1D(1, -1, fixed={"amplitude": True, "tau": True})


def model():
    """Return the first guess. Each transition has its own velocity; all else is shared within an element."""
    absorber = absorbed_by(first_guesses())

    def in_proportion(name, leader):
        ratio = getattr(absorber, name).value / getattr(absorber, leader).value
        getattr(absorber, name).tied = lambda m: ratio * getattr(m, leader)

    for k in range(3, 3 * len(TRANSITIONS)):
        main, component = k - k % 3, k % 3
        in_proportion(f"fwhm_G_{k}", f"fwhm_G_{component}")
        if list(TRANSITIONS)[k // 3].startswith("Fe"):
            in_proportion(f"amplitude_L_{k}", f"amplitude_L_{component}")
        if component:
            getattr(absorber, f"x_0_{k}").tied = lambda m, main=main, component=component: (
                getattr(m, f"x_0_{main}") * getattr(m, f"x_0_{component}") / m.x_0_0
            )
    return absorber


def velocities(fit, covariance=None):
    """Return each transition's fitted minus true velocity, and its error, in m/s."""
    chosen = [fit.names.index(f"x_0_{3 * k}") for k in range(len(TRANSITIONS))]
    errors = np.sqrt(np.diag(fit.covariance if covariance is None else covariance))
    return np.array([fit.values[chosen] - CENTRES, errors[chosen]]) / CENTRES * LIGHT * 1e3
