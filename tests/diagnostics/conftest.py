from dataclasses import replace

import astropy.units as u
import pytest

from specutils_ip import calibrate
from specutils_ip.simulate import Instrument


@pytest.fixture(scope="session")
def short_frame():
    return Instrument(orders=(100,), n_pixels=1024, seams={}).comb_frame()


@pytest.fixture(scope="session")
def profiles_only(short_frame):
    """One order, no wavelengths, and the published method."""
    return calibrate(short_frame.replace(wavelength=None, comb=None), method="stack", iterations=2)


@pytest.fixture(scope="session")
def two_exposures(instrument, frame):
    return calibrate([frame, instrument.comb_frame(1, drift=40 * u.m / u.s)], method="gaussian", seams=())


@pytest.fixture(scope="session")
def displaced():
    """A function that returns a calibration whose lines were measured too red by so many m/s."""

    def displace(calibration, velocity):
        lines, velocity = calibration.lines.copy(), velocity * u.m / u.s
        lines["pixel"] = lines["pixel"] + (velocity / lines["pixel_velocity"]).value
        lines["residual"] += velocity
        lines["measured_wavelength"] *= 1 + velocity.value / 299792458
        return replace(calibration, lines=lines)

    return displace
