import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import custom_model, fitting, models
from astropy.nddata import InverseVariance, StdDevUncertainty, UnknownUncertainty, VarianceUncertainty
from scipy.optimize import least_squares
from scipy.special import voigt_profile
from specutils import SpectralRegion, Spectrum

from specutils_ip import CalibrationWarning, InputError
from specutils_ip.modeling import Convolved1D, EmpiricalIP1D, LocalContinuum1D, fit_lines

NOISE = 0.01 * np.random.default_rng(4).standard_normal(61)


def reference(function, start, data):
    """An independent fit of a closed form whose parameters are all of order one."""
    fit = least_squares(
        lambda p: (function(*p) - data) / 0.01, start, "3-point", ftol=1e-15, xtol=1e-15, gtol=1e-15
    )
    return fit.x, np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))


def line(truth, scale=1.0, unit=u.Jy):
    return Convolved1D(models.Gaussian1D(-0.4 * scale * unit, 5500 * u.AA, 0.04 * u.AA), truth.ip())


def guess(truth, scale=1.0):
    return models.Const1D(0.9 * scale * u.Jy) + line(truth, scale)


@pytest.fixture(scope="module")
def data(truth):
    return 1 - 0.6 * truth.gaussian(truth.x - truth.centre, 0.03) + NOISE


@pytest.fixture(scope="module")
def expected(truth, data):
    return reference(
        lambda c, a, m, s: c + a * truth.gaussian(truth.x - 5500 - m, s), [1, -0.6, 0, 0.03], data
    )


def assert_agrees(fit, expected, errors=True):
    values, deviations = expected
    assert abs(fit.mean_1.quantity.to_value(u.AA) - 5500 - values[2]) < 2e-8  # 0.1 cm/s
    if errors:
        assert fit.stds["mean_1"] * fit.mean_1.unit.to(u.AA) == pytest.approx(deviations[2], rel=1e-4)


@pytest.mark.parametrize("scale", [1e-17, 1, 1e12])
@pytest.mark.parametrize("weighted", [True, False])
def test_result_does_not_depend_on_the_scale_of_the_flux(truth, data, expected, scale, weighted):
    spectrum = truth.spectrum(scale * data, error=scale * 0.01)
    if not weighted:
        spectrum.uncertainty = None
    fit = fit_lines(spectrum, guess(truth, scale), get_fit_info=True)
    assert_agrees(fit, expected, errors=weighted)
    scatter = 1 if weighted else np.sqrt(fit.meta["fit_info"].chi2_red) / (0.01 * scale)
    np.testing.assert_allclose(fit.stds.stds, expected[1] * [scale, scale, 1, 1] * scatter, rtol=1e-4)


@pytest.mark.parametrize(
    "uncertainty",
    [
        StdDevUncertainty(np.full(61, 10.0) * u.mJy),
        VarianceUncertainty(np.full(61, 100.0) * u.mJy**2),
        InverseVariance(np.full(61, 1e4)),
    ],
)
def test_uncertainty_is_converted(truth, data, expected, uncertainty):
    spectrum = Spectrum(data * u.Jy, spectral_axis=truth.x * u.AA, uncertainty=uncertainty)
    assert_agrees(fit_lines(spectrum, guess(truth)), expected)


@pytest.mark.parametrize(
    "options",
    [
        {"weights": np.full(61, 0.1) / u.mJy},
        {"estimate_jacobian": True},
        {"fitter": fitting.TRFLSQFitter(), "acc": 1e-3},
    ],
)
def test_options_reach_the_same_minimum(truth, data, expected, options):
    assert_agrees(fit_lines(truth.spectrum(data), guess(truth), **options), expected)


@pytest.mark.parametrize("axis", [u.nm, u.THz, u.km / u.s])
def test_other_axes_and_flux_units(truth, data, expected, axis):
    spectrum = truth.spectrum(data, velocity_convention="optical", rest_value=5500 * u.AA)
    model = models.Const1D(0.9) + line(truth, 1000, u.mJy)
    assert_agrees(fit_lines(spectrum.with_spectral_axis_unit(axis), model), expected)


def test_every_way_to_leave_pixels_out_agrees(truth, data):
    kept = slice(10, 51)
    values, errors = reference(
        lambda c, a, m, s: c + a * truth.gaussian(truth.x[kept] - 5500 - m, s), [1, -0.6, 0, 0.03], data[kept]
    )
    mask = np.ones(61, dtype=int)
    mask[kept] = 0
    spoilt = truth.spectrum(data + 5 * mask)
    low, high = 5499.695 * u.AA, 5500.305 * u.AA
    outside = [SpectralRegion(5000 * u.AA, low), SpectralRegion(high, 6000 * u.AA)]
    fits = [
        fit_lines(truth.spectrum(data + 5 * mask, mask=4 * mask), guess(truth)),
        fit_lines(truth.spectrum(np.where(mask, np.nan, data), mask=np.zeros(61, bool)), guess(truth)),
        fit_lines(spoilt, guess(truth), exclude_regions=outside, weights=np.full(61, 100.0)),
    ]
    windows = [
        (low, high),
        [549.9695, 550.0305] * u.nm,
        SpectralRegion(low, high),
        0.305 * u.AA,
        16.6 * u.km / u.s,
    ]
    fits += fit_lines(spoilt, [guess(truth)] * len(windows), window=windows)
    for fit in fits:
        assert_agrees(fit, (values, errors))


