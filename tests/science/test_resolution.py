import astropy.units as u
import numpy as np
import pytest
from true_calibration import true_calibration

from specutils_ip import InputError, calibrate
from specutils_ip.science.resolution import resolution_matrix
from specutils_ip.simulate import Instrument

ORDER = 100


@pytest.fixture(scope="module", params=[False, True], ids=["ascending", "descending"])
def setup(request):
    instrument = Instrument(orders=(ORDER,), n_pixels=1024, descending=request.param)
    low, high = np.sort(instrument.wavelength(ORDER, [0, 1023]).value)
    # Unevenly spaced, and reaching past both ends of the detector.
    fine = low - 1 + (high - low + 2) * np.linspace(0, 1, 9000) ** 1.2
    return instrument, true_calibration(instrument), fine


def test_star_comes_out_as_the_simulator_exposes_it(setup):
    instrument, calibration, fine = setup
    centres = instrument.star_lines()["wavelength"].value
    model = 1 - 0.6 * np.exp(-0.5 * ((fine[:, None] / centres - 1) * 299792.458 / 2.5) ** 2).sum(axis=1)
    exact = instrument.star_frame(noise=False, continuum=1).flux[0] / instrument.blaze()[0]
    matrix = resolution_matrix(calibration, ORDER, fine * u.AA)
    assert matrix.nnz < 0.04 * np.prod(matrix.shape)
    np.testing.assert_allclose(matrix @ model, exact, atol=1.5e-4)
    backwards = resolution_matrix(calibration, ORDER, (fine[::-1] * u.AA).to(u.nm))
    np.testing.assert_allclose(backwards @ model[::-1], matrix @ model, atol=1e-8)


def test_flux_of_a_line_narrower_than_a_pixel_is_conserved(setup):
    instrument, calibration, fine = setup
    line = np.exp(-0.5 * ((fine - instrument.wavelength(ORDER, 300.3).value) / 0.003) ** 2)
    seen = resolution_matrix(calibration, ORDER, fine * u.AA) @ line
    widths = np.abs(np.diff(instrument.wavelength(ORDER, np.arange(1025) - 0.5).value))
    assert seen @ widths == pytest.approx(np.trapezoid(line, fine), rel=1e-6)


def test_row_sums_show_what_the_model_covers(setup):
    instrument, calibration, _ = setup
    part = instrument.wavelength(ORDER, np.arange(100, 300, 0.2))
    total = resolution_matrix(calibration, ORDER, part).sum(axis=1)
    np.testing.assert_allclose(total[120:280], 1, atol=1.5e-4)
    assert not total[:80].any() and not total[320:].any()


def test_refusals_name_the_cause(setup):
    _, calibration, fine = setup
    cases = {
        "spectral unit": fine,
        "too coarse": fine[::30] * u.AA,
        "steadily": np.roll(fine, 5) * u.AA,
        "No wavelength is in order 100": fine * u.nm,
        "finite": np.append(fine, np.nan) * u.AA,
    }
    for message, wavelength in cases.items():
        with pytest.raises(InputError, match=message):
            resolution_matrix(calibration, ORDER, wavelength)
    with pytest.raises(InputError, match="no order 7"):
        resolution_matrix(calibration, 7, fine * u.AA)


def test_a_measured_pedestal_stays_out_of_the_matrix():
    instrument = Instrument(
        orders=(101, ORDER, 99), n_pixels=1024, seams={}, background=0.3, pedestal_width=4
    )
    calibration = calibrate(instrument.comb_frame())
    fine = calibration.wcs(ORDER)(np.arange(480, 520.1, 0.25))
    column = resolution_matrix(calibration, ORDER, fine * u.AA).toarray()[490:511, 80]
    profile = calibration.ip(ORDER, pixel=500).profile(np.arange(-10, 11))
    np.testing.assert_allclose(column / column.max(), profile / profile.max(), atol=2e-4)


@pytest.mark.parametrize(
    "steps", [(0.38, 0.64), (1.0, 0.1), None], ids=["small jump", "large jump", "random"]
)
def test_a_change_of_sampling_draws_no_feature(setup, steps):
    instrument, calibration, _ = setup
    line = instrument.star_lines()[3]
    if steps:
        offset = np.r_[-np.arange(0, 40, steps[0])[::-1], np.arange(steps[1], 40, steps[1])]
    else:
        offset = np.sort(np.random.default_rng(0).uniform(-40, 40, 900))
    samples = instrument.wavelength(ORDER, line["pixel"] + 2 + offset)
    model = 1 - 0.6 * np.exp(-0.5 * ((samples / line["wavelength"]).value - 1) ** 2 * (299792.458 / 2.5) ** 2)
    exact = instrument.star_frame(noise=False, continuum=1).flux[0] / instrument.blaze()[0]
    near, matrix = np.arange(-18, 19) + int(line["pixel"]), resolution_matrix(calibration, ORDER, samples)
    np.testing.assert_allclose(matrix.sum(axis=1)[near], 1, atol=2e-4)
    np.testing.assert_allclose((matrix @ model)[near], exact[near], atol=2e-4)
