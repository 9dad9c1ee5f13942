"""The reference engine: dense Gaussian processes in tinygp, trained one by one with jaxopt's L-BFGS-B.

Importing this module imports JAX. Double precision is switched on only inside each call.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from tinygp import GaussianProcess, kernels

from ..core.arrays import Array
from ..core.quiet import quiet
from .mean import gaussian
from .problem import Box, Optimum, Samples

# jaxopt says at import that it is no longer maintained.
with quiet(DeprecationWarning):
    from jaxopt import ScipyBoundedMinimize

# JAX compiles anew for each length, so sets are padded to a multiple of this, with errors too large to count.
_BLOCK = 16
_PADDING_VARIANCE = 1e20


@dataclass(frozen=True, eq=False)
class Process:
    """The process given the samples."""

    samples: Samples
    parameters: Array

    @staticmethod
    def train(samples: Samples, box: Box) -> Optimum:
        """Maximise the likelihood of the profile's process."""
        return _train(_profile_process, samples, box)

    @staticmethod
    def train_excess(bins: Samples, box: Box) -> Optimum:
        """Maximise the likelihood of the process for the logarithm of the excess variance."""
        return _train(_excess_process, bins, box)

    def mean(self, x: Array) -> Array:
        """Return the expected profile."""
        return self._each(_mean, x)

    def variance(self, x: Array) -> Array:
        """Return its variance."""
        return np.maximum(self.covariance(x).diagonal(axis1=1, axis2=2), 0)

    def covariance(self, x: Array) -> Array:
        """Return its covariance."""
        return self._each(_covariance, x)

    def _each(self, predict: Callable[..., Any], x: Array) -> Array:
        with jax.enable_x64(True):
            return np.array(
                [predict(self.parameters[row], at, *_row(self.samples, row)) for row, at in enumerate(x)]
            )


def _profile_process(parameters: Any, x: Any, variance: Any) -> GaussianProcess:
    return GaussianProcess(
        jnp.exp(2 * parameters[4]) * kernels.ExpSquared(jnp.exp(parameters[5])),
        x,
        diag=variance + jnp.expm1(parameters[6]) * variance.min(),
        mean=lambda at: gaussian(parameters, at, jnp)[0],
    )


def _excess_process(parameters: Any, x: Any, variance: Any) -> GaussianProcess:
    kernel = jnp.exp(2 * parameters[1]) * kernels.ExpSquared(jnp.exp(parameters[2]))
    return GaussianProcess(kernel, x, diag=variance, mean=parameters[0])


@jax.jit
def _mean(parameters: Any, at: Any, x: Any, y: Any, variance: Any) -> Any:
    return _profile_process(parameters, x, variance).condition(y, at).gp.loc


@jax.jit
def _covariance(parameters: Any, at: Any, x: Any, y: Any, variance: Any) -> Any:
    return _profile_process(parameters, x, variance).condition(y, at, diag=jnp.zeros(())).gp.covariance


@cache
def _solver(process: Callable[..., GaussianProcess]) -> ScipyBoundedMinimize:
    """One solver for each process, because each solver compiles its own loss."""

    def loss(steps: Any, step: Any, x: Any, y: Any, variance: Any) -> Any:
        padding = jnp.sum(variance == _PADDING_VARIANCE) * 0.5 * np.log(2 * np.pi * _PADDING_VARIANCE)
        return -process(steps * step, x, variance).log_probability(y) - padding

    # scipy's default tolerance is relative to the loss, and stops short along the likelihood's flat valleys.
    return ScipyBoundedMinimize(
        fun=loss, method="L-BFGS-B", maxiter=500, options={"ftol": 1e-11, "gtol": 1e-4}
    )


def _train(process: Callable[..., GaussianProcess], samples: Samples, box: Box) -> Optimum:
    found = []
    with jax.enable_x64(True):
        for row, (start, lower, upper, step) in enumerate(zip(*box, strict=True)):
            bounds = (lower / step, upper / step)
            steps, state = _solver(process).run(
                np.clip(start / step, *bounds), bounds, step, *_row(samples, row)
            )
            found.append((np.asarray(steps) * step, -float(state.fun_val), bool(state.success)))
    return Optimum(*(np.array(column) for column in zip(*found, strict=True)))


def _row(samples: Samples, row: int) -> tuple[Array, Array, Array]:
    real = samples.real[row]
    extra = (0, -int(real.sum()) % _BLOCK)
    variance = np.pad(samples.variance[row, real], extra, constant_values=_PADDING_VARIANCE)
    return np.pad(samples.x[row, real], extra), np.pad(samples.y[row, real], extra), variance
