"""The linearised likelihood against finite differences of a plain model of the pixels."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.stats import norm

from specutils_ip.methods.joint.basis import MAX_TERMS, Basis
from specutils_ip.methods.joint.forward import Exposure
from specutils_ip.methods.joint.fringes import Fringes
from specutils_ip.methods.joint.stages import Stage
from specutils_ip.sources.records import SourceOrder

N_LINES, N_PIXELS, FWHM, SHIFT_PRIOR, FRINGE = 40, 420, 3.5, 0.3, np.array([0.37])
X = np.arange(N_PIXELS)
CENTRE = 6.3 + 10.13 * np.arange(N_LINES) + 0.007 * np.arange(N_LINES) ** 2
#: How far the lines lie from where the fit first has them.
DISPLACEMENT = 0.03 + 0.04 * CENTRE / N_PIXELS
#: Every shape is active, in a rough round.
ROUGH = np.ones(999, dtype=bool), Stage(rough=True)


class ExactBasis(Basis):
    """The fit's table of derivatives is good to a few per cent, which would hide smaller faults."""

    def lookup(self, functions, offset):
        return self.light(offset.ravel())[1 + functions].T.reshape(*offset.shape, -1)


def build():
    """Return an exposure whose pixels' weights are held, and the plain arrays that describe it."""
    random = np.random.default_rng(0)
    flux = norm.pdf(X[:, None], CENTRE + DISPLACEMENT, FWHM / 2.3) @ random.uniform(5e5, 2e6, N_LINES)
    flux += 1e4 + 200 * np.sin(2 * np.pi * FRINGE * np.interp(X, CENTRE, np.arange(N_LINES)))
    order = SourceOrder(flux, flux, CENTRE, np.arange(N_LINES), None, np.zeros(N_LINES, int), FWHM)
    basis = ExactBasis([order])
    exposure = Exposure(order, basis)
    model = exposure.model
    blocks, reach = model.blocks, model.reach
    model.noise = SimpleNamespace(
        weight=blocks.variance**-0.5, outlier=blocks.variance < 0, update=lambda *_, refit: False
    )
    model.frequencies = FRINGE

    pixel, block = blocks.pixel[blocks.inside], np.nonzero(blocks.inside)[0]
    place = np.interp(pixel, order.edges, np.arange(N_LINES + 1))
    return exposure, SimpleNamespace(
        basis=basis,
        pixel=pixel,
        flux=flux[pixel],
        centre=reach.centre,
        own=reach.own,
        middle=blocks.middle[block],
        level=blocks.level,
        flux_precision=model._flux_precision,
        flux_mean=model._typical / 2,
        roughness=model.roughness,
        background=BSpline.design_matrix(place, np.arange(-2.0, N_LINES + 3), 2).toarray(),
        fringes=Fringes(reach, FWHM).columns(FRINGE)[blocks.inside],
    )


def line_images(plain, coefficients):
    """Return the function that gives every line's light in every pixel, after a small change.

    As in the fit, a change takes its polynomials at the middle of each pixel's block, and a shift leaves the
    broad Gaussians in place.
    """
    basis, offset = plain.basis, plain.pixel[:, None] - plain.centre
    weights, along = basis.weights(coefficients, plain.centre), basis.along(plain.middle)
    broad = norm.pdf(offset, 0, basis.pedestal_width[:, None, None])

    def shapes(shift):
        moved = offset - (along @ shift)[:, None]
        return basis.light(moved.ravel())[: 1 + basis.n_core].reshape(-1, *offset.shape)

    def images(shift):
        light = np.concatenate([shapes(shift), broad])
        return light[0] + np.einsum("spl,ls->pl", light[1:], weights), light[1:]

    return images


