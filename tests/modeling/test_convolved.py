import pickle

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model, fitting, models
from astropy.utils.exceptions import AstropyUserWarning
from scipy.special import factorial, ndtr
from specutils.fitting import estimate_line_parameters, fit_lines

from specutils_ip import InputError, Profile
from specutils_ip.modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D

WIDTHS = [1e-4, 0.01, 0.03, 0.1, 0.3, 1, 3, 30]


def error(found, exact):
    return np.abs(found - exact).max() / np.abs(exact).max()


def guess(unit=u.AA):
    return models.Gaussian1D(-0.4 * u.Jy, (5500 * u.AA).to(unit), (0.04 * u.AA).to(unit))


def absorption(truth):
    return 1 - 0.6 * truth.gaussian(truth.x - truth.centre, 0.03)


@pytest.mark.parametrize("ratio", WIDTHS)
def test_gaussian_lorentzian_and_box_match_their_closed_forms(truth, ratio):
    width = ratio * truth.sigma
    offset = np.linspace(-6, 6, 97) * max(width, truth.sigma)
    cases = [
        (models.Gaussian1D(1, truth.centre, width), truth.gaussian(offset, width)),
        (models.Lorentz1D(1, truth.centre, 2 * width), np.pi * width * truth.psi(offset, gamma=width)),
        (models.Box1D(1, truth.centre, 4 * width), truth.box(offset, 4 * width)),
    ]
    for model, exact in cases:
        assert error(Convolved1D(model, truth.ip())(truth.centre + offset), exact) < 1e-6


@pytest.mark.parametrize("ratio", [1e-4, 0.01, 1])
def test_saturated_line_inside_an_exponential_matches_its_series(truth, ratio):
    width, depth = ratio * truth.sigma, 4.0
    model = models.Gaussian1D(depth, truth.centre, width) | models.Exponential1D(1, -1)
    exact = sum(
        (-depth) ** n / factorial(n) * truth.gaussian(truth.x - truth.centre, width / n**0.5)
        for n in range(1, 40)
    )
    assert error(Convolved1D(model, truth.ip())(truth.x) - 1, exact) < 1e-6


def test_very_narrow_lines_are_found_in_blends_and_behind_a_redshift(truth):
    lines = models.Const1D(1) - models.Gaussian1D(0.5, 2750.02, 2e-6) - models.Gaussian1D(0.3, 2749.9, 5e-6)
    found = Convolved1D(models.RedshiftScaleFactor(-0.5) | lines, truth.ip())(truth.x)
    exact = 0.5 * truth.gaussian(truth.x - 5500.04, 4e-6) + 0.3 * truth.gaussian(truth.x - 5499.8, 1e-5)
    assert error(1 - found, exact) < 1e-6


def test_narrow_line_is_found_when_no_parameter_gives_its_position(truth):
    @custom_model
    def absorber(x, z=1.0):
        return 1 - 0.3 * np.exp(-0.5 * ((x - 2750 * (1 + z)) / 5e-4) ** 2)

    for centre in 5500 + np.linspace(0, 0.07, 41):
        found = Convolved1D(absorber(centre / 2750 - 1), truth.ip())(truth.x)
        assert error(1 - found, 0.3 * truth.gaussian(truth.x - centre, 5e-4)) < 1e-6


def test_value_does_not_depend_on_the_grid(truth):
    model = Convolved1D(models.Gaussian1D(1, truth.centre, 0.002), truth.ip())
    together = model(truth.x)
    np.testing.assert_allclose([model(x) for x in truth.x[::6]], together[::6], rtol=0, atol=1e-12)
    wide = np.concatenate([np.linspace(100, 200, 4200), [np.nan], truth.x[::-1]])
    np.testing.assert_allclose(model(wide)[:4200:-1], together, rtol=0, atol=1e-12)
    assert np.isnan(model(wide)[4200])
    assert model(truth.x[:60].reshape(6, 10)).shape == (6, 10)


def test_constant_stays_constant_through_a_noisy_truncated_profile():
    offset = np.linspace(-2, 3, 51)
    noisy = np.exp(-0.5 * offset**2) + 0.02 * np.random.default_rng(0).standard_normal(51)
    model = Convolved1D(models.Const1D(7.0), Profile(offset, noisy))
    np.testing.assert_allclose(model(np.linspace(0, 9, 50)), 7, rtol=1e-14)


@pytest.mark.parametrize("width", [0.02, 1.5])
def test_profile_that_ends_abruptly(width):
    x = np.linspace(-6, 6, 77)
    found = Convolved1D(models.Gaussian1D(1, 0, width), Profile(np.linspace(-1, 2, 7), np.ones(7)))(x)
    assert (
        error(found, (ndtr((x + 1) / width) - ndtr((x - 2) / width)) * width * np.sqrt(2 * np.pi) / 3) < 1e-7
    )


def test_stretch_narrows_the_profile_and_its_amplitude_is_ignored(truth):
    ip = EmpiricalIP1D(truth.profile(), 9.0, 17 * u.AA, 2.0)
    found = Convolved1D(models.Gaussian1D(1, truth.centre, 0.02), ip)(truth.x)
    assert error(found, truth.gaussian(2 * (truth.x - truth.centre), 0.04)) < 1e-6


