"""The joint method against the simulator's truth, on whole frames."""

import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

INSTRUMENTS = {
    "harps-like": Instrument(),
    "skewed, descending, seamless": Instrument(family="skewed", descending=True, seams={}),
    "bright background": Instrument(background=0.3),
}


@pytest.fixture(scope="module", params=INSTRUMENTS)
def case(request):
    instrument = INSTRUMENTS[request.param]
    calibration = sip.calibrate(instrument.comb_frame())
    return instrument, calibration, against_truth(calibration, instrument)


def test_centres_reach_the_photon_limit_with_honest_errors(case):
    _, calibration, truth = case
    assert 0.95 < truth["photon_ratio"] < 1.15
    assert 0.85 < truth["centre_pull"] < 1.2
    assert 0.85 < truth["chi2_red"] < 1.1
    assert calibration.lines["used"].mean() > 0.99


def test_profiles_and_wavelengths_match_the_truth(case):
    *_, truth = case
    assert truth["profile_error"] < 0.003
    assert truth["wavelength_rms"] < 1 * u.m / u.s


def test_stated_errors_of_profiles_and_wavelengths_are_of_the_true_size(case):
    # A frame has only about ten independent errors of each kind, so three draws give 0.59, 0.73 and 0.87.
    *_, truth = case
    assert 0.5 < truth["wavelength_pull"] < 1.35
    # A profile's error also holds the doubt about wings, which these instruments happen not to have.
    assert 0.4 < truth["profile_pull"] < 1.3


def test_the_seams_are_found_and_no_others(case):
    instrument, calibration, _ = case
    assert calibration.seams == pytest.approx(tuple(instrument.seams), abs=1)
    assert not any(calibration.seam_widths)


def test_the_pedestal_share_is_measured(case):
    instrument, calibration, _ = case
    pedestal = 2 / 3 * instrument.background
    true = pedestal / (pedestal + 1 - instrument.background)
    assert list(calibration.pedestal_share.values()) == pytest.approx([true] * 33, abs=0.005)


def test_residuals_do_not_follow_the_neighbours_brightness(case):
    lines = case[1].lines[case[1].lines["used"]]
    assert abs(np.corrcoef(lines["residual"].value, lines["imbalance"])[0, 1]) < 0.05


def test_profiles_have_unit_area_and_the_anderson_king_centre_everywhere(case):
    calibration = case[1]
    for order in calibration.orders[::8]:
        for pixel in (0, 777.7, 2048, 4095):
            profile = calibration.ip(order, pixel=pixel).profile
            assert profile.area == pytest.approx(1, abs=1e-5)
            assert profile.anderson_king() == pytest.approx(0, abs=2e-5)
