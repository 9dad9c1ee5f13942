"""A comb drawn here from scratch, with fringes in its background and lines that are really displaced."""

import astropy.units as u
import numpy as np
import pytest
from scipy.special import ndtr

import specutils_ip as sip

COMB = sip.Comb(12 * u.GHz, 30 * u.GHz)
SPACING, N_PIXELS, FIRST_MODES = 16.0, 2048, (9000, 9200, 9400, 9600)
FREQUENCY = 1.37  # cycles per mode


def calibrate(fringe, scatter):
    """Return the lines' measured and true displacements, in pixels, and the calibration."""
    random = np.random.default_rng(4)
    pixel, index = np.arange(N_PIXELS), np.arange(-2, 134)
    phase = (pixel + 1e-5 * pixel**2) / SPACING
    nominal = (np.sqrt(1 + 4e-5 * SPACING * index) - 1) / 2e-5
    shift = random.normal(0, scatter, (len(FIRST_MODES), index.size))
    offset = pixel - (nominal + shift)[:, :, None]
    shape = ndtr((offset + 0.5) / 1.2) - ndtr((offset - 0.5) / 1.2)
    flux = np.sum(random.uniform(2e5, 4e5, shift.shape)[:, :, None] * shape, axis=1)
    flux += 2e4 * (1 + fringe * np.sin(2 * np.pi * FREQUENCY * phase))
    wavelength = COMB.wavelength(np.array(FIRST_MODES)[:, None] + phase)
    calibration = sip.calibrate(sip.Frame(random.poisson(flux), wavelength=wavelength), COMB)
    lines = calibration.lines[calibration.lines["used"]]
    k = lines["mode"] - np.array(FIRST_MODES)[lines["order"]] + 2
    return np.array(lines["pixel"] - nominal[k]), shift[lines["order"], k], calibration


def test_fringes_in_the_background_do_not_move_the_lines():
    measured, _, calibration = calibrate(fringe=0.2, scatter=0)
    assert calibration.profiles[1].fringes[0] == pytest.approx(FREQUENCY, abs=0.005)
    assert np.std(measured) < 1.25 * np.median(calibration.lines["photon_err"])


def test_no_fringes_are_found_where_there_are_none():
    *_, calibration = calibrate(fringe=0, scatter=0)
    assert sum(grid.fringes.size for grid in calibration.profiles.values()) == 0


@pytest.mark.parametrize("fringe", [0, 0.2])
def test_a_line_that_is_really_displaced_is_measured_where_it_is(fringe):
    measured, true, calibration = calibrate(fringe, scatter=0.02)
    assert np.polyfit(true, measured, 1)[0] == pytest.approx(1, abs=0.03)
    assert np.std(measured - true) < 0.006
    assert [s.excess for s in calibration.solutions.values()] == pytest.approx([0.02] * 4, rel=0.25)
