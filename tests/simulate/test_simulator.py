"""The simulator is the other tests' truth, so it is checked against first principles."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest

from specutils_ip.simulate import Instrument


@pytest.mark.parametrize("family", ["flat-topped", "skewed"])
def test_the_true_profile_conserves_flux_is_centred_and_is_asymmetric(family):
    instrument = Instrument(family=family)
    for phase in (0, 0.3):
        assert instrument.profile(100, 50.0, np.arange(-25, 26) + phase).sum() == pytest.approx(1, abs=1e-8)
    left, right, far_left, far_right = instrument.profile(100, 50.0, [-0.5, 0.5, -3, 3])
    assert left == pytest.approx(right, rel=1e-8)
    assert abs(far_left / far_right - 1) > 0.1


def test_comb_lines_lie_where_the_truth_says(small_instrument):
    instrument = replace(small_instrument, background=0, comb=replace(small_instrument.comb, fr=60 * u.GHz))
    frame = instrument.comb_frame(noise=False)
    mode = round(float(instrument.comb.mode(instrument.wavelength(108, 500))))
    centre = float(instrument.pixel(108, instrument.comb.wavelength(mode)))
    pixel = round(centre) + np.arange(-5, 6)
    ratio = (frame.flux / frame.blaze)[0, pixel] / instrument.profile(108, centre, pixel - centre)
    assert ratio == pytest.approx(ratio[5], rel=1e-6)


def test_a_seam_is_a_step_of_the_stated_size():
    wavelength = Instrument(seams={511.5: 0.03}).wavelength(100, np.arange(510, 514)).value
    before, across, after = np.diff(wavelength)
    assert across / np.mean([before, after]) == pytest.approx(1.03, abs=1e-6)


def test_the_noise_is_what_the_frame_states(small_instrument, small_frame):
    pull = (small_frame.flux - small_instrument.comb_frame(noise=False).flux) / small_frame.uncertainty
    assert np.std(pull) == pytest.approx(1, abs=0.03)


def test_the_stars_lines_have_the_stated_equivalent_width(small_instrument):
    star = small_instrument.star_frame(noise=False, continuum=1.0)
    line = small_instrument.star_lines()[5]
    pixel = round(line["pixel"]) + np.arange(-30, 31)
    width = np.gradient(small_instrument.wavelength(108, pixel).value) / line["wavelength"].value * 299792.458
    absorbed = np.sum((1 - (star.flux / star.blaze)[0, pixel]) * width)
    assert absorbed == pytest.approx(0.6 * 2.5 * np.sqrt(2 * np.pi), rel=1e-4)
