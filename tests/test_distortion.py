import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from scipy.optimize import curve_fit
from specutils import Spectrum

from specutils_ip import CalibrationWarning, InputError
from specutils_ip.air import air_to_vacuum, vacuum_to_air
from specutils_ip.diagnostics.statistics import gaussian_errors
from specutils_ip.distortion import Distortion

C = 299792458.0
M_S = u.m / u.s


@pytest.fixture(scope="module")
def harps():
    with pytest.warns(CalibrationWarning, match="2018-12-07"):
        return Distortion.harps()


def velocity(measured, true):
    return ((measured - true) / true).to_value(u.one) * C


def gaussian_misses(spectrum, true):
    """Fit each absorption line with a plain Gaussian, and return measured less true in km/s."""

    def dip(x, centre, depth, width, level):
        return level - depth * np.exp(-0.5 * ((x - centre) / width) ** 2)

    misses = []
    for wavelength in true:
        x, flux = velocity(u.Quantity(spectrum.spectral_axis), wavelength) / 1e3, spectrum.flux.value / 2e5
        misses.append(curve_fit(dip, x[np.abs(x) < 19], flux[np.abs(x) < 19], [0, 0.5, 2.8, 1])[0][0])
    return np.array(misses) * 1e3


def test_the_correction_moves_a_stars_lines_towards_the_truth(instrument, gaussian, joint):
    distortion = Distortion.fit(gaussian_errors(gaussian, joint, sigma=2.5 * u.km / u.s))
    spectra, lines = gaussian.apply(instrument.star_frame(noise=False)), instrument.star_lines()
    true = lines["wavelength"][lines["order"] == 110]
    before, after = (gaussian_misses(each[2], true) for each in (spectra, distortion.correct(spectra)))
    assert np.sqrt(np.mean(before**2)) > 15
    assert np.sqrt(np.mean(after**2)) < 0.3 * np.sqrt(np.mean(before**2))


def test_predictions_need_the_gaussian_calibration_first_and_a_width(gaussian, joint):
    with pytest.raises(InputError, match="Gaussian calibration first"):
        gaussian_errors(joint, gaussian, sigma=0 * M_S)
    with pytest.raises(InputError, match="sigma must be one velocity"):
        gaussian_errors(gaussian, joint, sigma=2.5)


def test_a_fit_recovers_a_quadratic_despite_outliers_and_survives_a_file(tmp_path):
    d = np.linspace(-3, 3, 200)
    error = 4 - 2 * d + 0.5 * d**2 + np.random.default_rng(0).normal(0, 0.1, d.size)
    error[::40] = 500
    table = QTable(
        {"order": [7] * d.size, "wavelength": (6000 + 10 * d) * u.AA, "miss": error / 1e3 * u.km / u.s}
    )
    Distortion.fit(table, "miss").table.write(tmp_path / "distortion.ecsv")
    row = Distortion(QTable.read(tmp_path / "distortion.ecsv")).table[0]
    found = [row[name].value for name in ("pivot", "c0", "c1", "c2", "rms")]
    assert found == pytest.approx([600, 4, -2, 0.5, 0.1], abs=0.03)
    with pytest.raises(InputError, match="the velocity 'wavelength'"):
        Distortion.fit(table, "wavelength")
    with pytest.raises(InputError, match="No order has"):
        Distortion.fit(table[:5], "miss")


def test_the_harps_table_is_the_papers(harps):
    assert sorted(harps.table["order"]) == [order for order in range(89, 123) if order != 115]
    assert "Milakovic & Jethwa (2024)" in harps.table.meta["credit"]
    # At the blue end of the reddest order the paper's Gaussians measure too short a wavelength.
    measured = (687.629 - 3) * u.nm
    assert velocity(harps.correct(measured, 89), measured) == pytest.approx(
        5.8 + 3 * 5.4 + 9 * 1.42, abs=1e-3
    )


def test_the_harps_table_covers_the_real_orders(harps, real_data):
    wavelength = fits.getdata(next((real_data / "harps").glob("*wave_A.fits"))) * u.AA
    for order, row in zip(harps.table["order"], wavelength[-33:], strict=True):
        assert np.abs(harps.error(row, order, medium="air")).max() < 60 * M_S


def test_air_and_single_precision_wavelengths_get_the_same_correction(harps):
    vacuum = np.linspace(684, 691, 9) * u.nm
    in_air = harps.correct(vacuum_to_air(vacuum), 89, medium="air")
    assert velocity(air_to_vacuum(in_air), harps.correct(vacuum, 89)) == pytest.approx(0, abs=1e-3)
    single = vacuum.astype(np.float32)
    assert velocity(harps.correct(single, 89), harps.correct(single.astype(float), 89)) == pytest.approx(0)


def test_a_corrected_wcs_agrees_with_the_arrays_inverts_and_can_be_stored(harps, gaussian, tmp_path):
    pixel, original = np.linspace(0, 4095, 50), gaussian.wcs(110)
    expected = harps.correct(u.Quantity(original.pixel_to_world(pixel)), 110)
    asdf.AsdfFile({"wcs": harps.correct(original, 110)}).write_to(tmp_path / "wcs.asdf")
    with asdf.open(tmp_path / "wcs.asdf") as file:
        assert velocity(u.Quantity(file["wcs"].pixel_to_world(pixel)), expected) == pytest.approx(0, abs=1e-4)
        assert file["wcs"].world_to_pixel_values(expected.value) == pytest.approx(pixel, abs=1e-6)


def test_a_spectrum_with_a_corrected_wcs_converts_its_units(harps, gaussian):
    spectrum = Spectrum(np.ones(4096) * u.Jy, wcs=harps.correct(gaussian.wcs(110), 110))
    expected = harps.correct(u.Quantity(gaussian.wcs(110).pixel_to_world(np.arange(4096))), 110)
    converted = spectrum.with_spectral_axis_unit(u.nm).spectral_axis
    assert velocity(u.Quantity(converted), expected) == pytest.approx(0, abs=1e-4)


def test_a_spectrum_keeps_everything_but_its_wavelengths(harps):
    axis = np.linspace(691, 684, 30) * u.nm
    meta, mask = {"order": 89, "medium": "air"}, np.arange(30) == 4
    spectrum = Spectrum(np.arange(30.0) * u.Jy, axis, meta=meta, mask=mask, redshift=0.1)
    corrected, expected = harps.correct(spectrum), harps.correct(axis, 89, medium="air")
    assert velocity(u.Quantity(corrected.spectral_axis), expected) == pytest.approx(0, abs=1e-6)
    assert corrected.redshift.value == pytest.approx(0.1)
    assert np.array_equal(corrected.mask, mask) and np.array_equal(corrected.flux, spectrum.flux)
    wcs = harps.correct(spectrum.wcs, 89, medium="air")
    assert velocity(u.Quantity(wcs.pixel_to_world(np.arange(30))), expected) == pytest.approx(0, abs=1e-4)
    with pytest.raises(InputError, match="already"):
        harps.correct(corrected)
    with pytest.raises(InputError, match="must agree"):
        harps.correct(spectrum, 110)


def test_wavelengths_of_another_order_are_refused_or_warned_of(harps, gaussian):
    with pytest.raises(InputError, match="right order"):
        harps.correct(550 * u.nm, 89)
    with pytest.raises(InputError, match="right order"):
        harps.correct(gaussian.wcs(112), 89)
    with pytest.raises(InputError, match="no order 115"):
        harps.correct(532 * u.nm, 115)
    with pytest.warns(CalibrationWarning, match="end value"):
        far = harps.error([688, 700, 800] * u.nm, 89)
    assert far[1] == far[2]
