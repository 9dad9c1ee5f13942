"""The fit of one model to one spectrum's pixels."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model

from ..core.arrays import Array
from .constraints import Constraints
from .formula import jacobian
from .minimum import Minimum, minimise
from .terms import bind


def solve(
    guess: Model,
    x: u.Quantity,
    flux: u.Quantity,
    weights: Array | None,
    maxiter: int = 400,
    analytic: bool = True,
    clip: Any = None,
) -> tuple[Model, Minimum]:
    """Fit a copy of a model. Without weights (inverse standard deviations) the scatter sets the errors."""
    model = guess.copy()
    problem = _Spectrum(model, x, flux, weights, analytic)
    found = minimise(problem, maxiter, clip)
    problem.rules.record(model, found.best, found.scale, found.covariance, found.lost)
    return model, found


class _Spectrum:
    n_linear = 0

    def __init__(self, model: Model, x: u.Quantity, flux: u.Quantity, weights: Any, analytic: bool) -> None:
        self.rules = rules = Constraints(model)
        self.names, self.start, self.lower, self.upper = rules.names, rules.start, rules.lower, rules.upper
        self.absolute, self.weight = weights is not None, np.ones(flux.size) if weights is None else weights
        self.x, self.flux, self.data = x.value, flux.value, self.weight * flux.value
        # With no pixels there is nothing to bind to, and the solver says so.
        self.bound: Any = bind(model, x, flux.unit, analytic) if flux.size > len(self.names) else None

    def residual(self, free: Array, share: Array) -> Array:
        return self.weight * (self.bound.value(self.x, self.rules.expand(free)) - self.flux)

    def jacobian(self, free: Array, scale: Array, share: Array) -> Array:
        slopes = jacobian(self.bound, self.x, self.rules.expand(free), self.rules.chain(free, scale))
        return slopes * (share * self.weight)[:, None]