@pytest.mark.parametrize("step", [0.2, 0.2 * u.AA])
@pytest.mark.parametrize("inside", [True, False])
def test_tied_doublet_has_the_right_centre_and_error(truth, step, inside):
    def exact(a, m):
        return a * (truth.gaussian(truth.x - 5500 - m, 0.03) + truth.gaussian(truth.x - 5500.2 - m, 0.03) / 2)

    data = exact(1, 0.01) + NOISE
    values, errors = reference(exact, [1, 0], data)
    parts = [models.Gaussian1D(1 * u.Jy, 5500 * u.AA, 0.03 * u.AA, fixed={"stddev": True}) for _ in range(2)]
    parts[1].mean.tied = lambda m: m.mean_0 + step
    parts[1].amplitude.tied = lambda m: m.amplitude_0 / 2
    model = Convolved1D(parts[0] + parts[1], truth.ip())
    if not inside:
        ties, parts[1].mean.tied, parts[1].amplitude.tied = dict(parts[1].tied), False, False
        model = Convolved1D(parts[0], truth.ip()) + Convolved1D(parts[1], truth.ip(), tied=ties)
    fit = fit_lines(truth.spectrum(data), model)
    assert fit.mean_0.value - 5500 == pytest.approx(values[1], abs=2e-8)
    np.testing.assert_allclose(fit.stds.stds, errors, rtol=1e-4)
    assert fit.amplitude_1.std == pytest.approx(errors[0] / 2, rel=1e-4)


@pytest.mark.parametrize(
    "continuum", [models.Polynomial1D(2, c0=1), LocalContinuum1D(5500 * u.AA, 0.5 * u.AA, 2)]
)
def test_quadratic_continuum_keeps_the_errors(truth, data, continuum):
    t = truth.x - 5500
    curved = data + 0.1 * t - 0.2 * t**2
    values, errors = reference(
        lambda c, a, m, s, c1, c2: c + c1 * t + c2 * t**2 + a * truth.gaussian(t - m, s),
        [1, -0.6, 0, 0.03, 0, 0],
        curved,
    )
    fit = fit_lines(truth.spectrum(curved), continuum + line(truth))
    assert_agrees(fit, (values, errors))
    assert fit.stds["stddev_1"] == pytest.approx(errors[3], rel=1e-4)


def test_product_has_errors_and_the_unit_of_the_data(truth):
    t = truth.x - 5500

    def exact(c0, c1, a, m, s):
        return (c0 + c1 * t) * (1 + a * truth.gaussian(t - m, s))

    data = exact(2, 0.5, -0.6, 0.01, 0.03) + NOISE
    values, errors = reference(exact, [2, 0.5, -0.6, 0.01, 0.03], data)
    transmission = models.Const1D(1, fixed={"amplitude": True}) + models.Gaussian1D(-0.4, 5500, 0.04)
    fit = fit_lines(truth.spectrum(data), LocalContinuum1D(5500, 1) * Convolved1D(transmission, truth.ip()))
    np.testing.assert_allclose(fit.stds.stds, errors, rtol=1e-4)
    np.testing.assert_allclose(fit(truth.x / 10 * u.nm).to_value(u.Jy), exact(*values), atol=1e-6)


def test_bounds_stay_in_their_parameters_unit(truth, data):
    stock = models.Gaussian1D(-0.4 * u.Jy, 550 * u.nm, 0.003 * u.nm, bounds={"stddev": (0.001, 0.004)})
    fit = fit_lines(truth.spectrum(data), models.Const1D(1 * u.Jy) + stock, get_fit_info=True)
    assert u.isclose(fit.stddev_1.quantity, 0.04 * u.AA)
    assert fit.meta["fit_info"].at_bound == ["stddev_1"]


