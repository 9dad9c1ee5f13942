"""The banded solver against the same problem written as one dense matrix."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.stats import norm

from specutils_ip.methods.joint.banded import BandedFit
from specutils_ip.methods.joint.blocks import Blocks, Reach
from specutils_ip.sources.lamp.doppler import LAMP
from specutils_ip.sources.records import COMB, SourceOrder

X, SIGMA, CORE, ROUGHNESS = np.arange(290), 1.5, 9.0, 0.01
TRAIN = 6.3 + 9.1 * np.arange(30) + 0.015 * np.arange(30) ** 2
#: A blend of four, a close pair, long gaps, and lines at both ends.
SCATTERED = np.array([0.7, 31.2, 60.1, 62.3, 64.9, 68.0, 99.6, 171.4, 173.0, 240.5, 287.9])
LAYOUTS = {
    "train, fixed centres": (COMB, TRAIN, 0),
    "train, free centres": (COMB, TRAIN, 1),
    "lamp, fixed centres": (LAMP, SCATTERED, 0),
    "lamp, free centres and widths": (LAMP, SCATTERED, 2),
}


def layout(source_model, centre, wobble=0.0):
    random = np.random.default_rng(0)
    flux = norm.pdf(X[:, None], centre, SIGMA) @ random.uniform(5e3, 2e4, centre.size)
    flux += 300 + wobble * np.sin(X / 7)
    variance = np.where(X == 100, np.inf, flux)
    flux += np.sqrt(flux) * random.standard_normal(X.size)
    lines = np.arange(centre.size)
    order = SourceOrder(flux, variance, centre, lines, None, 0 * lines, 3.5, source_model=source_model)
    return Reach(Blocks(order), order, CORE, 20.0 * source_model.pedestal)


def shapes(offset):
    """Return a line that ends at the core's reach, and its derivatives by the centre and the variance."""
    line, z = norm.pdf(offset, 0, SIGMA) * (np.abs(offset) < CORE), offset / SIGMA
    return line, 1e4 * line * z / SIGMA, 1e4 * line * (z**2 - 1) / (2 * SIGMA**2)


def build(source_model, centre, extra, wobble=0.0):
    """Return a factorised system and its dense twin, in which every line is evaluated at every pixel."""
    reach, random = layout(source_model, centre, wobble), np.random.default_rng(1)
    blocks, n_lines = reach.blocks, reach.centre.size
    weight = blocks.variance**-0.5
    precision = np.array([[1e-9], [4.0], [9.0]])[: 1 + extra] * random.uniform(0.5, 2, n_lines)
    mean = np.array([[1e4], [0.1], [0.2]])[: 1 + extra] * random.uniform(0.5, 2, n_lines)

    line, *slopes = shapes(reach.offsets(reach.centre))
    # A flat pedestal reaches exactly the blocks that count its line as wide.
    pedestals = 1e-3 * source_model.pedestal * reach.is_wide[:, :, None] * np.ones(weight.shape[1])
    columns = [reach.with_pedestals(line, pedestals), blocks.background_basis, *slopes[:extra]]
    system = BandedFit(reach, extra)
    system.load(np.concatenate(columns, axis=1) * weight[:, None], blocks.flux * weight, precision, mean)
    system.factor(ROUGHNESS)

    design = np.zeros((*weight.shape, system.size))
    for kind, light in zip(system.line, shapes(blocks.pixel[:, :, None] - reach.centre), strict=False):
        design[:, :, kind] = light
    for block, (lines, real) in enumerate(zip(reach.wide, reach.is_wide, strict=True)):
        design[block][:, system.line[0][lines[real]]] += 1e-3 * source_model.pedestal
    place = np.interp(blocks.pixel.ravel(), blocks.edges, np.arange(len(blocks) + 1))
    design = design.reshape(weight.size, -1)
    design[:, system.background] = BSpline.design_matrix(place, np.arange(-2.0, len(blocks) + 3), 2).toarray()
    design, data = design * weight.reshape(-1, 1), (blocks.flux * weight).ravel()

    weak, pull = np.zeros((2, system.size))
    weak[system.line], pull[system.line] = precision, precision * mean
    weak[system.background] = (10 * blocks.level) ** -2
    bends = np.diff(np.eye(system.size)[system.background], 2, axis=0) / blocks.level[1:-1, None]

    def prior(roughness):
        return np.diag(weak) + bends.T @ bends / roughness**2

    return system, SimpleNamespace(
        shape=weight.shape,
        design=design,
        data=data,
        prior=prior,
        pull=pull,
        right=design.T @ data + pull,
        covariance=np.linalg.inv(design.T @ design + prior(ROUGHNESS)),
    )


