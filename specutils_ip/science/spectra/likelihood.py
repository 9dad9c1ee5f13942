"""A fit's likelihood, for samplers."""

import pickle

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Booleans
from ...core.errors import InputError
from .problem import SpectraProblem


class HoldsModel:
    """An object that can be pickled, even if its model has a tie or a class with no importable name."""

    def __getstate__(self) -> bytes:
        try:
            return pickle.dumps(vars(self))
        except (pickle.PicklingError, AttributeError):
            return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))


class LogLikelihood(HoldsModel):
    """Minus half of chi-squared, as a function of the free parameters, for emcee or dynesty.

    The continua take their best values at every call, and the pixels that the fit clipped stay out. Beyond
    the bounds the value is minus infinity. It can be pickled, for a pool of processes, even with ties
    written as ``lambda``.
    """

    def __init__(self, problem: SpectraProblem, kept: Booleans, variance: float) -> None:
        self._problem, self._kept, self._variance = problem, kept, variance
        #: The parameters, in the order in which they are given.
        self.names: list[str] = problem.names
        #: Their lower and upper bounds, with the shape (parameters, 2).
        self.bounds = np.column_stack([problem.lower, problem.upper])

    def __call__(self, values: ArrayLike) -> float:
        """Return the log-likelihood of bare values, each in its parameter's unit."""
        free = np.array(values, dtype=float)
        if free.shape != (len(self.names),):
            raise InputError(f"Give {len(self.names)} values, for {', '.join(self.names)}.")
        if not np.all((free >= self.bounds[:, 0]) & (free <= self.bounds[:, 1])):
            return -np.inf
        with np.errstate(all="ignore"):
            residual = self._problem.residual(free, self._kept.astype(float))[self._kept]
            chi2 = float(residual @ residual) / self._variance
        return -chi2 / 2 if np.isfinite(chi2) else -np.inf
