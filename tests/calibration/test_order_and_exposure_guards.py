"""A fault in one order or in one exposure is not lost in the whole."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.simulate import Instrument

C, PIXEL = 299792458.0, np.arange(50, 1000)


def moved(frame, rows, modes=1):
    """Return the frame with the approximate solution of some rows whole modes off."""
    frequency = frame.wavelength.to(u.GHz, u.spectral()).copy()
    frequency[rows] += modes * frame.comb.fr
    return frame.replace(wavelength=frequency)


def worst(calibration, instrument, order, label=None):
    found = calibration.solutions[order if label is None else label].wavelength(PIXEL)
    return np.abs(found / instrument.wavelength(order, PIXEL).value - 1).max() * C


@pytest.mark.parametrize("rows", [[0], [3], [2, 3], [4, 5]], ids=str)
def test_orders_a_whole_mode_off_are_skipped_whatever_their_labels(small_instrument, small_frame, rows):
    frame = moved(small_frame, rows).replace(orders=np.arange(6))
    with pytest.warns(sip.CalibrationWarning, match="grating equation.*skipped"):
        calibration = sip.calibrate(frame, method="gaussian")
    assert sorted(calibration.skipped) == rows
    assert all(worst(calibration, small_instrument, 108 - k, k) < 100 for k in calibration.orders)


def test_when_half_the_orders_disagree_neither_half_is_trusted(small_frame):
    with pytest.warns(sip.CalibrationWarning, match="one group or the other"):
        assert not sip.calibrate(moved(small_frame, [0, 1, 2]), method="gaussian").skipped


def test_a_chosen_order_is_checked_against_the_rows_that_were_not_chosen(small_frame):
    frame = moved(small_frame, [2], -2)
    with pytest.warns(sip.CalibrationWarning, match="order 106 is 2 whole modes"):
        sip.calibrate(frame, orders=[106], method="gaussian")
    assert not sip.calibrate(frame, orders=[105], method="gaussian").notes


def test_two_orders_alone_are_checked_by_the_brightness_of_their_shared_modes():
    frame = Instrument(orders=(121, 120), seams={}).comb_frame()
    assert not sip.calibrate(frame, method="gaussian").notes
    with pytest.warns(sip.CalibrationWarning, match="orders 120 and 121 overlap.*a whole mode"):
        sip.calibrate(moved(frame, [1]), method="gaussian")


@pytest.mark.parametrize("error", [-0.6, 0.6])
def test_an_f0_that_is_wrong_by_more_than_a_lamp_would_be_warns_in_any_exposure(small_frame, error):
    wrong = sip.Comb(small_frame.comb.f0 + error * u.GHz, small_frame.comb.fr)
    with pytest.warns(sip.CalibrationWarning, match="Exposure 1: .*f0 is wrong"):
        calibration = sip.calibrate([small_frame] * 2, [None, wrong], method="gaussian")
    right, other = calibration.meta["exposures"]
    frequency = np.median(small_frame.wavelength.to_value(u.GHz, u.spectral()))
    assert other["offset_m_s"] - right["offset_m_s"] == pytest.approx(error / frequency * C, rel=0.02)
    assert len(calibration.notes) == 1


def test_an_fr_that_is_right_only_in_the_middle_of_the_frame_warns():
    frame = Instrument(orders=(122, 118, 93, 89), n_pixels=1024, seams={}).comb_frame()
    middle, change = frame.comb.mode(5740 * u.AA).round(), 2e-4 * u.GHz
    wrong = sip.Comb(frame.comb.f0 - middle * change, frame.comb.fr + change)
    with pytest.warns(sip.CalibrationWarning):
        assert "fr is wrong" in sip.calibrate(frame, wrong, method="gaussian").notes[0]


def test_hpf_warns_of_an_f0_that_is_one_gigahertz_wrong(real_data):
    frame = sip.Frame.read(next((real_data / "hpf").glob("Gold*0039*")))
    options = {"method": "gaussian", "orders": range(8, 14)}
    assert not sip.calibrate(frame, sip.Comb(12.03 * u.GHz, 30 * u.GHz), **options).notes
    with pytest.warns(sip.CalibrationWarning, match=r"\+(9|10)\d\d m/s from the comb.*f0 is wrong"):
        sip.calibrate(frame, sip.Comb(13.03 * u.GHz, 30 * u.GHz), **options)


def test_each_exposure_says_where_its_f0_came_from(small_frame):
    comb = small_frame.comb
    header = small_frame.replace(meta={"comb_origin": "LFCF0 and LFCFR"})
    other = sip.Comb(comb.f0 + comb.fr, comb.fr)
    calibration = sip.calibrate(
        [header, small_frame, small_frame, header, small_frame],
        [None, None, replace(comb), other, replace(comb, estimated=True)],
        method="gaussian",
        orders=[106],
    )
    assert [each["f0_origin"] for each in calibration.meta["exposures"]] == [
        "read from the header (LFCF0 and LFCFR)",
        "given with the frame",
        "given by the user",
        "given by the user, in place of the header's f0 = 4.58 GHz, fr = 18 GHz",
        "estimated from the approximate solution",
    ]


def test_a_later_exposure_is_checked_as_the_first_is(small_instrument, small_frame):
    later = small_instrument.comb_frame(seed=2)
    with pytest.raises(sip.InputError, match=r"Exposure 1: .*not in electrons"):
        sip.calibrate([small_frame, later.replace(flux=later.flux * 0.05, read_noise=0)], orders=[106])
    with pytest.warns(sip.CalibrationWarning, match="Exposure 1: .*not in electrons"):
        sip.calibrate([small_frame, later.replace(flux=later.flux * 100)], orders=[106])
    options = {"orders": [106], "method": "gaussian"}
    with pytest.raises(sip.InputError, match="another instrument or set-up"):
        sip.calibrate([small_frame, later.replace(wavelength=later.wavelength * 1.01)], **options)
    with pytest.warns(sip.CalibrationWarning, match="Exposure 1: .*has a blaze"):
        sip.calibrate([small_frame, later.replace(blaze=None)], **options)


@pytest.mark.parametrize("method", ["joint", "gaussian"])
def test_dark_and_poor_orders_in_a_later_exposure_cost_the_first_nothing(
    small_instrument, small_frame, method
):
    random, pixel = np.random.default_rng(0), np.arange(1024)
    mask = np.zeros(small_frame.shape, bool)
    mask[2, 400:] = True
    first = small_frame.replace(mask=mask)
    flux = small_instrument.comb_frame(seed=2).flux.copy()
    flux[0] = random.normal(0, 10, 1024)
    flux[1] = random.poisson(flux[1].clip(0) / 1000) + random.normal(0, 10, 1024)
    # Lit only where the first is not, and lit over a few lines.
    flux[2, :600] = flux[3, 150:] = np.nan
    flux[4] = np.interp(pixel + 0.1 * np.sin(pixel / 23), pixel, flux[4])
    alone = sip.calibrate(first, method=method)
    both = sip.calibrate([first, small_frame.replace(flux=flux)], method=method)
    assert both.orders == alone.orders == list(small_instrument.orders)
    assert 108 in both.meta["exposures"][1]["skipped"]
    for order in both.orders:
        at = np.linspace(*alone.coverage(order))
        assert np.abs(both.wcs(order)(at) / alone.wcs(order)(at) - 1).max() * C < 6


def test_the_two_hpf_exposures_have_the_same_seams(real_data):
    comb, files = sip.Comb(12.03 * u.GHz, 30 * u.GHz), sorted((real_data / "hpf").glob("Gold*"))
    first, second = (sip.calibrate(sip.Frame.read(file), comb, method="gaussian").seams for file in files)
    assert first == pytest.approx(second, abs=3)


def darkened(frame, rows):
    flux = frame.flux.copy()
    flux[rows] = np.random.default_rng(0).normal(0, 10, flux[rows].shape)
    return frame.replace(flux=flux)


@pytest.mark.parametrize("source", ["comb", "lamp", "etalon"])
def test_a_later_exposure_that_is_dark_in_the_chosen_order_is_left_out(small_instrument, small_frame, source):
    later = darkened(getattr(small_instrument, f"{source}_frame")(2), [1])
    sources = [small_frame.comb, {"comb": later.comb, "lamp": sip.Lamp(), "etalon": sip.Etalon()}[source]]
    with pytest.warns(sip.CalibrationWarning, match="Exposure 1: It shows none of the calibrated orders"):
        calibration = sip.calibrate([small_frame, later], sources, orders=[107])
    assert worst(calibration, small_instrument, 107) < 8
    assert "Order 107 of exposure 1: no " + source in " ".join(repr(calibration).split())


@pytest.mark.parametrize("orders", [None, [107]])
def test_a_later_exposure_that_is_dark_everywhere_is_refused(small_frame, orders):
    with pytest.raises(sip.InputError, match="No comb was found"):
        sip.calibrate([small_frame, darkened(small_frame, slice(None))], orders=orders)


def test_what_looks_wrong_in_a_measured_exposure_is_passed_on(small_calibration, small_frame):
    solutions = dict(small_calibration.solutions)
    one_mode = float(small_frame.comb.fr / small_frame.wavelength[2, 512].to(u.GHz, u.spectral()))
    solutions[106] = solutions[106].scaled(1 + one_mode)
    calibration = replace(small_calibration, solutions=solutions)
    with pytest.warns(sip.CalibrationWarning, match="grating equation"):
        calibration.measure(small_frame)
    with pytest.warns(sip.CalibrationWarning, match="grating equation"):
        assert "order 106" in sip.measure_drift(calibration, small_frame).notes[0]
