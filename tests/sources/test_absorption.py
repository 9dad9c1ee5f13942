"""Absorption in spectra that are drawn here, with none of the package's code, and in real starlight."""

import astropy.units as u
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import specutils_ip as sip
from specutils_ip.air import vacuum_to_air
from specutils_ip.diagnostics.truth import against_truth
from specutils_ip.simulate import Instrument

C, PIXEL, FINE = 299792458.0, np.arange(1200.0), np.arange(-40 * 16, 1240 * 16) / 16
STARTS, SIGMA, VELOCITY = (5200.0, 5500.0, 5800.0, 6100.0), 1.2, -63_000.0
GRID = np.exp(np.arange(np.log(5150), np.log(6200), 120 / C))


def forest(seed, spacing, sigma, depth):
    """Return a function of wavelength. The spacing and the width are in samples of GRID."""
    random = np.random.default_rng(seed)
    spikes = (random.random(GRID.size) < 1 / spacing) * random.exponential(depth, GRID.size)
    values = np.exp(-gaussian_filter1d(spikes, sigma) * sigma * 2.5)
    return lambda wavelength: np.interp(wavelength, GRID, values)


CELL, STAR, OTHER = forest(1, 50, 3.5, 0.5), forest(2, 400, 18, 0.4), forest(3, 50, 3.5, 0.5)


def true_wavelength(pixel):
    return np.array([start * np.exp((1300 * pixel - 0.08 * pixel**2) / C) for start in STARTS])


def exposure(light=lambda w: CELL(w) * STAR(w / (1 + VELOCITY / C)), seed=0, sigma=SIGMA, moved=0.0, off=0.0):
    flux = gaussian_filter1d(light(true_wavelength(FINE - moved)), 16 * sigma)[:, 640:-640:16]
    flux = np.random.default_rng(seed).poisson(6e4 * flux * (1 - ((PIXEL - 600) / 900) ** 2))
    return sip.Frame(flux.astype(float), wavelength=true_wavelength(PIXEL + off) * u.AA)


def template(light, **options):
    return sip.Absorption(GRID * u.AA, light(GRID), **options)


SOURCE = template(CELL, name="cell") * template(STAR, moving=True, name="star")


def assert_true(calibration, sigma=SIGMA, moved=0.0, velocity=VELOCITY):
    for order in calibration.orders:
        at = np.linspace(*calibration.coverage(order), 30)
        wrong = (calibration.solution(order).wavelength(at) / true_wavelength(at - moved)[order] - 1) * C
        assert np.sqrt(np.mean((wrong / calibration.wavelength_error(order, at).value) ** 2)) < 2.5
        assert np.abs(wrong).max() < 40
        assert calibration.profiles[order].at(600).fwhm == pytest.approx(2.3548 * sigma, rel=0.015)
    if velocity is not None:
        star = calibration.absorbers.loc["star"]
        assert abs(star["velocity"].value - velocity) < 3.5 * star["velocity_err"].value < 25


@pytest.fixture(scope="module")
def first():
    return sip.calibrate(exposure(off=5 - 9 * (PIXEL / 1200) ** 2 + PIXEL / 300), SOURCE, workers=1)


def test_a_cell_and_a_star_calibrate_from_wavelengths_that_are_pixels_off(first):
    assert first.orders == [0, 1, 2, 3]
    assert_true(first)
    assert first.absorbers["depth"] == pytest.approx([1, 1], abs=0.02)


def test_the_simulators_profile_solution_and_velocity_are_found_with_honest_errors():
    instrument = Instrument(orders=(111, 110, 109, 108), n_pixels=2048, family="skewed", descending=True)
    frame = instrument.absorption_frame(velocity=190 * u.km / u.s)
    calibration = sip.calibrate(frame, instrument.cell() * instrument.star())
    truth, star = against_truth(calibration, instrument), calibration.absorbers.loc["star"]
    assert truth["profile_error"] < 0.012
    assert truth["wavelength_rms"] < 6 * u.m / u.s
    assert 0.4 < truth["profile_pull"] < 1.4
    assert abs(star["velocity"] - 190 * u.km / u.s) < 3 * star["velocity_err"]


def test_adapting_follows_the_star_the_spectrograph_and_the_seeing(first):
    later = exposure(lambda w: CELL(w) * STAR(w / (1 + 8000 / C)), seed=1, sigma=1.35, moved=1.5)
    assert_true(first.adapt(later), sigma=1.35, moved=1.5, velocity=8000)


def test_depths_scattered_light_cosmic_rays_and_unknown_lines_do_no_harm():
    extra = forest(4, 6000, 10, 0.5)
    frame = exposure(lambda w: CELL(w) ** 0.5 * STAR(w / (1 + VELOCITY / C)) ** 1.3 * extra(w) + 0.03)
    rays = np.random.default_rng(2).random(frame.shape) < 0.005
    calibration = sip.calibrate(frame.replace(flux=frame.flux * (1 + rays)), SOURCE)
    assert_true(calibration)
    assert calibration.absorbers["depth"] == pytest.approx([0.5, 1.3], rel=0.03)


def test_orders_beyond_the_cell_take_their_scale_from_the_star_and_gaps_are_left_out():
    blue, star = GRID < 5700, np.where(np.abs(GRID - 5510) < 2, 0, STAR(GRID))
    source = sip.Absorption(GRID[blue] * u.AA, CELL(GRID[blue])) * sip.Absorption(
        GRID * u.AA, star, moving=True, name="star"
    )
    frame = exposure(lambda w: np.where(w < 5700, CELL(w), 1) * STAR(w / (1 + VELOCITY / C)), off=3)
    calibration = sip.calibrate(frame, source)
    assert calibration.orders == [0, 1, 2, 3]
    assert_true(calibration)


