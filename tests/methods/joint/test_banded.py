"""The banded solver against the same problem written as one dense matrix."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm
from specutils_ip.methods.joint.neighbourhoods import Neighbourhoods

from specutils_ip.methods.joint.banded import BandedFit
from specutils_ip.sources.records import SourceOrder

N_LINES, N_PIXELS, SIGMA, ROUGHNESS, SHIFT_PRECISION = 30, 290, 1.5, 0.01, 4.0


def build(shifts=True, wobble=0.0):
    """Return a factorised system and its dense twin, which has one row for each place in a cell."""
    random, x = np.random.default_rng(0), np.arange(N_PIXELS)
    centre = 6.3 + 9.1 * np.arange(N_LINES) + 0.015 * np.arange(N_LINES) ** 2
    flux = norm.pdf(x[:, None], centre, SIGMA) @ random.uniform(5e3, 2e4, N_LINES)
    flux += 300 + wobble * np.sin(x / 7)
    variance = np.where(x == 100, np.inf, flux)
    flux += np.sqrt(flux) * random.standard_normal(N_PIXELS)
    order = SourceOrder(flux, variance, centre, np.arange(N_LINES), None, np.zeros(N_LINES, int), 3.5)

    cells = Neighbourhoods(order, core=9.0, wings=20.0)
    weight = cells.variance**-0.5
    far, near = (cells.offsets(cells.centre, reach) for reach in (cells.reach, cells.core_reach))
    kinds = [norm.pdf(far, 0, SIGMA) + 0.1 * norm.pdf(far, 0, 8), cells.background_basis]
    kinds += [1e4 * norm.pdf(near, 0, SIGMA) * near / SIGMA**2] * shifts
    system = BandedFit(cells, shifts)
    precision = np.full(cells.centre.size, SHIFT_PRECISION) if shifts else None
    system.load(np.concatenate(kinds, axis=1) * weight[:, None], cells.flux * weight, precision)
    system.factor(ROUGHNESS)

    design = np.zeros((*weight.shape, cells.centre.size, len(kinds)))
    for kind, blocks in enumerate(kinds):
        for cell, block in enumerate(blocks):
            first = cell + cells.reach - len(block) // 2
            design[cell, :, first : first + len(block), kind] = (block * weight[cell]).T
    design, data = design.reshape(weight.size, -1), (cells.flux * weight).ravel()

    none = np.zeros(cells.centre.size)
    weak = np.column_stack([(3 * cells.typical_flux) ** -2, (10 * cells.level) ** -2, none + SHIFT_PRECISION])
    mean = np.column_stack([cells.typical_flux / 2, none, none])
    weak, mean = (each[:, : len(kinds)].ravel() for each in (weak, mean))
    bends = np.diff(np.eye(weak.size)[1 :: len(kinds)], 2, axis=0) / cells.level[1:-1, None]

    def prior(roughness):
        return np.diag(weak) + bends.T @ bends / roughness**2

    return system, SimpleNamespace(
        shape=weight.shape,
        design=design,
        data=data,
        prior=prior,
        gradient=design.T @ data + weak * mean,
        covariance=np.linalg.inv(design.T @ design + prior(ROUGHNESS)),
        shifts=3 * (cells.reach + np.arange(N_LINES)) + 2,
    )


@pytest.fixture(params=[False, True], ids=["fixed centres", "free centres"])
def problem(request):
    return build(request.param)


def test_the_solution_and_its_residuals_are_the_dense_ones(problem):
    system, dense = problem
    solution = dense.covariance @ dense.gradient
    assert system.solve() == pytest.approx(solution, rel=1e-7, abs=1e-9)
    assert system.unexplained().ravel() == pytest.approx(dense.data - dense.design @ solution, abs=1e-7)


def test_other_columns_are_projected_whitened_and_fitted_out(problem):
    system, dense = problem
    columns = np.random.default_rng(1).standard_normal((*dense.shape, 3))
    flat = columns.reshape(-1, 3)
    projected = dense.design.T @ flat
    assert system.project(columns) == pytest.approx(projected, abs=1e-10)
    white = system.whiten(projected)
    assert white.T @ white == pytest.approx(projected.T @ dense.covariance @ projected, rel=1e-8)
    left = flat - dense.design @ dense.covariance @ projected
    assert system.unexplained(columns).reshape(-1, 3) == pytest.approx(left, abs=1e-8)


def test_a_separable_projection_equals_that_of_the_products(problem):
    system, dense = problem
    random = np.random.default_rng(2)
    columns, factors = random.standard_normal((*dense.shape, 3)), random.standard_normal((N_LINES, 2))
    products = (factors[:, None, :, None] * columns[:, :, None, :]).reshape(-1, 6)
    found = system.project_separable(columns, factors).reshape(-1, 6)
    assert found == pytest.approx(dense.design.T @ products, abs=1e-10)


def test_shift_errors_are_those_of_the_dense_covariance():
    system, dense = build()
    noise = np.random.default_rng(3).uniform(0.3, 2, dense.shape)
    gain = (dense.covariance @ dense.design.T)[dense.shifts]
    propagated, formal = system.shift_errors(noise)
    assert propagated == pytest.approx(np.linalg.norm(gain * noise.ravel(), axis=1), rel=1e-3)
    assert formal == pytest.approx(np.sqrt(np.diag(dense.covariance))[dense.shifts], rel=1e-3)


@pytest.mark.parametrize("wobble", [5.0, 20.0])
def test_the_chosen_roughness_has_the_greatest_marginal_likelihood(wobble):
    system, dense = build(shifts=False, wobble=wobble)

    def log_evidence(roughness):
        prior = dense.prior(roughness)
        normal = dense.design.T @ dense.design + prior
        volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(normal)[1]
        return (volume + dense.gradient @ np.linalg.solve(normal, dense.gradient)) / 2

    assert system.choose_roughness() == pytest.approx(max(np.geomspace(3e-5, 0.1, 8), key=log_evidence))
