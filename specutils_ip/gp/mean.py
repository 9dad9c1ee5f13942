"""The mean function: a Gaussian of some area, centre and width, on a constant floor."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.gauss_newton import gauss_newton
from .problem import Samples

_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


def gaussian(parameters: Any, x: Any, xp: Any = np) -> Any:
    """Evaluate the mean function with numpy, or with the array module ``xp``."""
    area, centre, width, floor = (parameters[..., k, None] for k in range(4))
    return area / (width * _ROOT_TWO_PI) * xp.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def jacobian(parameters: Array, x: Array) -> tuple[Array, Array]:
    """Return the mean function and its derivatives, of shape (batch, 4, points)."""
    area, centre, width, floor = (parameters[:, k, None] for k in range(4))
    t = (x - centre) / width
    slopes = np.ones((len(x), 4, x.shape[1]))
    slopes[:, 0] = np.exp(-0.5 * t * t) / (width * _ROOT_TWO_PI)
    bell = area * slopes[:, 0]
    slopes[:, 1] = bell * t / width
    slopes[:, 2] = bell * (t * t - 1) / width
    return bell + floor, slopes


def curvature(parameters: Array, x: Array, slopes: Array, weight: Array) -> Array:
    """Return the weighted sum over the points of the second derivatives in area, centre and width."""
    area, centre, width = parameters[:, :3].T
    t = (x - centre[:, None]) / width[:, None]
    term = weight * slopes[:, 0]
    moments = []
    for _ in range(5):
        moments.append(term.sum(axis=1))
        term = term * t
    m0, m1, m2, m3, m4 = moments
    factor = area / width**2
    by_centre, by_width, cross = m1 / width, (m2 - m0) / width, factor * (m3 - 3 * m1)
    rows = [
        [np.zeros_like(area), by_centre, by_width],
        [by_centre, factor * (m2 - m0), cross],
        [by_width, cross, factor * (m4 - 5 * m2 + 2 * m0)],
    ]
    return np.array(rows).transpose(2, 0, 1)


def least_squares(samples: Samples) -> tuple[Array, Array]:
    """Fit the mean function alone. The errors that are returned allow for its poor fit."""
    root_weight = samples.variance**-0.5

    def linearise(centre: Array, width: Array) -> tuple[Array, Array]:
        t = (samples.x - centre[:, None]) / width[:, None]
        bell = np.exp(-0.5 * t * t) * root_weight
        return np.stack([root_weight, bell, bell * t, bell * (t * t - 1)], axis=1), samples.y * root_weight

    def move(centre: Array, width: Array, step: Array) -> tuple[Array, Array, bool]:
        return centre + width * step[0], width * (1 + step[1]), True

    centre, width, (floor, peak, *_), error, _, _ = gauss_newton(linearise, move, _guess(samples), 0.3, 50)
    # A dip must not turn the samples upside down, and so pass for a peak.
    parameters = np.column_stack([np.abs(peak) * width * _ROOT_TWO_PI, centre, width, floor])
    chi2 = np.sum(((samples.y - gaussian(parameters, samples.x)) * root_weight) ** 2, axis=1)
    error = np.array([error[1] * width * _ROOT_TWO_PI, *(error[2:] * width / np.abs(peak)), error[0]])
    return parameters, (error * np.sqrt(np.maximum(chi2 / (samples.count - 4), 1))).T


def _guess(samples: Samples) -> Array:
    """Centres and widths from the samples above half the maximum, by quantiles to resist a wild one."""
    guesses = []
    for x, y, real in zip(samples.x, samples.y, samples.real, strict=True):
        ranked = np.sort(y[real])
        floor, top = ranked[ranked.size // 20], ranked[-3]
        core = np.sort(x[real & (y >= (floor + top) / 2)])
        left, right = core[core.size // 8], core[-1 - core.size // 8]
        # Three quarters of a FWHM lie between those two.
        guesses.append([(left + right) / 2, max((right - left) / 1.77, np.ptp(x) / 100)])
    return np.array(guesses).T