def test_a_star_alone_has_the_zero_point_of_the_approximate_solution():
    calibration = sip.calibrate(
        exposure(lambda w: STAR(w / (1 + VELOCITY / C))), template(STAR, moving=True, name="star")
    )
    assert calibration.absorbers.loc["star"]["velocity"].value == pytest.approx(VELOCITY, abs=10)
    assert "zero point" in " ".join(calibration.notes)


def test_a_stated_resolution_is_undone_and_a_coarse_template_gives_wide_errors():
    def smoothed(resolution):
        values = gaussian_filter1d(CELL(GRID), C / resolution / 2.3548 / 120)
        return sip.Absorption(GRID * u.AA, values, resolution=resolution)

    fine = sip.calibrate(exposure(CELL), smoothed(200_000))
    assert_true(fine, velocity=None)
    with pytest.warns(sip.CalibrationWarning, match="too coarse"):
        coarse = sip.calibrate(exposure(CELL), smoothed(70_000)).profiles[1].at(600)
    true = np.exp(-0.5 * (coarse.grid / SIGMA) ** 2) / (2.5066 * SIGMA)
    assert 0.03 * coarse.peak < coarse.error.max() > np.abs(coarse.value - true).max() / 2


def test_a_template_with_few_lines_gives_wide_errors_and_says_so():
    def few(wavelength):
        return 1 - 0.12 * np.exp(-0.5 * ((wavelength[..., None] - [5208, 5217]) / 0.01) ** 2).sum(axis=-1)

    with pytest.warns(sip.CalibrationWarning, match="too few lines"):
        calibration = sip.calibrate(exposure(few), template(few))
    assert calibration.orders == [0]
    assert calibration.profiles[0].at(600).error.max() > 0.03 * calibration.profiles[0].at(600).peak


def test_a_transmission_divides_its_template_out(first):
    frame, alone = exposure(seed=3), exposure(lambda w: STAR(w / (1 + VELOCITY / C)), seed=4)
    ratio = frame.flux / first.transmission(frame)["cell"] / alone.flux
    assert np.nanmedian(np.abs(ratio / np.nanmedian(ratio) - 1)) < 0.007


def test_a_lamp_beside_absorption_shares_its_profile_and_gives_a_star_its_velocity():
    instrument = Instrument(orders=(111, 110, 109), n_pixels=1024, seams={})
    frames = [instrument.absorption_frame(velocity=9 * u.km / u.s), instrument.lamp_frame(1)]
    calibration = sip.calibrate(frames, [instrument.cell() * instrument.star(), instrument.lamp()])
    assert against_truth(calibration, instrument)["profile_error"] < 0.015
    assert calibration.absorbers.loc["star"]["velocity"].value == pytest.approx(9000, abs=12)


AIR = vacuum_to_air(GRID * u.AA)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (template(OTHER), "wrong template"),
        (template(OTHER, name="other") * template(STAR, moving=True), "'other'.*wrong template"),
        (template(CELL) * template(forest(5, 400, 18, 0.4), moving=True, name="other"), "'other'"),
        (template(CELL) * template(STAR), "moving=True"),
        (sip.Absorption(AIR, CELL(GRID)), "needs medium='air'"),
        (sip.Absorption(GRID * u.AA, CELL(GRID), medium="air"), "needs medium='vacuum'"),
        (template(CELL) * sip.Absorption(AIR, STAR(GRID), moving=True), "give it medium='air'"),
        (sip.Absorption(GRID / 10 * u.AA, CELL(GRID)), "unit were nm"),
        (sip.Absorption(1e8 / GRID * u.AA, CELL(GRID)), "unit were 1/cm"),
    ],
)
def test_a_wrong_template_is_refused_with_its_cause(source, cause):
    with pytest.raises(sip.InputError, match=cause):
        sip.calibrate(exposure(), source)


def test_bad_arguments_are_refused():
    with pytest.raises(sip.InputError, match="spectral unit"):
        sip.Absorption(GRID, CELL(GRID))
    with pytest.raises(sip.InputError, match="one value for each"):
        sip.Absorption(GRID * u.AA, [1, 2])
    with pytest.raises(sip.InputError, match="resolving power"):
        template(CELL, resolution=0.02)
    with pytest.raises(sip.InputError, match="needs approximate wavelengths"):
        sip.calibrate(exposure().replace(wavelength=None), SOURCE)


def test_a_real_star_moves_through_iodine_as_its_planet_and_the_earth_make_it(real_data):
    star = sip.Absorption.read(real_data / "tls/star_harps.fits", moving=True, name="star")
    source = sip.Absorption.read(real_data / "tls/cell.fits") * star
    early, late = (sip.Frame.read(real_data / f"tls/TV{n:05}.fits") for n in (1, 10))
    first = sip.calibrate(early, source, orders=range(19, 25))
    before, after = (each.absorbers.loc["star"]["velocity"].value for each in (first, first.adapt(late)))
    _, time, correction = np.loadtxt(real_data / "tls/barycentric.txt")[[0, 9]].T
    expected = -201 * np.sin(2 * np.pi * (time - 2454279.436714) / 2.21857567) - correction
    assert after - before == pytest.approx(expected[1] - expected[0], abs=40)


def test_a_drift_and_a_change_of_width_are_measured_in_full(first):
    with pytest.warns(sip.CalibrationWarning, match="width has changed"):
        drift = sip.measure_drift(first, exposure(seed=5, sigma=1.03 * SIGMA, moved=0.05))
    assert drift.width_change == pytest.approx(0.03, abs=0.005)
    assert drift.velocity.value == pytest.approx(60, abs=8)
