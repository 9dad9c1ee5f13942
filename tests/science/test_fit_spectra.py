import pickle
import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Box1D, Const1D, Gaussian1D, Shift, Tabular1D
from astropy.nddata import StdDevUncertainty
from scipy.optimize import least_squares
from scipy.stats import norm
from specutils import SpectralRegion, Spectrum
from specutils.utils.wcs_utils import vac_to_air
from true_calibration import true_calibration

import specutils_ip as sip
from specutils_ip.simulate import Instrument

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
absorber = SimpleNamespace(**runpy.run_path(str(BENCHMARKS / "absorber.py")))

C, KMS = 299792.458, u.km / u.s
INSTRUMENT = Instrument(orders=(100,), n_pixels=512, descending=True, seams={255.5: 0.04})
CENTRE = INSTRUMENT.wavelength(100, 250).value
SIGMA, WINDOW, SHIFTS = 0.04, (CENTRE - 0.6, CENTRE + 0.6), [-20, 15] * KMS


def line(wavelength):
    return 1 - 0.6 * np.exp(-0.5 * ((wavelength - CENTRE) / SIGMA) ** 2)


def guess():
    return Const1D(1, fixed={"amplitude": True}) - Gaussian1D(0.5, CENTRE + 0.01, 0.05)


def frames_of(instrument, spectrum=line, seed=None):
    lights = (absorber.light(instrument, shift, spectrum, [CENTRE]) for shift in SHIFTS)
    return [absorber.exposure(instrument, seen, seed and seed + k) for k, seen in enumerate(lights)]


def miss(centre):
    return abs(centre / CENTRE - 1) * C * 1e3


@pytest.fixture(scope="module")
def calibration():
    return true_calibration(INSTRUMENT)


@pytest.fixture(scope="module")
def frames():
    return frames_of(INSTRUMENT)


@pytest.fixture(scope="module")
def fit(calibration):
    return sip.fit_spectra(calibration, frames_of(INSTRUMENT, seed=1), guess(), [WINDOW], barycentric=SHIFTS)


def test_an_absorber_with_ties_has_the_true_velocity_in_every_transition():
    instrument, shifts = absorber.INSTRUMENT, absorber.BARYCENTRIC[[0, 2]]
    exposures = [absorber.exposure(instrument, absorber.light(instrument, shift)) for shift in shifts]
    model = absorber.model()
    fit = sip.fit_spectra(
        true_calibration(instrument), exposures, model, absorber.WINDOWS, barycentric=shifts
    )
    assert np.abs(absorber.velocities(fit)[0]).max() < 0.05
    assert {piece.order for piece in fit.pieces if piece.window == 1} == {120, 119}
    assert fit.model.param_names == model.param_names and fit.model.x_0_4.std > 0
    x = absorber.CENTRES[4] + np.linspace(-0.5, 0.5, 50)
    assert fit.model(x) == pytest.approx(absorber.transmission(x), abs=2e-4)
    # Its ties are lambdas.
    assert pickle.loads(pickle.dumps(fit)).log_likelihood(fit.values) == pytest.approx(-fit.chi2 / 2)


@pytest.mark.parametrize("unit", [u.nm, u.THz])
def test_a_model_and_its_windows_may_have_any_spectral_unit(calibration, frames, unit):
    mean = ((CENTRE + 0.01) * u.AA).to(unit, u.spectral())
    model = Const1D(1) - Gaussian1D(0.5, mean, mean * 0.05 / CENTRE)
    region = SpectralRegion(*(WINDOW * u.AA).to(unit, u.spectral()))
    fit = sip.fit_spectra(calibration, frames, model, region, barycentric=SHIFTS)
    assert miss(fit.model.mean_1.quantity.to_value(u.AA, u.spectral())) < 0.2
    # The free constant would only have done what the continua do.
    assert fit.held == ["amplitude_0"] and fit.model.amplitude_1.value == pytest.approx(0.6, abs=1e-4)


def test_each_exposure_may_have_its_own_calibration(calibration, frames):
    other = replace(INSTRUMENT, fwhm=5.0, family="skewed", descending=False)
    exposures = [frames[0], frames_of(other)[1]]
    fit = sip.fit_spectra(
        [calibration, true_calibration(other)], exposures, guess(), WINDOW, barycentric=SHIFTS
    )
    assert miss(fit.model.mean_1.value) < 0.03 and fit.chi2 < 0.01
    assert fit.model.stddev_1.value == pytest.approx(SIGMA, rel=1e-4)
    spectra = [calibration.apply(frame, ascending=True) for frame in frames]
    assert miss(sip.fit_spectra(calibration, spectra, guess(), WINDOW, barycentric=SHIFTS).values[1]) < 0.03


