"""The joint posterior density of both processes and their hyperparameters. This module imports JAX.

The profile's process is integrated out in the basis of the reduced-rank engine. The logarithm of the
excess variance is a Fourier series with free weights, so it needs no bins. Everything is in the engines'
units, where the peak is about 1 high and 3.5 wide.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.linalg import solve_triangular

from ..core.arrays import FWHM_PER_SIGMA, Array
from . import excess, mean
from .reduced import spectrum
from .regression import LOWER, PUBLISHED_FWHM, UPPER, Regression

_WIDTH = PUBLISHED_FWHM / FWHM_PER_SIGMA
# The mean and the standard deviation of each hyperparameter's normal prior, and the unit it is sampled in.
# The sampler's first steps are equal in every direction, so what the samples pin down gets a small unit.
_MEAN, _SPREAD, _UNIT = np.transpose(
    [
        (np.log(_WIDTH * np.sqrt(2 * np.pi)), 0.3, 0.03),  # log A
        (0.0, 0.3, 0.03),  # μ, from the best fit's
        (np.log(_WIDTH), 0.3, 0.03),  # log τ
        (0.0, 0.2, 0.03),  # y₀
        (-3.5, 1.5, 1.0),  # log a
        (0.2, 0.7, 0.3),  # log l
        # With a sign, which is dropped. In its logarithm the likelihood is a plateau that ends in a cliff.
        (0.0, 1.0, 1.0),  # σ₀, over the best fit's least error
        (0.0, 2.0, 1.0),  # log C_g
        (-1.0, 1.0, 0.5),  # log a_g
        (0.5, 0.7, 0.5),  # log l_g
    ]
)
# The priors of log a, log l and log l_g end at the published bounds.
_BOUNDED = np.array([4, 5, 9])
_LOW, _HIGH = np.append(LOWER[:2], excess.LOWER[2]), np.append(UPPER[:2], excess.UPPER[2])


class JointModel:
    """The density for one stack, over an unbounded vector of hyperparameters and then weights."""

    def __init__(self, found: Regression) -> None:
        self.x, self.y, self.variance = found.samples.x[0], found.samples.y[0], found.samples.variance[0]
        self._centre, log_length = found.final.parameters[0, [1, 5]]
        self._least_error = np.sqrt(found.noise.min())
        # Below this length scale, several standard deviations short of the best, the series is cut sooner.
        self._shortest = 0.7 * min(np.exp(log_length), 1)
        # A fixed period, twice the samples' range, lets each weight keep its meaning as l_g changes.
        self._fundamental = np.pi / np.ptp(self.x)
        # Up to three standard deviations of the spectrum of the shortest l_g.
        self._harmonic = np.arange(int(3 / np.exp(excess.LOWER[2]) / self._fundamental) + 1)
        self.size = _MEAN.size + 2 * self._harmonic.size - 1

    def potential(self, point: Any) -> Any:
        """Return the negative logarithm of the density, up to a constant."""
        parameters, scatter, weights, log_prior = self.unpack(point)
        noise = self.noise(parameters, scatter, weights, jnp)
        return -log_prior - log_likelihood(parameters, self.x, self.y, noise, self._shortest)

    def unpack(self, point: Any) -> tuple[Any, Any, Any, Any]:
        """Return the two processes' parameters, the weights of `waves`, and the log density of the prior."""
        step, free = _UNIT * point[: _MEAN.size], point[_MEAN.size :]
        logit = step[_BOUNDED] + np.log((_MEAN[_BOUNDED] - _LOW) / (_HIGH - _MEAN[_BOUNDED]))
        value = (_MEAN + step).at[_BOUNDED].set(_LOW + (_HIGH - _LOW) * sigmoid(logit))
        log_prior = jnp.sum(log_sigmoid(logit) + log_sigmoid(-logit))
        log_prior -= 0.5 * (jnp.sum(((value - _MEAN) / _SPREAD) ** 2) + free @ free)

        bell = [jnp.exp(value[0]), value[1] + self._centre, jnp.exp(value[2]), value[3]]
        parameters = jnp.stack([*bell, value[4], value[5], jnp.abs(value[6]) * self._least_error])
        prior = spectrum(jnp.exp(value[8]), jnp.exp(value[9]), self._fundamental, self._harmonic, jnp)
        return parameters, value[7:], free * jnp.concatenate([prior, prior[1:]]), log_prior

    def noise(self, parameters: Any, scatter: Any, weights: Any, xp: Any) -> Any:
        """Return each sample's whole variance, with the array module ``xp``."""
        factor = xp.exp(scatter[..., :1] + weights @ self.waves(self.x))
        return self.variance * factor + parameters[..., 6:] ** 2

    def waves(self, x: Array) -> Array:
        """Return the terms of the series for the logarithm of the excess variance."""
        phase = self._fundamental * self._harmonic[:, None] * x
        return np.concatenate([np.cos(phase), np.sin(phase[1:])])


def log_likelihood(parameters: Any, x: Array, y: Array, noise: Any, shortest: float) -> Any:
    """Return that of the profile's process with these variances, for length scales from ``shortest``."""
    # The kernel and its spectrum have fallen to 3e-7 this many length scales, or their inverses, away.
    cut = 5.5
    amplitude, length = jnp.exp(parameters[4]), jnp.exp(parameters[5])
    fundamental = 2 * np.pi / (np.ptp(x) + cut * length)
    harmonic = np.arange(int(cut * (np.ptp(x) / shortest + cut) / (2 * np.pi)) + 1)
    prior = spectrum(amplitude, length, fundamental, harmonic, jnp)[:, None] / jnp.sqrt(noise)
    phase = fundamental * harmonic[:, None] * x
    design = jnp.concatenate([prior * jnp.cos(phase), (prior * jnp.sin(phase))[1:]])
    departure = (y - mean.gaussian(parameters, x, jnp)) / jnp.sqrt(noise)
    root = jnp.linalg.cholesky(design @ design.T + jnp.eye(len(design)))
    explained = solve_triangular(root, design @ departure, lower=True)
    misfit = departure @ departure - explained @ explained
    return -0.5 * (misfit + jnp.sum(jnp.log(2 * np.pi * noise))) - jnp.sum(jnp.log(jnp.diag(root)))
