"""The lamp, the etalon, the wings and the pedestals, against direct sums and first principles."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from scipy.interpolate import CubicSpline
from scipy.signal import peak_widths

from specutils_ip import Absorption, Frame, InputError, calibrate
from specutils_ip.cli import main
from specutils_ip.simulate import Instrument

C = 299792458.0
ONE = Instrument(orders=(104,), n_pixels=1024, wings=0.2, seams={511.5: 0.04}, displacement=(0.01, 37.0))


def light(frame):
    return (frame.flux / frame.blaze)[0]


def place(pixel):
    return pixel + 0.04 * (pixel > 511.5) + 0.01 * np.sin(2 * np.pi * pixel / 37)


def direct_sum(spectrum, pixel):
    """Integrate a function of wavelength through the profile, by brute force."""
    source = pixel + np.arange(-35, 35, 0.02)
    wavelength = replace(ONE, seams={}, displacement=None).wavelength(104, source)
    return 0.02 * spectrum(wavelength) @ ONE.profile(104, source, place(pixel) - source)


def test_the_wings_are_those_of_hrs_and_keep_the_area():
    hrs = Instrument.hrs_like()
    offset = np.arange(-60, 60, 0.01)
    profile = hrs.profile(103, 2000.0, offset)
    fwhm = 0.01 * peak_widths(profile, [profile.argmax()])[0][0]
    near, far = np.interp(np.outer([1.1, 1.6], [-fwhm, fwhm]), offset, profile / profile.max()).mean(axis=1)
    assert (near, far) == pytest.approx((0.02, 0.005), rel=0.3)
    assert 0.01 * profile.sum() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("order", "share"), [(122, 0.58), (84, 0.2)])
def test_the_pedestal_holds_its_share_of_the_light(order, share):
    hrs = Instrument.hrs_like(orders=(order,), n_pixels=1024, background=0)
    whole, bare = (light(one.comb_frame(noise=False)) for one in (hrs, replace(hrs, pedestal_share=(0, 0))))
    assert 1 - bare.sum() / whole.sum() == pytest.approx(share, abs=0.01)


def test_pixel_inverts_wavelength_on_displaced_pixels():
    pixel = np.arange(3.3, 1000, 7.1)
    assert ONE.pixel(104, ONE.wavelength(104, pixel)) == pytest.approx(pixel, abs=1e-7)


def test_the_etalon_is_its_airy_pattern_through_the_profile():
    def airy(seen):
        wavelength = seen / (1 + 100 / C)
        sine = np.sin(2 * np.pi * (ONE.gap(wavelength) / wavelength).to_value(u.one))
        white = 1.5 * ONE.peak_flux * np.exp(0.15 * np.sin(wavelength.value / 45))
        return white / (1 + (2 * ONE.finesse(wavelength) / np.pi * sine) ** 2)

    pixels = [0, 5, 300, 509, 514, 1023]
    frame = ONE.etalon_frame(drift=100 * u.m / u.s, noise=False)
    assert light(frame)[pixels] == pytest.approx([direct_sum(airy, pixel) for pixel in pixels], rel=5e-5)


def test_the_gap_and_the_finesse_vary_and_the_peaks_follow_the_gap():
    wavelength = np.linspace(5000, 6900, 200) * u.AA
    assert 300 < np.ptp(ONE.gap(wavelength).to_value(u.mm)) / 7.3 * C < 900
    assert ONE.finesse(wavelength)[[0, -1]] == pytest.approx([4, 15])
    peaks = ONE.etalon_peaks()
    assert u.allclose(peaks["mode"] * peaks["wavelength"], 2 * ONE.gap(peaks["wavelength"]), rtol=1e-12)


def test_a_wide_fibre_moves_light_but_keeps_it():
    sharp, wide = (light(ONE.etalon_frame(fibre=v * u.m / u.s, noise=False)) for v in (0, 1500))
    assert wide.sum() == pytest.approx(sharp.sum(), rel=1e-3)
    assert 0.9 < wide.max() / sharp.max() < 0.99


def test_the_lamp_is_its_lines_through_the_profile():
    lines = ONE.lamp_lines()

    def spectrum(seen):
        step = np.gradient(seen.value)[:, None] / 0.02
        sigma = lines["wavelength"].value * lines["width"].value / C / np.sqrt(8 * np.log(2))
        bell = np.exp(-0.5 * ((seen[:, None] - lines["wavelength"]).value / sigma) ** 2)
        continuum = 5e-4 * (1 + 0.3 * np.sin(seen.value / 25))
        return (bell * step / sigma / np.sqrt(2 * np.pi)) @ lines["height"] * ONE.fwhm + continuum

    seen = light(ONE.lamp_frame(exposure=0.01, noise=False)) / (0.01 * ONE.peak_flux)
    pixels = np.clip(seen.argmax() + np.array([-2, 0, 1, 3]), 0, 1023)
    assert seen[pixels] == pytest.approx([direct_sum(spectrum, pixel) for pixel in pixels], rel=1e-4)


def test_strong_lamp_lines_saturate_and_bleed():
    short, long = (ONE.lamp_frame(exposure=time, noise=False).flux[0] for time in (0.01, 100))
    full = 2 * ONE.peak_flux
    assert long.max() == pytest.approx(full)
    assert np.sum(long > 0.999 * full) > np.sum(1e4 * short > full) > 0


def test_the_list_is_as_good_as_it_says_and_is_incomplete():
    instrument = Instrument()
    true, listed = instrument.lamp_lines(), instrument.lamp().lines
    assert 0.1 < true["listed"].mean() < 0.4
    true = true[true["listed"]]
    assert 0.1 < np.mean(true["height"] == 0) < 0.5
    thorium = [np.sort(table["wavelength"][table["species"] == "Th"].value) for table in (true, listed)]
    assert np.std(thorium[1] / thorium[0] - 1) * C == pytest.approx(5, rel=0.1)


def test_the_approximate_solution_is_off_by_what_was_asked():
    frame = ONE.lamp_frame(solution_error=3)
    assert ONE.pixel(104, frame.wavelength[0, 500]) == pytest.approx(503, abs=0.15)


@pytest.mark.parametrize("bad", [{"wings": 1}, {"pedestal_shape": "box"}, {"etalon_finesse": (4, 0)}])
def test_an_impossible_instrument_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Instrument(**bad)


@pytest.mark.parametrize("descending", [False, True])
def test_absorption_is_the_product_of_its_templates_through_the_profile(descending):
    one = replace(ONE, descending=descending)
    frame = one.absorption_frame(velocity=30 * u.km / u.s, drift=200 * u.m / u.s, noise=False)
    cell, star = (CubicSpline(t.log_wavelength, t.transmission) for t in (one.cell() * one.star()).templates)
    for pixel in (3, 300, 511, 512, 900):
        source = pixel + np.arange(-35, 35, 0.02)
        at = np.log(replace(one, seams={}, displacement=None).wavelength(104, source).value / (1 + 200 / C))
        passed = cell(at) * star(at - np.log1p(30e3 / C))
        expected = 0.02 * passed @ one.profile(104, source, place(pixel) - source)
        assert light(frame)[pixel] / 300**2 == pytest.approx(expected, abs=3e-5)
    assert light(frame).std() > 0.1 * light(frame).mean()


def test_the_command_writes_a_frame_with_its_own_templates(tmp_path):
    main(["simulate", "--absorption", "--orders", "110,109", "--seams", "none", "-o", str(tmp_path)])
    cell, star = (QTable.read(tmp_path / f"{name}_template.fits").values() for name in ("cell", "star"))
    source = Absorption(*cell, resolution=1e7) * Absorption(*star, moving=True)
    found = calibrate(Frame.read(tmp_path / "absorption.fits"), source, workers=1).absorbers["velocity"]
    assert found.value == pytest.approx(
        QTable.read(tmp_path / "truth.fits", "ABSORBERS")["velocity"].value, abs=8
    )
