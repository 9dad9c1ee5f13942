"""Seams and the adaptive solution, from line positions whose truth is a formula."""

import numpy as np
import pytest
from scipy.stats import norm

from specutils_ip.core.runner import Runner
from specutils_ip.dispersion.adaptive import adaptive_solutions, tied_centres
from specutils_ip.dispersion.batch import LinearFit
from specutils_ip.dispersion.positions import Positions
from specutils_ip.dispersion.seams import find_seams
from specutils_ip.profiles.grid import ProfileGrid
from specutils_ip.settings import Settings

N_PIXELS, SEAM, STEP, ERROR, DISPERSION = 1024, 600.5, 0.05, 1e-3, 0.015
OFFSET = np.linspace(-8, 8, 161)
PROFILES = ProfileGrid(OFFSET, np.zeros(1), norm.pdf(OFFSET, 0, 1.5)[None])


def wavelength(pixel, width):
    place = pixel + STEP * norm.cdf(pixel, SEAM, max(width, 1e-9))
    return 5000 + DISPERSION * (place - 2e-5 * place**2 + 0.02 * np.sin(place / 150))


def build(width, n_orders=12):
    """Return each order's true and measured lines. A line's centre feels a sharp step over its own width."""
    random = np.random.default_rng(0)
    true = [np.arange(3 + k, N_PIXELS - 3, 12.5 + 0.1 * k) for k in range(n_orders)]
    return true, [
        Positions.of(
            pixel + ERROR * random.standard_normal(pixel.size),
            wavelength(pixel, max(width, 1.8)),
            np.full(pixel.size, ERROR),
            PROFILES,
        )
        for pixel in true
    ]


@pytest.mark.parametrize("width", [0, 7, 11, 15, 22])
def test_a_seams_place_and_width_are_measured(width):
    seams = find_seams(build(width)[1], N_PIXELS)
    assert seams.pixel == pytest.approx((SEAM,), abs=0.15 * width)
    assert seams.width == pytest.approx((width,), rel=0.15)


@pytest.mark.parametrize("width", [0, 15])
def test_solutions_follow_a_seam_and_are_true_within_their_errors(width):
    orders = build(width)[1]
    seams, pixel = find_seams(orders, N_PIXELS), np.arange(15.0, N_PIXELS - 15)
    solutions = adaptive_solutions(dict(enumerate(orders)), seams, N_PIXELS, Settings(), Runner(1)).values()
    miss = np.array([each.wavelength(pixel) - wavelength(pixel, width) for each in solutions]) / DISPERSION
    pull = miss / [each.uncertainty(pixel) for each in solutions]
    assert np.abs(miss).max() < 2 * ERROR
    assert np.sqrt(np.mean(pull**2)) == pytest.approx(1, abs=0.25)
    # Together the orders know the step far better than any one of them does.
    steps = [each.steps[0] for each in solutions]
    assert np.mean(steps) == pytest.approx(STEP, abs=ERROR)
    assert np.std(steps) < 0.3 * ERROR


def test_tied_centres_are_closer_to_the_truth_than_the_measured_ones():
    true, orders = build(15)
    wanted = [(wavelength(pixel, 15), pixel + 0.1) for pixel in true]
    tied = tied_centres(orders, wanted, find_seams(orders, N_PIXELS), N_PIXELS)
    assert np.sqrt(np.mean((np.concatenate(tied) - np.concatenate(true)) ** 2)) < 0.45 * ERROR


def test_held_out_residuals_are_those_of_fits_without_each_line():
    random = np.random.default_rng(1)
    design, target = random.standard_normal((12, 4)), random.standard_normal(12)
    precision, weight = random.uniform(0.5, 2, 4), random.uniform(0.5, 2, 12)
    weight[3] = 0
    (residual,), (variance,) = LinearFit(design[None] / precision**0.5, weight[None]).held_out(target[None])
    for k, row in enumerate(design):
        others = design.T * weight**2 * (np.arange(12) != k)
        covariance = np.linalg.inv(others @ design + np.diag(precision))
        assert residual[k] == pytest.approx(target[k] - row @ covariance @ others @ target)
        assert variance[k] == pytest.approx(row @ covariance @ row)
