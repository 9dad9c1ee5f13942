import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import models
from specutils import SpectralRegion, Spectrum
from specutils.fitting import estimate_line_parameters, fit_lines

from specutils_ip import InputError
from specutils_ip.modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D

LIGHT = 299792.458 * u.km / u.s


@pytest.fixture(scope="module")
def shape(truth):
    """The line at unit height."""
    peak = truth.psi(np.linspace(-0.02, 0.02, 40001)).max()
    return lambda offset: truth.psi(offset) / peak


def test_height_area_and_width(truth, shape):
    model = EmpiricalIP1D(truth.profile(u.nm), 3 * u.Jy, truth.centre * u.AA, 1.25)
    offset = np.linspace(-0.4, 0.4, 400001)
    exact = 3 * shape(1.25 * offset)
    np.testing.assert_allclose(model((truth.centre + offset[::999]) * u.AA).value, exact[::999], atol=1e-7)
    assert u.isclose(model.flux, np.trapezoid(exact, offset) * u.Jy * u.AA, rtol=1e-7)
    assert u.isclose(model.fwhm, np.ptp(offset[exact > 1.5]) * u.AA, rtol=1e-4)


@pytest.mark.parametrize("unit", [u.nm, u.THz, u.eV, 1 / u.cm])
@pytest.mark.parametrize("in_velocity", [False, True])
def test_tail_stays_red_and_derivatives_hold_on_every_spectral_axis(truth, shape, unit, in_velocity):
    line = EmpiricalIP1D(truth.profile(), x_0=truth.centre * u.AA)
    x_0 = line.x_0.quantity.to(unit, u.spectral())
    model = EmpiricalIP1D((line.to_velocity() if in_velocity else line).profile, 1, x_0)
    x = (truth.x * u.AA).to(unit, u.spectral())
    np.testing.assert_allclose(model(x), shape(truth.x - truth.centre), atol=1e-7)
    assert u.isclose(model.fwhm / x_0, line.fwhm / line.x_0, rtol=1e-9)

    start = np.array([2, x_0.value, 1.1])
    for step, slope in zip(
        np.diag(start * [1e-6, 1e-9, 1e-6]), model.fit_deriv(x.value, *start), strict=True
    ):
        change = model.evaluate(x.value, *(start + step)) - model.evaluate(x.value, *(start - step))
        np.testing.assert_allclose(slope * 2 * step.sum(), change, atol=1e-5 * np.abs(change).max())


def test_velocity_axis_about_another_rest_wavelength(truth, shape):
    model = EmpiricalIP1D(truth.profile(), 1, truth.centre * u.AA).to_velocity(549 * u.nm)
    np.testing.assert_allclose(model((truth.x / 5490 - 1) * LIGHT), shape(truth.x - truth.centre), atol=1e-7)


def test_bare_offsets_stay_in_the_first_unit_of_the_centre(truth, shape):
    model = EmpiricalIP1D(truth.profile(None), 1, 5500 * u.AA)
    model.mean = truth.centre / 10 * u.nm
    np.testing.assert_allclose(model(truth.x * u.AA), shape(truth.x - truth.centre), atol=1e-7)


@pytest.mark.parametrize("axis", [u.AA, u.nm, u.THz])
@pytest.mark.parametrize("x_0", [5500 * u.AA, 550 * u.nm, 545.077 * u.THz])
@pytest.mark.parametrize("first", [models.Const1D(1 * u.Jy), LocalContinuum1D(550 * u.nm, 0.5 * u.AA)])
def test_specutils_fits_in_any_mixture_of_units(truth, shape, axis, x_0, first):
    data = 2 + shape(truth.x - truth.centre)
    model = first + EmpiricalIP1D(truth.profile(), 800 * u.mJy, x_0)
    fit = fit_lines(truth.spectrum(data, axis), model, weights="unc")
    assert truth.miss(fit.x_0_1) < 0.1
    assert fit.stretch_1.value == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(fit(truth.x * u.AA).to_value(u.Jy), data, atol=1e-6)


def test_bare_guess_takes_the_units_of_a_pixel_spectrum(truth, shape):
    pixel = np.arange(-40, 41) / 100
    spectrum = Spectrum(5 * shape(pixel - 0.013) * u.ct, spectral_axis=(pixel + 1) * u.pix)
    fit = fit_lines(spectrum, EmpiricalIP1D(truth.profile(None), 4, 1))
    assert u.isclose(fit.x_0.quantity, 1.013 * u.pix, rtol=1e-8)
    assert u.isclose(fit.amplitude.quantity, 5 * u.ct)


