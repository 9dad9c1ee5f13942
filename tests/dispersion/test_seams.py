"""Seams and the solution, from line positions whose truth is a formula."""

import numpy as np
import pytest
from drawn_positions import fitted, tied_over_smooth
from scipy.stats import norm

from specutils_ip.profiles.grid import ProfileGrid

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
        (random.normal(pixel, ERROR), np.full(pixel.size, ERROR), wavelength(pixel, max(width, 1.8)))
        for pixel in true
    ]


@pytest.mark.parametrize("width", [0, 7, 11, 15, 22])
def test_a_seams_place_and_width_are_measured(width):
    seams = fitted(build(width)[1], PROFILES, N_PIXELS).seams
    assert seams.pixel == pytest.approx((SEAM,), abs=0.15 * width)
    assert seams.width == pytest.approx((width,), rel=0.15)


@pytest.mark.parametrize("width", [0, 15])
def test_solutions_follow_a_seam_and_are_true_within_their_errors(width):
    fit, pixel = fitted(build(width)[1], PROFILES, N_PIXELS), np.arange(15.0, N_PIXELS - 15)
    solutions = [fit.solution(k) for k in range(12)]
    miss = np.array([each.wavelength(pixel) - wavelength(pixel, width) for each in solutions]) / DISPERSION
    pull = miss / [each.uncertainty(pixel) for each in solutions]
    assert np.abs(miss).max() < 2 * ERROR
    assert np.sqrt(np.mean(pull**2)) == pytest.approx(1, abs=0.25)
    # Together the orders know the step far better than any one of them does.
    steps = [each.steps[0] for each in solutions]
    assert np.mean(steps) == pytest.approx(STEP, abs=ERROR)
    assert np.std(steps) < 0.3 * ERROR


def test_tied_centres_follow_a_seam_better_than_a_smooth_curve():
    pixel, random = np.arange(0, N_PIXELS, 0.01), np.random.default_rng(0)
    table = wavelength(pixel, 15)
    even = [np.arange(table[300 + 100 * k], table[-300], DISPERSION * (12.3 + 0.1 * k)) for k in range(12)]
    true = [np.interp(each, table, pixel) for each in even]
    orders = [(random.normal(place, ERROR), ERROR + 0 * place, None) for place in true]
    assert tied_over_smooth(true, orders, N_PIXELS) < 0.9
