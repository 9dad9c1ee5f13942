"""Sampling both processes at once with numpyro's NUTS. Importing this module imports JAX."""

import jax
import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS

from ..core.arrays import Array
from . import reduced
from .bayesian import JointModel
from .problem import Samples
from .regression import Regression

_BATCH = 50


def sample(
    found: Regression, at: Array, *, chains: int, warmup: int, draws: int, seed: int, progress: bool
) -> tuple[list[Array], int]:
    """Sample the posterior of a batch of one stack.

    Returns
    -------
    draws : five arrays, each of the shape (chains, steps, ...)
        The profile's and the excess variance's parameters, as `Engine` lists them, but with σ₀ itself last.
        Then, at ``at``: a random profile, the mean of all such profiles, and the log of the excess variance.
    divergences : int
        The steps that the sampler could not integrate.
    """
    model, random = JointModel(found), np.random.default_rng(seed)
    # As one compiled function: numpyro would first run a model of its own kind operation by operation.
    kernel = NUTS(potential_fn=jax.jit(model.potential), target_accept_prob=0.9, max_tree_depth=(6, 8))
    run = MCMC(
        kernel,
        num_warmup=warmup,
        num_samples=draws,
        num_chains=chains,
        chain_method="sequential",
        progress_bar=progress,
    )
    # Chains start far apart, so that R-hat has something to test.
    start = random.uniform(-2, 2, (chains, model.size))
    with jax.enable_x64(True):
        run.run(jax.random.PRNGKey(seed), init_params=start if chains > 1 else start[0])
        parameters, scatter, weights = map(np.array, jax.jit(jax.vmap(model.unpack))(run.get_samples())[:3])
        divergences = int(np.sum(np.array(run.get_extra_fields()["diverging"])))

    noise = model.noise(parameters, scatter, weights, np)
    profile, expected = _profiles(parameters, model.x, model.y, noise, at, random)
    flat = (parameters, scatter, profile, expected, scatter[:, :1] + weights @ model.waves(at))
    return [each.reshape(chains, draws, -1) for each in flat], divergences


def convergence(draws: Array) -> tuple[float, float]:
    """Return the worst split R-hat and effective sample size of draws of shape (chains, steps, ...)."""
    effective = effective_sample_size(draws)
    # Anticorrelated steps can turn the estimate negative. They are as good as independent.
    effective = np.where(effective < 0, draws.shape[0] * draws.shape[1], effective)
    return float(np.max(split_gelman_rubin(draws))), float(np.min(effective))


def _profiles(
    parameters: Array, x: Array, y: Array, noise: Array, at: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    drawn, expected = [], []
    for rows in np.array_split(np.arange(len(noise)), len(noise) // _BATCH + 1):
        ones = np.ones((rows.size, 1))
        # The noise already holds σ₀.
        without_jitter = np.hstack([parameters[rows, :6], 0 * ones])
        posterior = reduced.Process(Samples(ones * x, ones * y, noise[rows]), without_jitter)
        drawn.append(posterior.draw(ones * at, random))
        expected.append(posterior.mean(ones * at))
    return np.concatenate(drawn), np.concatenate(expected)
