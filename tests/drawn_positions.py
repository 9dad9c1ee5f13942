"""Solutions from line positions whose truth is a formula."""

import numpy as np

from specutils_ip.dispersion.lines import Lines
from specutils_ip.dispersion.search import fit_solution
from specutils_ip.dispersion.shared import Problem
from specutils_ip.methods.joint.ties import FreeLines, tied_centres
from specutils_ip.sources.surface import Surface


def fitted(orders, profiles, n_pixels, seams=None):
    """Fit orders that are each given as pixels, errors and wavelengths. No grating relates them."""
    random, curves = np.random.default_rng(0), {}
    for k, (pixel, _, wavelength) in enumerate(orders):
        # As in any approximate solution, each order has errors of its own.
        off = np.polynomial.Legendre(random.normal(0, [0.3, 0.1, 0.03, 0.01]), [0, n_pixels])
        curves[k] = np.polynomial.Legendre.fit(pixel + off(pixel), wavelength, 3)(np.arange(n_pixels))
    lines = [Lines(*each, k, population=str(k), periodic=True) for k, each in enumerate(orders)]
    surface = Surface(curves, dict.fromkeys(curves, 0), grating=False)
    return fit_solution(Problem(surface, Lines.joined(lines), [profiles] * len(orders)), seams)


def tied_over_smooth(true, orders, n_pixels):
    """Return the error of such orders' tied centres, over that of a polynomial through each order's lines."""
    free, smooth = [], []
    for pixel, error, _ in orders:
        index = np.arange(pixel.size)
        rough = np.polynomial.Legendre.fit(index, pixel, 3)(index) + 0.1
        free.append(FreeLines(rough, pixel - rough, error))
        smooth.append(np.polynomial.Legendre.fit(index, pixel, 9)(index))
    misses = [np.concatenate(each) - np.concatenate(true) for each in (tied_centres(free, n_pixels), smooth)]
    return np.linalg.norm(misses[0]) / np.linalg.norm(misses[1])
