"""Tables, models without derivatives, arrays of parameters, late ties and missing units."""

import copy
import pickle

import astropy.units as u
import numpy as np
import pytest
import specutils.fitting
from astropy.modeling import Fittable1DModel, Model, Parameter, custom_model, models
from scipy.interpolate import BSpline

from specutils_ip import CalibrationWarning, Convolved1D, InputError, Profile, Template1D, fit_lines

FITTERS = [fit_lines, specutils.fitting.fit_lines]
FINE = np.linspace(5498, 5502, 2001)
C = 299792.458


def dip(x, centre=5500.0, depth=0.5):
    return 1 - depth * np.exp(-0.5 * ((x - centre) / 0.03) ** 2)


def absorbed(truth, unit=u.AA):
    return truth.spectrum(3 * (1 - 0.5 * truth.gaussian(truth.x - truth.centre, 0.03)), unit)


class NotForFitters(Model):
    n_inputs = n_outputs = 1
    centre = Parameter(default=5500.0)

    @staticmethod
    def evaluate(x, centre):
        return dip(x, centre)


class Transformed(Fittable1DModel):
    centre = Parameter(default=5500.0, setter=lambda value: value / 10, getter=lambda value: value * 10)

    @staticmethod
    def evaluate(x, centre):
        return dip(x, 10 * centre)


class Lines(Fittable1DModel):
    standard_broadcasting = False
    depths = Parameter(default=[0.3, 0.3])
    centres = Parameter(default=[5499.8, 5500.2])

    @staticmethod
    def evaluate(x, depths, centres):
        return 1 + sum(dip(x, c, d) - 1 for d, c in zip(np.ravel(depths), np.ravel(centres), strict=True))


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize(
    ("model", "centre"),
    [
        (models.Shift(0) | models.Tabular1D(FINE, dip(FINE)), lambda p: 5500 - p),
        (NotForFitters(), lambda p: p),
        (Transformed(), lambda p: p),
        (custom_model(lambda x, centre=5500.0: dip(x, centre))(), lambda p: p),
        (Template1D(FINE, dip(FINE), fixed={"amplitude": True}), lambda p: 5500 * (1 + p / C)),
        (Template1D(FINE[::-1] / 10 * u.nm, dip(FINE)[::-1], 5 * u.m / u.s), lambda p: 5500 * (1 + p / C)),
    ],
    ids=["table", "no fit_deriv", "setter", "custom", "bare template", "template"],
)
def test_the_centre_of_any_model_is_found(truth, fitter, model, centre):
    guess = models.Const1D(2 * u.Jy) * Convolved1D(model, truth.ip())
    if fitter is not fit_lines:
        # specutils gives each factor of a product the data's unit.
        guess = Convolved1D(models.Const1D(2) * model, truth.ip())
    fit = fitter(absorbed(truth), guess, weights="unc")
    assert centre(fit.parameters[-1]) == pytest.approx(truth.centre, abs=3e-6)
    assert fit(truth.x * u.AA).to_value(u.Jy) == pytest.approx(absorbed(truth).flux.value, abs=1e-3)


def test_a_shift_and_a_table_in_different_units(truth):
    model = models.Shift(-0.0123 * u.AA) | models.Tabular1D(FINE / 10 * u.nm, dip(FINE) * u.Jy)
    found = Convolved1D(model, truth.ip())(truth.x * u.AA)
    assert found.to_value(u.Jy) == pytest.approx(absorbed(truth).flux.value / 3, abs=1e-4)


def test_a_line_on_a_black_body(truth):
    body = models.BlackBody(5000 * u.K)
    line = models.Const1D(1) - models.Gaussian1D(0.5, truth.centre * u.AA, 0.03 * u.AA)
    found = Convolved1D(body * line, truth.ip())(truth.x * u.AA) / body(truth.x * u.AA)
    assert found.to_value(u.one) == pytest.approx(absorbed(truth).flux.value / 3, abs=1e-5)