@pytest.fixture(params=LAYOUTS)
def problem(request):
    return build(*LAYOUTS[request.param])


def test_the_solution_and_its_residuals_are_the_dense_ones(problem):
    system, dense = problem
    # An explicit inverse loses more digits on the blend of four than the banded solver does.
    solution = np.linalg.solve(dense.design.T @ dense.design + dense.prior(ROUGHNESS), dense.right)
    assert system.solve() == pytest.approx(solution, rel=1e-7, abs=1e-9)
    assert system.residual().ravel() == pytest.approx(dense.data - dense.design @ solution, abs=1e-7)


def test_other_columns_are_projected_whitened_and_fitted_out(problem):
    system, dense = problem
    columns = np.random.default_rng(1).standard_normal((*dense.shape, 3))
    flat = columns.reshape(-1, 3)
    projected = dense.design.T @ flat
    assert system.project(columns) == pytest.approx(projected, abs=1e-10)
    white = system.whiten(projected)
    assert white.T @ white == pytest.approx(projected.T @ dense.covariance @ projected, rel=1e-8)
    left = flat - dense.design @ dense.covariance @ projected
    assert system.residual(columns).reshape(-1, 3) == pytest.approx(left, abs=1e-8)


def test_a_separable_projection_equals_that_of_the_products(problem):
    system, dense = problem
    random = np.random.default_rng(2)
    columns, factors = random.standard_normal((*dense.shape, 3)), random.standard_normal((dense.shape[0], 2))
    products = (factors[:, None, :, None] * columns[:, :, None, :]).reshape(-1, 6)
    found = system.project_separable(columns, factors).reshape(-1, 6)
    assert found == pytest.approx(dense.design.T @ products, abs=1e-10)


def test_variances_and_leverages_are_those_of_the_dense_inverse(problem):
    system, dense = problem
    assert system.variance() == pytest.approx(np.diag(dense.covariance), rel=1e-7)
    hat = dense.design @ dense.covariance @ dense.design.T
    assert system.leverage().ravel() == pytest.approx(np.diag(hat), abs=1e-8)


def test_new_weights_give_a_new_solution_and_new_variances(problem):
    system, dense = problem
    factor = np.random.default_rng(3).uniform(0.3, 2, dense.shape)
    system.variance()
    system.reweigh(factor)
    system.factor(ROUGHNESS)
    design = dense.design * factor.reshape(-1, 1)
    normal = design.T @ design + dense.prior(ROUGHNESS)
    covariance = np.linalg.inv(normal)
    solution = np.linalg.solve(normal, design.T @ (dense.data * factor.ravel()) + dense.pull)
    assert system.solve() == pytest.approx(solution, rel=1e-7, abs=1e-7)
    assert system.variance() == pytest.approx(np.diag(covariance), rel=1e-7)


@pytest.mark.parametrize("name", ["train, fixed centres", "lamp, fixed centres"])
@pytest.mark.parametrize("wobble", [5.0, 20.0])
def test_the_chosen_roughness_has_the_greatest_marginal_likelihood(name, wobble):
    system, dense = build(*LAYOUTS[name], wobble)

    def log_evidence(roughness):
        prior = dense.prior(roughness)
        normal = dense.design.T @ dense.design + prior
        volume = np.linalg.slogdet(prior)[1] - np.linalg.slogdet(normal)[1]
        return (volume + dense.right @ np.linalg.solve(normal, dense.right)) / 2

    assert system.choose_roughness() == pytest.approx(max(np.geomspace(3e-5, 1, 10), key=log_evidence))


@pytest.mark.parametrize(
    ("source_model", "centre"), [(COMB, TRAIN), (LAMP, SCATTERED)], ids=["train", "lamp"]
)
def test_every_pixel_among_the_lines_is_in_exactly_one_block(source_model, centre):
    blocks = layout(source_model, centre).blocks
    count = np.bincount(blocks.pixel[blocks.inside], minlength=X.size)
    assert count.max() == 1
    assert count[(centre[0] - 4 <= X) & (centre[-1] + 4 >= X)].all()


def test_the_padding_that_one_blend_brings_does_not_widen_the_band():
    system = BandedFit(layout(LAMP, SCATTERED), 2)
    # The blend's four lines of three unknowns each, and the three coefficients of its background.
    assert np.ptp(system.column, axis=1).max() + 1 == 4 * 3 + 3
    # Between pixels 112 and 154 no line shines.
    assert np.ptp(system.column[8:11], axis=1).tolist() == [2, 2, 2]
