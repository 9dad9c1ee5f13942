"""Displaced pixels, from line positions whose truth is a formula."""

import numpy as np
import pytest
from drawn_positions import fitted, tied_over_smooth
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.stats import norm

from specutils_ip.profiles.grid import ProfileGrid

N_PIXELS, ERROR, DISPERSION = 2048, 2e-3, 0.015
PIXEL, OFFSET = np.arange(N_PIXELS), np.linspace(-8, 8, 161)
PROFILES = ProfileGrid(OFFSET, np.zeros(1), norm.pdf(OFFSET, 0, 1.4)[None])
NOISE = np.random.default_rng(5).standard_normal(N_PIXELS)


def wave(period, amplitude):
    return amplitude * np.sin(2 * np.pi * PIXEL / period + 1)


def as_lines_feel_it(table):
    return gaussian_filter1d(table, 1.5, mode="nearest")


#: Each pattern, and the greatest rms error that the solution may have, over one line's error.
PATTERNS = {
    "none": (0.0 * PIXEL, 0.22),
    "64 px": (wave(64, 0.015), 0.23),
    "64 px, weak": (wave(64, 0.0008), 0.23),
    "64 px, strong": (wave(64, 0.1), 0.25),
    "finer than the lines": (wave(9.3, 0.01), 0.23),
    "300 px": (wave(300, 0.02), 0.3),
    "two periods": (wave(41.7, 0.01) + wave(128, 0.004), 0.25),
    "sawtooth": (as_lines_feel_it(0.006 * (PIXEL % 32 / 32 - 0.5)), 0.25),
    "random": (0.03 * gaussian_filter1d(NOISE, 12), 0.33),
    "random walk": (as_lines_feel_it(4e-4 * np.cumsum(NOISE)), 0.36),
    "bent edge": (0.02 * np.exp((PIXEL - N_PIXELS) / 25), 0.25),
}


def wavelength(order, pixel, table):
    place = pixel + map_coordinates(table, [pixel], mode="nearest")
    return 5000 + DISPERSION * (place - 2e-5 * place**2 + 0.02 * np.sin(place / 500 + order / 5))


def build(tables, seed=0, periodic=False):
    random, true, orders = np.random.default_rng(seed), [], []
    for k, table in enumerate(tables):
        even = np.arange(3 + k, 1950, 12.5 + 0.13 * k)
        true.append(even + 2.4e-5 * even**2)
        if periodic:
            rising = wavelength(k, PIXEL * 1.0, table)
            true[-1] = CubicSpline(rising, PIXEL)(rising[0] + DISPERSION * even)
        measured = true[-1] + ERROR * random.standard_normal(even.size)
        orders.append((measured, ERROR + 0 * even, wavelength(k, true[-1], table)))
    return true, orders


def solve(tables, seed=0):
    """Return the seams, the solutions, and the rms of their errors: over a line's, and over their own."""
    orders, at = build(tables, seed)[1], PIXEL[20:-20]
    fit = fitted(orders, PROFILES, N_PIXELS)
    seams, found = fit.seams, {k: fit.solution(k) for k in range(len(orders))}
    miss = np.array([found[k].wavelength(at) - wavelength(k, at, tables[k]) for k in found]) / DISPERSION
    pull = miss / [each.uncertainty(at) for each in found.values()]
    return seams, found, np.sqrt(np.mean(miss**2)) / ERROR, np.sqrt(np.mean(pull**2))


@pytest.mark.parametrize("name", PATTERNS)
def test_a_shared_displacement_is_in_the_solution_within_its_errors_and_is_no_sharp_seam(name):
    table, limit = PATTERNS[name]
    seams, _, miss, pull = solve([table] * 16)
    # The steepest stretch of a random pattern is a gradual step in all but name.
    assert len(seams) <= 2 * name.startswith("random")
    assert all(seams.width)
    assert miss < limit
    assert 0.8 < pull < 1.3


@pytest.mark.parametrize("seed", range(4))
def test_nothing_is_found_in_noise(seed):
    fit = fitted(build([0.0 * PIXEL] * 16, seed)[1], PROFILES, N_PIXELS)
    assert (len(fit.seams), fit.displacement.frequencies, fit.displacement.finest_ripple) == (0, (), 64)
    # Ripples are always in the fit, with a prior that the evidence has shrunk.
    place = fit.solution(3).wavelength(PIXEL) / DISPERSION
    assert np.std(place - np.polynomial.Legendre.fit(PIXEL, place, 11)(PIXEL)) < 0.08 * ERROR


@pytest.mark.parametrize("count", [1, 2])
def test_one_or_two_orders_show_a_periodic_displacement(count):
    assert solve([wave(64, 0.015)] * count)[2] < 0.4


# An order's own ripples reach 96 pixels here. A finer wave only lowers its weight, so a twentieth leaks.
@pytest.mark.parametrize(("period", "limit"), [(128, 0.05), (64, 0.2)])
def test_a_wave_in_one_order_is_not_given_to_the_others(period, limit):
    found = solve([wave(period, 0.006)] + [0.0 * PIXEL] * 3)[1]
    miss = (found[2].wavelength(PIXEL) - wavelength(2, PIXEL, 0.0 * PIXEL)) / DISPERSION
    assert abs(np.mean(miss * wave(period, 2))) < limit * ERROR


def test_a_seam_is_found_beneath_a_stronger_wave():
    seams, found, *_ = solve([wave(64, 0.05) + as_lines_feel_it(0.02 * (PIXEL > 900.5))] * 16)
    assert seams.pixel == pytest.approx((900.5,), abs=1)
    assert np.mean([each.steps for each in found.values()]) == pytest.approx(0.02, abs=0.001)


@pytest.mark.parametrize(("name", "limit"), [("none", 1.05), ("300 px", 0.4)])
def test_tied_centres_follow_a_slow_displacement_and_invent_none(name, limit):
    true, orders = build([PATTERNS[name][0]] * 16, periodic=True)
    assert tied_over_smooth(true, orders, N_PIXELS) < limit
