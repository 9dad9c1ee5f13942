"""Least squares for all the lines of an order at once.

A pixel sees only the few lines around it. With the unknowns sorted by their place along the order, the
normal equations are therefore banded, and solving them costs no more than fitting the lines one by one.
"""

from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.sparse import csr_array

from ...core.arrays import Array, Integers, gram
from ...core.errors import OrderSkipped
from .blocks import Reach
from .tiles import TiledRoot

_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])
#: The prior standard deviation of a background coefficient, over the local flux level. It only matters where
#: no good pixel is near.
_BACKGROUND_PRIOR = 10.0
_ROUGHNESSES = np.geomspace(3e-5, 1.0, 10)


def _accumulate(place: Integers, values: Array, size: int) -> Array:
    return np.bincount(place, values, size).astype(float, copy=False)


class BandedFit:
    """The normal equations of the background, every line's flux, and ``extra`` more unknowns for each line.

    A design has the shape (blocks, columns, pixels). Its columns are the fluxes of a block's wide lines,
    its three background coefficients, and then each further unknown of its near lines.

    Attributes
    ----------
    background : array of int, shape (blocks + 2,)
    knots : array of int, shape (blocks, 3)
    line : array of int, shape (1 + extra, lines)
        The places of the unknowns in a solution.
    column : array of int, shape (blocks, columns)
        The unknown that each column of a design belongs to.
    priors : (array, array)
        The precision and the mean of the lines' priors, which `reweigh` loads again.
    """

    def __init__(self, reach: Reach, extra: int = 0) -> None:
        blocks, kinds = reach.blocks, 1 + extra
        place = np.concatenate([blocks.knot, np.repeat(reach.centre, kinds)])
        self.size, self._level = place.size, blocks.level
        rank = np.empty(self.size, dtype=np.intp)
        rank[np.argsort(place, kind="stable")] = np.arange(self.size)
        self.background, self.line = rank[: blocks.knot.size], rank[blocks.knot.size :].reshape(-1, kinds).T

        self.knots = knots = self.background[np.arange(len(blocks))[:, None] + np.arange(3)]
        column = np.hstack([self.line[0][reach.wide], knots, *(kind[reach.near] for kind in self.line[1:])])
        self._real = np.hstack([reach.is_wide, knots >= 0, *[reach.is_near] * extra])
        # Padding has no light, so it may point anywhere that does not widen the band.
        self.column = np.where(self._real, column, knots[:, 1:2])
        # Every pair of unknowns that meet in a block: its place in the blocks' products, and in the band.
        later, earlier = (np.where(self._real, column, fill).astype(np.int32) for fill in (-1, self.size))
        apart = later[:, :, None] - earlier[:, None, :]
        self._pairs = np.flatnonzero(apart >= 0)
        below = apart.take(self._pairs)
        self._width = int(below.max()) + 1
        self._entries = (column.take(self._pairs // column.shape[1]) - below) * self._width + below

        # The prior of the background [6]: its second differences are small.
        one, other = np.nonzero(np.tri(3))
        penalty = _SECOND_DIFFERENCE[one] * _SECOND_DIFFERENCE[other] / blocks.level[1:-1, None] ** 2
        entries = knots[:, other] * self._width + knots[:, one] - knots[:, other]
        self._smoothness = self._band_of(entries.ravel(), penalty.ravel())

    def _band_of(self, entries: Integers, values: Array) -> Array:
        """Sum values into LAPACK's lower band storage."""
        return _accumulate(entries, values, self.size * self._width).reshape(self.size, self._width).T

    def load(self, design: Array, target: Array, precision: Array, mean: Array) -> None:
        """Take a weighted design, the weighted data, and the lines' priors, shaped as ``line`` is."""
        self._design, self._target, self.priors = design, target, (precision, mean)
        self._band = self._band_of(self._entries, gram(design).take(self._pairs))
        self.right = _accumulate(self.column.ravel(), (design @ target[:, :, None]).ravel(), self.size)
        self._band[0, self.background] += (_BACKGROUND_PRIOR * self._level) ** -2
        self._band[0, self.line] += precision
        self.right[self.line] += precision * mean

    def reweigh(self, factor: Array) -> None:
        """Multiply each pixel's weight by a factor. The system must then be factorised again."""
        self.load(self._design * factor[:, None, :], self._target * factor, *self.priors)

    @property
    def diagonal(self) -> Array:
        """The precision that each unknown would have if all the others were known."""
        return self._band[0]

    def factor(self, roughness: float) -> None:
        """Factorise, with a background whose second differences are ``roughness`` times the flux level."""
        band = self._smoothness * roughness**-2
        band += self._band
        self._root, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        self._tiles: TiledRoot | None = None
        self._inverse: Array | None = None
        if failed:
            raise OrderSkipped("the lines and the background cannot be told apart")

    def choose_roughness(self, near: float | None = None) -> float:
        """Factorise with the background's roughness of greatest marginal likelihood, and return it.

        Given an earlier choice, climb from ``near`` that to the first maximum.
        """
        roots = {}

        @cache
        def cost(place: int) -> float:
            self.factor(_ROUGHNESSES[place])
            roots[place] = self._root
            volume = np.log(self._root[0]).sum() + (self.background.size - 2) * np.log(_ROUGHNESSES[place])
            return 2 * volume - self.right @ self.solve()

        every = range(_ROUGHNESSES.size)
        best = min(every, key=cost if near is None else lambda place: abs(_ROUGHNESSES[place] - near))
        while (better := min(every[max(best - 1, 0) : best + 2], key=cost)) != best:
            best = better
        self._root = roots[best]
        return float(_ROUGHNESSES[best])

    def solve(self, right: Array | None = None) -> Array:
        """Return the unknowns, or apply their covariance to other columns."""
        return dpbtrs(self._root, self.right if right is None else right, lower=1)[0]

    @cached_property
    def _gathering(self) -> csr_array:
        """Sums the entries of the flattened ``column`` that belong to each unknown."""
        entry = np.flatnonzero(self._real)
        entry = entry[np.argsort(self.column.take(entry), kind="stable")]
        first = np.searchsorted(self.column.take(entry), np.arange(self.size + 1))
        return csr_array((np.ones(entry.size), entry, first), (self.size, self.column.size))

    def project(self, columns: Array) -> Array:
        """Multiply weighted columns, of the shape (blocks, pixels, k), by the transposed design."""
        return self._gathering @ (self._design @ columns).reshape(-1, columns.shape[2])

    def project_separable(self, columns: Array, factors: Array) -> Array:
        """Project every column times every one of each block's ``factors``, without forming the products."""
        first, count = self._gathering.indptr[:-1, None], np.diff(self._gathering.indptr)[:, None]
        place = np.arange(count.max())
        users, real = self._gathering.indices.take(first + place, mode="clip"), place < count
        local = (self._design @ columns).reshape(-1, columns.shape[2])
        factors = factors.take(users // self.column.shape[1], axis=0) * real[:, :, None]
        return factors.mT @ local.take(users, axis=0)

    def residual(self, columns: Array | None = None) -> Array:
        """Return what the fit leaves of such columns, or by default of the data."""
        right = self.right[:, None] if columns is None else self.project(columns)
        given = self._target[:, :, None] if columns is None else columns
        return given - self._design.mT @ self.solve(right).take(self.column, axis=0)

    def whiten(self, columns: Array) -> Array:
        """Apply the inverse of the Cholesky factor."""
        return self._tiled().whiten(columns)

    def variance(self) -> Array:
        """Return the variance of each unknown."""
        return self._covariance()[:, 0]

    def leverage(self) -> Array:
        """Return the share of its own noise that the fit follows, for each pixel."""
        # A pair off the diagonal stands for its mirror image too.
        counted = self._covariance() * np.where(np.arange(self._width), 2.0, 1.0)
        local = np.zeros((*self.column.shape, self.column.shape[1]))
        local.ravel()[self._pairs] = counted.take(self._entries)
        return np.einsum("bkp,bkp->bp", local @ self._design, self._design)

    def _tiled(self) -> TiledRoot:
        self._tiles = self._tiles or TiledRoot(self._root)
        return self._tiles

    def _covariance(self) -> Array:
        if self._inverse is None:
            self._inverse = self._tiled().selected_inverse()
        return self._inverse
