import astropy.units as u
import numpy as np
import pytest
from specutils.utils.wcs_utils import vac_to_air

from specutils_ip.air import air_to_vacuum, vacuum_to_air
from specutils_ip.core.errors import InputError


def test_the_conversions_agree_with_specutils_and_undo_each_other():
    vacuum = np.geomspace(210, 5000, 9) * u.nm
    assert u.allclose(vacuum_to_air(vacuum), vac_to_air(vacuum, method="Morton2000"), rtol=1e-15)
    assert u.allclose(air_to_vacuum(vacuum_to_air(vacuum)), vacuum, rtol=1e-14)


def test_the_far_ultraviolet_has_no_air_wavelengths():
    with pytest.raises(InputError, match="200 nm"):
        air_to_vacuum([1500, 3000] * u.AA)