def test_the_result_describes_its_pieces(fit):
    assert list(fit.table()["exposure"]) == [0, 1]
    assert fit.dof == fit.table()["pixels"].sum() - 3 - 2 * 2
    assert fit.chi2_red == pytest.approx(1, abs=0.35)
    for piece, shift in zip(fit.pieces, SHIFTS.value, strict=True):
        assert u.allclose(
            piece.wavelength, INSTRUMENT.wavelength(100, piece.pixel) * (1 + shift / C), rtol=1e-12
        )
        slope = absorber.CONTINUUM * np.linspace(0.9, 1.1, 512)[piece.pixel]
        assert piece.continuum.value == pytest.approx(slope, rel=5e-3)
    drawn = fit.plot().axes[1].lines[0].get_ydata()
    assert np.array_equal(drawn, fit.pieces[0].residual)


def test_the_likelihood_falls_by_a_half_at_one_standard_deviation(fit):
    likelihood = pickle.loads(pickle.dumps(fit.log_likelihood))
    for step in np.linalg.cholesky(fit.covariance).T:
        around = (likelihood(fit.values + step) + likelihood(fit.values - step)) / 2
        assert around == pytest.approx(-fit.chi2 / 2 - 0.5, abs=0.01)
    assert likelihood([0.6, CENTRE, -1]) == -np.inf


X = CENTRE + np.linspace(-0.6, 0.6, 81)
OFFSET = np.linspace(-0.5, 0.5, 501)


def blurred(blur, depth=0.6, centre=CENTRE, sigma=SIGMA):
    return depth * sigma * np.sqrt(2 * np.pi) * norm.pdf(X, centre, np.hypot(sigma, blur))


def gaussian(blur, error=None):
    return sip.Profile(OFFSET * u.AA, norm.pdf(OFFSET, 0, blur), error)


def spectrum(flux, error=0.01, axis=X * u.AA, **keywords):
    uncertainty = error and StdDevUncertainty(np.full(X.size, error))
    return Spectrum(flux * u.Jy, spectral_axis=axis, uncertainty=uncertainty, **keywords)


@pytest.mark.parametrize("error", [0.01, None])
@pytest.mark.parametrize("kind", ["absorption", "emission"])
def test_values_and_covariance_are_those_of_fitting_the_continua_too(kind, error):
    def expected(p):
        shapes, levels = (
            [blurred(blur, *p[:3]) for blur in (0.03, 0.06)],
            p[3:].reshape(2, 2) @ [X**0, X - CENTRE],
        )
        return levels * (1 - np.array(shapes)) if kind == "absorption" else levels + shapes

    true = np.array([0.6, CENTRE, SIGMA, 2, 0.3, 1, -0.1])
    data = expected(true) + 0.01 * np.random.default_rng(0).standard_normal((2, X.size))
    plain = least_squares(lambda p: (expected(true + p) - data).ravel(), 0 * true, "3-point", gtol=1e-14)
    covariance = np.linalg.inv(plain.jac.T @ plain.jac)[:3, :3] * (
        error**2 if error else 2 * plain.cost / 155
    )
    model = guess() if kind == "absorption" else guess()[1]
    spectra = [spectrum(flux, error) for flux in data]
    fit = sip.fit_spectra([gaussian(0.03), gaussian(0.06)], spectra, model, [WINDOW], kind=kind)
    assert fit.values == pytest.approx((true + plain.x)[:3], abs=1e-6)
    assert fit.errors == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_a_spectrum_in_air_with_a_profile_in_velocity_and_no_continuum():
    profile = sip.Profile(OFFSET / CENTRE * C * KMS, norm.pdf(OFFSET, 0, 0.03))
    axis = vac_to_air(X * u.AA, method="Morton2000")
    data = spectrum(blurred(0.03), axis=axis, meta={"medium": "air"})
    model = Gaussian1D(500 * u.mJy, CENTRE * u.AA, 0.05 * u.AA)
    fit = sip.fit_spectra(profile, data, model, [WINDOW], continuum=None)
    assert fit.values == pytest.approx([600, CENTRE, SIGMA], rel=1e-5) and miss(fit.values[1]) < 0.05


FINE = CENTRE + np.arange(-2, 2, 0.002)


