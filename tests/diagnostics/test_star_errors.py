from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from true_calibration import true_calibration

from specutils_ip import InputError, calibrate
from specutils_ip.diagnostics.star import star_errors
from specutils_ip.simulate import Instrument

INSTRUMENT = Instrument(orders=(100, 99), n_pixels=1024)
MS = u.m / u.s


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.fixture(scope="module")
def exact():
    return true_calibration(INSTRUMENT)


@pytest.mark.parametrize("descending", [False, True])
def test_true_profiles_and_wavelengths_leave_almost_no_error(descending):
    instrument = replace(INSTRUMENT, descending=descending)
    table = star_errors(true_calibration(instrument), instrument, every=3)
    assert table.colnames == ["order", "pixel", "wavelength", "velocity_error", "width_ratio"]
    assert np.all(table["wavelength"] == instrument.star_lines()["wavelength"][::3])
    assert np.abs(table["velocity_error"]).max() < 0.3 * MS
    np.testing.assert_allclose(table["width_ratio"], 1, atol=2e-4)


def test_known_errors_in_the_calibration_are_reported(exact):
    # A calibration that expects redshifted lines gives every pixel a shorter wavelength.
    moved = star_errors(exact.shifted(7 * MS), INSTRUMENT, every=6)
    assert u.allclose(moved["velocity_error"], -7 * MS, atol=0.3 * MS)
    broad = {order: replace(grid, offset=1.1 * grid.offset) for order, grid in exact.profiles.items()}
    assert np.all(star_errors(replace(exact, profiles=broad), INSTRUMENT, every=6)["width_ratio"] < 0.99)


def test_noise_follows_the_seed(exact):
    first, again, other = (
        star_errors(exact, INSTRUMENT, every=4, noise=True, seed=seed)["velocity_error"] for seed in (1, 1, 2)
    )
    assert np.all(first == again) and np.all(first != other)
    assert 2 * MS < rms(np.append(first, other)) < 15 * MS


def test_measured_profiles_remove_the_bias_of_a_gaussian_calibration():
    instrument = Instrument(orders=(120, 105, 90))
    frame = instrument.comb_frame()
    gaussian, joint = (
        star_errors(calibrate(frame, method=method), instrument, every=3) for method in ("gaussian", "joint")
    )
    assert rms(gaussian["velocity_error"]) > 15 * MS
    assert rms(joint["velocity_error"]) < 2 * MS
    assert np.abs(joint["width_ratio"] - 1).max() < 0.01


def test_only_calibrated_orders_are_fitted():
    calibration = calibrate(INSTRUMENT.comb_frame(), method="gaussian", orders=[99])
    assert set(star_errors(calibration, INSTRUMENT, every=5)["order"]) == {99}


def test_refusals_name_the_cause(exact):
    with pytest.raises(InputError, match="every must be"):
        star_errors(exact, INSTRUMENT, every=0)
    with pytest.raises(InputError, match="no line in the calibrated orders"):
        star_errors(exact, replace(INSTRUMENT, orders=(110,)))
