"""The background and the line fits, on rows of Gaussians written out here."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import norm

from specutils_ip.core.errors import OrderSkipped
from specutils_ip.methods.published.background import estimate_background, find_minima
from specutils_ip.methods.published.cells import Cells
from specutils_ip.methods.published.isolated import fit_cells, gaussian_shape
from specutils_ip.sources.records import Flag, SourceOrder

SIGMA, FWHM, AREA = 1.4, 1.4 * 2.3548, 2e5


def make_order(lines=60, seed=None, spacing=14.37):
    centre = 7.2 + spacing * np.arange(lines)
    pixel = np.arange(int(centre[-1]) + 8)
    background = 2000 + 500 * np.sin(pixel / 150)
    flux = background + AREA * norm.pdf(pixel[:, None], centre, SIGMA).sum(axis=1)
    noisy = flux if seed is None else np.random.default_rng(seed).normal(flux, np.sqrt(flux))
    order = SourceOrder(noisy, flux, centre + 0.2, np.arange(lines), None, np.zeros(lines, int), FWHM)
    return order, centre, background


def fit(order, background, taper=None):
    fwhm = np.full(order.centre.size, 1.05 * FWHM)
    return fit_cells(Cells.cut(order, background, background), gaussian_shape(fwhm), fwhm, taper)


def test_minima_lie_midway_between_equal_lines():
    order, centre, _ = make_order(spacing=9.3)
    inner = find_minima(order.flux, order.centre)
    inner = inner[(inner > centre[0]) & (inner < centre[-1])]
    np.testing.assert_allclose(inner, (centre[1:] + centre[:-1]) / 2, atol=0.05)


def test_background_is_recovered_despite_a_cosmic_ray_in_a_gap():
    order, centre, background = make_order(seed=0)
    gap = round(centre[30] + 7.2)
    order.flux[gap - 4 : gap + 5] += 5e3
    found, variance = estimate_background(order)
    assert np.abs(found - background).max() < 4 * np.sqrt(background.max())
    assert np.mean(found - background) == pytest.approx(0, abs=15)
    np.testing.assert_allclose(variance, background, rtol=0.1)


def test_order_with_only_bad_gaps_is_skipped():
    order, _, _ = make_order()
    with pytest.raises(OrderSkipped, match="between the lines are all bad"):
        estimate_background(replace(order, variance=np.where(order.flux < 1e4, np.inf, order.variance)))


def test_noiseless_lines_give_their_centre_area_and_width():
    order, centre, background = make_order()
    found = fit(order, background)
    np.testing.assert_allclose(order.centre + found.shift, centre, atol=1e-5)
    np.testing.assert_allclose(found.area, AREA, rtol=1e-5)
    np.testing.assert_allclose(found.stretch, 1.05, rtol=1e-4)


def test_batched_fit_matches_scipy_with_the_published_weights():
    order, _, background = make_order(lines=8, seed=1)
    found = fit(order, background, taper=(2.5, 5.0))
    pixel = np.arange(order.flux.size)
    for line, centre in enumerate(order.centre + found.shift):
        weight = np.interp(np.abs(pixel - centre), [2.5, 5], [1, 0]) / np.sqrt(order.variance)

        def residual(p, weight=weight):
            return (p[0] * AREA * norm.pdf(pixel, p[1], p[2]) + background - order.flux) * weight

        best = least_squares(residual, [1, centre + 0.1, SIGMA], xtol=1e-14).x
        assert centre == pytest.approx(best[1], abs=1e-5)
        assert found.area[line] / AREA == pytest.approx(best[0], abs=1e-5)


@pytest.mark.parametrize("taper", [None, (0.5, 3.5)])
def test_errors_match_the_scatter_whatever_the_weights(taper):
    order, centre, background = make_order(lines=600, seed=2)
    found = fit(order, background, taper)
    assert np.std((order.centre + found.shift - centre) / found.shift_err) == pytest.approx(1, abs=0.08)
    assert np.std((found.stretch - 1.05) / found.stretch_err) == pytest.approx(1, abs=0.08)
    assert np.all(found.shift_err >= found.photon_err)
    # Without a background the limit would be the width over the root of the counts.
    np.testing.assert_allclose(found.photon_err, 1.1 * SIGMA / np.sqrt(AREA), rtol=0.05)


def test_damaged_lines_are_flagged_and_their_neighbours_are_not():
    order, centre, background = make_order(seed=3)
    order.flux[round(centre[10]) + 3] += 2e4
    order.variance[round(centre[40]) - 6 : round(centre[40]) + 7] = np.inf
    found = fit(order, background)
    assert list(np.flatnonzero(found.flag)) == [10, 40]
    assert found.flag[10] in (Flag.COSMIC_RAY, Flag.POOR_FIT)
    assert not found.measured[40]