@pytest.mark.parametrize(
    "template", [sip.Template1D(FINE, line(FINE + 0.01)), Shift(0) | Tabular1D(FINE, line(FINE + 0.01))]
)
def test_a_template_and_a_width_for_each_exposure(template):
    spectra = [spectrum(3 * (1 - blurred(blur))) for blur in (0.024, 0.045)]
    fit = sip.fit_spectra(gaussian(0.03), spectra, template, [WINDOW], free_width="exposure")
    assert fit.names[1:] == ["ip_width_0", "ip_width_1"]
    assert fit.values[1:] == pytest.approx([0.8, 1.5], abs=1e-3)
    assert fit.model(X) == pytest.approx(line(X), abs=1e-3)


def test_the_edges_of_a_box_have_the_right_errors():
    def expected(p):
        return p[0] * (norm.cdf(X, p[1] - p[2] / 2, 0.03) - norm.cdf(X, p[1] + p[2] / 2, 0.03))

    true = np.array([1, CENTRE, 0.3])
    slopes = np.array([expected(true + step) - expected(true - step) for step in 1e-5 * np.eye(3)]) / 2e-5
    box = Box1D(0.8, CENTRE + 0.02, 0.25)
    fit = sip.fit_spectra(gaussian(0.03), spectrum(expected(true)), box, [WINDOW], continuum=None)
    assert fit.values == pytest.approx(true, abs=1e-6)
    assert fit.errors == pytest.approx(0.01 * np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T))), rel=1e-3)


def test_a_weak_box_that_is_tied_to_a_strong_one_in_another_window_has_the_right_errors():
    def expected(p):
        boxes = zip(p[[0, 3]], p[1] + np.array([-0.3, 0.3]), p[[2, 4]], strict=True)
        return sum(a * (norm.cdf(X, at - w / 2, 0.03) - norm.cdf(X, at + w / 2, 0.03)) for a, at, w in boxes)

    true = np.array([1, CENTRE, 0.2, 0.05, 0.15])
    slopes = np.array([expected(true + step) - expected(true - step) for step in 1e-5 * np.eye(5)]) / 2e-5
    boxes = Box1D(0.8, CENTRE - 0.29, 0.25) + Box1D(0.04, 0, 0.2, tied={"x_0": lambda m: m.x_0_0 + 0.6})
    windows = [(CENTRE - 1, CENTRE + 0.001), (CENTRE + 0.002, CENTRE + 1)]
    fit = sip.fit_spectra(gaussian(0.03), spectrum(expected(true)), boxes, windows, continuum=None)
    assert fit.values == pytest.approx(true - [0, 0.3, 0, 0, 0], abs=1e-6)
    assert fit.errors == pytest.approx(0.01 * np.sqrt(np.diag(np.linalg.inv(slopes @ slopes.T))), rel=1e-3)


def test_cosmic_rays_are_clipped_as_if_they_were_masked(calibration, fit):
    hit, masked = [], []
    for frame, piece in zip(frames_of(INSTRUMENT, seed=1), fit.pieces, strict=True):
        bad = np.isin(np.arange(512), piece.pixel[[3, 33]])
        hit.append(frame.replace(flux=frame.flux + 2e6 * bad, uncertainty=frame.uncertainty))
        masked.append(frame.replace(mask=bad))
    clipped = sip.fit_spectra(calibration, hit, guess(), [WINDOW], barycentric=SHIFTS, clip=5)
    clean = sip.fit_spectra(calibration, masked, guess(), [WINDOW], barycentric=SHIFTS)
    assert [np.flatnonzero(piece.clipped).tolist() for piece in clipped.pieces] == [[3, 33]] * 2
    assert clipped.values == pytest.approx(clean.values, abs=1e-7)
    assert (clipped.dof, clipped.log_likelihood(clean.values)) == (clean.dof, pytest.approx(-clean.chi2 / 2))


def test_a_solutions_error_does_not_average_down_over_exposures_that_share_it(calibration, frames):
    solutions = {100: replace(calibration.solutions[100], error=np.full(257, 0.01), freedom=2.0)}
    known = replace(
        calibration, solutions=solutions, seams=(), seam_widths=(), settings=sip.Settings(seams=())
    )
    drifted, shifts = known.shifted(0.001 * u.m / u.s), np.tile(SHIFTS, 2)
    fit = sip.fit_spectra(
        [known, known, drifted, drifted],
        frames * 2,
        guess(),
        [WINDOW],
        barycentric=shifts,
        calibration_errors=True,
    )
    plain = sip.fit_spectra(known, frames * 2, guess(), [WINDOW], barycentric=shifts)
    added = np.sqrt(fit.model.mean_1.std**2 - plain.model.mean_1.std**2)
    assert added / CENTRE * C * 1e3 == pytest.approx(0.01 * 820, rel=0.02)