def test_bare_stock_models_are_fitted_and_take_quantities(truth):
    t = truth.x - 5500
    data = 1 + 0.3 * t + np.exp(-0.5 * ((t - 0.01) / 0.05) ** 2)
    slope = custom_model(lambda x, level=1.0, slope=0.0: level + slope * (x - 5500))()
    shifted = models.Shift(-5500, fixed={"offset": True}) | models.Polynomial1D(1)
    domain = (5499, 5501)
    for continuum in (
        slope,
        shifted,
        models.Polynomial1D(1, domain=domain),
        models.Chebyshev1D(1, domain=domain),
    ):
        fit = fit_lines(truth.spectrum(data), models.Gaussian1D(0.8, 5500, 0.04) + continuum)
        assert fit.mean_0.value == pytest.approx(5500.01, abs=1e-9)
        np.testing.assert_allclose(fit(truth.x / 10 * u.nm).to_value(u.Jy), data, atol=1e-8)


def test_unconverged_and_undetermined_fits_warn(truth, data):
    with pytest.warns(CalibrationWarning, match="did not converge"):
        fit_lines(truth.spectrum(data), guess(truth), maxiter=2)
    with pytest.warns(CalibrationWarning, match="do not determine amplitude_0, amplitude_2"):
        fit = fit_lines(truth.spectrum(data), guess(truth) + models.Const1D(0.1 * u.Jy))
    assert np.isinf(fit.stds["amplitude_0"]) and np.isfinite(fit.stds["mean_1"])


def test_axis_that_was_once_float32_warns_but_round_numbers_do_not(truth, data):
    cast = Spectrum(data * u.Jy, spectral_axis=truth.x.astype("f4").astype("f8") * u.AA)
    with pytest.warns(CalibrationWarning, match="rounded to float32.* 0.02 pixels"):
        fit_lines(cast, guess(truth))
    gapped = np.delete(5500 + np.arange(-30, 31) / 64, 40)
    exact = Spectrum((1 - truth.gaussian(gapped - truth.centre, 0.03)) * u.Jy, spectral_axis=gapped * u.AA)
    assert truth.miss(fit_lines(exact, guess(truth)).mean_1) < 0.1


def test_saturated_voigt_line_is_followed_to_its_minimum(truth):
    # From this guess, scipy's unscaled trust region stalls at an optical depth of 5.9 and reports success.
    fine = np.arange(-1.2, 1.2, 0.001)
    depth = 8 * np.pi * 0.005 * voigt_profile(fine, 0.04 / np.sqrt(8 * np.log(2)), 0.005)
    data = 0.001 * truth.psi(truth.x[:, None] - truth.centre - fine) @ np.exp(-depth)
    absorb = models.Exponential1D(1, -1, fixed={"amplitude": True, "tau": True})
    model = Convolved1D(models.Const1D(1) * (models.Voigt1D(5500, 5, 0.01, 0.04) | absorb), truth.ip())
    fit = fit_lines(truth.spectrum(data), model)
    assert fit.x_0_1.value == pytest.approx(truth.centre, abs=2e-8)
    np.testing.assert_allclose(fit.parameters[2:5], [8, 0.01, 0.04], rtol=1e-5)


def test_refusals_name_the_cause(truth, data):
    spectrum, model = truth.spectrum(data), guess(truth)
    single = Spectrum(data * u.Jy, spectral_axis=truth.x.astype("f4") * u.AA)
    limits = [5499.8 * u.AA, 5500.2 * u.AA]
    pixels = EmpiricalIP1D(truth.profile(None), 1, 30 * u.pix)
    unknown = UnknownUncertainty(np.full(61, 0.01))
    cases = {
        "float32": (single, model, {}),
        "uncertainty of zero": (truth.spectrum(data, error=0.0), model, {}),
        "zero or less": (truth.spectrum(data, error=np.where(truth.x == 5500, -1, 0.01)), model, {}),
        "type 'unknown'": (Spectrum(data * u.Jy, truth.x * u.AA, uncertainty=unknown), model, {}),
        "no uncertainty": (Spectrum(data * u.Jy, spectral_axis=truth.x * u.AA), model, {"weights": "unc"}),
        "one window for each model": (spectrum, model, {"window": limits}),
        "a position, not a width": (spectrum, [model, model], {"window": limits}),
        "with units": (spectrum, model, {"window": 0.2}),
        "too few": (spectrum, model, {"window": 0.02 * u.AA}),
        "Polynomial1D cannot take units": (
            spectrum,
            models.Polynomial1D(1, domain=(5499, 5501)) + line(truth),
            {},
        ),
        "lost to rounding": (spectrum, models.Polynomial1D(4) + line(truth), {}),
        "does not convert to 'pix'": (spectrum, pixels, {}),
        "flux is in 'ct'": (spectrum, line(truth, unit=u.ct), {}),
        "inside Convolved1D": (spectrum, models.Shift(0 * u.AA) | line(truth), {}),
        "least-squares": (spectrum, model, {"fitter": fitting.FittingWithOutlierRemoval(None, None)}),
    }
    for message, (given, guessed, options) in cases.items():
        with pytest.raises(InputError, match=message):
            fit_lines(given, guessed, **options)
