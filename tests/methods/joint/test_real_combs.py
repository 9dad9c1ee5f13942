import astropy.units as u
import numpy as np
import pytest

import specutils_ip as sip
from specutils_ip.diagnostics.statistics import polynomial_scatter

MS = u.m / u.s


@pytest.fixture(scope="module")
def hrs_frame(real_data):
    folder = real_data / "hrs"
    return sip.Frame.read(
        folder / "comb.fits", wavelength=folder / "wavelength.fits", first_order=77, read_noise=19.4
    )


@pytest.fixture(scope="module")
def hpf_frame(real_data):
    return sip.Frame.read(next(real_data.glob("hpf/Goldilocks*0039*")))


@pytest.fixture(scope="module")
def hrs(hrs_frame):
    return sip.calibrate(hrs_frame, sip.Comb(9.52 * u.GHz, 25 * u.GHz))


@pytest.fixture(scope="module")
def hpf(hpf_frame):
    return sip.calibrate(hpf_frame, sip.Comb(12.03 * u.GHz, 30 * u.GHz))


def test_hrs_lines_lie_close_to_a_smooth_solution(hrs):
    found = polynomial_scatter(hrs, range(84, 123))
    assert found["lines"] > 0.95 * 11348
    assert found["scatter"] < 20 * MS
    assert found["pair_scatter"] < 22 * MS
    assert found["chi2_red"] < 2.4
    assert abs(found["imbalance_correlation"]) < 0.05


def test_hrs_has_its_known_seams_and_pedestal(hrs):
    assert all(np.abs(np.subtract(hrs.seams, known)).min() < 25 for known in (1290, 2630))
    # The pedestal grows towards the blue. With it taken out, the profile keeps its width of about 5 pixels.
    assert 0.05 < hrs.pedestal_share[84] < hrs.pedestal_share[122]
    widths = [hrs.ip(order, pixel=2048).profile.fwhm for order in range(84, 123)]
    assert widths == pytest.approx([5] * 39, rel=0.15)


def test_hpf_lines_lie_close_to_a_smooth_solution(hpf):
    found = polynomial_scatter(hpf)
    assert found["lines"] > 0.95 * 2890
    assert found["scatter"] < 11 * MS
    assert found["chi2_red"] < 3
    assert abs(found["imbalance_correlation"]) < 0.05


@pytest.mark.parametrize("name", ["hrs", "hpf"])
def test_a_real_calibration_reopens_unchanged(name, request, tmp_path):
    calibration = request.getfixturevalue(name)
    calibration.write(tmp_path / "real.asdf")
    reopened = sip.Calibration.read(tmp_path / "real.asdf")
    for order in calibration.orders:
        assert reopened.ip(order, pixel=1000).profile == calibration.ip(order, pixel=1000).profile
        assert np.array_equal(reopened.solutions[order].table, calibration.solutions[order].table)


@pytest.mark.parametrize(("name", "f0", "fr"), [("hrs_frame", 9.5, 25), ("hpf_frame", 12.0, 30)])
def test_the_frequencies_of_real_combs_can_be_estimated(name, f0, fr, request):
    comb = sip.estimate_comb(request.getfixturevalue(name))
    assert comb.fr.value == pytest.approx(fr, rel=1e-6)
    assert comb.f0.value == pytest.approx(f0, abs=0.1)


@pytest.mark.parametrize(
    ("name", "options"),
    [("harps/HARPS.2003*e2ds*", {}), ("harps/HARPS.2006*", {}), ("hpf/Slope*", {"fibre": "sci"})],
)
def test_a_real_star_is_not_taken_for_a_comb(real_data, name, options):
    frame = sip.Frame.read(min(real_data.glob(name)), **options)
    with pytest.raises(sip.InputError, match="No comb was found"):
        sip.calibrate(frame, sip.Comb(4.58 * u.GHz, 18 * u.GHz))
