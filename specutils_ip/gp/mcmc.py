"""Both processes at once, with priors on their hyperparameters, sampled by numpyro's NUTS.

The profile's process is integrated out in the basis of the reduced-rank engine. The logarithm of the
excess variance is sampled as the weights of a Fourier series, so it needs no bins. Everything is in the
engines' units, where the peak is about 1 high and 3.5 wide. Importing this module imports JAX.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.linalg import solve_triangular
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.distributions import Normal, TruncatedNormal
from numpyro.infer import MCMC, NUTS, init_to_median

from ..arrays import FWHM_PER_SIGMA, Array
from . import excess, mean, reduced
from .problem import Samples
from .regression import LOWER, PUBLISHED_FWHM, UPPER, Regression

_WIDTH = PUBLISHED_FWHM / FWHM_PER_SIGMA
_BATCH = 50


@dataclass(frozen=True, eq=False)
class Chains:
    """Draws from the posterior. The first two axes of each array run over the chains and their steps.

    Attributes
    ----------
    parameters, scatter : array
        The profile's and the excess variance's parameters, as `Engine` lists them, but with σ₀ itself last.
    profile, expected : array
        At the points asked for: a random profile for each step, and the mean of all such profiles.
    log_excess : array
        The logarithm of the excess variance at those points.
    divergences : int
        The steps that the sampler could not integrate.
    """

    parameters: Array
    scatter: Array
    profile: Array
    expected: Array
    log_excess: Array
    divergences: int


def sample(
    found: Regression, at: Array, *, chains: int, warmup: int, draws: int, seed: int, progress: bool
) -> Chains:
    """Sample the posterior of a batch of one stack. Its best fit only sets the units and the basis."""
    x, y, variance = found.samples.x[0], found.samples.y[0], found.samples.variance[0]
    centre, log_length = found.final.parameters[0, [1, 5]]
    # Below this length scale, several standard deviations short of the best, the series is cut sooner.
    shortest = 0.7 * min(np.exp(log_length), 1)
    series = _ExcessSeries(float(np.ptp(x)))
    waves = series.waves(x)

    def model() -> None:
        parameters, scatter = _hyperpriors(centre, float(np.sqrt(found.noise.min())))
        free = numpyro.sample("free", Normal(0, 1).expand([waves.shape[0]]))
        weights = numpyro.deterministic("weights", free * series.prior(scatter))
        noise = variance * jnp.exp(scatter[0] + weights @ waves) + parameters[6] ** 2
        numpyro.factor("samples", log_likelihood(parameters, x, y, noise, shortest))

    # Each chain starts from its own few draws of the priors, so that R-hat has something to test.
    kernel = NUTS(
        model, target_accept_prob=0.9, max_tree_depth=(6, 8), init_strategy=init_to_median(num_samples=5)
    )
    run = MCMC(
        kernel,
        num_warmup=warmup,
        num_samples=draws,
        num_chains=chains,
        chain_method="sequential",
        progress_bar=progress,
    )
    with jax.enable_x64(True):
        run.run(jax.random.PRNGKey(seed))
        parameters, scatter, weights = (
            np.array(run.get_samples()[k]) for k in ("parameters", "scatter", "weights")
        )
        divergences = int(np.sum(run.get_extra_fields()["diverging"]))

    noise = variance * np.exp(scatter[:, :1] + weights @ waves) + parameters[:, 6:] ** 2
    profile, expected = _profiles(parameters, x, y, noise, at, np.random.default_rng(seed))
    flat = (parameters, scatter, profile, expected, scatter[:, :1] + weights @ series.waves(at))
    parameters, scatter, profile, expected, log_excess = (each.reshape(chains, draws, -1) for each in flat)
    return Chains(parameters, scatter, profile, expected, log_excess, divergences)


def convergence(draws: Array) -> tuple[float, float]:
    """Return the worst split R-hat and effective sample size of draws of shape (chains, steps, ...)."""
    return float(np.max(split_gelman_rubin(draws))), float(np.min(effective_sample_size(draws)))


def log_likelihood(parameters: Any, x: Array, y: Array, noise: Any, shortest: float) -> Any:
    """Return that of the profile's process with these variances, for length scales from ``shortest``."""
    # The kernel and its spectrum have fallen to 3e-7 this many length scales, or their inverses, away.
    cut = 5.5
    amplitude, length = jnp.exp(parameters[4]), jnp.exp(parameters[5])
    fundamental = 2 * np.pi / (np.ptp(x) + cut * length)
    harmonic = np.arange(int(cut * (np.ptp(x) / shortest + cut) / (2 * np.pi)) + 1)
    prior = _spectrum(amplitude, length, fundamental, harmonic)[:, None] / jnp.sqrt(noise)
    phase = fundamental * harmonic[:, None] * x
    design = jnp.concatenate([prior * jnp.cos(phase), (prior * jnp.sin(phase))[1:]])
    departure = (y - mean.gaussian(parameters, x, jnp)) / jnp.sqrt(noise)
    root = jnp.linalg.cholesky(design @ design.T + jnp.eye(len(design)))
    explained = solve_triangular(root, design @ departure, lower=True)
    misfit = departure @ departure - explained @ explained
    return -0.5 * (misfit + jnp.sum(jnp.log(2 * np.pi * noise))) - jnp.sum(jnp.log(jnp.diag(root)))


