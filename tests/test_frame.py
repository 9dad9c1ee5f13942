from copy import deepcopy
from pickle import dumps, loads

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


def test_replace_keeps_and_converts_the_uncertaintys_unit():
    frame = sip.Frame(FLUX * u.Jy, uncertainty=20 * u.Jy)
    assert frame.replace(flux=FLUX * 1e3 * u.mJy).uncertainty == pytest.approx(np.full((2, 5), 2e4))
    bare = frame.replace(flux=FLUX + 1, uncertainty=5 * u.mJy)
    assert (bare.unit, bare.uncertainty[0, 0]) == (u.Jy, pytest.approx(0.005))
    assert frame.replace(flux=FLUX + 1).unit == u.Jy
    assert frame.replace(flux=FLUX, uncertainty=None).unit == u.electron
    assert frame.replace(flux=FLUX * u.adu).uncertainty[0, 0] == 20
    with pytest.raises(sip.InputError, match="does not convert"):
        frame.replace(flux=2 * FLUX * u.K)


def test_assignment_leaves_nothing_stale():
    comb = sip.Comb(5 * u.GHz, 20 * u.GHz)
    frame = sip.Frame(FLUX, wavelength=np.full((2, 5), 5000) * u.AA, comb=comb, meta={"comb_origin": "cards"})
    assert frame.vacuum_wavelength[0, 0] == 5000 * u.AA
    frame.medium = "Air"
    assert frame.vacuum_wavelength[0, 0].value == pytest.approx(5001.3948, abs=1e-4)
    frame.read_noise = 15
    assert frame.uncertainty[0, 0] == 25
    assert frame.meta == {"comb_origin": "cards"}
    assert frame.replace(comb=None).meta == {}
    frame.comb = other = sip.Comb(6 * u.GHz, 20 * u.GHz)
    frame.meta["name"] = "mine"
    assert (frame.comb, frame.meta) == (other, {"name": "mine"})
    with pytest.raises(sip.InputError, match="medium"):
        frame.medium = "water"
    with pytest.raises(AttributeError, match="cannot be set"):
        frame.vacuum_wavelength = frame.wavelength


@pytest.mark.parametrize("duplicate", [lambda frame: frame, deepcopy, lambda frame: loads(dumps(frame))])
def test_no_array_of_a_frame_can_be_written_to(duplicate):
    frame = sip.Frame(FLUX, wavelength=FLUX * u.nm, blaze=FLUX)
    assert frame.vacuum_wavelength[0, 0].value == pytest.approx(4000)
    arrays = [value for value in vars(duplicate(frame)).values() if isinstance(value, np.ndarray)]
    assert len(arrays) == 8
    for array in arrays:
        with pytest.raises(ValueError, match="read-only"):
            array[0] = array[1]
