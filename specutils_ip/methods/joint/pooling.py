"""Combining the orders' likelihoods under a Gaussian-process prior over the whole detector.

An order's coefficients are a polynomial across the orders, plus a part of its own. How strong each
is, and how fast it falls with the degree along and across the orders and with the fineness of the
profile's features, maximises the marginal likelihood. A faint order therefore leans on its neighbours
exactly as far as the bright ones turn out to resemble each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg.lapack import dpotrf, dtrtri

from ...arrays import Array
from .basis import PRINCIPAL, Basis, P
from .forward import Likelihood

_MAX_ACROSS = 6
_LOG_VARIANCE_RANGE = (-40.0, 4.0)
#: The prior standard deviation of each hyperparameter about its first guess.
_HYPERPRIOR = 4.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """The mean and the covariance of one order's coefficients."""

    mean: Array
    covariance: Array


class DetectorPrior:
    """The prior for one group of orders, at the given row positions."""

    def __init__(self, basis: Basis, n_orders: int) -> None:
        n_across = int(np.clip(n_orders // 3, 1, _MAX_ACROSS))
        #: Which coefficient, and which polynomial across the orders, each shared unknown belongs to.
        room = np.bincount(basis.shape)[basis.shape] + 1 - basis.degree
        self._across, self._coefficient = np.nonzero(1.5 * np.arange(n_across)[:, None] < room)
        self._n_across = n_across
        # With so few orders their own parts could not be told from what they share.
        self._has_own = n_orders > 1
        self._shared = _features(basis, self._coefficient, self._across, own=False)
        self._own = _features(basis, np.arange(basis.shape.size), np.zeros(basis.shape.size), own=True)
        self._hyperparameters = np.zeros(self._own[1].shape[1])
        self._shape = basis.shape
        self._active = np.ones(basis.n_shapes, dtype=bool)
        self._pedestal = np.flatnonzero((basis.shape >= basis.n_core) & (basis.degree == 0))

    def _variance(self, features: tuple[Array, Array]) -> Array:
        return np.exp(np.clip(features[0] + features[1] @ self._hyperparameters, *_LOG_VARIANCE_RANGE))

    def combine(self, likelihoods: Sequence[Likelihood], position: Array, *, learn: bool) -> list[Posterior]:
        """Return each order's posterior. With ``learn``, also move the hyperparameters for the next call."""
        across = legvander(2 * (position - position.min()) / max(np.ptp(position), 1) - 1, self._n_across - 1)
        shared_variance, own_variance = self._variance(self._shared), self._variance(self._own) * self._has_own
        active = np.where(self._active[self._shape], 1, 1e-30)
        shared_variance, own_variance = shared_variance * active[self._coefficient], own_variance * active
        own_scale, size = np.sqrt(own_variance), own_variance.size

        # Integrate out each order's own part. What is left speaks of the shared part alone.
        left, own_covariance, gains = [], [], []
        for likelihood in likelihoods:
            root = _inverse_root(own_scale[:, None] * likelihood.normal * own_scale) * own_scale
            covariance = root.T @ root
            gain = np.eye(size) - covariance @ likelihood.normal
            left.append(Likelihood(likelihood.normal @ gain, likelihood.gradient @ gain))
            own_covariance.append(covariance)
            gains.append(gain)

        blocks = [np.flatnonzero(self._across == m) for m in range(self._n_across)]
        members = [self._coefficient[block] for block in blocks]
        pairs = [(a, b) for a in range(self._n_across) for b in range(a + 1)]
        products = np.array([across[:, a] * across[:, b] for a, b in pairs])
        sums = np.tensordot(products, [part.normal for part in left], 1)
        normal = np.zeros((shared_variance.size,) * 2)
        for (a, b), total in zip(pairs, sums, strict=True):
            normal[np.ix_(blocks[a], blocks[b])] = total[np.ix_(members[a], members[b])]
        gradient = (across.T @ [part.gradient for part in left])[self._across, self._coefficient]
        scale = np.sqrt(shared_variance)
        root = _inverse_root(scale[:, None] * normal * scale) * scale
        covariance = root.T @ root
        mean = covariance @ gradient

        means = np.zeros((self._n_across, size))
        means[self._across, self._coefficient] = mean
        sums[:] = 0
        for (a, b), total in zip(pairs, sums, strict=True):
            total[np.ix_(members[a], members[b])] = covariance[np.ix_(blocks[a], blocks[b])]
            if a != b:
                total += total.T.copy()
        posteriors, own_sites = [], []
        for k, (shared_mean, gain) in enumerate(zip(across @ means, gains, strict=True)):
            shared_covariance = np.tensordot(products[:, k], sums, 1)
            own_mean = own_covariance[k] @ likelihoods[k].gradient
            posteriors.append(Posterior(own_mean + gain @ shared_mean, own_covariance[k] + gain @ shared_covariance @ gain.T))
            if learn:
                normal_k = left[k].normal
                precision = np.diag(normal_k) - np.sum((normal_k @ shared_covariance) * normal_k, axis=1)
                own_sites.append((left[k].gradient - normal_k @ shared_mean, precision))
        if learn:
            determined = 1 - np.diag(covariance) / shared_variance
            pull, precision = (np.concatenate(part) for part in zip(*own_sites, strict=True))
            evidence = [(self._shared, shared_variance, (mean / shared_variance)[None], (determined / shared_variance)[None])]
            if self._has_own:
                evidence.append((self._own, own_variance, pull.reshape(-1, size), precision.reshape(-1, size)))
            self._maximise(evidence)
            self._prune(mean, covariance)
        return posteriors

    def _prune(self, mean: Array, covariance: Array) -> None:
        """Switch off the broad Gaussians that would be negative.

        Where lines overlap, a negative halo passes for a change in the neighbours' fluxes, and would
        take up any flaw of the model.
        """
        terms = self._pedestal[self._active[self._shape[self._pedestal]]]
        precision = np.linalg.inv(covariance[np.ix_(terms, terms)])
        pull, kept = precision @ mean[terms], np.arange(terms.size)
        while kept.size:
            spread = np.linalg.inv(precision[np.ix_(kept, kept)])
            significance = spread @ pull[kept] / np.sqrt(np.diag(spread))
            if significance.min() > P("SG", 0):
                break
            worst = np.argmin(significance)
            self._active[self._shape[terms[kept[worst]]]] = False
            kept = np.delete(kept, worst)

    def _maximise(self, evidence: Sequence[tuple[tuple[Array, Array], Array, Array, Array]]) -> None:
        """Climb the marginal likelihood as if each variance changed alone, which is exact at the top.

        Changing one prior variance by ``d`` adds ``(pull**2 * d / w - log(w)) / 2`` to its logarithm, with
        ``w = 1 + precision * d``.
        """
        for _ in range(15):
            gradient = -self._hyperparameters / _HYPERPRIOR**2
            curvature = np.eye(gradient.size) / _HYPERPRIOR**2
            for features, before, pull, precision in evidence:
                variance = self._variance(features)
                live = before > 1e-25
                precision, pull = np.clip(precision, 0, (1 - 1e-9) / before) * live, pull * live
                widening = 1 + precision * (variance - before)
                seen, expected = variance * (pull / widening) ** 2, variance * precision / widening
                gradient = gradient + features[1].T @ np.sum(seen - expected, axis=0) / 2
                stiffness = np.sum(expected * np.maximum(expected, seen), axis=0) / 2
                curvature = curvature + features[1].T @ (stiffness[:, None] * features[1])
            step = np.linalg.solve(curvature, gradient)
            self._hyperparameters = self._hyperparameters + 0.7 * step / max(np.abs(step).max(), 1.0)


def _features(basis: Basis, coefficient: Array, across: Array, own: bool) -> tuple[Array, Array]:
    """Return a first guess of each log variance, and its derivatives by the hyperparameters."""
    shape, along = basis.shape[coefficient], basis.degree[coefficient]
    core = shape < basis.n_core
    varying = (along > 0) | (across > 0) | own
    guess = 2 * np.log(np.where(core, 0.1, 0.03)) + varying * 2 * np.log(0.4) - 0.9 * (along + across) - 3.0 * own

    fineness = shape / basis.n_core
    ramps = [np.interp(fineness, np.linspace(0, 1, 5), unit) for unit in np.eye(5)]
    trends = [np.ones(shape.size), np.log1p(along), along / 4]
    columns = [core * ramp for ramp in ramps] + [core * varying * ramp for ramp in ramps]
    columns += [core * own * fineness, core * varying * fineness * np.log1p(along + across)]
    columns += [(shape == term) * part for term in range(PRINCIPAL) for part in (1, varying, own)]
    columns += [(shape < PRINCIPAL) * varying * trend for trend in (*trends, np.log1p(across))]
    columns += [shape == term for term in range(basis.n_core, basis.n_shapes)]
    for part in (core, ~core):
        columns += [part * varying * trend for trend in (*trends, np.log1p(across), across / 2)]
        columns += [part * own * trend for trend in trends]
    return guess, np.column_stack(columns).astype(float)


def _inverse_root(normal: Array) -> Array:
    """Return the inverse Cholesky factor of the identity plus ``normal``, whose lower triangle is read."""
    root, failed = dpotrf(normal + np.eye(len(normal)), lower=1)
    if failed:
        raise np.linalg.LinAlgError("the profile's normal equations are not positive definite")
    return dtrtri(root, lower=1)[0]
