"""Least squares that does not depend on the size of the fluxes or of the wavelengths."""

from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.modeling.fitting import Covariance, StandardDeviations
from scipy.optimize import least_squares

from ..core.arrays import Array
from ..core.errors import InputError
from .constraints import Constraints
from .terms import bind


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model, and what is known about the fit."""

    model: Model
    #: The names of the free parameters, to which the arrays refer.
    free: list[str]
    covariance: Array
    #: The model minus the data, and its derivatives, both weighted.
    residual: Array
    jacobian: Array
    #: Whether a further step would move every parameter by less than a hundredth of its error.
    converged: bool
    at_bound: list[str]
    undetermined: list[str]
    evaluations: int

    @property
    def chi2_red(self) -> float:
        """The reduced chi-squared."""
        return float(self.residual @ self.residual / (self.residual.size - len(self.free)))


def solve(
    guess: Model,
    x: u.Quantity,
    flux: u.Quantity,
    weights: Array | None,
    maxiter: int = 400,
    analytic: bool = True,
) -> Fit:
    """Fit a copy of a model. Without weights (inverse standard deviations) the scatter sets the errors."""
    model = guess.copy()
    rules = Constraints(model)
    free = np.array(model.param_names)[rules.free]
    if flux.size <= free.size:
        raise InputError(f"There are {flux.size} usable pixels, too few to fit {free.size} parameters.")
    bound = bind(model, x, flux.unit, analytic)
    data, weight = flux.value, 1.0 if weights is None else weights

    def residual(p: Array) -> Array:
        return weight * (bound.value(rules.expand(p)) - data)

    def jacobian(p: Array, scale: Array) -> Array:
        return (rules.chain(p, scale) @ bound.jacobian(rules.expand(p), rules.free | rules.tied) * weight).T

    with np.errstate(all="ignore"):
        start, level = rules.start, np.linalg.norm(weight * data)
        size = max(np.linalg.norm(residual(start)), 1e-6 * level) or 1.0
        scale = np.where(start == 0, 1.0, np.abs(start))
        effect = np.linalg.norm(jacobian(start, scale), axis=0)
        if not (np.isfinite(size) and np.isfinite(effect).all()):
            raise InputError("The model is not finite at its first guess.")
        # The solver sees changes from the guess, each in units that have the same effect on the residuals.
        scale = np.where(effect > 0, size / effect, scale)
        result = least_squares(
            lambda q: residual(start + scale * q) / size,
            np.zeros(start.size),
            lambda q: np.nan_to_num(jacobian(start + scale * q, scale), posinf=0, neginf=0) * scale / size,
            bounds=((rules.lower - start) / scale, (rules.upper - start) / scale),
            ftol=1e-13,
            xtol=1e-11,
            gtol=1e-15,
            max_nfev=maxiter,
        )
        best = np.clip(start + scale * result.x, rules.lower, rules.upper)
        misfit, slopes = result.fun * size, result.jac * size / scale
        scatter = np.linalg.norm(misfit) / np.sqrt(misfit.size - free.size)
        covariance, undetermined = _covariance(slopes)

        # A parameter is held by a bound if its own best value lies beyond it.
        alone = best - misfit @ slopes / (slopes**2).sum(axis=0)
        held = (alone <= rules.lower) | (alone >= rules.upper)
        remaining = np.linalg.norm(misfit @ _decompose(slopes[:, ~held])[0]) if not held.all() else 0.0
    noise = scatter if weights is None else max(1.0, scatter)
    converged = bool(remaining <= max(0.01 * noise, 1e-8 * level))

    covariance *= scatter**2 if weights is None else 1.0
    chain = rules.chain(best, scale)
    deviation = np.sqrt(np.abs(np.einsum("ik,ij,jk->k", chain, covariance, chain)))
    deviation[np.any(chain[undetermined] != 0, axis=0)] = np.inf
    covariance[undetermined, undetermined] = np.inf

    model.parameters = rules.expand(best)
    names = free.tolist()
    model.cov_matrix, model.stds = Covariance(covariance, names), StandardDeviations(covariance, names)
    for name, value, varies in zip(model.param_names, deviation, rules.free | rules.tied, strict=True):
        getattr(model, name).std = float(value) if varies else None
    at_bound, lost = free[held].tolist(), free[undetermined].tolist()
    return Fit(model, names, covariance, misfit, slopes, converged, at_bound, lost, result.nfev)


def _decompose(jacobian: Array) -> tuple[Array, Array, Array, Array]:
    """The singular value decomposition with columns of unit length, less the directions that vanish."""
    length = np.linalg.norm(jacobian, axis=0)
    length[length == 0] = 1
    left, values, right = np.linalg.svd(jacobian / length, full_matrices=False)
    kept = values > 1e-12 * values[0]
    return left[:, kept], values[kept], right[kept] / length, right[~kept]


def _covariance(jacobian: Array) -> tuple[Array, np.ndarray]:
    _, values, right, null = _decompose(jacobian)
    return (right.T / values**2) @ right, np.any(np.abs(null) > 1e-6, axis=0)
