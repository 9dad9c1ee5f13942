"""Least squares that does not depend on the size of the fluxes or of the wavelengths."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.optimize import least_squares

from ..core.arrays import Array, Booleans
from ..core.errors import CalibrationWarning, InputError
from ..core.robust import robust_std

#: Until the outliers are known, residuals beyond this many standard deviations count only linearly.
_HUBER = 2.0
_HUBER_ROUNDS = 4
_CLIPPING_ROUNDS = 10
#: Cosmic rays and bad pixels are rarer than this. A wrong model is not.
_MOST_CLIPPED = 0.1


class Problem(Protocol):
    """Data and a model. ``share`` multiplies each pixel's weight, and is zero for one that is left out."""

    names: list[str]
    start: Array
    lower: Array
    upper: Array
    #: The weighted data.
    data: Array
    #: Whether the weights are inverse standard deviations. If not, the scatter sets the errors.
    absolute: bool
    #: How many more parameters `residual` solves for by itself.
    n_linear: int

    def residual(self, free: Array, share: Array) -> Array:
        """Return the weighted model minus the data, not multiplied by ``share``."""

    def jacobian(self, free: Array, scale: Array, share: Array) -> Array:
        """Return the derivatives of ``share * residual``, with a column for each parameter."""


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a fit ended."""

    names: list[str]
    best: Array
    #: For each parameter, a change that matters.
    scale: Array
    #: It leaves out the directions that the data do not determine. The ``lost`` parameters lie along those.
    covariance: Array
    lost: Booleans
    #: The parameters that a bound holds.
    held: Booleans
    #: The pixels that were not clipped.
    kept: Booleans
    #: Of all pixels. The derivatives are zero for those that were clipped.
    residual: Array
    jacobian: Array
    freedom: int
    #: Whether a further step would move every parameter by less than a hundredth of its error.
    converged: bool
    evaluations: int

    @property
    def chi2(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residual[self.kept] @ self.residual[self.kept])

    @property
    def chi2_red(self) -> float:
        """The reduced chi-squared."""
        return self.chi2 / self.freedom

    def named(self, chosen: Booleans) -> list[str]:
        """Return the names of some parameters."""
        return [name for name, taken in zip(self.names, chosen, strict=True) if taken]

    def warn(self) -> None:
        """Tell the caller of a public function what deserves a look."""
        concerns = []
        if not self.converged:
            concerns.append(f"The fit did not converge in {self.evaluations} steps: improve the first guess.")
        if lost := self.named(self.lost):
            concerns.append(f"The data do not determine {', '.join(lost)}: fix one, or change the window.")
        if (share := 1 - self.kept.mean()) > _MOST_CLIPPED:
            concerns.append(f"{share:.0%} of the pixels were clipped: the model does not describe the data.")
        for concern in concerns:
            warnings.warn(concern, CalibrationWarning, stacklevel=3)


def minimise(problem: Problem, maxiter: int, clip: Any = None, tolerance: float = 1e-13) -> Minimum:
    """Minimise chi-squared, leaving out the pixels that lie more than ``clip`` standard deviations off."""
    if not problem.names:
        raise InputError("The model has no free parameter to fit.")
    everything = np.ones(problem.data.size)
    if clip is None:
        return _descend(problem, problem.start, everything, maxiter, tolerance)
    if isinstance(clip, bool) or not isinstance(clip, int | float | np.number) or not clip > 1:
        raise InputError(f"clip must be a number of standard deviations above 1, such as 5, not {clip!r}.")

    def distance(residual: Array) -> Array:
        least = 1.0 if problem.absolute else 1e-7 * np.abs(problem.data).max()
        return np.abs(residual) / max(robust_std(residual), least)

    # A cosmic ray would drag a plain first fit onto itself, and the good pixels would be clipped instead.
    best, evaluations = problem.start, 0
    with np.errstate(all="ignore"):
        residual = problem.residual(best, everything)
    for _ in range(_HUBER_ROUNDS):
        share = np.sqrt(_HUBER / np.fmax(distance(residual), _HUBER))
        found = _descend(problem, best, share, maxiter, 1e-4)
        best, residual, evaluations = found.best, found.residual, evaluations + found.evaluations
    for _ in range(_CLIPPING_ROUNDS):
        found = _descend(problem, best, (distance(residual) <= clip).astype(float), maxiter, tolerance)
        best, residual, evaluations = found.best, found.residual, evaluations + found.evaluations
        if np.array_equal(distance(residual) <= clip, found.kept):
            break
    return replace(found, evaluations=evaluations)


def _descend(problem: Problem, start: Array, share: Array, maxiter: int, tolerance: float) -> Minimum:
    lower, upper, kept = problem.lower, problem.upper, share > 0
    freedom = int(kept.sum()) - start.size - problem.n_linear
    if freedom < 1:
        count = start.size + problem.n_linear
        raise InputError(f"There are {kept.sum()} usable pixels, too few to fit {count} parameters.")

    def jacobian(q: Array) -> Array:
        slopes = first if not q.any() else problem.jacobian(start + scale * q, scale, share)
        return np.nan_to_num(slopes, posinf=0, neginf=0) * scale / size

    with np.errstate(all="ignore"):
        level = np.linalg.norm(share * problem.data)
        size = np.maximum(np.linalg.norm(share * problem.residual(start, share)), 1e-6 * level) or 1.0
        scale = np.where(start == 0, 1.0, np.abs(start))
        first = problem.jacobian(start, scale, share)
        effect = np.linalg.norm(first, axis=0)
        if not (np.isfinite(size) and np.isfinite(effect).all()):
            raise InputError(
                "The model is not finite at its first guess. A template must reach a profile's whole width "
                "beyond the data."
            )
        # The solver sees changes from the guess, each in units that have the same effect on the residuals.
        scale = np.where(effect > 0, size / effect, scale)
        result = least_squares(
            lambda q: share * problem.residual(start + scale * q, share) / size,
            np.zeros(start.size),
            jacobian,
            bounds=((lower - start) / scale, (upper - start) / scale),
            ftol=tolerance,
            xtol=1e-11,
            gtol=1e-15,
            max_nfev=maxiter,
        )
        best = np.clip(start + scale * result.x, lower, upper)
        misfit, slopes = result.fun * size, result.jac * size / scale
        scatter = np.linalg.norm(misfit) / np.sqrt(freedom)
        _, values, right, null = _decompose(slopes)
        covariance = (right.T / values**2) @ right * (1.0 if problem.absolute else scatter**2)

        # A parameter is held by a bound if its own best value lies beyond it.
        alone = best - misfit @ slopes / (slopes**2).sum(axis=0)
        held = (alone <= lower) | (alone >= upper)
        step, remaining = np.zeros(start.size), 0.0
        if not held.all():
            left, values, right, _ = _decompose(slopes[:, ~held])
            step[~held], remaining = -(misfit @ left / values) @ right, float(np.linalg.norm(misfit @ left))
        negligible = max(0.01 * (max(1.0, scatter) if problem.absolute else scatter), 1e-8 * level)

        # Here rounding can hide a fall of chi-squared, but the derivatives still point the way.
        polished = np.clip(best + step, lower, upper)
        residual = problem.residual(polished, share)
        if remaining <= negligible and np.linalg.norm(share * residual - misfit) <= 2 * negligible:
            best = polished
        else:
            residual = problem.residual(best, share)
    return Minimum(
        names=problem.names,
        best=best,
        scale=scale,
        covariance=covariance,
        lost=np.any(np.abs(null) > 1e-6, axis=0),
        held=held,
        kept=kept,
        residual=residual,
        jacobian=slopes,
        freedom=freedom,
        converged=bool(remaining <= negligible),
        evaluations=result.nfev,
    )


def _decompose(jacobian: Array) -> tuple[Array, Array, Array, Array]:
    """The singular value decomposition with columns of unit length, without the directions that vanish."""
    length = np.linalg.norm(jacobian, axis=0)
    length[length == 0] = 1
    left, values, right = np.linalg.svd(jacobian / length, full_matrices=False)
    kept = values > 1e-12 * values[0]
    return left[:, kept], values[kept], right[kept] / length, right[~kept]
