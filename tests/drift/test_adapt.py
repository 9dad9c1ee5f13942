"""A long-slit spectrograph that flexes and loses focus, drawn without the simulator."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from scipy.special import ndtr

import specutils_ip as sip
from specutils_ip.methods.joint.basis import Basis
from specutils_ip.methods.joint.start import projected
from specutils_ip.simulate import Instrument
from specutils_ip.sources.lamp.doppler import LAMP
from specutils_ip.sources.records import SourceOrder

PIXEL = np.arange(1024.0)
ARC, SKY = (np.linspace(30, 990, n) + np.random.default_rng(n).uniform(-9, 9, n) for n in (30, 25))


def truth(pixel):
    return 6000 + 1.4 * pixel + 4e-5 * (pixel - 512) ** 2


def exposure(lines, moved=lambda pixel: pixel, fwhm=3.5, height=8e3, seed=0):
    offset, sigma = PIXEL[:, None] - moved(lines), fwhm / 2.3548
    light = (ndtr((offset + 0.5) / sigma) - ndtr((offset - 0.5) / sigma)) * height * fwhm
    flux = np.random.default_rng(seed).poisson(light @ np.r_[np.geomspace(1, 3, lines.size - 1), 9] + 200)
    return sip.Frame(flux.astype(float), wavelength=truth(PIXEL + 1) * u.AA)


def lamp(lines):
    return sip.Lamp(truth(lines) * u.AA, width=0 * u.m / u.s)


def errors(calibration, origin):
    """Return the true and the stated errors in pixels, given where each pixel's light lay before."""
    inner, solution = PIXEL[40:-40], calibration.solution(0)
    return (solution.wavelength(inner) - truth(origin(inner))) / 1.4, solution.uncertainty(inner)


@pytest.fixture(scope="module")
def first():
    return sip.calibrate(exposure(ARC, height=4e4), lamp(ARC), workers=1)


def test_sky_lines_give_the_flexure_and_the_focus(first):
    now = first.adapt(exposure(SKY, lambda x: x + 2, fwhm=3.85, seed=1), lamp(SKY))
    wrong, stated = errors(now, lambda x: x - 2)
    assert np.abs(wrong).max() < 0.03
    assert np.abs(wrong / stated).max() < 4
    assert now.ip(0, pixel=500).fwhm == pytest.approx(np.hypot(3.85, 0.68), rel=0.01)
    assert now.meta["adapted"]["shift"] == pytest.approx(2, abs=0.02)
    assert np.abs(now.lines["residual"] / now.lines["pixel_velocity"]).max() < 0.05


@pytest.fixture(scope="module")
def wide():
    return sip.calibrate(exposure(ARC, fwhm=6, height=4e4), lamp(ARC), centre="anderson-king", workers=1)


@pytest.mark.parametrize("fwhm", [2.4, 3.0])
def test_a_profile_of_half_the_width_is_followed(wide, fwhm):
    now = wide.adapt(exposure(SKY, lambda x: x + 2, fwhm=fwhm, seed=1), lamp(SKY))
    assert now.ip(0, pixel=500).fwhm == pytest.approx(np.hypot(fwhm, 0.68), rel=0.01)
    assert np.abs(errors(now, lambda x: x - 2)[0]).max() < 0.01


def test_an_order_without_lines_narrows_as_its_neighbour_does():
    before = Instrument(orders=(111, 110), n_pixels=1024, seams={}, fwhm=5.0)
    after = replace(before, fwhm=2.5)
    frame = after.comb_frame(1)
    dark = frame.replace(flux=frame.flux * [[1], [0]])
    now = sip.calibrate(before.comb_frame(0), workers=1).adapt(dark)
    assert set(now.lines["order"]) == {111}
    profile = now.profiles[110].at(500)
    assert np.abs(profile.value - after.profile(110, 500.0, profile.grid)).max() < 0.01 * profile.peak


@pytest.mark.parametrize(("fwhm", "ratio"), [(3, r"0\.5\d"), (9, r"1\.[45]\d")])
def test_too_few_lines_of_another_width_are_refused_for_that(wide, fwhm, ratio):
    with pytest.raises(sip.InputError, match=f"{ratio} times as wide"):
        wide.adapt(exposure(SKY[-3:], fwhm=fwhm, seed=1), lamp(SKY[-3:]))


def test_a_top_that_has_become_flat_changes_the_centre_and_the_solution_follows(wide):
    # One edge is sharper, so only the points of half height have the line's place as their middle.
    offset = PIXEL[:, None] - (SKY + 2)
    light = (ndtr((offset + 4) / 0.6) - ndtr((offset - 4) / 1.1)).sum(axis=1)
    flux = np.random.default_rng(6).poisson(3e4 * light + 200).astype(float)
    with pytest.warns(sip.CalibrationWarning, match="too flat"):
        now = wide.adapt(sip.Frame(flux, wavelength=truth(PIXEL + 1) * u.AA), lamp(SKY))
    assert (wide.settings.centre, now.settings.centre) == ("anderson-king", "half-maximum")
    assert now.profiles[0].at(500).centre("half-maximum") == pytest.approx(0, abs=1e-3)
    assert np.abs(errors(now, lambda x: x - 2)[0]).max() < 0.02


