"""Earlier profiles as the prior mean, so that only their change is learned."""

from collections.abc import Mapping

import numpy as np

from ...core.arrays import Array
from ...profiles.grid import ProfileGrid
from .basis import Basis, Family
from .lines import as_seen_by
from .posterior import Likelihood

#: The first guess of a change, over that of a profile's whole difference from a Gaussian.
_CHANGE = 0.2
#: Over the peak, the detail to which a profile is reproduced by weights of ordinary size.
_DETAIL = 3e-4
_NODES, _CENTRING_STEPS = 33, 10
#: A change is real if it gains this much chi-squared, plus so much for each free parameter. The noise of the
#: two exposures alone gains 2 for each.
_SIGNIFICANT, _BY_CHANCE = 10.0, 4.0


class Start:
    """Each order's coefficients are ``base[order] + unit * change``, and the priors speak of the change.

    Without earlier profiles, the base is the Gaussian.
    """

    def __init__(self, basis: Basis, labels: list[int], profiles: Mapping[int, ProfileGrid] | None) -> None:
        self._given = profiles is not None
        self.unit = np.where(self._given & (basis.family[basis.shape] == Family.PROFILE), _CHANGE, 1.0)
        self.base = {k: projected(basis, profiles[k]) if profiles else 0 * self.unit for k in labels}

    def of_change(self, label: int, likelihood: Likelihood) -> Likelihood:
        """Return an order's likelihood as one of the change."""
        if not self._given:
            return likelihood
        right = likelihood.right - likelihood.normal @ self.base[label]
        return Likelihood(likelihood.normal * np.outer(self.unit, self.unit), right * self.unit)

    def is_refuted(
        self,
        likelihoods: Mapping[int, Likelihood],
        means: Mapping[int, Array],
        covariances: Mapping[int, Array],
    ) -> bool:
        """Return whether the posterior's profiles fit surely better than the earlier ones."""
        if not self._given:
            return True
        gain, own = -_SIGNIFICANT, self.unit < 1
        for label, mean in means.items():
            normal, change = likelihoods[label].normal, (mean - self.base[label]) * own
            gain += 2 * (likelihoods[label].right - normal @ mean) @ change + change @ normal @ change
            gain -= _BY_CHANCE * np.sum((normal * covariances[label])[own])
        return gain > 0


def projected(basis: Basis, profiles: ProfileGrid) -> Array:
    """Return the coefficients that come closest to one order's profiles."""
    pixel = (basis.n_pixels - 1) * (1 - np.cos(np.linspace(0, np.pi, _NODES))) / 2
    splines = as_seen_by(basis.defining, profiles).for_lines(pixel)
    gaussian, centre = basis.gaussian, np.zeros((_NODES, 1))
    # The basis's own centre and scale are those of the best-fitting Gaussian.
    # Moving to the weighted centroid always converges. Newton's steps run away from a double peak.
    for _ in range(_CENTRING_STEPS):
        weight = np.maximum(splines(basis.offset + centre)[0], 0) * gaussian
        centre += 1.5 * (weight @ basis.offset / weight.sum(axis=1))[:, None]
    value = splines(basis.offset + centre)[0]
    target = value * (gaussian @ gaussian / (value @ gaussian))[:, None] - gaussian
    own = basis.shape < basis.n_core
    functions, along = basis.functions[basis.shape[own]], basis.along(pixel)[:, basis.degree[own]]
    normal = (functions @ functions.T) * (along.T @ along)
    normal += _NODES * (_DETAIL * gaussian.max()) ** 2 * np.eye(len(normal))
    coefficients = np.zeros(own.size)
    coefficients[own] = np.linalg.solve(normal, np.sum(along * (target @ functions.T), axis=0))
    return coefficients
