"""The published method and the Gaussian baseline, from frame to calibration."""

import astropy.units as u
import numpy as np
import pytest

from specutils_ip import Comb, Frame, InputError, calibrate
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.fixture(scope="module")
def whole_frame():
    instrument = Instrument()
    frame = instrument.comb_frame()
    methods = {"stack": {"velocity": False, "iterations": 4}, "gaussian": {}}
    return instrument, {name: calibrate(frame, method=name, **options) for name, options in methods.items()}


def test_stack_fits_lines_far_better_than_gaussians(whole_frame):
    stack, gaussian = (np.median(whole_frame[1][name].lines["chi2_red"]) for name in ("stack", "gaussian"))
    assert stack <= 1.5
    assert gaussian >= 30 * stack


def test_stack_centres_are_near_the_photon_limit_where_gaussians_are_biased(whole_frame):
    instrument, calibrations = whole_frame
    stack, gaussian = (against_truth(calibrations[name], instrument) for name in ("stack", "gaussian"))
    assert stack["photon_ratio"] <= 1.6
    assert gaussian["photon_ratio"] > 5
    assert stack["wavelength_pull"] == pytest.approx(1, abs=0.2)


def test_line_and_profile_errors_together_match_the_scatter(whole_frame):
    instrument, calibration = whole_frame[0], whole_frame[1]["stack"]
    assert np.mean(calibration.lines["used"]) > 0.99
    pulls = []
    for lines in calibration.lines[calibration.lines["used"]].group_by("order").groups:
        miss = lines["pixel"] - instrument.pixel(int(lines["order"][0]), lines["wavelength"])
        pulls.extend(miss / np.hypot(lines["pixel_err"], lines["profile_err"]))
    assert rms(pulls) == pytest.approx(1, abs=0.15)


def test_profiles_have_unit_area_and_an_anderson_king_centre_everywhere(whole_frame):
    for pixel in (0, 1234.5, 4095):
        profile = whole_frame[1]["stack"].profiles[100].at(pixel)
        assert profile.area == pytest.approx(1, abs=1e-5)
        assert profile.anderson_king() == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("descending", [False, True])
def test_velocity_profiles_lean_the_true_way_and_give_true_wavelengths(descending):
    instrument = Instrument(orders=(95,), n_pixels=1500, family="skewed", descending=descending, seams={})
    calibration = calibrate(instrument.comb_frame(), method="stack", iterations=4)
    lines = calibration.lines[calibration.lines["used"]]
    pull = (lines["measured_wavelength"] - lines["wavelength"]) / lines["measured_wavelength_err"]
    assert 0.7 < rms(pull) < 1.3

    profile = calibration.velocity_profiles[95].at(750)
    step = np.diff(instrument.wavelength(95, [749.5, 750.5]))[0] / instrument.wavelength(95, 750) * 299792.458
    true = instrument.profile(95, 750, profile.grid / step.value) / abs(step.value)
    assert np.abs(profile.value - true).max() < 0.01 * true.max()


def test_harps_preset_uses_the_published_segments_support_and_seams():
    instrument = Instrument(orders=(105,))
    calibration = calibrate(instrument.comb_frame(), method="stack", preset="harps", iterations=3)
    grid = calibration.profiles[105]
    np.testing.assert_array_equal(grid.properties["start"], 256 * np.arange(16) - 0.5)
    assert (grid.offset[0], grid.offset[-1]) == (-8, 8)
    np.testing.assert_allclose(calibration.solutions[105].steps, list(instrument.seams.values()), atol=0.015)
    assert against_truth(calibration, instrument)["photon_ratio"] < 2.7


@pytest.mark.parametrize(("fwhm", "fr"), [(2.2, 12), (6.0, 36)])
def test_scales_follow_the_width_and_spacing_of_the_lines(fwhm, fr):
    comb = Comb(4.58 * u.GHz, fr * u.GHz)
    instrument = Instrument(orders=(95,), n_pixels=2048, fwhm=fwhm, comb=comb, family="skewed", seams={})
    figures = against_truth(calibrate(instrument.comb_frame(), method="stack", velocity=False), instrument)
    assert figures["chi2_red"] < 2
    assert figures["profile_error"] < 0.02
    assert figures["photon_ratio"] < 2


def test_further_exposure_shows_its_drift():
    instrument = Instrument(orders=(105,), n_pixels=2048, seams={})
    calibration = calibrate(instrument.comb_frame(), method="stack", velocity=False, iterations=3)
    lines = calibration.measure(instrument.comb_frame(1, drift=30 * u.m / u.s))
    assert np.mean(lines["residual"][lines["used"]].to_value("m/s")) == pytest.approx(30, abs=0.7)


def test_exact_engine_gives_the_same_line_centres():
    frame = Instrument(orders=(105,), n_pixels=270, seams={}).comb_frame()
    fast, exact = (
        calibrate(frame, method="stack", engine=engine, iterations=2, velocity=False).lines["pixel"]
        for engine in ("reduced", "exact")
    )
    assert 0 < np.abs(fast - exact).max() < 2e-4


def test_support_narrower_than_the_lines_is_refused():
    with pytest.raises(InputError, match="less than the lines' FWHM"):
        calibrate(Instrument(orders=(105,), n_pixels=600).comb_frame(), method="stack", support=2)


@pytest.mark.filterwarnings("ignore::specutils_ip.CalibrationWarning")
@pytest.mark.parametrize("name", ["hrs", "hpf"])
def test_real_combs_are_calibrated_without_tuning(real_data, name):
    if name == "hrs":
        folder = real_data / "hrs"
        frame = Frame.read(
            folder / "comb.fits", wavelength=folder / "wavelength.fits", first_order=77, read_noise=19.4
        )
        comb, orders = Comb(9.52 * u.GHz, 25 * u.GHz), list(range(84, 123, 2))
    else:
        frame = Frame.read(next((real_data / "hpf").glob("Goldilocks_*0039*")))
        comb, orders = Comb(12.03 * u.GHz, 30 * u.GHz), list(frame.orders[::2])
    chi2 = {}
    for method in ("stack", "gaussian"):
        calibration = calibrate(frame, comb, method=method, orders=orders, iterations=4)
        lines = calibration.lines
        assert calibration.orders == orders
        assert lines["used"].sum() >= 0.95 * (len(lines) + len(calibration.missing_lines))
        assert np.median(np.abs(lines["residual"])) < 25 * u.m / u.s
        chi2[method] = np.median(lines["chi2_red"])
    assert chi2["gaussian"] > 10 * chi2["stack"]