def test_tail_stays_red_on_frequency_and_velocity_axes(truth):
    exact, width = truth.gaussian(truth.x - truth.centre, 1e-3), 1e-3 / truth.centre
    frequency = (truth.centre * u.AA).to(u.THz, u.spectral())
    in_frequency = Convolved1D(models.Gaussian1D(1, frequency, width * frequency), truth.ip())
    assert error(in_frequency(truth.x * u.AA), exact) < 1e-6

    moving = EmpiricalIP1D(truth.profile(), x_0=truth.centre * u.AA).to_velocity()
    light = 299792.458 * u.km / u.s
    in_velocity = Convolved1D(models.Gaussian1D(1, 0 * light, width * light), moving)
    assert error(in_velocity((truth.x / truth.centre - 1) * light), exact) < 1e-6
    for line in (in_frequency.model, models.Gaussian1D(1, truth.centre * u.AA, 1e-3 * u.AA)):
        # Unit area in velocity and in wavelength differ by the profile's mean offset over the wavelength.
        assert error(Convolved1D(line, moving)(truth.x * u.AA), exact) < 2e-6


def test_parameters_in_mixed_units_and_a_table_with_units(truth):
    line = models.Const1D(1 * u.Jy) + models.Gaussian1D(-600 * u.mJy, truth.centre / 10 * u.nm, 0.03 * u.AA)
    found = Convolved1D(line, truth.ip(u.um))(truth.x * u.AA)
    assert error(found.to_value(u.Jy), absorption(truth)) < 1e-6

    ramp = models.Tabular1D([5490, 5510] * u.AA, [0, 20] * u.Jy)
    mean = sum(area * at for area, at, _ in truth.parts)
    assert (
        error(Convolved1D(ramp, truth.ip())(truth.x / 10 * u.nm).to_value(u.Jy), truth.x - 5490 - mean) < 1e-8
    )


@pytest.mark.parametrize("axis", [u.AA, u.nm, u.THz])
@pytest.mark.parametrize("line", [guess(), guess(u.nm), models.Gaussian1D(-0.4, 550, 0.004)])
def test_specutils_fits_after_a_constant_in_any_units(truth, axis, line):
    model = models.Const1D(0.9 * u.Jy) + Convolved1D(line, truth.ip(u.nm))
    fit = fit_lines(truth.spectrum(absorption(truth), axis), model, weights="unc")
    assert truth.miss(fit.mean_1) < 0.5
    assert u.isclose(fit.stddev_1.quantity, 0.03 * u.AA, rtol=1e-5)
    assert error(fit(truth.x * u.AA).to_value(u.Jy), absorption(truth)) < 1e-6
    assert fit[1].model.mean.value == fit.mean_1.value


@pytest.mark.parametrize("units", [(1, 1), (u.Jy, u.AA), (1, u.AA)])
def test_specutils_fits_a_product_with_a_pipe_inside(truth, units):
    flux, length = units
    offset = truth.x - truth.centre
    data = 3 + 3 * sum((-2) ** n / factorial(n) * truth.gaussian(offset, 0.02 / n**0.5) for n in range(1, 30))
    transmission = models.Exponential1D(1, -1, fixed={"amplitude": True, "tau": True})
    line = models.Const1D(2.5 * flux) * (models.Gaussian1D(1.5, 5500 * length, 0.03 * length) | transmission)
    fit = fit_lines(truth.spectrum(data, u.nm), Convolved1D(line, truth.ip()), weights="unc")
    np.testing.assert_allclose(fit.parameters[:4] - [0, 0, truth.centre, 0], [3, 2, 0, 0.02], atol=1e-4)
    assert error(fit(truth.x * u.AA).to_value(u.Jy), data) < 1e-6


@pytest.mark.parametrize("unit", [u.AA, u.nm])
def test_sloping_local_continuum_inside(truth, unit):
    mean = sum(area * at for area, at, _ in truth.parts)
    data = absorption(truth) + 0.2 * (truth.x - 5500 - mean)
    continuum = LocalContinuum1D((5500 * u.AA).to(unit), 1 * u.AA, c0=900 * u.mJy)
    fit = fit_lines(truth.spectrum(data), Convolved1D(guess() + continuum, truth.ip()), weights="unc")
    assert truth.miss(fit.mean_0) < 1
    assert u.isclose(fit.c1_1.quantity, 0.2 * u.Jy, rtol=1e-5)


def test_ties_keep_their_meaning_inside_a_larger_compound(truth):
    doublet = models.Gaussian1D(-0.4, 5500, 0.03) + models.Gaussian1D(-0.2, 5500.2, 0.03)
    doublet.mean_1.tied = lambda m: m.mean_0 + 0.2
    doublet.amplitude_1.tied = lambda m: m.amplitude_0 / 2
    data = absorption(truth) - 0.3 * truth.gaussian(truth.x - truth.centre - 0.2, 0.03)
    fit = fit_lines(truth.spectrum(data), models.Const1D(1) + Convolved1D(doublet, truth.ip()), weights="unc")
    assert truth.miss(fit.mean_0_1) < 1
    assert fit.amplitude_1_1.value == pytest.approx(-0.3, rel=1e-5)


