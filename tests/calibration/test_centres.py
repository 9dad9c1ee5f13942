"""The choice of the profile's zero point."""

import astropy.units as u
import numpy as np
import pytest
from drawn_lamps import Arc

import specutils_ip as sip
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

SKEWED = Instrument(orders=(106, 105), n_pixels=1024, seams={})
PIXELS = np.array([100.0, 431.7, 900.0])


def middle_of_half_height(shape):
    offset = np.linspace(-5, 5, 200_001)
    value = shape(offset)
    return offset[value > value.max() / 2][[0, -1]].mean()


def test_a_combs_solution_moves_with_the_centre_as_the_true_profile_says():
    frame = SKEWED.comb_frame()
    usual, other = sip.calibrate(frame), sip.calibrate(frame, centre="half-maximum")
    assert (usual.settings.centre, other.settings.centre) == ("anderson-king", "half-maximum")
    true = [middle_of_half_height(lambda x, p=p: SKEWED.profile(106, p, x)) for p in PIXELS]
    assert np.abs(true).max() > 0.02
    wavelength = SKEWED.wavelength(106, PIXELS).to_value(u.AA)
    assert other.solutions[106].pixel(wavelength) - PIXELS == pytest.approx(true, abs=0.003)
    for pixel in PIXELS:
        assert middle_of_half_height(other.profiles[106].at(pixel)) == pytest.approx(0, abs=2e-4)
        profile = usual.profiles[106].at(pixel)
        assert profile.centre("half-maximum") == pytest.approx(middle_of_half_height(profile), abs=1e-4)
    assert against_truth(other, SKEWED)["wavelength_rms"] < 2 * u.m / u.s


@pytest.mark.parametrize(("asked", "centre"), [(None, "half-maximum"), ("anderson-king", "anderson-king")])
def test_a_lamps_file_records_its_centre(asked, centre, tmp_path):
    sip.calibrate(sip.Frame(Arc(shape="lobed").counts()), sip.Lamp(), centre=asked).write(tmp_path / "a.asdf")
    calibration = sip.Calibration.read(tmp_path / "a.asdf")
    assert calibration.settings.centre == centre
    assert calibration.profiles[0].at(500).centre(centre) == pytest.approx(0, abs=2e-5)


def test_a_flat_top_gets_the_half_maximum_centre_and_says_so():
    with pytest.warns(sip.CalibrationWarning, match="too flat"):
        found = sip.calibrate(
            sip.Frame(Arc(fwhm=7, shape="slit").counts()), sip.Lamp(), centre="anderson-king"
        )
    assert found.settings.centre == "half-maximum"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"centre": "mean"}, "centre must be"),
        ({"centre": "half-maximum", "method": "stack"}, "only the Anderson"),
    ],
)
def test_a_centre_that_is_not_offered_is_refused(options, cause):
    with pytest.raises(sip.InputError, match=cause):
        sip.calibrate(SKEWED.comb_frame(), **options)
