"""Gauss-Newton fits of many peaks at once, each with its own centre and width."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array


def linear_fits(design: Array, data: Array, taper: Array | None = None) -> tuple[Array, Array]:
    """Return the coefficients of many linear fits and their errors, each of the shape (terms, fits).

    ``design``, shaped (fits, terms, points), and ``data`` are divided by the noise. A ``taper`` weights the
    squared residuals further. The inverse of the normal matrix is then not the covariance, so the errors
    propagate each point's noise itself.
    """
    weighted = design if taper is None else design * taper[:, None]
    normal = weighted @ design.mT.copy()
    diagonal = np.einsum("lkk->lk", normal)
    # A fit with no good points must not make the batch singular.
    diagonal += 1e-10 * diagonal + (1e-14 * diagonal.max() or 1.0)
    inverse = np.linalg.inv(normal)
    variance = np.einsum("lkk->kl", inverse) if taper is None else np.sum((inverse @ weighted) ** 2, axis=2).T
    return (inverse @ (weighted @ data[:, :, None]))[:, :, 0].T, np.sqrt(variance)


def gauss_newton(
    linearise: Callable, move: Callable, start: Any, limit: float | Array, steps: int, tolerance: float = 0
) -> tuple[Array, ...]:
    """Fit each peak's centre and width, and solve for its amplitude and background afresh in each step.

    Parameters
    ----------
    linearise : callable
        Takes the centres and widths, and returns the arguments of `linear_fits`. The design's last three
        terms are the peak and its two derivatives, all for unit amplitude and of about one size.
    move : callable
        Takes the centres, the widths and a step in those two terms. Returns the new centres and widths,
        and whether each peak is still worth fitting.
    start : (array, array)
        The first centres and widths.
    limit : float or array of the shape (2, 1)
        The longest step.
    steps : int
        The greatest number of steps.
    tolerance : float
        The loop ends when all steps are below this share of their errors.

    Returns
    -------
    centre, width : array
    solution, error, design : array
        Of the last linear fit.
    step : array
        The last one. Infinite for a peak that was given up or is not positive.
    """
    (centre, width), active = start, np.True_
    for _ in range(steps):
        design, *rest = linearise(centre, width)
        solution, error = linear_fits(design, *rest)
        active = active & (solution[-3] > 0)
        amplitude = np.where(active, solution[-3], np.inf)
        step = np.clip(solution[-2:] / amplitude, -limit, limit)
        centre, width, sound = move(centre, width, step)
        active &= sound
        if np.all(~active | (np.abs(step) <= np.maximum(tolerance * error[-2:] / amplitude, 1e-9))):
            break
    return centre, width, solution, error, design, np.where(active, step, np.inf)
