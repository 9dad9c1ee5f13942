"""Flaws in a frame are flagged, and bend neither profile nor solution."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

OFFSET = np.linspace(-6, 6, 49)


def assert_unbent(calibration, instrument):
    truth = against_truth(calibration, instrument)
    assert truth["wavelength_rms"] < 2 * u.m / u.s
    assert truth["profile_error"] < 0.005


def flag_at(calibration, order, mode):
    for table in (calibration.lines, calibration.missing_lines):
        for flag in table["flag"][(table["order"] == order) & (table["mode"] == mode)]:
            return flag


@pytest.fixture
def victims(small_calibration, small_frame):
    """Every 25th line, with its row and its brightest pixel."""
    lines = small_calibration.lines[small_calibration.lines["used"]][10::25]
    return lines, [small_frame.row(order) for order in lines["order"]], np.rint(lines["pixel"]).astype(int)


@pytest.mark.parametrize(
    ("damage", "flags"),
    [
        (lambda flux: flux + 4e4, {"cosmic ray"}),
        (lambda flux: flux + np.linspace(1e6, 2e6, flux.size), {"cosmic ray", "poor fit"}),
        (lambda flux: flux * 0.6, {"bad pixel"}),
        (lambda flux: flux * np.nan, {"bad pixel"}),
        (lambda flux: flux * 0, {"bad pixel"}),
        (lambda flux: -flux, {"bad pixel"}),
    ],
    ids=["cosmic ray", "huge cosmic ray", "weak pixel", "NaN", "zero", "negative"],
)
def test_a_damaged_pixel_flags_its_line(small_frame, small_instrument, victims, damage, flags):
    lines, rows, pixels = victims
    flux = small_frame.flux.copy()
    flux[rows, pixels + 1] = damage(flux[rows, pixels + 1])
    calibration = sip.calibrate(small_frame.replace(flux=flux))
    found = [flag_at(calibration, line["order"], line["mode"]) for line in lines]
    # Now and then the fit blames the pixels beside the damaged one, and gives the line up.
    assert set(found) <= flags | {"poor fit"}
    assert np.isin(found, list(flags)).mean() > 0.85
    assert calibration.lines["used"].mean() > 0.9
    assert_unbent(calibration, small_instrument)


def test_clipped_lines_are_flagged_without_being_told_the_level(small_frame, small_instrument):
    level = np.percentile(small_frame.flux, 97)
    calibration = sip.calibrate(small_frame.replace(flux=np.minimum(small_frame.flux, level)))
    lines = calibration.lines[calibration.lines["flag"] != "edge"]
    peak = small_frame.flux[[small_frame.row(o) for o in lines["order"]], np.rint(lines["pixel"]).astype(int)]
    assert np.sum(peak > level) > 30
    assert set(lines["flag"][peak > level]) == {"saturated"}
    assert_unbent(calibration, small_instrument)


def test_missing_modes_are_listed_and_the_rest_keep_their_numbers(small_instrument):
    instrument = replace(small_instrument)
    draws = instrument._mode_draws
    draws[::17] = -200
    calibration = sip.calibrate(instrument.comb_frame(seed=1))
    assert len(calibration.missing_lines) > 20
    assert np.all(draws[calibration.missing_lines["mode"] % draws.size] == -200)
    assert np.all(draws[calibration.lines["mode"] % draws.size] > -200)
    assert_unbent(calibration, instrument)


def test_a_half_lit_order_says_what_it_covers_and_extrapolates_tamely(small_frame, small_instrument):
    flux = small_frame.flux.copy()
    flux[2, :500] = np.random.default_rng(0).normal(0, 10, 500)
    calibration = sip.calibrate(small_frame.replace(flux=flux))
    assert calibration.coverage(106) == pytest.approx((510, 1015), abs=15)
    miss = (calibration.wcs(106)(0.0) / small_instrument.wavelength(106, 0.0).value - 1) * 299792458
    dark, lit = calibration.wavelength_error(106, [0, 750]).value
    assert abs(miss) < min(3 * dark, 100)
    assert dark > 3 * lit
    true = small_instrument.profile(106, 100.0, OFFSET)
    assert calibration.ip(106, pixel=100).profile(OFFSET) == pytest.approx(true, abs=0.01 * true.max())


def test_neighbours_support_a_faint_order(small_instrument):
    light = small_instrument.comb_frame(noise=False)
    flux = light.flux * np.where(light.orders == 106, 0.003, 1)[:, None]
    random = np.random.default_rng(2)
    frame = light.replace(flux=random.poisson(flux) + random.normal(0, 10, flux.shape))
    true = small_instrument.profile(106, 500.0, OFFSET)
    together, alone = (
        np.abs(sip.calibrate(frame, orders=orders).ip(106, pixel=500).profile(OFFSET) - true).max()
        for orders in (None, [106])
    )
    assert together < min(alone / 2, 0.005 * true.max())


def test_a_frame_without_wavelengths_gives_profiles_in_pixels(small_frame, small_instrument):
    calibration = sip.calibrate(small_frame.replace(wavelength=None, comb=None))
    true = small_instrument.profile(106, 500.0, OFFSET)
    assert calibration.ip(106, pixel=500).profile(OFFSET) == pytest.approx(true, abs=0.005 * true.max())
    with pytest.raises(sip.InputError, match="had no wavelengths"):
        calibration.wcs(106)


def test_the_pedestal_can_count_as_profile(small_frame, small_instrument):
    profile = sip.calibrate(small_frame, pedestal="profile").ip(106, pixel=500).profile
    offset, share = np.linspace(-20, 20, 81), 2 / 29
    pedestal = np.exp(-0.5 * (offset / 9) ** 2) / (9 * np.sqrt(2 * np.pi))
    true = (1 - share) * small_instrument.profile(106, 500.0, offset) + share * pedestal
    assert profile(offset) == pytest.approx(true, abs=0.01 * true.max())
    assert profile(12.0) == pytest.approx(true[64], rel=0.2)


def test_given_seams_are_used_as_they_are(small_instrument):
    instrument = replace(small_instrument, seams={400.5: 0.05})
    frame = instrument.comb_frame(seed=1)
    given = sip.calibrate(frame, seams=[400.5])
    assert given.seams == (400.5,)
    assert [s.steps[0] for s in given.solutions.values()] == pytest.approx([0.05] * 6, abs=0.003)
    assert_unbent(given, instrument)
    assert sip.calibrate(frame, seams=()).seams == ()


def test_lines_two_widths_apart_are_still_measured(small_instrument):
    instrument = replace(small_instrument, comb=sip.Comb(4 * u.GHz, 10 * u.GHz))
    calibration = sip.calibrate(instrument.comb_frame())
    truth, lines = against_truth(calibration, instrument), calibration.lines[calibration.lines["used"]]
    assert np.std(lines["residual"] / lines["pixel_velocity"] / lines["photon_err"]) < 1.15
    assert truth["wavelength_rms"] < 3 * u.m / u.s
    assert truth["profile_error"] < 0.01


def test_exposures_that_drift_and_differ_in_f0_share_one_profile(small_instrument, small_frame):
    frames = [
        small_frame,
        small_instrument.comb_frame(2, drift=40 * u.m / u.s),
        small_instrument.comb_frame(3, drift=-25 * u.m / u.s, comb=sip.Comb(10.6 * u.GHz, 18 * u.GHz)),
    ]
    calibration = sip.calibrate(frames)
    assert set(calibration.lines["exposure"]) == {0, 1, 2}
    assert_unbent(calibration, small_instrument)
    single = sip.calibrate(small_frame)
    assert calibration.profiles[106].error.mean() < 0.85 * single.profiles[106].error.mean()


def test_true_wings_under_a_broad_pedestal_stay_in_the_profile_with_an_honest_error():
    instrument = Instrument(orders=tuple(range(110, 104, -1)), n_pixels=2048, seams={}, wings=0.15)
    truth = against_truth(sip.calibrate(instrument.comb_frame()), instrument)
    # Counted as pedestal, these wings would raise the peak by 2%.
    assert truth["profile_error"] < 0.012
    assert truth["profile_pull"] < 2