def test_the_error_of_a_profile_gives_the_scatter_of_fits_through_noisy_profiles():
    random, error, data = (
        np.random.default_rng(2),
        0.02 * norm.pdf(OFFSET, 0, 0.03),
        spectrum(1 - blurred(0.03)),
    )
    stated = sip.fit_spectra(gaussian(0.03, error), data, guess(), [WINDOW], calibration_errors=True)
    # Smooth noise, whose correlation falls to a half in about a third of the profile's FWHM.
    smoothing = norm.pdf(OFFSET[:, None], OFFSET, 0.014)
    smoothing /= np.linalg.norm(smoothing, axis=1, keepdims=True)
    draws = []
    for _ in range(30):
        noisy = sip.Profile(
            OFFSET * u.AA, norm.pdf(OFFSET, 0, 0.03) + error * (smoothing @ random.normal(size=501))
        )
        draws.append(sip.fit_spectra(noisy, data, stated.model, [WINDOW]).values)
    assert np.sqrt(np.diag(stated.calibration_covariance)) == pytest.approx(np.std(draws, axis=0), rel=0.4)


def test_overlapping_windows_count_each_pixel_once(calibration, fit):
    windows = [(WINDOW[0], CENTRE + 0.1), (WINDOW[1], CENTRE - 0.1)]
    joined = sip.fit_spectra(calibration, frames_of(INSTRUMENT, seed=1), guess(), windows, barycentric=SHIFTS)
    assert (joined.dof, joined.chi2) == (fit.dof, pytest.approx(fit.chi2))


def test_extrapolated_pixels_are_used_only_on_request(calibration, frames):
    short = replace(
        calibration, solutions={100: replace(calibration.solutions[100], coverage=(400.0, 500.0))}
    )
    with pytest.raises(sip.InputError, match="extrapolate=True"):
        sip.fit_spectra(short, frames, guess(), [WINDOW], barycentric=SHIFTS)
    assert (
        miss(
            sip.fit_spectra(short, frames, guess(), [WINDOW], barycentric=SHIFTS, extrapolate=True).values[1]
        )
        < 0.03
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"windows": [WINDOW, (4000, 4001)]}, "good pixels from 4000"),
        ({"windows": [CENTRE]}, "list of"),
        ({"windows": [(1 * KMS, 2 * KMS)]}, "must be wavelengths"),
        ({"windows": []}, "at least one"),
        ({"barycentric": [1, 2, 3] * KMS}, "each of the 2 exposures"),
        ({"barycentric": [-20, 15]}, "with its unit"),
        ({"model": Const1D(1) - Gaussian1D(0.5, CENTRE / 10, 0.005)}, "no feature in any window"),
        ({"model": sip.Convolved1D(guess(), gaussian(0.03))}, "already convolved"),
        ({"model": Gaussian1D(1, 0 * KMS, 1 * KMS)}, "must be wavelengths"),
        ({"model": sip.Template1D(X, line(X))}, "whole width beyond the data"),
        ({"calibration": gaussian(0.03)}, "needs a Calibration"),
        ({"calibration": "night.asdf"}, "Expected a Calibration"),
        ({"frames": [spectrum(X)] * 2}, "must have its order"),
        (
            {"calibration": sip.Profile(OFFSET, 1 + 0 * OFFSET), "frames": [spectrum(X)] * 2},
            "with_dispersion",
        ),
        ({"calibration": gaussian(0.03), "frames": [spectrum(X), spectrum(X, None)]}, "Only some"),
        ({"continuum": -1}, "whole number"),
        ({"free_width": "order"}, "must be one of"),
    ],
)
def test_refusals_name_the_cause(calibration, frames, changes, cause):
    given = {
        "calibration": calibration,
        "frames": frames,
        "model": guess(),
        "windows": [WINDOW],
        "barycentric": SHIFTS,
    }
    with pytest.raises(sip.InputError, match=cause):
        sip.fit_spectra(**given | changes)


def test_the_solar_atlas_fits_ganymede(real_data, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    benchmark = runpy.run_path(str(BENCHMARKS / "spectra.py"))
    fit, scatter = benchmark["solar_fit"](real_data, benchmark["gaussian_profile"](), 3)
    assert scatter < 0.004
    # HARPS resolves about 115 000, or 2.6 km/s.
    assert fit.values[1] == pytest.approx(1, abs=0.15)