def _hyperpriors(centre: float, least_error: float) -> tuple[Any, Any]:
    """Broad normal distributions, with the profile's kernel and both lengths kept to the published bounds."""
    # The sampler's first steps are equal in every direction, so the mean function, which the samples
    # pin down, is drawn in smaller units.
    unit = 0.03
    middle = np.array([np.log(_WIDTH * np.sqrt(2 * np.pi)), centre, np.log(_WIDTH), 0.0])
    bell = middle + unit * numpyro.sample("mean", Normal(0, np.array([0.3, 0.3, 0.3, 0.2]) / unit))
    priors = {
        "log_amplitude": TruncatedNormal(-3.5, 1.5, low=LOWER[0], high=UPPER[0]),
        "log_length": TruncatedNormal(0.2, 0.7, low=LOWER[1], high=UPPER[1]),
        # With a sign, which is dropped. In its logarithm the likelihood is a plateau that ends in a cliff.
        "jitter": Normal(0.0, 1.0),
        "log_level": Normal(0.0, 2.0),
        "log_excess_amplitude": Normal(-1.0, 1.0),
        "log_excess_length": TruncatedNormal(0.5, 0.7, low=excess.LOWER[2], high=excess.UPPER[2]),
    }
    drawn = [numpyro.sample(name, prior) for name, prior in priors.items()]
    jitter = jnp.abs(drawn[2]) * least_error
    parameters = jnp.stack([jnp.exp(bell[0]), bell[1], jnp.exp(bell[2]), bell[3], *drawn[:2], jitter])
    return numpyro.deterministic("parameters", parameters), numpyro.deterministic(
        "scatter", jnp.stack(drawn[3:])
    )


class _ExcessSeries:
    """A fixed period, twice the samples' range, lets each weight keep its meaning as the length changes."""

    def __init__(self, span: float) -> None:
        self.fundamental = np.pi / span
        # Three standard deviations of the shortest length scale's spectrum.
        self.harmonic = np.arange(int(3 / np.exp(excess.LOWER[2]) / self.fundamental) + 1)

    def waves(self, x: Array) -> Array:
        phase = self.fundamental * self.harmonic[:, None] * x
        return np.concatenate([np.cos(phase), np.sin(phase[1:])])

    def prior(self, scatter: Any) -> Any:
        prior = _spectrum(jnp.exp(scatter[1]), jnp.exp(scatter[2]), self.fundamental, self.harmonic)
        return jnp.concatenate([prior, prior[1:]])


def _spectrum(amplitude: Any, length: Any, fundamental: Any, harmonic: Any) -> Any:
    """The standard deviation of each harmonic's weight, for a squared-exponential kernel."""
    power = np.where(harmonic > 0, 2, 1) * length * fundamental / np.sqrt(2 * np.pi)
    return (
        amplitude
        * jnp.sqrt(power)
        * jnp.exp(-0.25 * jnp.minimum((length * fundamental * harmonic) ** 2, 150))
    )


def _profiles(
    parameters: Array, x: Array, y: Array, noise: Array, at: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    drawn, expected = [], []
    for rows in np.array_split(np.arange(len(noise)), len(noise) // _BATCH + 1):
        ones = np.ones((rows.size, 1))
        # The noise already holds σ₀.
        without_jitter = np.hstack([parameters[rows, :6], 0 * ones])
        posterior = reduced.condition(Samples(ones * x, ones * y, noise[rows]), without_jitter)
        drawn.append(posterior.draw(ones * at, random))
        expected.append(posterior.mean(ones * at))
    return np.concatenate(drawn), np.concatenate(expected)
