from collections import defaultdict

import astropy.units as u
import numpy as np
import pytest
from held_out_lines import isolated, residuals, shape_error

import specutils_ip as sip
from specutils_ip.diagnostics.statistics import polynomial_scatter

MS = u.m / u.s
#: The orders of HRS in which its comb shines from end to end.
LIT = range(84, 123)


def read_hrs(real_data, name):
    folder = real_data / "hrs"
    return sip.Frame.read(
        folder / name, wavelength=folder / "wavelength.fits", first_order=77, read_noise=19.4
    )


@pytest.fixture(scope="module")
def hrs_frame(real_data):
    return read_hrs(real_data, "comb.fits")


@pytest.fixture(scope="module")
def hpf_frame(real_data):
    return sip.Frame.read(next(real_data.glob("hpf/Goldilocks*0039*")))


@pytest.fixture(scope="module")
def hrs(hrs_frame):
    return sip.calibrate(hrs_frame, sip.Comb(9.52 * u.GHz, 25 * u.GHz))


@pytest.fixture(scope="module")
def thorium(real_data):
    return sip.calibrate(read_hrs(real_data, "thar_1.fits"), sip.Lamp(), orders=LIT)


@pytest.fixture(scope="module")
def hpf(hpf_frame):
    return sip.calibrate(hpf_frame, sip.Comb(12.03 * u.GHz, 30 * u.GHz))


def test_hrs_lines_lie_close_to_a_smooth_solution(hrs):
    found = polynomial_scatter(hrs, LIT)
    assert found["lines"] > 0.95 * 11348
    assert found["scatter"] < 20 * MS
    assert found["pair_scatter"] < 22 * MS
    assert found["chi2_red"] < 2.4
    assert abs(found["imbalance_correlation"]) < 0.05


def test_hrs_has_its_known_seams_and_pedestal(hrs):
    assert all(np.abs(np.subtract(hrs.seams, known)).min() < 25 for known in (1290, 2630))
    # The pedestal grows towards the blue. With it taken out, the profile keeps its width of about 5 pixels.
    assert 0.05 < hrs.pedestal_share[84] < hrs.pedestal_share[122]
    widths = [hrs.ip(order, pixel=2048).profile.fwhm for order in LIT]
    assert widths == pytest.approx([5] * 39, rel=0.15)


@pytest.fixture(scope="module")
def unseen_lines(real_data):
    """The isolated thorium lines of an exposure that nothing is fitted to, by quarter of the detector."""
    frame, quarters = read_hrs(real_data, "thar_2.fits"), defaultdict(list)
    listed = sip.Lamp.read(real_data / "line_lists/redman_2014_table1.txt").lines
    thorium = listed["wavelength"][np.char.startswith(listed["species"], "Th")].value
    for order in LIT:
        flux, wavelength = frame.flux[frame.row(order)], frame.wavelength[frame.row(order)].value
        for pixel in isolated(flux, 5.5, 2000, 1.2e5):
            # Argon's lines are wider.
            if np.abs(thorium / wavelength[round(pixel.mean())] - 1).min() < 2500 / 299792458:
                quarters[order > 100, pixel.mean() > 2048].append((order, pixel, flux[pixel]))
    return list(quarters.values())


@pytest.mark.parametrize(("name", "limit"), [("thorium", 0.008), ("hrs", 0.025)])
def test_hrs_profiles_predict_the_lines_of_a_lamp_that_they_never_saw(unseen_lines, name, limit, request):
    profiles = request.getfixturevalue(name).profiles
    assert sum(map(len, unseen_lines)) > 200
    for quarter in unseen_lines:
        assert shape_error([residuals(profiles[k], pixel, flux, 20) for k, pixel, flux in quarter]) < limit


def test_mages_profiles_predict_lines_that_were_masked(real_data):
    frame = sip.Frame.read(real_data / "lamps/magellan_mage.fits")
    mask, faintest = frame.mask.copy(), np.percentile(frame.flux, 90)
    lines = [(row, pixel) for row, flux in enumerate(frame.flux) for pixel in isolated(flux, 2.4, faintest)]
    for place in lines:
        mask[place] = True
    profiles = sip.calibrate(frame.replace(mask=mask), sip.Lamp()).profiles
    found = [residuals(profiles[frame.orders[row]], pixel, frame.flux[row, pixel], 5) for row, pixel in lines]
    assert len(found) > 80
    assert shape_error(found) < 0.02


@pytest.mark.parametrize("name", ["hrs", "hpf", "thorium"])
def test_no_real_profile_goes_below_zero(name, request):
    grids = request.getfixturevalue(name).profiles.values()
    assert min(grid.value.min() for grid in grids) >= 0
    # Nor does the curve between the samples, by more than a thousandth of the peak.
    for profile in (grid.at(pixel) for grid in grids for pixel in grid.pixel[::32]):
        assert profile(np.linspace(*profile.grid[[0, -1]], 999)).min() > -0.001 * profile.peak


def test_hpfs_pedestal_share_is_smooth_from_order_to_order(hpf):
    share = np.array([hpf.pedestal_share[order] for order in sorted(hpf.orders)])
    assert share.min() > 0.01
    assert np.abs(np.diff(share, 2)).max() < 0.03


def test_consecutive_hpf_exposures_differ_as_their_errors_predict(real_data, hpf):
    (other,) = set(real_data.glob("hpf/Goldilocks*")) - set(real_data.glob("hpf/Goldilocks*0039*"))
    drift = sip.measure_drift(hpf, sip.Frame.read(other))
    assert len(drift.lines) > 3400
    # Every line counts here, the clipped ones too.
    pull = (drift.lines["drift"] - drift.velocity) / drift.lines["drift_err"]
    assert np.std(pull.value) == pytest.approx(1, abs=0.2)
    assert abs(drift.velocity) < 1 * MS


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
