"""A first fit of one order, through a Gaussian whose width is a parabola along it."""

from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander

from ...core.arrays import FWHM_PER_SIGMA, Array
from ...core.errors import OrderSkipped
from ..records import SourceOrder
from .model import AbsorbedModel

#: The prior deviations of the Legendre terms of the log of the width.
_WIDTH = np.array([1.0, 0.15, 0.1])
#: In the starting FWHM: how far the kernel reaches, and how wide the Gaussian may become on it.
_SUPPORT, _WIDEST = 2.5, 1.7
_STEPS, _RESTARTS = 12, 4
#: The gain in chi-squared, over the number of pixels, that ends the fit. The profile's fit carries on.
_SETTLED = 0.02
#: In pixels. No spectrograph's lines are narrower than a pixel.
_NARROWEST = 0.9


def fit_gaussian(order: SourceOrder) -> SourceOrder:
    """Return the order with its FWHM, and all else that the fit finds."""
    for _ in range(_RESTARTS):
        model = AbsorbedModel(order, _SUPPORT * order.fwhm)
        width, too_wide = _fit(model)
        state = replace(model.state(), gaussian_model=model.row(model.flux - model.remaining()))
        order = replace(order, fwhm=width, absorbed=state)
        if not too_wide:
            return order
    raise OrderSkipped("its lines are far wider than the templates'")


def _fit(model: AbsorbedModel) -> tuple[float, bool]:
    """Return the typical FWHM, and whether it has outgrown the model's kernel."""
    along = legvander(np.linspace(-1, 1, model.pixel.size), _WIDTH.size - 1)
    terms, start, settled = 0 * _WIDTH, model.order.fwhm, False
    for left in range(_STEPS, 0, -1):
        square = (model.offset * FWHM_PER_SIGMA / (start * np.exp(along @ terms))[:, None]) ** 2
        kernel = _normalised(np.exp(-square / 2))
        model.linearise(kernel)
        by_width = model.convolve(model.spectrum, kernel * square) - model.light * np.sum(
            kernel * square, axis=1
        )
        columns = along * (model.continuum * by_width)[:, None]
        normal, right = model.eliminate(columns)
        if settled or left == 1 or terms[0] > np.log(_WIDEST):
            break
        step = np.linalg.solve(normal + np.diag(_WIDTH**-2), right - terms / _WIDTH**2)
        step /= max(np.abs(along @ step).max() / 0.35, 1)
        step[0] = max(step[0], np.log(_NARROWEST / start) - terms[0])
        terms += step
        settled = model.gain(model.step(step)) + float(step @ normal @ step) < _SETTLED * model.pixel.size
    return float(np.median(start * np.exp(along @ terms))), bool(terms[0] > np.log(_WIDEST))


def _normalised(rows: Array) -> Array:
    return rows / rows.sum(axis=1, keepdims=True)
