from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

from specutils_ip import CalibrationWarning, Comb, InputError, Lamp, calibrate
from specutils_ip.profiles.grid import ProfileGrid
from specutils_ip.simulate import Instrument

# Wide pixels, so that the lamp's lines are unresolved.
INSTRUMENT = Instrument(
    tuple(range(110, 102, -1)), 2048, Comb(4 * u.GHz, 40 * u.GHz), seams={}, pixel_velocity=1700
)


@pytest.fixture(scope="module")
def rough():
    return calibrate(INSTRUMENT.comb_frame(), method="gaussian", seams=())


def with_true_profiles(calibration, lobe=0.0):
    """The truth, plus a lobe of this share of the peak at 1.8 FWHM."""
    offset, nodes = np.linspace(-16, 16, 321), np.linspace(0, INSTRUMENT.n_pixels - 1, 9)
    profiles = {}
    for order in INSTRUMENT.orders:
        value = INSTRUMENT.profile(order, nodes[:, None], offset)
        value = value + lobe * value.max() * np.exp(-0.5 * ((offset - 6.3) / 0.8) ** 2)
        profiles[order] = ProfileGrid(offset, nodes, value)
    return replace(calibration, profiles=profiles)


def test_the_shape_error_is_the_size_of_a_false_lobe(rough):
    frame, lamp = INSTRUMENT.lamp_frame(exposure=3), Lamp()
    true, lobed = (with_true_profiles(rough, lobe).check(frame, lamp) for lobe in (0, 0.04))
    assert true.shape_error < 0.01 and true.gaussian_shape_error > 0.03
    assert true.chi2_red < 0.3 * true.gaussian_chi2_red
    # The fitted constant takes up a part of the lobe.
    assert 0.025 < lobed.shape_error < 0.04
    assert lobed.shapes["offset"][np.argmin(lobed.shapes["residual"])] == pytest.approx(1.8, abs=0.2)
    assert true.holds and true.solution_holds is None and "adapt" not in true.conclusion
    assert not lobed.shape_holds and "does not hold" in lobed.conclusion
    assert len(lobed.lines) == len(true.lines) and np.isnan(true.scatter)
    assert "needs its line list" in true.notes[0] and "orders 103 to 110" in repr(true)


def test_wider_lines_are_measured_and_do_not_hold(rough):
    wider = replace(INSTRUMENT, fwhm=1.08 * INSTRUMENT.fwhm)
    found = with_true_profiles(rough).check(wider.lamp_frame(exposure=3), Lamp())
    assert found.width_change == pytest.approx(0.08, abs=0.015) and not found.holds
    assert "wider" in found.conclusion and "specutils-ip adapt" in " ".join(repr(found).split())


def test_a_drift_is_stated_and_left_out_of_the_scatter(joint, instrument):
    found = joint.check(instrument.comb_frame(3, drift=25 * u.m / u.s))
    assert found.drift.value == pytest.approx(25, abs=0.5) and abs(found.drift_along.value) < 1.5
    limit = np.median(np.abs(joint.lines["photon_err"] * joint.lines["pixel_velocity"]))
    assert 0.8 * limit < found.scatter < min(1.4 * limit, found.gaussian_scatter)
    assert found.chi2_red == pytest.approx(1, abs=0.2) and not found.seen
    assert found.shape_holds and found.solution_holds is False
    assert found.shift.value == pytest.approx(25 / np.median(joint.lines["pixel_velocity"].value), rel=0.05)
    assert joint.check(instrument.comb_frame(3)).holds
    assert "a drift of +2" in " ".join(repr(found).split())


def test_checking_on_the_calibrations_own_frame_warns(small_calibration, small_frame):
    with pytest.warns(CalibrationWarning, match="made from this exposure"):
        found = small_calibration.check(small_frame)
    assert found.seen and "optimistic" in repr(found)


def test_a_frame_with_too_few_clear_lines_is_refused(rough):
    frame = INSTRUMENT.lamp_frame(exposure=0.01)
    with pytest.raises(InputError, match="bright, isolated lines"):
        rough.check(frame.replace(mask=np.indices(frame.shape)[0] > 0), Lamp())
