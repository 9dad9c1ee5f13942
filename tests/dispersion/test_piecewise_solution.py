import numpy as np
import pytest
from drawn_positions import fitted
from scipy.stats import norm

from specutils_ip.dispersion.piecewise import piecewise_solution
from specutils_ip.dispersion.seams import Seams
from specutils_ip.profiles.grid import ProfileGrid
from specutils_ip.settings import Settings

N_PIXELS, SEAM, STEP, ERROR = 1024, 511.5, 0.04, 1e-3
OFFSET = np.linspace(-8, 8, 161)
PROFILES = ProfileGrid(OFFSET, np.zeros(1), norm.pdf(OFFSET, 0, 1.5)[None])
PIXELS = np.arange(N_PIXELS, dtype=float)


def wavelength(pixel, share=None):
    place = pixel + STEP * (pixel > SEAM if share is None else share)
    return 5000 + 0.015 * (place - 2e-5 * place**2 + 0.05 * np.sin(place / 120))


def solve(pixel, true=None, seams=(SEAM,)):
    measured = pixel + ERROR * np.random.default_rng(0).standard_normal(pixel.size)
    lines = measured, np.full(pixel.size, ERROR), wavelength(pixel) if true is None else true
    solution = piecewise_solution(fitted([lines], PROFILES, N_PIXELS, Seams.sharp(seams)), 0, Settings())
    return solution, (solution.wavelength(PIXELS) - wavelength(PIXELS)) / 0.015


def test_solution_jumps_at_a_seam_and_is_true_within_its_error():
    solution, miss = solve(np.arange(4, N_PIXELS, 13.0) + 0.5)
    assert solution.steps[0] == pytest.approx(STEP, abs=0.005)
    assert np.all(np.abs(miss) < 4 * solution.uncertainty(PIXELS))
    assert np.std(miss) < ERROR
    assert solution.freedom == 16


def test_line_across_a_seam_does_not_bend_the_solution():
    pixel = SEAM + 13.0 * np.arange(-39, 40)
    # By symmetry, the line on the seam takes half the step.
    solution, miss = solve(pixel, wavelength(pixel, np.heaviside(pixel - SEAM, 0.5)))
    assert np.abs(miss[490:535]).max() < 3 * ERROR
    assert solution.excess < ERROR


def test_outlier_is_left_out():
    pixel = np.arange(4, N_PIXELS, 13.0) + 0.5
    _, miss = solve(pixel, wavelength(pixel + 0.3 * (np.arange(pixel.size) == 20)))
    assert np.abs(miss[200:330]).max() < 2 * ERROR


def test_piece_with_few_lines_gets_a_lower_degree():
    solution, miss = solve(np.arange(4, 610, 13.0) + 0.5)
    assert solution.freedom == 8 + 2
    assert np.abs(miss[:600]).max() < 5 * ERROR


def test_piece_without_lines_carries_on_without_a_step():
    solution, _ = solve(np.arange(4, 490, 13.0))
    assert solution.steps[0] == 0
    assert solution.coverage[1] == pytest.approx(485, abs=0.01)
