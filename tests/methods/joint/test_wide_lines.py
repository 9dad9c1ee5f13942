"""A wide line feels the profile's far tail, which a comb's overlapping lines hardly show."""

import numpy as np

import specutils_ip as sip
from specutils_ip.simulate import Instrument

INSTRUMENT = Instrument(orders=tuple(range(110, 104, -1)), n_pixels=2048, seams={})
OFFSET = np.arange(-250, 251) * 0.2
#: Black over about five FWHM.
ABSORBED = 1 - np.exp(-30 * np.exp(-0.5 * (OFFSET / 3.5) ** 2))


def velocity_errors(calibration, order):
    """Yield the error, in m/s, of that line's fitted position along an order, without noise."""
    for pixel in np.linspace(200, 1850, 7):
        true, fitted = (
            np.convolve(ABSORBED, shape / shape.sum(), "same")
            for shape in (
                INSTRUMENT.profile(order, pixel, OFFSET),
                calibration.profiles[order].at(pixel)(OFFSET),
            )
        )
        slope = np.gradient(true, OFFSET)
        # Photon noise, with a floor in the black core.
        weighted = slope / (1.01 - true)
        found = pixel + weighted @ (fitted - true) / (weighted @ slope)
        ratio = calibration.solutions[order].wavelength(found) / INSTRUMENT.wavelength(order, pixel).value
        yield (ratio - 1) * 299792458


def test_a_one_sided_tail_does_not_bias_a_saturated_line():
    calibrations = [sip.calibrate(INSTRUMENT.comb_frame(seed), seams=()) for seed in range(4)]
    errors = [np.mean([list(velocity_errors(each, k)) for k in each.orders]) for each in calibrations]
    assert abs(np.mean(errors)) < 0.5
