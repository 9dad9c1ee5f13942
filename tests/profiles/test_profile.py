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


@pytest.mark.parametrize(
    "offset",
    [
        np.r_[-30, np.arange(-4.5, 4.6, 0.25), 30],
        np.r_[np.arange(-5, 5, 0.25), 8, 20, 100],
        np.r_[np.arange(-6, -0.3, 0.2), np.arange(0.4, 6, 0.2)],
        np.sinh(np.linspace(-4, 4, 41)),
        np.sort(np.random.default_rng(0).uniform(-8, 8, 200)),
    ],
    ids=["padded", "sparse wing", "gap at the peak", "growing steps", "random"],
)
def test_uneven_samples_invent_no_light(offset):
    profile, fine = sip.Profile(offset, stats.norm.pdf(offset)), np.linspace(offset[0], offset[-1], 9001)
    assert profile(fine) == pytest.approx(stats.norm.pdf(fine), abs=2e-3)
    assert profile(fine).min() > -1e-6
    assert profile.area == pytest.approx(1, abs=1e-3)


def test_uneven_samples_that_cannot_give_a_shape_warn():
    random = np.random.default_rng(1)
    offset = np.sort(random.uniform(-5, 5, 260))
    noisy = stats.norm.pdf(offset) + 0.005 * random.standard_normal(260)
    with pytest.warns(sip.CalibrationWarning, match="fit_profile"):
        profile = sip.Profile(offset, noisy)
    assert profile(np.linspace(-4.9, 4.9, 9001)).min() > noisy.min() - 0.01
    offset = np.r_[-30, np.arange(-2, 2.1, 0.25), 30]
    with pytest.warns(sip.CalibrationWarning, match="wide gaps"):
        sip.Profile(offset, stats.norm.pdf(offset))


def test_errors_are_converted_to_the_unit_of_the_values():
    profile = sip.Profile(np.arange(5), [0, 1, 3, 1, 0] * u.Jy, np.full(5, 20) * u.mJy)
    assert profile.error == pytest.approx(np.full(5, 0.02))


def test_no_part_of_a_profile_can_change():
    profile = sip.Profile(np.arange(5) * u.AA, [0, 1, 3, 1, 0], np.ones(5))
    for array in (profile.grid, profile.value, profile.error, profile.offset, profile.spline.c):
        with pytest.raises(ValueError, match="read-only"):
            array *= 2
    with pytest.raises(AttributeError):
        del profile.unit