def test_a_spline_follows_its_coefficients(truth):
    knots = np.r_[[5498.0] * 4, 5500.0, [5502.0] * 4]
    coefficients = np.array([1.0, 2, 3, 2, 1, 0, 0, 0, 0])
    model = Convolved1D(models.Spline1D(knots=knots, coeffs=coefficients, degree=3), truth.ip())
    exact = BSpline(knots, coefficients, 3)(truth.x[:, None] - truth.offset) @ truth.psi(truth.offset)
    assert model(truth.x) == pytest.approx(exact * 0.00125, rel=1e-7)
    doubled = model.evaluate(truth.x, *knots, *(2 * coefficients))
    assert doubled == pytest.approx(2 * exact * 0.00125, rel=1e-7)


@pytest.mark.parametrize("table", [models.Shift(0) | models.Tabular1D(FINE, FINE), Template1D(FINE, FINE)])
def test_a_table_that_is_too_short_is_refused(truth, table):
    spectrum = absorbed(truth)
    spectrum.shift_spectrum_to(redshift=2.5e-4)
    with pytest.raises(InputError, match="whole width beyond the data"):
        fit_lines(spectrum, Convolved1D(table, truth.ip()))


@pytest.mark.parametrize(
    ("wavelength", "flux", "cause"),
    [
        (FINE, FINE[1:], "one length"),
        (FINE[:3], FINE[:3], "at least 4"),
        (FINE, np.where(FINE > 5501, np.nan, 1), "finite"),
        (FINE, np.ma.array(FINE, mask=FINE > 5501), "masked"),
        (np.roll(FINE, 1), FINE, "steadily"),
    ],
)
def test_a_template_names_what_is_wrong(wavelength, flux, cause):
    with pytest.raises(InputError, match=f"A template.*{cause}"):
        Template1D(wavelength, flux)


def test_arrays_that_a_model_uses_whole_are_fitted_element_by_element(truth):
    lines = 0.5 * truth.gaussian(truth.x - 5499.81, 0.03) + 0.2 * truth.gaussian(truth.x - 5500.22, 0.03)
    fit = fit_lines(
        truth.spectrum(3 * (1 - lines)), models.Const1D(2 * u.Jy) * Convolved1D(Lines(), truth.ip())
    )
    assert fit.parameters == pytest.approx([3, 0.5, 0.2, 5499.81, 5500.22], abs=1e-6)
    assert fit.stds.param_names[1:3] == ["depths_1[0]", "depths_1[1]"]
    assert fit.centres_1.std[1] / fit.centres_1.std[0] == pytest.approx(2.5, rel=0.1)
    assert fit[1](truth.x * u.AA).value == pytest.approx(1 - lines, abs=1e-6)


def test_arrays_that_broadcast_give_a_spectrum_each_and_are_not_fitted(truth):
    model = Convolved1D(models.Gaussian1D([[1], [2]], truth.centre, [[0.03], [0.01]]), truth.ip())
    exact = [truth.gaussian(truth.x - truth.centre, 0.03), 2 * truth.gaussian(truth.x - truth.centre, 0.01)]
    np.testing.assert_allclose(model(truth.x), exact, atol=1e-6)
    with pytest.raises(InputError, match="several at once"):
        fit_lines(absorbed(truth), model)
    single = models.Const1D([2.0]) + Convolved1D(models.Gaussian1D([-1], [5500], 0.04), truth.ip())
    assert truth.miss(fit_lines(absorbed(truth), single).mean_1) < 1


def half(model):
    return model.amplitude_0 / 2


def half_in_the_compound(model):
    return model.amplitude_0_1 / 2