def test_profiles_that_are_kept_still_add_their_error_to_a_velocity():
    instrument = Instrument(orders=(111, 110), n_pixels=1024, seams={})
    source = instrument.cell() * instrument.star()
    first = sip.calibrate(instrument.absorption_frame(0), source, workers=1)
    exact = {
        k: replace(g, properties=g.properties | {"resolved_err": 0 * g.pixel})
        for k, g in first.profiles.items()
    }
    frame = instrument.absorption_frame(1, velocity=9 * u.km / u.s)
    now, alone = (each.adapt(frame, source) for each in (first, replace(first, profiles=exact)))
    assert not now.meta["adapted"]["profiles"]
    whole, part = (each.absorbers.loc["star"]["velocity_err"].value for each in (now, alone))
    resolved = np.median([grid.properties["resolved_err"] for grid in first.profiles.values()])
    assert np.sqrt(whole**2 - part**2) == pytest.approx(resolved * instrument.pixel_velocity, rel=0.2)


def test_a_stretch_is_followed_and_unchanged_profiles_are_kept(first):
    now = first.adapt(exposure(SKY, lambda x: 1.002 * x - 4, seed=2), lamp(SKY))
    assert np.abs(errors(now, lambda x: (x + 4) / 1.002)[0]).max() < 0.03
    assert now.profiles[0] is first.profiles[0]


@pytest.mark.parametrize("shining", [SKY[-1:], SKY])
@pytest.mark.filterwarnings("ignore:The shift of", "ignore:.*as air is from vacuum")
def test_one_listed_line_gives_a_shift_with_errors_that_grow_away_from_it(first, shining):
    now = first.adapt(exposure(shining, lambda x: x - 1.5, seed=3), lamp(SKY[-1:]))
    wrong, stated = errors(now, lambda x: x + 1.5)
    assert np.abs(wrong).max() < 0.05
    assert stated[0] > 2 * stated[-1]


def test_errors_include_the_first_calibrations(first):
    now = first.adapt(exposure(ARC, fwhm=4, height=4e5, seed=4))
    assert np.all(now.solution(0).error >= first.solution(0).error * 0.99)
    assert now.profiles[0].at(500).error.max() > first.profiles[0].at(500).error.max()


def test_a_list_that_does_not_shine_is_refused(first):
    with pytest.raises(sip.InputError, match="no sure solution"):
        first.adapt(exposure(SKY, seed=5), lamp(np.random.default_rng(5).uniform(0, 1023, 30)))


def test_an_adapted_calibration_is_stored_whole(first, tmp_path):
    now = first.adapt(exposure(SKY, lambda x: x + 2, fwhm=3.85, seed=1), lamp(SKY))
    now.write(tmp_path / "now.asdf")
    read = sip.Calibration.read(tmp_path / "now.asdf")
    assert read.meta["adapted"] == now.meta["adapted"]
    assert np.array_equal(read.profiles[0].value, now.profiles[0].value)
    assert "Lamp" in str(read)


def test_a_shift_by_pixels_moves_every_line_alike(first):
    moved = first.shifted(2 * u.pix).shifted({0: 1 * u.pix})
    before, after = errors(first, lambda x: x)[0], errors(moved, lambda x: x - 3)[0]
    assert after[3:] == pytest.approx(before[:-3], abs=1e-3)
    assert moved.meta["shift"] == {0: 3}
    with pytest.raises(sip.InputError, match="too far"):
        first.shifted(500 * u.pix)


def test_a_comb_is_followed_as_measure_drift_follows_it(small_instrument, small_calibration):
    frame = small_instrument.comb_frame(7, drift=50 * u.m / u.s)
    now, drift = small_calibration.adapt(frame), sip.measure_drift(small_calibration, frame)
    for order in now.orders:
        ratio = small_calibration.solution(order).table / now.solution(order).table
        assert np.median(ratio - 1) * 299792458 == pytest.approx(drift.velocity.value, abs=0.5)
    assert drift.velocity.value == pytest.approx(50, abs=1)


@pytest.mark.parametrize("apart", [1.7, 2.0, 2.3])
def test_a_profile_with_two_peaks_is_a_start_like_any_other(first, apart):
    def shape(offset):
        return sum(np.exp(-0.5 * ((offset - at) / 1.2) ** 2) for at in (-apart, apart))

    grid, none = first.profiles[0], np.zeros(ARC.size, int)
    basis = Basis([SourceOrder(PIXEL, PIXEL, ARC, none, None, none, 4.5, source_model=LAMP)])
    start = replace(grid, value=np.tile(shape(grid.offset - 0.2), (grid.pixel.size, 1)))
    found = basis.splines(basis.weights(projected(basis, start), np.array([500.0]))).at(basis.offset)[0]
    # The basis has its own centre, which for peaks far apart is nearer to one of them.
    assert max(np.corrcoef(found, shape(basis.offset - at))[0, 1] for at in np.arange(-3, 3, 0.05)) > 0.99
