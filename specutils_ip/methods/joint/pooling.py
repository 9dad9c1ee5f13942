"""Combining the orders' likelihoods under a Gaussian-process prior over the whole detector [9, 10].

An order's coefficients are a polynomial across the orders, plus a part of its own. How strong each
is, and how fast it falls with the degree along and across the orders and with the fineness of the
profile's features, maximises the marginal likelihood. A faint order therefore leans on its neighbours
exactly as far as the bright ones turn out to resemble each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ...core.arrays import Array, Integers, unit_gaussians
from .basis import PRINCIPAL, Basis, Family
from .posterior import SWITCHED_OFF, DetectorPosterior, Likelihood

_MAX_ACROSS = 6
_LOG_VARIANCE_RANGE = (-40.0, 4.0)
#: The prior standard deviation of each hyperparameter about its first guess.
_HYPERPRIOR = 4.0
#: The kth step in the hyperparameters, counted from zero, is shortened by a factor of one plus k times this.
#: Undamped, the chi-squared of held-out lines on HRS is 7% higher.
_DAMPING = 0.5
#: How far below zero, over its peak, a line's far wing may go before the broad Gaussians must be positive.
_DEEPEST_HALO = 0.002
#: The first guess of the prior standard deviation of a shape's mean weight over the detector.
_FIRST_SPREAD = {Family.PROFILE: 0.1, Family.DEPARTURE: 0.02, Family.DOME: 0.02, Family.PEDESTAL: 0.03}
#: The first guesses of how much smaller it is for a part that varies, for each further degree of the
#: polynomials, and for an order's own part.
_VARYING, _PER_DEGREE, _OWN = 0.4, 0.64, 0.22
#: After so many steps, a departure is kept only with this much evidence (twice its logarithm) for each of its
#: unknowns. It is a lot, because hidden blends move a lamp's profile by a few times its error.
_DEPARTURES_JUDGED, _DEPARTURE_EVIDENCE = 2, 10.0
#: The factors by which one order's own variances may exceed the others', and the gain in log likelihood
#: for which they do. At 10, blends make some of APF's orders pass for unusual.
_SIZES, _UNUSUAL = np.geomspace(1, 1e4, 9), 25.0
#: The prior variances are themselves uncertain, so errors are worked out with them this many times larger.
_PRIOR_WIDENING = 5.0
#: The features of some unknowns, their prior variances, the pulls on them, and the precisions.
_Evidence = tuple[tuple[Array, Array], Array, Array, Array]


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
        highest = np.bincount(basis.shape)[basis.shape] + 1 - basis.degree
        self._across, self._coefficient = np.nonzero(1.5 * np.arange(n_across)[:, None] < highest)
        self._n_across = n_across
        # With so few orders their own parts could not be told from what they share.
        self._has_own = n_orders > 1
        self._shared = _features(basis, self._coefficient, self._across, own=False)
        self._own = _features(basis, np.arange(basis.shape.size), 0 * basis.shape, own=True)
        self._hyperparameters = np.zeros(self._own[1].shape[1])
        self._shape, self._steps = basis.shape, 0
        #: By its position, the factor in the prior variances of an order's own part.
        self._sizes: dict[float, float] = {}
        #: Which shapes have not been switched off.
        self.active = (basis.family != Family.PARAMETER) | (basis.spread > 0)
        departure = basis.family == Family.DEPARTURE
        # Fringes that go unnoticed would pass for a pedestal that jumps from one order to the next.
        self._own_shapes = ~departure & ~basis.pedestal
        self._departures = [departure & basis.odd, (departure & ~basis.odd) | (basis.family == Family.DOME)]
        # The errors from absorption are cautious already, since its wings and width trade against all else.
        self._widening = _PRIOR_WIDENING if basis.any_periodic or basis.defining.hidden_lines else 1.0
        self._pedestal = np.flatnonzero(basis.pedestal[basis.shape] & (basis.degree == 0))
        far = np.linspace(basis.offset[-1], 3 * basis.pedestal_width.max(initial=0), 30)
        self._far_wings = unit_gaussians(far, basis.pedestal_width) / basis.gaussian.max()

    def _variance(self, features: tuple[Array, Array]) -> Array:
        return np.exp(np.clip(features[0] + features[1] @ self._hyperparameters, *_LOG_VARIANCE_RANGE))

    def means(self, likelihoods: Sequence[Likelihood], position: Array) -> list[Array]:
        """Return the posterior mean of each order, given their likelihoods and their rows' positions."""
        return self._solve(likelihoods, position).means()

    def covariances(
        self, likelihoods: Sequence[Likelihood], position: Array, widening: float | None = None
    ) -> list[Array]:
        """Return the posterior covariance of each order."""
        return self._solve(likelihoods, position, widening or self._widening).covariances()

    def learn(self, likelihoods: Sequence[Likelihood], position: Array) -> None:
        """Move the hyperparameters towards the greatest marginal likelihood."""
        solved = self._solve(likelihoods, position)
        shared, own = self._variances()
        determined = 1 - np.diag(solved.covariance) / shared
        evidence: list[_Evidence] = [
            (self._shared, shared, (solved.mean / shared)[None], (determined / shared)[None])
        ]
        if self._has_own:
            pull, precision = solved.own_evidence()
            sizes = self._sizes_at(position)
            evidence.append((self._own, own, pull * sizes**0.5, precision * sizes))
            self._sizes = dict(zip(position, _likeliest_sizes(own, sizes, pull, precision), strict=True))
        before = self._hyperparameters
        self._maximise(evidence)
        # Variances that stand in for each other all take the same step, and would overshoot together.
        self._hyperparameters = before + (self._hyperparameters - before) / (1 + _DAMPING * self._steps)
        self._steps += 1
        if (solved.shared_means[:, self._pedestal] @ self._far_wings).min() < -_DEEPEST_HALO:
            self._prune(solved.mean, solved.covariance)
        if self._steps >= _DEPARTURES_JUDGED:
            self._drop_departures(solved.mean, solved.covariance, shared)

    def _variances(self) -> tuple[Array, Array]:
        """Return the prior variances of the shared unknowns, and of an order's own."""
        active = np.where(self.active[self._shape], 1, 1e-30)
        own = (
            self._variance(self._own) * np.where(self._own_shapes[self._shape], active, 1e-30) * self._has_own
        )
        return self._variance(self._shared) * active[self._coefficient], own

    def _sizes_at(self, position: Array) -> Array:
        return np.array([[self._sizes.get(each, 1.0)] for each in position])

    def _solve(
        self, likelihoods: Sequence[Likelihood], position: Array, widening: float = 1.0
    ) -> DetectorPosterior:
        across = legvander(2 * (position - position.min()) / max(np.ptp(position), 1) - 1, self._n_across - 1)
        shared_variance, own_variance = (widening * variance for variance in self._variances())
        own_variance = own_variance * self._sizes_at(position)
        return DetectorPosterior(
            likelihoods, across, (self._across, self._coefficient), shared_variance, own_variance
        )

    def _prune(self, mean: Array, covariance: Array) -> None:
        """Switch off the broad Gaussians that would be negative.

        Where lines overlap, a negative halo passes for a change in the neighbours' fluxes, and would
        take up any flaw of the model. On HRS it reaches 3% of the peak.
        """
        terms = self._pedestal[self.active[self._shape[self._pedestal]]]
        precision = np.linalg.inv(covariance[np.ix_(terms, terms)])
        pull, kept = precision @ mean[terms], np.arange(terms.size)
        while kept.size:
            spread = np.linalg.inv(precision[np.ix_(kept, kept)])
            significance = spread @ pull[kept] / np.sqrt(np.diag(spread))
            if significance.min() > 0:
                break
            worst = np.argmin(significance)
            self.active[self._shape[terms[kept[worst]]]] = False
            kept = np.delete(kept, worst)

    def _drop_departures(self, mean: Array, covariance: Array, prior: Array) -> None:
        """Switch off each kind of departure that the data do not demand, by the Savage-Dickey ratio.

        While a source may depart from the profile, it cannot tell that profile any better than the lamp does.
        """
        for shapes in self._departures:
            terms = np.flatnonzero((shapes & self.active)[self._shape[self._coefficient]])
            unit = np.sqrt(prior[terms])
            scaled, pull = covariance[np.ix_(terms, terms)] / unit / unit[:, None], mean[terms] / unit
            evidence = pull @ np.linalg.solve(scaled, pull) + np.linalg.slogdet(scaled)[1]
            if evidence < _DEPARTURE_EVIDENCE * terms.size:
                self.active[shapes] = False

    def _maximise(self, evidence: Sequence[_Evidence]) -> None:
        """Climb the marginal likelihood as if each variance changed alone, which is exact at the top.

        Changing one prior variance by ``d`` adds ``(pull**2 * d / w - log(w)) / 2`` to its logarithm, with
        ``w = 1 + precision * d``.
        """
        for _ in range(15):
            gradient = -self._hyperparameters / _HYPERPRIOR**2
            curvature = np.eye(gradient.size) / _HYPERPRIOR**2
            for features, before, pull, precision in evidence:
                variance = self._variance(features)
                live = before > SWITCHED_OFF
                precision, pull = np.clip(precision, 0, (1 - 1e-9) / before) * live, pull * live
                widening = 1 + precision * (variance - before)
                seen, expected = variance * (pull / widening) ** 2, variance * precision / widening
                gradient = gradient + features[1].T @ np.sum(seen - expected, axis=0) / 2
                stiffness = np.sum(expected * np.maximum(expected, seen), axis=0) / 2
                curvature = curvature + features[1].T @ (stiffness[:, None] * features[1])
            step = np.linalg.solve(curvature, gradient)
            self._hyperparameters = self._hyperparameters + 0.7 * step / max(np.abs(step).max(), 1.0)