def dense_posterior(plain, coefficients):
    """Return the normal equations of a step in the coefficients, the shifts and all the linear unknowns."""
    basis, weight, n_lines = plain.basis, plain.flux**-0.5, plain.centre.size
    images = line_images(plain, coefficients)
    lines, shapes = images(np.zeros(MAX_TERMS))
    linear = np.hstack([lines, plain.background, plain.fringes]) * weight[:, None]
    bends = np.diff(np.eye(plain.level.size), 2, axis=0) / (plain.roughness * plain.level[1:-1, None])
    prior = block_diag(
        np.diag(plain.flux_precision),
        np.diag((10 * plain.level) ** -2) + bends.T @ bends,
        np.eye(plain.fringes.shape[1]),
    )
    pull = linear.T @ (plain.flux * weight)
    pull[:n_lines] += plain.flux_mean * plain.flux_precision
    flux = np.linalg.solve(linear.T @ linear + prior, pull)[:n_lines]

    by_profile = (shapes @ flux).T[:, basis.shape] * basis.along(plain.middle)[:, basis.degree]
    by_shift = [(images(step)[0] - images(-step)[0]) @ flux / 2e-5 for step in 1e-5 * np.eye(MAX_TERMS)]
    slopes = np.column_stack([by_profile, *by_shift]) * weight[:, None]
    design = np.hstack([slopes, linear])
    prior = block_diag(np.zeros((coefficients.size,) * 2), np.eye(MAX_TERMS) / SHIFT_PRIOR**2, prior)
    return design.T @ design + prior, np.append(slopes.T @ (plain.flux * weight), pull)


@pytest.fixture(scope="module")
def around():
    """Coefficients that are not zero, and the dense normal equations there."""
    _, plain = build()
    coefficients = 0.003 * np.random.default_rng(1).standard_normal(plain.basis.shape.size)
    return coefficients, *dense_posterior(plain, coefficients)


def test_the_likelihood_is_the_dense_one_with_all_else_integrated_out(around):
    coefficients, normal, right = around
    own, rest = slice(coefficients.size), slice(coefficients.size, None)
    gain = np.linalg.solve(normal[rest, rest], normal[rest, own]).T
    expected = normal[own, own] - gain @ normal[rest, own]
    slope, scale = right[own] - gain @ right[rest], np.sqrt(np.diag(expected))

    found = build()[0].linearise(coefficients, *ROUGH)
    assert np.abs((found.normal - expected) / np.outer(scale, scale)).max() < 2e-4
    found_slope = found.right - found.normal @ coefficients
    assert np.abs((found_slope - slope) / scale).max() < 2e-4 * np.abs(slope / scale).max()


def test_the_centres_follow_a_change_of_profile_as_the_dense_fit_has_them(around):
    coefficients, normal, right = around
    size, (exposure, plain) = coefficients.size, build()
    step = 0.02 * np.random.default_rng(2).standard_normal(size)
    shift = np.linalg.solve(normal[size:, size:], right[size:] - normal[size:, :size] @ step)[:MAX_TERMS]
    exposure.linearise(coefficients, *ROUGH)
    exposure.follow(coefficients + step)
    expected = CENTRE + plain.basis.along(CENTRE) @ shift
    assert exposure.model.centre[plain.own] == pytest.approx(expected, abs=2e-5)


def test_displaced_lines_draw_the_centres_to_their_true_places():
    exposure, plain = build()
    gaussian = np.zeros(plain.basis.shape.size)
    for _ in range(2):
        exposure.linearise(gaussian, *ROUGH)
        exposure.follow(gaussian)
    # The true lines are wider than this profile, which pulls the outermost ones a little.
    assert exposure.model.centre[plain.own][1:-1] == pytest.approx((CENTRE + DISPLACEMENT)[1:-1], abs=1e-3)


def test_the_table_of_derivatives_is_close_to_the_functions():
    basis, offset = build()[1].basis, np.random.default_rng(3).uniform(-12, 12, 2000)
    exact = basis.lookup(np.arange(basis.n_core), offset)
    miss = Basis.lookup(basis, np.arange(basis.n_core), offset) - exact
    assert np.all(miss.std(axis=0) < 0.03 * exact.std(axis=0))
