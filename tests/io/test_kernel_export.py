"""Each file is applied to a narrow line in the way that its program applies it."""

import astropy.units as u
import numpy as np
import pytest
from true_calibration import true_calibration

import specutils_ip as sip
from specutils_ip.simulate import Instrument

C, STEP = 299792.458, 0.2 * u.km / u.s


@pytest.fixture(scope="module", params=[False, True], ids=["rising", "falling"])
def setup(request):
    instrument = Instrument(orders=(100,), n_pixels=512, descending=request.param, seams={}, family="skewed")
    centre = instrument.wavelength(100, 200)
    x = centre.value * (1 + STEP.value / C * np.arange(-150, 151))
    seen = instrument.profile(100, 200.0, instrument.pixel(100, x * u.AA) - 200)
    return true_calibration(instrument), centre, x, seen / seen.sum()


@pytest.mark.parametrize("layout", ["velocity", "vpfit", "alis", "voigtfit"])
def test_a_narrow_line_comes_out_as_the_instrument_sees_it(setup, tmp_path, layout):
    calibration, centre, x, seen = setup
    sip.export_profile(calibration, tmp_path / "ip.txt", wavelength=centre, step=STEP, layout=layout)
    rows, narrow = np.loadtxt(tmp_path / "ip.txt"), np.eye(x.size)[150]
    if layout == "voigtfit":
        assert rows[0, 0] < x[0] < x[-1] < rows[0, 1]
        found = np.correlate(narrow, rows[1:, 0], "same")
    else:
        offset = x - centre.value if layout == "alis" else (x / centre.value - 1) * C
        found = np.convolve(narrow, np.interp(offset, *rows.T), "same")
        assert len(rows) % 2 == 1 and rows[len(rows) // 2, 0] == 0
    assert found == pytest.approx(seen, abs=1e-6)


def test_a_table_or_a_profile_in_velocity_may_be_mirrored(setup, tmp_path):
    calibration, centre, _, seen = setup
    for source in (calibration.ip(100), calibration.ip(wavelength=centre).to_velocity().profile):
        sip.export_profile(
            source, tmp_path / "ip.txt", wavelength=centre, step=STEP, mirror=True, overwrite=True
        )
        velocity, value = np.loadtxt(tmp_path / "ip.txt").T
        assert np.interp(np.arange(150, -151, -1) * STEP.value, velocity, value) == pytest.approx(
            seen, abs=1e-6
        )


def test_refusals_name_the_cause_and_write_nothing(setup, tmp_path):
    calibration, centre, _, _ = setup
    cases = {
        "half the profile's FWHM": {"step": 2 * u.km / u.s},
        "with its unit": {"step": 0.2},
        "in no calibrated order": {"wavelength": 400 * u.nm},
        "with_dispersion": {"source": calibration.ip(100, pixel=9).profile},
        "layout must be": {"layout": "iraf"},
    }
    for cause, changes in cases.items():
        given = {"source": calibration, "path": tmp_path / "ip.txt", "wavelength": centre, "step": STEP}
        with pytest.raises(sip.InputError, match=cause):
            sip.export_profile(**given | changes)
    assert not list(tmp_path.iterdir())
