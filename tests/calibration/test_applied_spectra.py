"""What `Calibration.apply` and `Calibration.ip` hand over, for rising and for falling orders."""

import copy
import pickle

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.constants import c
from specutils import SpectralRegion, Spectrum, analysis, manipulation
from true_calibration import true_calibration

import specutils_ip as sip
from specutils_ip.simulate import Instrument

LEVEL = 2e5 * u.electron


@pytest.fixture(scope="module", params=[False, True], ids=["rising", "falling"])
def setup(request):
    instrument = Instrument(orders=(110,), n_pixels=512, descending=request.param, seams={})
    return instrument, true_calibration(instrument), instrument.star_frame(noise=False)


@pytest.fixture
def line(setup):
    instrument, calibration, star = setup
    centre = instrument.star_lines()["wavelength"][2]
    region = SpectralRegion(centre - 0.4 * u.AA, centre + 0.4 * u.AA)
    return calibration.apply(star, ascending=True)[0], centre, region


def test_specutils_measures_the_true_line(line):
    spectrum, centre, region = line
    width = (0.6 * np.sqrt(2 * np.pi) * centre * (2.5 * u.km / u.s / c)).to(u.AA)
    dip = (spectrum - LEVEL) * -1
    assert u.isclose(analysis.line_flux(dip, region), width * LEVEL, rtol=2e-3)
    assert u.isclose(analysis.equivalent_width(spectrum, LEVEL, region), width, rtol=2e-3)
    assert u.isclose(analysis.centroid(dip, region), centre, atol=0.002 * u.AA)
    grid = centre + np.linspace(-0.4, 0.4, 41) * u.AA
    for resampler in (
        manipulation.FluxConservingResampler,
        manipulation.LinearInterpolatedResampler,
        manipulation.SplineInterpolatedResampler,
    ):
        assert u.isclose(np.trapezoid(resampler()(dip, grid).flux, grid), width * LEVEL, rtol=2e-3)


@pytest.mark.parametrize("unit", [u.nm, u.THz, u.km / u.s])
def test_the_axis_converts_to_other_units(line, unit):
    spectrum, centre, _ = line
    expected = u.Quantity(spectrum.spectral_axis).to(unit, u.spectral() + u.doppler_optical(centre))
    for each in (spectrum, copy.deepcopy(spectrum), pickle.loads(pickle.dumps(spectrum))):
        converted = each.with_spectral_axis_unit(unit, velocity_convention="optical", rest_value=centre)
        assert converted.spectral_axis.value == pytest.approx(expected.value, rel=1e-9)


def test_a_spectrum_survives_fits_and_asdf(line, tmp_path):
    spectrum = line[0]
    counts = spectrum.with_flux_unit(u.count, equivalencies=[(u.electron, u.count)])
    counts.write(tmp_path / "order.fits", format="tabular-fits")
    asdf.AsdfFile({"spectrum": spectrum, "wcs": spectrum.wcs}).write_to(tmp_path / "order.asdf")
    with asdf.open(tmp_path / "order.asdf") as file:
        assert file["wcs"](7) == spectrum.spectral_axis[7].value
        for found in (file["spectrum"], Spectrum.read(tmp_path / "order.fits")):
            assert np.array_equal(found.spectral_axis.value, spectrum.spectral_axis.value)
            assert np.array_equal(found.flux.value, spectrum.flux.value)
            assert np.array_equal(found.uncertainty.array, spectrum.uncertainty.array)


def test_every_column_is_reversed_together_and_only_on_request(setup):
    instrument, calibration, star = setup
    star = star.replace(mask=np.arange(512) == 77)
    kept, rising = (calibration.apply(star, ascending=choice)[0] for choice in (False, True))
    along = np.argsort(instrument.wavelength(110, np.arange(512)))
    assert u.allclose(kept.spectral_axis, instrument.wavelength(110, np.arange(512)), rtol=1e-12)
    assert u.allclose(rising.spectral_axis, kept.spectral_axis[along], rtol=1e-14)
    assert np.array_equal(rising.mask, kept.mask[along]) and rising.mask.sum() == 1
    assert np.array_equal(rising.uncertainty.array, kept.uncertainty.array[along])
    assert rising.wcs(rising.meta["coverage"]) == pytest.approx(np.sort(kept.wcs(kept.meta["coverage"])))
    assert rising.meta["reversed"] == instrument.descending
    if instrument.descending:
        with pytest.warns(sip.CalibrationWarning, match="fall with pixel in order 110"):
            assert np.array_equal(calibration.apply(star)[0].flux, kept.flux)
    else:
        assert np.array_equal(calibration.apply(star)[0].flux, kept.flux)


def test_a_profile_in_pixels_keeps_bare_widths_but_stays_off_a_wavelength_axis(setup):
    instrument, calibration, _ = setup
    profile, centre = calibration.ip(110, pixel=200).profile, instrument.wavelength(110, 200)
    assert isinstance(profile.fwhm, float)
    for same in (profile, profile.normalized(), profile.shifted(0.1), pickle.loads(pickle.dumps(profile))):
        with pytest.raises(sip.InputError, match="with_dispersion"):
            sip.EmpiricalIP1D(same, 1, centre)
    dispersion = np.diff(instrument.wavelength(110, [199.5, 200.5]))[0]
    converted, right = profile.with_dispersion(dispersion), calibration.ip(110, wavelength=centre).profile
    assert converted.skewness == pytest.approx(right.skewness, abs=2e-3)
    assert u.isclose(converted.fwhm, right.fwhm, rtol=1e-5)


def test_the_arrays_of_a_calibration_cannot_change(setup):
    for calibration in (setup[1], pickle.loads(pickle.dumps(setup[1]))):
        for array in (calibration.profiles[110].value, calibration.solutions[110].table):
            with pytest.raises(ValueError, match="read-only"):
                array *= 2


def test_a_wavelength_alone_picks_the_order_that_holds_it_best(gaussian, instrument):
    for order, pixel, best in ((111, 2000, 111), (111, 30, 112), (111, 4060, 110), (112, 30, 112)):
        place = instrument.wavelength(order, pixel)
        assert gaussian.best_order(place) == best
        assert gaussian.ip(wavelength=place).profile == gaussian.ip(best, wavelength=place).profile
    with pytest.raises(sip.InputError, match="in no calibrated order"):
        gaussian.ip(wavelength=400 * u.nm)
    with pytest.raises(sip.InputError, match="an order or a wavelength"):
        gaussian.ip(pixel=3)