def _likeliest_sizes(own: Array, sizes: Array, pull: Array, precision: Array) -> Array:
    """Return each order's best factor in its ``own`` variances, given the evidence under the present ones.

    Among many orders that are alike, one that is not could otherwise hardly raise their common variance.
    """
    live = own > SWITCHED_OFF
    precision, change = (
        np.clip(precision, 0, (1 - 1e-9) / (own * sizes)),
        (_SIZES[:, None, None] - sizes) * own * live,
    )
    widening = 1 + precision * change
    gain = np.sum(pull**2 * change / widening - np.log(widening), axis=2) / 2
    return _SIZES[np.argmax(gain - _UNUSUAL * (_SIZES[:, None] > 1), axis=0)]


def _features(basis: Basis, coefficient: Integers, across: Integers, own: bool) -> tuple[Array, Array]:
    """Return a first guess of each log variance, and its derivatives by the hyperparameters [10]."""
    shape, along = basis.shape[coefficient], basis.degree[coefficient]
    family = basis.family[shape]
    varying = (along > 0) | (across > 0) | own
    spread = np.array([_FIRST_SPREAD.get(*each) for each in zip(family, basis.spread[shape], strict=True)])
    guess = 2 * np.log(
        np.maximum(spread, 1e-9) * _VARYING**varying * _PER_DEGREE ** (along + across) * _OWN**own
    )

    lopsided = (family == Family.DEPARTURE) & basis.odd[shape]

    # Within a family of the process's functions, later ones have finer features.
    fineness = (shape - np.searchsorted(basis.family, family)) / np.bincount(basis.family)[family]
    ramps = [np.interp(fineness, np.linspace(0, 1, 5), unit) for unit in np.eye(5)]
    trends = [np.ones(shape.size), np.log1p(along), along / 4]
    core, departure = family == Family.PROFILE, family == Family.DEPARTURE
    columns = [core * ramp for ramp in ramps] + [core * varying * ramp for ramp in ramps]
    columns += [core * own * fineness, core * varying * fineness * np.log1p(along + across)]
    columns += [(shape == term) * part for term in range(PRINCIPAL) for part in (1, varying, own)]
    columns += [(shape < PRINCIPAL) * varying * trend for trend in (*trends, np.log1p(across))]
    columns += [2 * departure * ~lopsided, lopsided, departure * fineness]
    columns += [shape == term for term in np.flatnonzero(basis.family >= Family.DOME)]
    for part in (family == each for each in np.unique(basis.family)):
        columns += [part * varying * trend for trend in (*trends, np.log1p(across), across / 2)]
        columns += [part * own * trend for trend in trends]
    return guess, np.column_stack(columns).astype(float)