def test_bare_offsets_said_to_be_pixels_fit_pixels_and_refuse_wavelengths(truth, shape):
    model = EmpiricalIP1D(truth.profile(None), 4, 1.0, offset_unit=u.pix)
    pixel = 1 + np.arange(-40, 41) / 100
    np.testing.assert_allclose(model(pixel), 4 * shape(pixel - 1), atol=1e-6)
    flux = 5 * shape(pixel - 1.013) * u.ct
    assert u.isclose(
        fit_lines(Spectrum(flux, spectral_axis=pixel * u.pix), model).x_0.quantity, 1.013 * u.pix
    )
    blurred = Convolved1D(models.Gaussian1D(1, 1.0, 0.02), model)
    np.testing.assert_allclose(blurred(pixel), truth.gaussian(pixel - 1, 0.02), atol=1e-6)

    in_angstroms = Spectrum(flux, spectral_axis=pixel * u.AA)
    for wrong in (model, blurred):
        with pytest.raises(InputError, match="'pix'"):
            fit_lines(in_angstroms, wrong)
    with pytest.raises(InputError, match="'pix' cannot be placed on an axis in 'Angstrom'"):
        Convolved1D(models.Gaussian1D(1, 1 * u.AA, 0.02 * u.AA), model)
    with pytest.raises(InputError, match="offset_unit is 'pix'"):
        EmpiricalIP1D(truth.profile(), offset_unit="pix")


def test_windows_masks_and_lists_of_models(truth, shape):
    spoilt = np.abs(truth.x - 5500) > 0.25
    spoilt_flux = shape(truth.x - truth.centre) + spoilt
    guess = EmpiricalIP1D(truth.profile(), 1 * u.Jy, 5500 * u.AA)
    low, high = 5499.8 * u.AA, 5500.2 * u.AA
    windows = [0.2 * u.AA, (low, high), u.Quantity([low, high]), SpectralRegion(low, high)]
    fits = fit_lines(truth.spectrum(spoilt_flux), [guess] * 4, window=windows)
    fits.append(fit_lines(truth.spectrum(spoilt_flux, mask=spoilt), guess))
    assert max(truth.miss(fit.x_0) for fit in fits) < 0.1


def test_estimates_for_an_absorption_line(truth, shape):
    spectrum = truth.spectrum(-2 * shape(truth.x - truth.centre), u.nm)
    model = estimate_line_parameters(spectrum, EmpiricalIP1D(truth.profile()))
    assert u.isclose(model.amplitude.quantity, -2 * u.Jy, rtol=0.02)
    assert u.isclose(model.x_0.quantity, truth.centre * u.AA, rtol=0, atol=0.01 * u.AA)


def test_tie_counts_in_specutils_errors(truth, shape):
    def exact(centre):
        return shape(truth.x - centre) + shape(truth.x - centre - 0.2)

    fixed = {"amplitude": True, "stretch": True}
    model = EmpiricalIP1D(truth.profile(), 1, 5500, fixed=fixed)
    model += EmpiricalIP1D(truth.profile(), 1, 5500.2, fixed=fixed, tied={"x_0": lambda m: m.x_0_0 + 0.2})
    fit = fit_lines(truth.spectrum(exact(truth.centre)), model, weights="unc")
    slope = (exact(truth.centre + 1e-5) - exact(truth.centre - 1e-5)) / 2e-5
    assert fit.stds["x_0_0"] == pytest.approx(0.01 / np.linalg.norm(slope), rel=1e-3)


def test_copies_share_the_profile_and_pickles_work(truth):
    model = truth.ip()
    assert model.copy().profile is model.profile
    assert np.all(pickle.loads(pickle.dumps(model))(truth.x * u.AA) == model(truth.x * u.AA))


def test_refusals_name_the_cause(truth):
    with pytest.raises(InputError, match="must be a Profile"):
        EmpiricalIP1D(np.ones(5))
    with pytest.raises(InputError, match="stretch must be a positive"):
        EmpiricalIP1D(truth.profile(), stretch=-1)
    with pytest.raises(InputError, match="to_velocity"):
        EmpiricalIP1D(truth.profile(), 1, 0 * u.km / u.s)
    pixels = Spectrum(np.ones(9) * u.Jy, spectral_axis=np.arange(9) * u.pix)
    with pytest.raises(InputError, match="positions in 'pix' do not convert"):
        fit_lines(pixels, models.Const1D(1 * u.Jy) + truth.ip())
    with pytest.raises(InputError, match="same kind of unit"):
        LocalContinuum1D(5500 * u.AA, 1)
    with pytest.raises(InputError, match="half_width positive"):
        LocalContinuum1D(5500, 0)
    with pytest.raises(TypeError, match="'c2'"):
        LocalContinuum1D(5500, 1, c2=0)
