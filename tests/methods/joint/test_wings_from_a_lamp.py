"""A lamp tells the profile's wings from a comb's pedestal, against the simulator's truth."""

import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.simulate import Instrument

INSTRUMENT = Instrument.hrs_like(orders=tuple(range(100, 108)))
#: In pixels: from 1 to 2 FWHM on both sides, where the wings fall from 3% of the peak to 0.2%.
WINGS, PLACES = np.r_[-10:-4.9:0.5, 5:10.1:0.5], (1000.0, 2000.0, 3000.0)


@pytest.fixture(scope="module")
def both():
    frames = [INSTRUMENT.comb_frame(), INSTRUMENT.lamp_frame()]
    return sip.calibrate(frames, [INSTRUMENT.comb, INSTRUMENT.lamp()], seams=())


@pytest.mark.parametrize("pixel", PLACES)
def test_a_comb_and_a_lamp_together_recover_the_wings(both, pixel):
    profile, true = both.profiles[104].at(pixel), INSTRUMENT.profile(104, pixel, WINGS)
    assert profile(WINGS) == pytest.approx(true, abs=0.003 * profile.peak)
    assert profile(WINGS).sum() == pytest.approx(true.sum(), rel=0.15)
    core = np.linspace(-5, 5, 21)
    assert profile(core) == pytest.approx(INSTRUMENT.profile(104, pixel, core), abs=0.01 * profile.peak)


def test_the_pedestal_is_then_the_true_one(both):
    middle = [INSTRUMENT.wavelength(order, 2047.5).value for order in both.orders]
    true = np.interp(middle, [4900, 7200], INSTRUMENT.pedestal_share)
    assert list(both.pedestal_share.values()) == pytest.approx(true, abs=0.03)
