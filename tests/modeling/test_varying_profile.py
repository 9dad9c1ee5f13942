"""Profiles that change with wavelength, or whose width is free."""

import astropy.units as u
import numpy as np
import pytest
import specutils.fitting
from astropy.modeling.models import Const1D, Gaussian1D
from scipy.stats import norm
from true_calibration import true_calibration

from specutils_ip import Convolved1D, InputError, Profile, ProfileTable, Template1D, fit_lines
from specutils_ip.simulate import Instrument

C = 299792.458
PLACES, SIGMAS, MEANS = np.array([5499.0, 5500.1, 5500.6]), [0.03, 0.05, 0.04], [0.0, 0.004, -0.003]


def table(unit=u.AA):
    offset = np.linspace(-0.4, 0.4, 401)
    per_angstrom = C / PLACES * u.km / u.s if unit == u.km / u.s else np.ones(3) * u.AA
    shapes = zip(per_angstrom, MEANS, SIGMAS, [1, 7, 2], strict=True)
    return ProfileTable(
        PLACES * u.AA, [Profile((offset * k).to(unit), a * norm.pdf(offset, m, s)) for k, m, s, a in shapes]
    )


@pytest.mark.parametrize("offsets", [u.AA, u.nm, u.km / u.s])
@pytest.mark.parametrize("axis", [u.AA, u.THz])
def test_each_wavelength_is_spread_with_its_own_profile(offsets, axis):
    x, fine = np.linspace(5499.5, 5501.2, 60), np.arange(5498.5, 5502, 5e-4)
    shares = [np.interp(fine, PLACES, row) for row in np.eye(3)]
    spread = sum(w * norm.pdf(x[:, None] - fine, m, s) for w, m, s in zip(shares, MEANS, SIGMAS, strict=True))
    centres = np.array([5499.8, 5500.12, 5500.9])
    exact = spread @ np.exp(-0.5 * ((fine[:, None] - centres) / 0.01) ** 2).sum(axis=1) / spread.sum(axis=1)
    means = (centres * u.AA).to(axis, u.spectral())
    first, *others = (Gaussian1D(1, mean, mean * 0.01 / at) for mean, at in zip(means, centres, strict=True))
    assert Convolved1D(sum(others, first), table(offsets))(x * u.AA) == pytest.approx(exact, abs=5e-5)


@pytest.mark.parametrize("descending", [False, True])
def test_one_model_of_a_whole_order_is_the_simulators_star(descending):
    instrument = Instrument(orders=(100,), n_pixels=1024, descending=descending)
    calibration, centres = true_calibration(instrument), instrument.star_lines()["wavelength"]
    spectrum = calibration.apply(instrument.star_frame(noise=False), ascending=True)[0]
    star = Const1D(2e5 * u.electron)
    for centre in centres:
        star += Gaussian1D(-1.2e5 * u.electron, centre, centre * 2.5 / C)
    found = Convolved1D(star, calibration.ip(100))(u.Quantity(spectrum.spectral_axis))
    assert u.allclose(found, spectrum.flux, atol=2e5 * 5e-5 * u.electron)

    for centre in centres[[0, -1]]:
        line = Gaussian1D(-1e5 * u.electron, centre + 0.01 * u.AA, 0.06 * u.AA)
        guess = Const1D(2e5 * u.electron) + Convolved1D(line, calibration.ip(100))
        fit = specutils.fitting.fit_lines(spectrum, guess, window=(centre - 0.4 * u.AA, centre + 0.4 * u.AA))
        assert abs(fit.mean_1.quantity / centre - 1) * C * 1e3 < 0.05


def test_a_table_that_cannot_be_placed_is_refused():
    pixels = ProfileTable([1200] * u.AA, [Profile(np.arange(-2, 3), [0, 1, 3, 1, 0])])
    with pytest.raises(InputError, match="with_dispersion"):
        Convolved1D(Gaussian1D(1, 1200, 1), pixels)
    with pytest.raises(InputError, match="axis in 'km / s'"):
        Convolved1D(Gaussian1D(1, 0 * u.km / u.s, 1 * u.km / u.s), table(u.km / u.s))


@pytest.mark.parametrize("fitter", [fit_lines, specutils.fitting.fit_lines])
@pytest.mark.parametrize("width", [0.6, 1.3])
def test_a_template_gives_the_velocity_and_the_width_of_the_profile(truth, fitter, width):
    fine = np.arange(5498, 5502, 0.004)
    template = Template1D(fine * u.AA, 1 - 0.5 * np.exp(-0.5 * ((fine - 5500) / 0.03) ** 2))
    data = 1 - 0.5 * truth.gaussian((truth.x - truth.centre) / width, 0.03 / width)
    fit = fitter(truth.spectrum(data), Convolved1D(template, truth.ip(), free_width=True), weights="unc")
    assert fit.ip_width.value == pytest.approx(width, abs=2e-5)
    assert fit.velocity.quantity.to_value("m/s") == pytest.approx(0.0123 / 5500 * C * 1e3, abs=0.02)
