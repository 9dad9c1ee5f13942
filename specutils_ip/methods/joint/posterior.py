"""The posterior of all orders' coefficients, for given prior variances [9]."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtri

from ...core.arrays import Array, Integers

#: A prior variance below this belongs to a shape that is switched off.
SWITCHED_OFF = 1e-25
#: An order's own unknown keeps its prior if the data could lower its variance by no more than this fraction.
_UNSEEN = 0.03


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The likelihood of coefficients ``c``: ``exp(right @ c - c @ normal @ c / 2)``."""

    normal: Array
    right: Array

    def among(self, used: Integers, size: int) -> "Likelihood":
        """Return it as the likelihood of ``size`` coefficients, which says nothing of those not ``used``."""
        whole = Likelihood(np.zeros((size, size)), np.zeros(size))
        whole.normal[np.ix_(used, used)], whole.right[used] = self.normal, self.right
        return whole

    def __add__(self, other: "Likelihood") -> "Likelihood":
        return Likelihood(self.normal + other.normal, self.right + other.right)


class DetectorPosterior:
    """Each order's coefficients are a shared part plus its own. What is switched off costs no work.

    Parameters
    ----------
    likelihoods : list of Likelihood
    across : array, shape (orders, terms)
        The polynomials across the orders.
    unknowns : (array of int, array of int)
        The polynomial and the coefficient that each shared unknown belongs to.
    shared_variance : array
    own_variance : array, shape (orders, coefficients)
        The priors of the shared unknowns, and of each order's own part.

    Attributes
    ----------
    mean, covariance : array
        Of the shared unknowns.
    shared_means : array, shape (orders, coefficients)
        The shared part at each order.
    """

    def __init__(
        self,
        likelihoods: Sequence[Likelihood],
        across: Array,
        unknowns: tuple[Integers, Integers],
        shared_variance: Array,
        own_variance: Array,
    ) -> None:
        self._prior, self._free = shared_variance, np.flatnonzero(shared_variance > SWITCHED_OFF)
        self._kept, coefficient = np.unique(unknowns[1][self._free], return_inverse=True)
        degree, kept, size, self._size = (
            unknowns[0][self._free],
            self._kept,
            self._kept.size,
            own_variance.shape[1],
        )
        self._parts = [Likelihood(_part(each.normal, kept), each.right[kept]) for each in likelihoods]

        # Integrate out each order's own part. What is left speaks of the shared part alone.
        self._own_prior = own = own_variance[:, kept]
        self._own_roots = [
            _covariance_root(part.normal, prior) for part, prior in zip(self._parts, own, strict=True)
        ]
        self._normal, self._right = np.empty((len(across), size, size)), np.empty((len(across), size))
        for order, (part, root) in enumerate(zip(self._parts, self._own_roots, strict=True)):
            absorbed = root @ part.normal
            np.subtract(part.normal, absorbed.T @ absorbed, out=self._normal[order])
            self._right[order] = part.right - root @ part.right @ absorbed

        self._products, self._scale = (
            across[:, :, None] * across[:, None, :],
            np.sqrt(shared_variance[self._free]),
        )
        # The place of each pair of unknowns in an array shaped (terms, terms, coefficients, coefficients).
        rows, columns = (degree * across.shape[1] * size + coefficient) * size, degree * size**2 + coefficient
        self._place = rows[:, None] + columns
        blocks = np.tensordot(self._products, self._normal, (0, 0))
        self._root = _scaled_root(blocks.take(self._place), self._scale)
        right = (across.T @ self._right)[degree, coefficient]
        self.mean = np.zeros(shared_variance.size)
        self.mean[self._free] = mean = self._scale * dpotrs(self._root, self._scale * right, lower=1)[0]
        self._means = (across[:, degree] * mean) @ (coefficient[:, None] == np.arange(size))
        self.shared_means = self._whole(self._means)

    def _whole(self, rows: Array) -> Array:
        whole = np.zeros((len(rows), self._size))
        whole[:, self._kept] = rows
        return whole

    @cached_property
    def _free_covariance(self) -> Array:
        lower = dpotri(self._root, lower=1)[0]
        return (lower + np.tril(lower, -1).T) * self._scale * self._scale[:, None]

    @cached_property
    def covariance(self) -> Array:
        covariance = np.diag(self._prior)
        covariance[np.ix_(self._free, self._free)] = self._free_covariance
        return covariance

    def _shared_covariances(self) -> Iterator[Array]:
        """Yield the shared part's covariance at each order, a few at a time to save memory."""
        blocks = np.zeros(self._products.shape[1:] + self._normal.shape[1:])
        blocks.ravel()[self._place] = self._free_covariance
        for start in range(0, len(self._products), 8):
            yield from np.tensordot(self._products[start : start + 8], blocks, 2)

    def means(self) -> list[Array]:
        """Return the mean of each order's coefficients."""
        own = [
            root @ (part.right - part.normal @ shared) @ root
            for part, root, shared in zip(self._parts, self._own_roots, self._means, strict=True)
        ]
        return list(self._whole(self._means + own))

    def covariances(self) -> list[Array]:
        """Return their covariances."""
        found: list[Array] = []
        orders = zip(self._parts, self._own_prior, self._own_roots, self._shared_covariances(), strict=True)
        for part, prior, root, shared in orders:
            own = root.T @ root
            unseen = np.diag(prior * ~root.any(axis=0))
            gain = np.eye(len(own)) - own @ part.normal
            found.append(np.zeros((self._size, self._size)))
            found[-1][np.ix_(self._kept, self._kept)] = own + gain @ (shared + unseen) @ gain.T
        return found

    def own_evidence(self) -> tuple[Array, Array]:
        """Return how hard the data pull on each order's own part, and the variance expected of that pull."""
        pull = self._right - np.einsum("oij,oj->oi", self._normal, self._means)
        explained = [
            np.einsum("ij,ij->i", normal @ shared, normal)
            for normal, shared in zip(self._normal, self._shared_covariances(), strict=True)
        ]
        return self._whole(pull), self._whole(np.einsum("oii->oi", self._normal) - explained)


def _part(matrix: Array, kept: Integers) -> Array:
    return matrix if kept.size == len(matrix) else matrix.take(kept, axis=0).take(kept, axis=1)


def _scaled_root(normal: Array, scale: Array) -> Array:
    """Return the Cholesky factor of the posterior precision, in units of the priors' ``scale``."""
    precision = normal * scale
    precision *= scale[:, None]
    precision.flat[:: scale.size + 1] += 1
    root, failed = dpotrf(precision.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the profile's normal equations are not positive definite")
    return root


def _covariance_root(normal: Array, prior_variance: Array) -> Array:
    """Return ``R``, with a row for each unknown that is seen, such that ``R.T @ R`` is their covariance."""
    free = np.flatnonzero(prior_variance * normal.diagonal() > _UNSEEN)
    root, scale = np.zeros((free.size, prior_variance.size), order="F"), np.sqrt(prior_variance[free])
    if free.size:
        factor = _scaled_root(_part(normal, free), scale)
        root[:, free] = dtrtri(factor, lower=1, overwrite_c=1)[0] * scale
    return root
