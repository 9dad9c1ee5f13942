"""The stated covariance of lines all over the detector, against their scatter over many calibrations."""

import operator
from dataclasses import replace
from functools import reduce

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Const1D, Gaussian1D
from true_calibration import true_calibration

import specutils_ip as sip
from specutils_ip.simulate import Instrument

C = 299792458.0
INSTRUMENT = Instrument(orders=tuple(range(112, 102, -1)), n_pixels=1024, seams={})
#: Of the star's eleven lines in each order.
PLACES = [1, 9]
DRAWS = 8


def lamp_calibration(seed):
    """Each draw has its own photon noise, and its own errors of 5 m/s in the list."""
    exact = INSTRUMENT.lamp(0.01 * u.m / u.s)
    listed = exact.lines.copy()
    listed["uncertainty"] = listed["wavelength"] * 5 / C
    listed["wavelength"] += listed["uncertainty"] * np.random.default_rng([1, seed]).normal(size=len(listed))
    return sip.calibrate(INSTRUMENT.lamp_frame(seed), sip.Lamp(listed, width=exact.width), seams=())


def stated_covariance(calibration, instrument):
    """Return that of the velocities of the star's lines, in m/s, by order and place."""
    true = instrument.star_lines()["wavelength"].value.reshape(-1, 11)[:, PLACES].ravel()
    dips = [Gaussian1D(0.6, at, at * 2500 / C, fixed={"amplitude": True, "stddev": True}) for at in true]
    model = reduce(operator.sub, dips, Const1D(1, fixed={"amplitude": True}))
    star, windows = instrument.star_frame(noise=False), [(at - 0.25, at + 0.25) for at in true]
    fit = sip.fit_spectra(
        calibration, star, model, windows, continuum=0, extrapolate=True, calibration_errors=True
    )
    return fit.calibration_covariance / np.outer(true, true) * C**2


def misses(calibration, order):
    """Return the errors of those velocities, to first order, from the true solution and the true profile."""
    pixel = INSTRUMENT.star_lines()["pixel"].reshape(-1, 11)[INSTRUMENT.orders.index(order), PLACES]
    offset, per_pixel = np.linspace(-20, 20, 201), INSTRUMENT.pixel_velocity
    line = np.exp(-0.5 * ((offset[:, None] - offset) * per_pixel / 2500) ** 2)
    true = INSTRUMENT.profile(order, pixel[:, None], offset) @ line
    found = np.array([calibration.profiles[order].at(at)(offset) for at in pixel]) @ line
    slope = np.gradient(true, offset, axis=1)
    shift = np.sum((found - true) * slope, axis=1) / np.sum(slope**2, axis=1)
    ratio = calibration.wcs(order)(pixel) / INSTRUMENT.wavelength(order, pixel).value
    return (ratio - 1) * C + shift * per_pixel


def test_a_mean_over_a_lamps_orders_scatters_as_a_stored_calibration_states(tmp_path):
    calibrations = [lamp_calibration(seed) for seed in range(DRAWS)]
    means = [np.mean([misses(each, order) for order in INSTRUMENT.orders], axis=0) for each in calibrations]
    calibrations[0].write(tmp_path / "lamp.asdf")
    covariance = stated_covariance(sip.Calibration.read(tmp_path / "lamp.asdf"), INSTRUMENT)
    stated = np.diag(covariance.reshape(10, 2, 10, 2).mean(axis=(0, 2)))
    # Chance moves this ratio by 0.2. Independent orders would double it.
    assert 0.55 < np.sqrt(np.mean(np.var(means, axis=0, ddof=1) / stated)) < 1.45


@pytest.mark.parametrize(("freedom", "low", "high"), [(1.0, 0.7, 0.9), (8.0, -0.01, 0.01)])
def test_the_ends_of_an_order_err_together_only_if_its_solution_is_stiff(freedom, low, high):
    instrument = replace(INSTRUMENT, orders=(110,))
    true = true_calibration(instrument)
    solution = replace(true.solutions[110], error=np.full(257, 0.01), freedom=freedom)
    covariance = stated_covariance(replace(true, solutions={110: solution}), instrument)
    assert low < covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]) < high
