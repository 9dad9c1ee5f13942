import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.stats import norm

from specutils_ip.gp.mean import least_squares
from specutils_ip.gp.problem import Samples


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1), (1e-12, 1e9)])
def test_the_mean_function_and_its_widened_errors_are_scipys_on_any_scale(x_unit, y_unit):
    def model(x, area, centre, width, floor):
        return area * norm.pdf(x, centre, width) + floor

    x = np.linspace(-6, 7, 200)
    y = model(x, 5, 0.4, 1.3, 0.1) + np.random.default_rng(0).normal(0, 0.03, x.size)
    best, covariance = curve_fit(model, x, y, [5, 0.4, 1.3, 0.1], ftol=1e-14)
    variance = np.full((1, x.size), (0.01 * y_unit) ** 2)
    found, error = least_squares(Samples(x[None] * x_unit, y[None] * y_unit, variance))
    units = np.array([x_unit * y_unit, x_unit, x_unit, y_unit])
    assert found[0] / units == pytest.approx(best, rel=1e-6)
    assert error[0] / units == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_a_dip_never_gets_a_negative_area():
    x = np.linspace(-6, 6, 200)[None]
    found, error = least_squares(Samples(x, -norm.pdf(x, 0, 1.3), np.full(x.shape, 1e-4)))
    assert found[0, 0] > 0
    assert np.all(error > 0)
