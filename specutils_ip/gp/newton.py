"""Many small bounded minimisations at once, by Newton's method in a trust region.

scipy's optimisers take one problem a call, and the calls would cost more than the arithmetic.
"""

from collections.abc import Callable

import numpy as np

from ..core.arrays import Array, Integers
from .problem import Box, Optimum

#: Takes parameters and the rows of the batch that they belong to, and returns the negative
#: log-likelihood, its gradient and its Hessian. Only the Hessian may be approximate.
Objective = Callable[[Array, Integers], tuple[Array, Array, Array]]

# Gains in log-likelihood. Below the first a search ends. Below the second, a short step is taken on
# trust and ends it too: Newton's method squares the error, so checking would only cost an evaluation.
_NEGLIGIBLE, _SMALL = 1e-4, 1e-2
_SHORT = 0.1
_MAX_STEPS = 60


def maximise_likelihood(objective: Objective, box: Box) -> Optimum:
    """Search each row's box. A row drops out of the batch as soon as it has converged."""
    point = np.clip(box.start, box.lower, box.upper)
    rows = np.arange(len(point))
    loss, gradient, hessian = objective(point, rows)
    radius = np.ones(len(point))
    converged = np.zeros(len(point), dtype=bool)
    for _ in range(_MAX_STEPS):
        unit, reach = box.step[rows], radius[rows, None]
        move, promised = _bounded_step(
            gradient[rows] * unit,
            hessian[rows] * unit[:, :, None] * unit[:, None, :],
            np.maximum((box.lower[rows] - point[rows]) / unit, -reach),
            np.minimum((box.upper[rows] - point[rows]) / unit, reach),
        )
        length = np.abs(move).max(axis=1)
        # A step that is short only because the region has shrunk proves nothing.
        last = (promised < _SMALL) & (length < np.minimum(0.99 * reach[:, 0], _SHORT))
        done = last | (promised < _NEGLIGIBLE * np.minimum(reach[:, 0], 1))
        point[rows[last]] += (move * unit)[last]
        loss[rows[last]] -= promised[last]
        converged[rows[done]] = True
        going = ~done & (reach[:, 0] > 1e-6)
        rows, move, promised, length = rows[going], (move * unit)[going], promised[going], length[going]
        if not rows.size:
            break
        trial = np.clip(point[rows] + move, box.lower[rows], box.upper[rows])
        new_loss, new_gradient, new_hessian = objective(trial, rows)
        kept = (loss[rows] - new_loss) / promised
        grown = np.clip(2 * length, radius[rows], 2)
        radius[rows] = np.where(kept > 0.7, grown, np.where(kept > 0.2, radius[rows], length / 3))
        better = kept > 0
        moved = rows[better]
        point[moved], loss[moved] = trial[better], new_loss[better]
        gradient[moved], hessian[moved] = new_gradient[better], new_hessian[better]
    return Optimum(np.clip(point, box.lower, box.upper), -loss, converged)


def _bounded_step(gradient: Array, hessian: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Descend a quadratic, holding each parameter that meets a bound. Also returns the expected gain."""
    identity = np.eye(gradient.shape[1])
    free = ~(((lower > -1e-10) & (gradient > 0)) | ((upper < 1e-10) & (gradient < 0)))
    # Negative curvature is mirrored, so that the step leads downhill from a saddle too.
    curvature, axes = np.linalg.eigh(np.where(free[:, :, None] & free[:, None, :], hessian, identity))
    hessian = (axes * np.maximum(np.abs(curvature), 1e-6)[:, None, :]) @ axes.mT
    move, slope = np.zeros_like(gradient), gradient
    for _ in identity:
        system = np.where(free[:, :, None] & free[:, None, :], hessian, identity)
        direction = -np.linalg.solve(system, (slope * free)[..., None])[..., 0]
        room = np.where(direction > 0, upper, lower) - move
        blocked = np.abs(direction) > np.abs(room) + 1e-14
        share = np.divide(room, direction, out=np.ones_like(room), where=blocked)
        taken = share.min(axis=1, keepdims=True)
        move = move + taken * direction
        slope = gradient + (hessian @ move[..., None])[..., 0]
        if not blocked.any():
            break
        free &= ~(blocked & (share == taken))
    return move, -0.5 * np.sum(move * (gradient + slope), axis=1)
