import astropy.units as u
import numpy as np
import pytest
from astropy.nddata import InverseVariance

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