@pytest.mark.parametrize("fitter", [fitting.LMLSQFitter, fitting.TRFLSQFitter, fitting.LevMarLSQFitter])
def test_astropy_fitters_on_bare_arrays(truth, fitter):
    model = Convolved1D(models.Const1D(1) + models.Gaussian1D(-0.4, 5500, 0.04), truth.profile(None))
    model.stddev_1.bounds = (None, None)
    fit = fitter()(model, truth.x, absorption(truth))
    np.testing.assert_allclose(fit.parameters - [0, 0, truth.centre, 0], [1, -0.6, 0, 0.03], atol=1e-5)


@pytest.mark.parametrize("fitter", [fitting.SLSQPLSQFitter, fitting.SimplexLSQFitter])
def test_fitters_that_call_the_model_work_with_units(truth, fitter):
    line = guess()
    if fitter is fitting.SimplexLSQFitter:
        # It supports no constraints.
        line.stddev.bounds = (None, None)
    else:
        line.mean, line.mean.fixed = truth.centre * u.AA, True
    level = LocalContinuum1D(5500 * u.AA, 1 * u.AA, 0, c0=0.9 * u.Jy)
    model = level + Convolved1D(line, truth.ip())
    fit = fitter()(model, truth.x / 10 * u.nm, absorption(truth) * u.Jy, maxiter=2000, acc=1e-9)
    assert u.isclose(fit.stddev_1.quantity, 0.03 * u.AA, rtol=1e-3)
    with pytest.raises(u.UnitsError):
        fit(truth.x)


@pytest.mark.parametrize("width", [0.001, 0.08])
def test_derivatives_match_differences_of_the_closed_form(truth, width):
    model = Convolved1D(models.Gaussian1D(2, truth.centre, width), truth.ip())
    offset, step = truth.x - truth.centre, 1e-6
    exact = [
        truth.gaussian(offset, width),
        (truth.gaussian(offset - step, width) - truth.gaussian(offset + step, width)) / step,
        (truth.gaussian(offset, width + step) - truth.gaussian(offset, width - step)) / step,
    ]
    for found, expected in zip(model.fit_deriv(truth.x, *model.parameters), exact, strict=True):
        assert error(found, expected) < 1e-5


@pytest.mark.parametrize("line", [models.Gaussian1D(), models.Voigt1D()])
def test_estimates_then_a_scalar_window(truth, line):
    spectrum = truth.spectrum(
        0.1 * truth.psi(truth.x - truth.centre, 0.04, 0.01 * ("x_0" in line.param_names))
    )
    model = estimate_line_parameters(spectrum, Convolved1D(line, truth.ip(u.nm)))
    assert truth.miss(fit_lines(spectrum, model, window=0.3 * u.AA, weights="unc").mean) < 1


def test_copies_are_independent_and_names_do_not_leak(truth):
    line = guess()
    model = Convolved1D(line, truth.ip())
    assert Convolved1D(models.Lorentz1D(), truth.ip()).param_names == ("amplitude", "x_0", "fwhm")
    assert model.param_names == line.param_names
    before = model(truth.x * u.AA)
    for twin in (model.copy(), pickle.loads(pickle.dumps(model))):
        twin.amplitude = -800 * u.mJy
        assert u.allclose(twin(truth.x * u.AA), 2 * before)
    line.amplitude = 0 * u.Jy
    assert np.all(model(truth.x * u.AA) == before)


def test_jagged_model_warns():
    hash_ = custom_model(lambda x, rate=1e7: np.sin(rate * x))()
    with pytest.warns(AstropyUserWarning, match="jagged"):
        Convolved1D(hash_, Profile([-2, -1, 0, 1, 2], [0, 0.5, 1, 0.5, 0]))(0.0)


def test_refusals_name_the_cause(truth):
    with pytest.raises(InputError, match="one input"):
        Convolved1D(models.Gaussian2D(), truth.ip())
    with pytest.raises(InputError, match="EmpiricalIP1D or a Profile"):
        Convolved1D(guess(), guess())
    with pytest.raises(InputError, match="already convolved"):
        Convolved1D(Convolved1D(guess(), truth.ip()), truth.ip())
    with pytest.raises(InputError, match="not a set"):
        Convolved1D(models.Gaussian1D([1, 2], [0, 0], [1, 1], n_models=2), truth.ip())
    with pytest.raises(InputError, match="'pix' cannot be placed on an axis in 'Angstrom'"):
        Convolved1D(guess(), Profile(truth.offset * u.pix, truth.psi(truth.offset)))
    counts = models.Gaussian1D(1 * u.ct, 5500 * u.AA, 0.1 * u.AA)
    with pytest.raises(InputError, match="flux is in 'ct'"):
        fit_lines(truth.spectrum(absorption(truth)), Convolved1D(counts, truth.ip()))
