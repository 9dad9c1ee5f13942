"""Frames, combs and profiles."""

import copy

import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import InverseVariance
from scipy import stats
from scipy.optimize import brentq

import specutils_ip as sip

FLUX = np.full((2, 5), 400.0)


def test_a_frame_without_uncertainty_has_photon_and_read_noise():
    frame = sip.Frame(FLUX[0], read_noise=15)
    assert frame.shape == (1, 5)
    assert frame.uncertainty == pytest.approx(np.full((1, 5), 25))
    assert list(frame.orders) == [0]


def test_an_uncertainty_is_converted_to_the_unit_of_the_flux():
    frame = sip.Frame(FLUX * u.Jy, uncertainty=InverseVariance(FLUX / u.mJy**2))
    assert frame.uncertainty == pytest.approx(np.full((2, 5), 5e-5))


def test_a_frame_masks_what_cannot_be_used_and_keeps_its_own_copy():
    flux, blaze = FLUX.copy(), np.ones((2, 5))
    flux[0, 0], blaze[0, 1] = np.nan, 0
    frame = sip.Frame(flux, blaze=blaze, mask=[[0, 0, 4, 0, 0], [0] * 5])
    flux[1] = 0
    assert np.flatnonzero(frame.mask).tolist() == [0, 1, 2]
    assert frame.flux[1, 0] == 400


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"wavelength": FLUX}, "spectral unit"),
        ({"wavelength": FLUX[:, :4] * u.nm}, r"wavelength has the shape \(2, 4\)"),
        ({"blaze": FLUX.T}, "blaze has the shape"),
        ({"orders": [1, 1]}, "labels repeat"),
        ({"orders": [1.5, 2]}, "whole numbers"),
        ({"medium": "water"}, "medium"),
        ({"read_noise": -1}, "read_noise"),
        ({"uncertainty": FLUX * u.K}, "does not convert"),
    ],
)
def test_a_frame_names_what_is_wrong(arguments, cause):
    with pytest.raises(sip.InputError, match=cause):
        sip.Frame(FLUX, **arguments)


def test_a_comb_gives_each_mode_its_wavelength():
    comb = sip.Comb(4580 * u.MHz, 18e9 * u.Hz)
    assert comb.wavelength(30000).to_value(u.m) == pytest.approx(299792458 / 540004.58e9, rel=1e-15)
    assert comb.mode(comb.wavelength(30000)) == pytest.approx(30000, abs=1e-9)


@pytest.mark.parametrize("fr", [18, 18 * u.nm, -18 * u.GHz, np.nan * u.GHz, [18, 19] * u.GHz], ids=str)
def test_a_comb_refuses_what_is_no_frequency(fr):
    with pytest.raises(sip.InputError, match="fr must be"):
        sip.Comb(4 * u.GHz, fr)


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