def a_third_of_the_level(model):
    return model.amplitude_0 / 3


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize(
    ("where", "joined", "tie"),
    [
        ("keyword", False, half),
        ("model", False, half),
        ("model", True, half),
        ("wrapper", False, half),
        ("wrapper", False, half_in_the_compound),
        ("compound", True, half_in_the_compound),
        ("compound", True, a_third_of_the_level),
    ],
)
def test_a_tie_reads_the_model_through_which_it_was_set(truth, fitter, where, joined, tie):
    pair = models.Gaussian1D(1.5, 5499.81, 0.04) + models.Gaussian1D(1, 5500.2, 0.04)
    lines = Convolved1D(pair, truth.ip(), tied={"amplitude_1": tie} if where == "keyword" else {})
    whole = models.Const1D(2) + lines if joined else None
    if where == "compound":
        whole.amplitude_1_1.tied = tie
    elif where != "keyword":
        (lines.model if where == "model" else lines).amplitude_1.tied = tie
    whole = pickle.loads(pickle.dumps(copy.deepcopy(whole if joined else models.Const1D(2) + lines)))
    data = 3 + 2 * truth.gaussian(truth.x - 5499.8, 0.03) + truth.gaussian(truth.x - 5500.2, 0.03)
    fit = fitter(truth.spectrum(data), whole, weights="unc")
    assert fit.parameters == pytest.approx([3, 2, 5499.8, 0.03, 1, 5500.2, 0.03], abs=2e-5)
    assert "amplitude_1_1" not in fit.stds.param_names


@pytest.mark.parametrize("fitter", FITTERS)
@pytest.mark.parametrize(
    "model",
    [
        models.Gaussian1D(550, 5500, 0.03) + models.Linear1D(1e-3, 1),
        models.Shift(0) | models.Tabular1D(FINE, dip(FINE)),
        custom_model(lambda x, z=1.0: dip(x, 2750 * (1 + z)))(),
    ],
    ids=["centre", "table", "redshift"],
)
def test_a_bare_model_that_cannot_be_in_the_unit_of_its_profile_is_refused(truth, fitter, model):
    blurred = Convolved1D(model, truth.profile(u.nm))
    with pytest.raises(InputError, match="only fit the data in 'Angstrom'"):
        fitter(absorbed(truth), blurred)


def test_bare_wavelengths_that_are_read_as_velocities_warn(truth):
    profile = Profile(truth.offset / 5500 * C * u.km / u.s, truth.psi(truth.offset))
    with pytest.warns(CalibrationWarning, match="read in 'km / s'"):
        Convolved1D(models.Gaussian1D(1, 5500, 0.03), profile)(truth.x)


def test_a_first_look_far_from_the_line_does_not_settle_how_a_model_is_evaluated(truth):
    model = Convolved1D(Transformed(truth.centre), truth.ip())
    assert model(truth.x + 100) == pytest.approx(1)
    assert model(truth.x) == pytest.approx(absorbed(truth).flux.value / 3, abs=1e-6)


def test_a_bare_model_in_the_unit_of_its_profile_may_be_anywhere(truth):
    blurred = Convolved1D(models.Const1D(1) - models.Gaussian1D(0.5, 400, 0.003), truth.profile(u.nm))
    blurred.bare_units = u.nm, None
    assert blurred(truth.x * u.AA) == pytest.approx(1)


@pytest.mark.parametrize("error", [0.01, None])
def test_clipping_finds_the_cosmic_rays_and_nothing_else(truth, error):
    flux = absorbed(truth).flux.value + 0.01 * np.random.default_rng(3).standard_normal(61)
    flux[[4, 28, 29]] += [0.2, 300, 2]
    spectrum = truth.spectrum(flux, mask=np.arange(61) == 0)
    masked = truth.spectrum(flux, mask=np.isin(np.arange(61), [0, 4, 28, 29]))
    if error is None:
        spectrum.uncertainty = masked.uncertainty = None
    guess = models.Const1D(2.5) + Convolved1D(models.Gaussian1D(-1, 5499.98, 0.05), truth.ip())
    fit, clean = fit_lines(spectrum, guess, clip=5, get_fit_info=True), fit_lines(masked, guess)
    assert fit.meta["fit_info"].clipped.tolist() == [4, 28, 29]
    assert fit.parameters == pytest.approx(clean.parameters, abs=1e-6)
    assert fit.mean_1.std == pytest.approx(clean.mean_1.std, rel=1e-4)


def test_clipping_a_line_that_the_model_lacks_warns(truth):
    with pytest.warns(CalibrationWarning, match="were clipped"):
        fit_lines(absorbed(truth), models.Const1D(3), clip=5)
    with pytest.raises(InputError, match="clip must be"):
        fit_lines(absorbed(truth), models.Const1D(3), clip=True)
