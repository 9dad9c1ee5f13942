import copy

import astropy.units as u
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

import specutils_ip as sip


def test_a_profile_has_the_moments_and_centres_of_its_distribution():
    truth, offset = stats.skewnorm(3, scale=2), np.linspace(14, -6, 801)
    profile = sip.Profile(offset, 7 * truth.pdf(offset))
    found = (profile.area, profile.mean, profile.std, profile.skewness, profile.median)
    assert found == pytest.approx((7, truth.mean(), truth.std(), truth.stats("s"), truth.median()), abs=1e-6)
    balanced = brentq(lambda x: truth.pdf(x + 0.5) - truth.pdf(x - 0.5), -1, 3)
    assert profile.centre("anderson-king") == pytest.approx(balanced, abs=1e-6)
    assert profile.mode == pytest.approx(offset[np.argmax(profile.value[::-1])], abs=0.02)
    assert profile([-7, 15]).tolist() == [0, 0]


def test_a_profile_keeps_its_unit_and_cannot_change():
    offset = np.linspace(-8, 8, 321)
    profile = sip.Profile(offset * u.km / u.s, stats.norm.pdf(offset))
    assert profile.fwhm.to_value("m/s") == pytest.approx(2354.82, abs=0.01)
    assert copy.deepcopy(profile) is profile
    with pytest.raises(AttributeError):
        profile.value = offset
    with pytest.raises(sip.InputError, match="needs pixel_size"):
        profile.anderson_king()


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [
        ([0, 1, 2], [0, 1, 0], "at least 4"),
        ([0, 1, 1, 2], [0, 1, 1, 0], "no repeats"),
        ([0, 1, 2, 3], [0, np.nan, 1, 0], "finite"),
        ([0, 1, 2, 3], [0, -1, -1, 0], "positive area"),
    ],
)
def test_a_profile_names_what_is_wrong(offset, value, cause):
    with pytest.raises(sip.InputError, match=cause):
        sip.Profile(offset, value)
