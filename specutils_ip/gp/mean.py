"""The mean function: a Gaussian of some area, centre and width, on a constant floor."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from .problem import Samples

_ROOT_TWO_PI = float(np.sqrt(2 * np.pi))


def gaussian(parameters: Any, x: Any, xp: Any = np) -> Any:
    """Evaluate the mean function with numpy, or with the array module ``xp``."""
    area, centre, width, floor = (parameters[..., k, None] for k in range(4))
    return area / (width * _ROOT_TWO_PI) * xp.exp(-0.5 * ((x - centre) / width) ** 2) + floor


def height(parameters: Array) -> Array:
    """Return the Gaussian's height above the floor."""
    return parameters[:, 0] / (parameters[:, 2] * _ROOT_TWO_PI)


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
    parameters = _guess(samples)
    # Steps are taken in these units, so that no scale of x or y is special.
    unit = np.column_stack([parameters[:, 0], parameters[:, 2], parameters[:, 2], height(parameters)])
    root_weight = samples.variance**-0.5
    for _ in range(50):
        model, slopes = jacobian(parameters, samples.x)
        residual = (samples.y - model) * root_weight
        slopes *= unit[:, :, None] * root_weight[:, None, :]
        normal = slopes @ slopes.mT
        covariance = np.linalg.inv(normal + 1e-12 * normal.max(axis=(1, 2), keepdims=True) * np.eye(4))
        step = (covariance @ (slopes @ residual[..., None]))[..., 0] * unit
        boldness = np.abs(step[:, :3] / parameters[:, [0, 2, 2]]).max(axis=1, keepdims=True)
        parameters = parameters + step / np.maximum(boldness / 0.3, 1)
        if boldness.max() < 1e-6:
            break
    chi2_red = np.sum(residual**2, axis=1) / (samples.count - 4)
    return parameters, unit * np.sqrt(
        covariance.diagonal(axis1=1, axis2=2) * np.maximum(chi2_red, 1)[:, None]
    )


def _guess(samples: Samples) -> Array:
    """From the samples above half the maximum, by quantiles so that one wild sample does not matter."""
    guesses = []
    for x, y, real in zip(samples.x, samples.y, samples.real, strict=True):
        ranked = np.sort(y[real])
        floor, top = ranked[ranked.size // 20], ranked[-3]
        core = np.sort(x[real & (y >= (floor + top) / 2)])
        left, right = core[core.size // 8], core[-1 - core.size // 8]
        # Three quarters of a FWHM lie between those two.
        width = max((right - left) / 1.77, np.ptp(x) / 100)
        guesses.append([(top - floor) * width * _ROOT_TWO_PI, (left + right) / 2, width, floor])
    return np.array(guesses)
