"""The linearised likelihood against finite differences of a plain model of the pixels."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from scipy.stats import norm

from specutils_ip.methods.joint.basis import MAX_TERMS, Basis
from specutils_ip.methods.joint.forward import TiedOrder
from specutils_ip.methods.joint.fringes import Fringes
from specutils_ip.sources.records import SourceOrder

N_LINES, N_PIXELS, FWHM, SHIFT_PRIOR, FRINGE = 40, 420, 3.5, 0.3, np.array([0.37])
X = np.arange(N_PIXELS)
CENTRE = 6.3 + 10.13 * np.arange(N_LINES) + 0.007 * np.arange(N_LINES) ** 2
#: How far the lines lie from where the fit first has them.
DISPLACEMENT = 0.03 + 0.04 * CENTRE / N_PIXELS


class ExactBasis(Basis):
    """The fit's table of derivatives is good to a few per cent, which would hide smaller faults."""

    def lookup(self, offset):
        return self.light(offset.ravel())[1 : 1 + self.n_core].T.reshape(*offset.shape, -1)


def build():
    """Return an order whose pixels' weights are held, and the plain arrays that describe it."""
    random = np.random.default_rng(0)
    flux = norm.pdf(X[:, None], CENTRE + DISPLACEMENT, FWHM / 2.3) @ random.uniform(5e5, 2e6, N_LINES)
    flux += 1e4 + 200 * np.sin(2 * np.pi * FRINGE * np.interp(X, CENTRE, np.arange(N_LINES)))
    order = SourceOrder(flux, flux, CENTRE, np.arange(N_LINES), None, np.zeros(N_LINES, int), FWHM)
    basis = ExactBasis(FWHM, 10.4, N_PIXELS)
    tied = TiedOrder(order, basis)
    cells = tied.cells
    tied.noise = SimpleNamespace(weight=cells.variance**-0.5, update=lambda *_: False)
    tied.frequencies = FRINGE

    pixel, cell = cells.pixel[cells.inside], np.nonzero(cells.inside)[0]
    place = cells.reach + np.interp(pixel, order.edges, np.arange(N_LINES + 1))
    return tied, SimpleNamespace(
        basis=basis,
        pixel=pixel,
        flux=flux[pixel],
        centre=cells.centre,
        own=cells.own,
        nearest=CENTRE[cell],
        level=cells.level,
        typical_flux=cells.typical_flux,
        roughness=tied.roughness,
        background=BSpline.design_matrix(place, np.arange(-1.0, cells.centre.size + 2), 2).toarray(),
        fringes=Fringes(cells, FWHM).columns(FRINGE)[cells.inside],
    )


def line_images(plain, coefficients):
    """Return the function that gives every line's light in every pixel, after a small change.

    As in the fit, a change takes its polynomials at each pixel's nearest line, and a shift leaves the broad
    Gaussians in place.
    """
    basis, offset = plain.basis, plain.pixel[:, None] - plain.centre
    weights, along = basis.weights(coefficients, plain.centre), basis.along(plain.nearest)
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
    bends = np.diff(np.eye(n_lines), 2, axis=0) / (plain.roughness * plain.level[1:-1, None])
    prior = block_diag(
        np.diag((3 * plain.typical_flux) ** -2),
        np.diag((10 * plain.level) ** -2) + bends.T @ bends,
        np.eye(plain.fringes.shape[1]),
    )
    pull = linear.T @ (plain.flux * weight)
    pull[:n_lines] += plain.typical_flux / 2 * np.diag(prior)[:n_lines]
    flux = np.linalg.solve(linear.T @ linear + prior, pull)[:n_lines]

    by_profile = (shapes @ flux).T[:, basis.shape] * basis.along(plain.nearest)[:, basis.degree]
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
    coefficients, normal, gradient = around
    own, rest = slice(coefficients.size), slice(coefficients.size, None)
    gain = np.linalg.solve(normal[rest, rest], normal[rest, own]).T
    expected = normal[own, own] - gain @ normal[rest, own]
    slope, scale = gradient[own] - gain @ gradient[rest], np.sqrt(np.diag(expected))

    found = build()[0].linearise(coefficients, rough=True)
    assert np.abs((found.normal - expected) / np.outer(scale, scale)).max() < 2e-4
    found_slope = found.gradient - found.normal @ coefficients
    assert np.abs((found_slope - slope) / scale).max() < 2e-4 * np.abs(slope / scale).max()


def test_the_centres_follow_a_change_of_profile_as_the_dense_fit_has_them(around):
    coefficients, normal, gradient = around
    size, (tied, plain) = coefficients.size, build()
    step = 0.02 * np.random.default_rng(2).standard_normal(size)
    shift = np.linalg.solve(normal[size:, size:], gradient[size:] - normal[size:, :size] @ step)[:MAX_TERMS]
    tied.linearise(coefficients, rough=True)
    tied.follow(coefficients + step)
    assert tied.centre[plain.own] == pytest.approx(CENTRE + plain.basis.along(CENTRE) @ shift, abs=2e-5)


def test_displaced_lines_draw_the_centres_to_their_true_places():
    tied, plain = build()
    gaussian = np.zeros(plain.basis.shape.size)
    for _ in range(2):
        tied.linearise(gaussian, rough=True)
        tied.follow(gaussian)
    # The true lines are wider than this profile, which pulls the outermost ones a little.
    assert tied.centre[plain.own][1:-1] == pytest.approx((CENTRE + DISPLACEMENT)[1:-1], abs=1e-3)


def test_the_table_of_derivatives_is_close_to_the_functions():
    basis, offset = ExactBasis(FWHM, 10.4, N_PIXELS), np.random.default_rng(3).uniform(-12, 12, 2000)
    exact = basis.lookup(offset)
    miss = Basis.lookup(basis, offset) - exact
    assert np.all(miss.std(axis=0) < 0.03 * exact.std(axis=0))
