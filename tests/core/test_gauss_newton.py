"""The batched fits against numpy's and scipy's, one at a time."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from specutils_ip.core.gauss_newton import gauss_newton, linear_fits

X = np.linspace(-6, 6, 41)


def peak(x, floor, height, centre, width):
    return floor + height * np.exp(-0.5 * ((x - centre) / width) ** 2)


def fit(data, weight):
    def linearise(centre, width):
        z = (X - centre[:, None]) / width[:, None]
        bell = weight * np.exp(-0.5 * z**2)
        return np.stack([weight, bell, bell * z, bell * z**2], axis=1), data * weight

    def move(centre, width, step):
        return centre + width * step[0], width * (1 + step[1]), np.abs(centre) < 2

    return gauss_newton(linearise, move, (np.zeros(len(data)), np.ones(len(data))), 0.3, 50)


def test_tapered_errors_propagate_the_noise_of_each_point():
    random = np.random.default_rng(0)
    design, data, taper = random.normal(size=(1, 3, 20)), random.normal(size=(1, 20)), random.random((1, 20))
    gain = np.linalg.pinv((design[0] * np.sqrt(taper)).T) * np.sqrt(taper)
    solution, error = linear_fits(design, data, taper)
    assert solution[:, 0] == pytest.approx(gain @ data[0])
    assert error[:, 0] == pytest.approx(np.linalg.norm(gain, axis=1))


def test_peaks_reach_their_least_squares_and_hopeless_ones_do_not_disturb_them():
    truths = [(3, 50, 0.7, 1.4), (0, 90, -0.4, 0.8), (0, -50, 0, 1), (0, 50, 3, 2), (0, 50, 0, 1)]
    data = np.array([peak(X, *true) for true in truths]) + np.random.default_rng(1).normal(size=(5, X.size))
    weight = np.ones_like(data)
    weight[-1] = 0
    centre, width, solution, error, _, step = fit(data, weight)
    assert np.isfinite(step[0]).tolist() == [True, True, False, False, False]
    for k in range(2):
        best, covariance = curve_fit(peak, X, data[k], truths[k], absolute_sigma=True, ftol=1e-14)
        assert [*solution[:2, k], centre[k], width[k]] == pytest.approx(best, abs=1e-6)
        assert error[2, k] * width[k] / best[1] == pytest.approx(np.sqrt(covariance[2, 2]), rel=1e-4)


def test_a_batch_without_any_good_points_is_given_up():
    assert np.isinf(fit(np.ones((2, X.size)), np.zeros((2, X.size)))[-1]).all()
