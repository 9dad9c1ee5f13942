import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip


def test_a_comb_gives_each_mode_its_wavelength():
    comb = sip.Comb(4580 * u.MHz, 18e9 * u.Hz)
    assert comb.wavelength(30000).to_value(u.m) == pytest.approx(299792458 / 540004.58e9, rel=1e-15)
    assert comb.mode(comb.wavelength(30000)) == pytest.approx(30000, abs=1e-9)


@pytest.mark.parametrize("fr", [18, 18 * u.nm, -18 * u.GHz, np.nan * u.GHz, [18, 19] * u.GHz], ids=str)
def test_a_comb_refuses_what_is_no_frequency(fr):
    with pytest.raises(sip.InputError, match="fr must be"):
        sip.Comb(4 * u.GHz, fr)
