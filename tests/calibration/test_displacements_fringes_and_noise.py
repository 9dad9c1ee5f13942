"""A comb drawn here from scratch, with displaced pixels, fringes, and noise that is not as stated."""

import warnings

import astropy.units as u
import numpy as np
import pytest
from scipy.special import ndtr

import specutils_ip as sip

PIXEL = np.arange(2048)
GHZ_PER_PIXEL, STARTS = 2.2, (270_012, 276_109, 282_223, 288_304)


def frequency(order, pixel, wave=(64, 0)):
    place = pixel + wave[1] * np.sin(2 * np.pi * pixel / wave[0])
    return STARTS[order] + GHZ_PER_PIXEL * (1 + 0.02 * order) * (place + 1e-5 * place**2)


def light(wave=(64, 0), fringe=0, fr=30, n_orders=4, area=3e5):
    """Return the expected electrons. ``wave`` is a displacement's period and amplitude, in pixels."""
    random, rows = np.random.default_rng(fr), []
    place = PIXEL + wave[1] * np.sin(2 * np.pi * PIXEL / wave[0])
    for order in range(n_orders):
        at = frequency(order, PIXEL, wave)
        modes = np.arange(np.ceil((at[0] - 12) / fr), (at[-1] - 12) / fr)
        offset = place - np.interp(12 + modes * fr, at, place)[:, None]
        lines = random.uniform(0.8, 1.2, modes.size) @ (
            ndtr((offset + 0.5) / 1.4) - ndtr((offset - 0.5) / 1.4)
        )
        rows.append(area * (lines + 0.06 * (1 + fringe * np.sin(2 * np.pi * at / 21.9))))
    return np.array(rows)


def frame_of(flux, fr=30, **options):
    rough = [frequency(order, PIXEL) for order in range(len(flux))] * u.GHz
    return sip.Frame(flux, wavelength=rough, comb=sip.Comb(12 * u.GHz, fr * u.GHz), **options)


def exposure(**options):
    return frame_of(np.random.default_rng(1).poisson(light(**options)), options.get("fr", 30))


def centre_errors(lines, wave=(64, 0)):
    """Return the rms of the used lines' errors, in pixels and over their stated errors."""
    lines = lines[lines["used"]]
    true = lines["wavelength"].to_value(u.GHz, u.spectral())
    miss = np.array(lines["pixel"])
    for order in set(lines["order"]):
        own = lines["order"] == order
        miss[own] -= np.interp(true[own], frequency(order, PIXEL, wave), PIXEL)
    return np.std(miss), np.std(miss / lines["pixel_err"])


def solution_error(calibration, wave):
    """Return the rms error of the solutions, in pixels."""
    at = PIXEL[30:-30]
    found = {
        k: (each.wavelength(at) * u.AA).to_value(u.GHz, u.spectral())
        for k, each in calibration.solutions.items()
    }
    return np.std([found[k] - frequency(k, at, wave) for k in found]) / GHZ_PER_PIXEL


@pytest.fixture(scope="module")
def plain():
    """The error of a line's centre when nothing is amiss."""
    return centre_errors(sip.calibrate(exposure()).lines)[0]


@pytest.mark.parametrize(
    ("wave", "fringe", "n_orders"),
    [
        ((64, 0.015), 0, 4),
        ((64, 0.06), 0, 4),
        ((200, 0.03), 0, 4),
        ((64, 0), 0.2, 4),
        ((64, 0.015), 0.2, 4),
        ((45, 0.03), 0.05, 4),
        ((64, 0.015), 0.2, 1),
    ],
    ids=str,
)
def test_displacements_stay_in_the_centres_and_the_solution_and_fringes_in_neither(
    plain, wave, fringe, n_orders
):
    calibration = sip.calibrate(exposure(wave=wave, fringe=fringe, n_orders=n_orders))
    assert centre_errors(calibration.lines, wave)[0] < 1.3 * plain
    assert solution_error(calibration, wave) < 0.6 * plain
    assert calibration.seams == ()


def test_the_fringes_of_one_comb_do_not_spoil_another():
    other = exposure(fringe=0.2, fr=36)
    alone = centre_errors(sip.calibrate(other).lines)[0]
    assert centre_errors(sip.calibrate(exposure(fringe=0.2)).measure(other))[0] < 1.15 * alone


@pytest.mark.parametrize(
    ("true", "stated"),
    [
        ((400, 1, 0), (0, 1, 0)),
        ((5, 1, 0), (400, 1, 0)),
        ((10, 20, 0), (10, 1, 0)),
        ((10, 1, 0.03), (10, 1, 0)),
        ((300, 1, 0), (0, 10, 0.02)),
    ],
    ids=str,
)
def test_a_wrongly_stated_floor_gain_or_share_costs_little_and_the_errors_stay_true(true, stated):
    expected = light(area=1e5, n_orders=2)

    def deviation(floor, gain, share):
        return np.sqrt(floor**2 + gain * expected + (share * expected) ** 2)

    flux = np.random.default_rng(2).normal(expected, deviation(*true))
    best = centre_errors(sip.calibrate(frame_of(flux, uncertainty=deviation(*true))).lines)[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The median reduced chi-squared")
        scatter, pull = centre_errors(sip.calibrate(frame_of(flux, uncertainty=deviation(*stated))).lines)
    assert scatter < 1.1 * best
    assert 0.8 < pull < 1.25
