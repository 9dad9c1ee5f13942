import pickle

import astropy.units as u
import numpy as np
import pytest
from scipy.stats import norm

from specutils_ip import InputError, Profile, ProfileTable

OFFSET = np.linspace(-12, 12, 241)


def gaussian(sigma, unit=u.pix, scale=1):
    return Profile(OFFSET * unit, scale * norm.pdf(OFFSET, scale=sigma))


def test_profiles_are_mixed_with_unit_area_and_hold_beyond_the_ends():
    table = ProfileTable([130, 120] * u.nm, [gaussian(2, scale=50), gaussian(1)])
    mixed = 0.75 * norm.pdf(OFFSET) + 0.25 * norm.pdf(OFFSET, scale=2)
    assert table.at(1225 * u.AA)(OFFSET) == pytest.approx(mixed, abs=1e-8)
    assert table.at(2000 * u.AA)(OFFSET) == pytest.approx(norm.pdf(OFFSET, scale=2), abs=1e-8)
    assert pickle.loads(pickle.dumps(table)) == table
    with pytest.raises(AttributeError):
        table.profiles = ()


def test_each_profile_may_have_its_own_dispersion():
    table = ProfileTable([1200, 1300] * u.AA, [gaussian(1)] * 2).with_dispersion([1, -2] * u.AA / u.pix)
    mixed = (norm.pdf(OFFSET) + norm.pdf(OFFSET, scale=2)) / 2
    assert table.unit == u.AA
    assert table.at(1250 * u.AA)(OFFSET) == pytest.approx(mixed, abs=1e-6)


@pytest.mark.parametrize(
    ("wavelength", "profiles", "cause"),
    [
        ([1200], [gaussian(1)], "spectral unit"),
        ([1200, 1300] * u.AA, [gaussian(1)], "1 profiles"),
        ([1200, 1200] * u.AA, [gaussian(1)] * 2, "no repeats"),
        ([1200, 1300] * u.AA, [gaussian(1), gaussian(1, u.AA)], "do not mix"),
        ([1200] * u.AA, [OFFSET], "at least one Profile"),
    ],
)
def test_a_table_names_what_is_wrong(wavelength, profiles, cause):
    with pytest.raises(InputError, match=cause):
        ProfileTable(wavelength, profiles)


def test_a_profile_from_a_table_has_the_unit_of_its_wavelengths():
    table = ProfileTable([1200, 1300] * u.AA, [gaussian(1)] * 2).with_dispersion(10 * u.mAA)
    for place in (1200, 1250):
        assert table.at(place * u.AA).std.value == pytest.approx(0.01, rel=1e-6)
