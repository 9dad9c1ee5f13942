from pathlib import Path

import asdf
import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import models
from astropy.utils.exceptions import AstropyUserWarning
from specutils.fitting import fit_lines

from specutils_ip import Profile, ProfileTable, modeling
from specutils_ip.modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D, Template1D


@pytest.fixture
def reopened(tmp_path):
    def round_trip(thing):
        asdf.AsdfFile({"thing": thing}).write_to(tmp_path / "model.asdf")
        with asdf.config_context() as config:
            config.validate_on_read = True
            with asdf.open(tmp_path / "model.asdf") as file:
                return file["thing"]

    return round_trip


def assert_same(found, model, x):
    assert type(found) is type(model)
    assert (found.name, found.param_names) == (model.name, model.param_names)
    assert (dict(found.fixed), dict(found.bounds)) == (dict(model.fixed), dict(model.bounds))
    assert found(x).unit == model(x).unit
    assert np.all(found(x) == model(x))


@pytest.mark.parametrize("unit", [1, u.km / u.s, u.pix])
def test_profile(reopened, unit):
    profile = Profile(np.arange(5.0) * unit, [0, 1, 3, 2, 0], np.full(5, 0.1))
    assert reopened(profile) == profile


def test_models_alone_and_in_a_compound(truth, reopened):
    line = EmpiricalIP1D(
        truth.profile(None), 2 * u.Jy, 5500 * u.AA, 1.1, name="line", fixed={"stretch": True}
    )
    line.x_0 = 550.01 * u.nm
    line.amplitude.bounds, line.stretch.bounds = (0, None), (None, None)
    depth = models.Voigt1D(5500 * u.AA, 2, 0.01 * u.AA, 0.05 * u.AA, bounds={"fwhm_L": (0, None)})
    inner = models.Const1D(1 * u.Jy) * (depth | models.Exponential1D(1, -1, fixed={"tau": True}))
    blurred = Convolved1D(inner, line, name="blurred")
    blurred.x_0_1 = 5500.02 * u.AA
    continuum = LocalContinuum1D(550 * u.nm, 1 * u.AA, 2, c0=3 * u.Jy, c2=5 * u.mJy, bounds={"c1": (None, 0)})
    for model in (line, blurred, continuum, continuum + blurred + line):
        assert_same(reopened(model), model, truth.x * u.AA)


def test_fitted_model_keeps_its_errors_and_the_units_it_took(truth, reopened):
    spectrum = truth.spectrum(truth.gaussian(truth.x - truth.centre, 0.03))
    inner = models.Gaussian1D(1, 5500, 0.04) * models.Const1D(1, fixed={"amplitude": True})
    fit = fit_lines(spectrum, Convolved1D(inner, truth.profile(None)), weights="unc")
    found = reopened(fit)
    assert_same(found, fit, truth.x / 10 * u.nm)
    assert found.stds["mean_0"] == fit.stds["mean_0"] > 0


def test_errors_of_parameters_survive_in_a_compound(truth, reopened):
    spectrum = truth.spectrum(1 + truth.gaussian(truth.x - truth.centre, 0.03))
    line = Convolved1D(models.Gaussian1D(1, 5500, 0.04), truth.ip())
    for fitted in (fit_lines, modeling.fit_lines):
        fit = fitted(spectrum, LocalContinuum1D(5500 * u.AA, 1 * u.AA) + line, weights="unc")
        found = reopened(fit)
        assert [getattr(found, name).std for name in fit.param_names] == list(fit.stds.stds)


def test_what_cannot_be_stored_warns(truth, reopened):
    inner = models.Gaussian1D(tied={"stddev": lambda m: m.amplitude})
    with pytest.warns(AstropyUserWarning, match="without the tie on stddev, meta"):
        reopened(Convolved1D(inner, truth.ip(), meta={"note": 1}))


def test_a_profile_stays_in_pixels(reopened):
    profile = reopened(Profile(np.arange(5.0), [0, 1, 3, 2, 0], in_pixels=True))
    assert profile.in_pixels and profile.unit is None


def test_a_table_of_unequal_profiles(truth, reopened):
    short = Profile(np.arange(5.0) * u.AA, [0, 1, 3, 2, 0], np.full(5, 0.1))
    table = ProfileTable([550, 551] * u.nm, [truth.profile(), short])
    assert reopened(table) == table


def test_models_that_the_first_release_wrote():
    with asdf.open(Path(__file__).with_name("released") / "models-1.0.0.asdf") as file:
        model = file["model"]
    offset = np.linspace(-0.2, 0.2, 9)
    exact = 2 + 0.1 * offset - 0.6 * np.exp(-0.5 * ((offset - 0.01) / 0.05) ** 2)
    assert model((5500 + offset) * u.AA).to_value(u.Jy) == pytest.approx(exact, abs=1e-5)
    assert np.all(model[1].ip.profile.error == 1e-3)


def test_a_template_through_a_varying_profile_of_free_width(truth, reopened):
    fine = np.linspace(5497, 5503, 601)
    template = Template1D(fine * u.AA, (2 + np.sin(20 * fine)) * u.Jy, 300 * u.m / u.s)
    template.amplitude.fixed, template.velocity.bounds = False, (0, None)
    table = ProfileTable([5499, 5501] * u.AA, [truth.profile(), truth.profile().shifted(0.01)])
    model = Convolved1D(template, table, free_width=True, fixed={"ip_width": True})
    model.ip_width = 1.2
    for each in (template, Template1D(fine * u.AA, fine * u.Jy), model):
        assert_same(reopened(each), each, truth.x * u.AA)
