"""A spectrograph that shares no shape with the simulator's, and whose pedestal is no sum of Gaussians."""

import astropy.units as u
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import ndtr

import specutils_ip as sip

COMB = sip.Comb(5 * u.GHz, 20 * u.GHz)
PIXEL, SPACING, N_ORDERS = np.arange(2400), 15.0, 8
BACKGROUND = 0.3


def true_profile():
    """A lopsided super-Gaussian, averaged over a pixel and moved to its Anderson-King centre."""
    fine = np.linspace(-30, 30, 1201)
    light = np.exp(-np.log(2) * np.abs(fine / 2 * (1 + 0.1 * np.tanh(0.75 * fine))) ** 2.8)
    shape = CubicSpline(fine, np.convolve(light, np.r_[0.5, np.ones(19), 0.5], "same") / light.sum())
    centre = brentq(lambda x: shape(x + 0.5) - shape(x - 0.5), -2, 2)
    return lambda offset: shape(np.clip(offset + centre, -30, 30))


@pytest.fixture(scope="module")
def calibration():
    random, profile = np.random.default_rng(1), true_profile()
    centre = SPACING * 1.003 * np.arange(-2, 163)
    rows = []
    for flux in 2e5 * np.exp(random.normal(0, 0.2, (N_ORDERS, centre.size))):
        level = np.interp(PIXEL, centre, flux) / SPACING * BACKGROUND / (1 - BACKGROUND)
        rows.append(profile(PIXEL[:, None] - centre) @ flux + level)
    mode = 26000 + 400 * np.arange(N_ORDERS)[:, None] + PIXEL / (SPACING * 1.003)
    return sip.calibrate(sip.Frame(random.poisson(rows), wavelength=COMB.wavelength(mode)), COMB)


def test_a_background_drawn_between_the_peaks_is_told_from_the_profile(calibration):
    offset = np.linspace(-8, 8, 65)
    true = true_profile()(offset)
    assert calibration.ip(4, pixel=1200).profile(offset) == pytest.approx(true, abs=0.01 * true.max())
    assert calibration.pedestal_share[4] == pytest.approx(BACKGROUND, abs=0.02)


def test_its_lines_are_found_where_they_are(calibration):
    lines = calibration.lines[calibration.lines["used"]]
    miss = lines["pixel"] - (lines["mode"] - 26000 - 400 * lines["order"]) * SPACING * 1.003
    assert np.std(lines["residual"] / lines["pixel_velocity"] / lines["photon_err"]) < 1.1
    # On so flat a top, the profile's own centre is nearly as uncertain as one line's.
    centre_err = np.median(calibration.profiles[4].properties["centre_err"])
    assert np.sqrt(np.mean(miss**2 / (lines["pixel_err"] ** 2 + centre_err**2))) < 1.4
    assert abs(np.corrcoef(miss, lines["imbalance"])[0, 1]) < 0.15
    assert calibration.seams == ()


def test_a_top_too_flat_for_two_central_pixels_is_centred_on_its_flanks_with_a_warning():
    random, centre = np.random.default_rng(0), 31.3 * np.arange(-1, 78)
    offset = PIXEL[:, None] - centre
    top_hat = ndtr((offset + 4.5) / 0.9) - ndtr((offset - 4.5) / 0.9)
    flux = random.poisson(random.uniform(5e4, 1e5, (3, centre.size)) @ top_hat.T + 500)
    with pytest.warns(sip.CalibrationWarning, match="too flat"):
        lines = sip.calibrate(sip.Frame(flux)).lines
    miss = np.array(lines["pixel"][lines["used"]])[:, None] - centre
    assert np.abs(miss).min(axis=1).max() < 0.02
