"""Least squares for all the lines of an order at once.

A pixel sees only the few lines around it. With the unknowns sorted by their place along the order, the
normal equations are therefore banded, and solving them costs no more than fitting the lines one by one.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs

from ...core.arrays import Array, Integers
from ...core.errors import OrderSkipped
from .blocks import Reach

_SECOND_DIFFERENCE = (1.0, -2.0, 1.0)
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
    line : array of int, shape (1 + extra, lines)
        The places of the unknowns in a solution.
    column : array of int, shape (blocks, columns)
        The unknown that each column of a design belongs to.
    """

    def __init__(self, reach: Reach, extra: int = 0) -> None:
        blocks, kinds = reach.blocks, 1 + extra
        place = np.concatenate([blocks.knot, np.repeat(reach.centre, kinds)])
        self.size, self._level = place.size, blocks.level
        rank = np.empty(self.size, dtype=np.intp)
        rank[np.argsort(place, kind="stable")] = np.arange(self.size)
        self.background, self.line = rank[: blocks.knot.size], rank[blocks.knot.size :].reshape(-1, kinds).T

        knots = self.background[np.arange(len(blocks))[:, None] + np.arange(3)]
        column = np.hstack([self.line[0][reach.wide], knots, *(kind[reach.near] for kind in self.line[1:])])
        self._real = np.hstack([reach.is_wide, knots >= 0, *[reach.is_near] * extra])
        # Padding has no light, so it may point anywhere that does not widen the band.
        self.column = np.where(self._real, column, knots[:, 1:2])
        self._width = int(np.ptp(self.column, axis=1).max()) + 1
        self._pairs = np.ravel_multi_index(np.tril_indices(column.shape[1]), (column.shape[1],) * 2)
        self._entries = self._in_band(self.column[:, :, None], self.column[:, None, :])
        self._lower = self._entries.reshape(len(blocks), -1)[:, self._pairs].ravel()

        # The prior of the background [6]: its second differences are small.
        penalty = np.outer(_SECOND_DIFFERENCE, _SECOND_DIFFERENCE) / blocks.level[1:-1, None, None] ** 2
        self._smoothness = self._band_of(
            self._in_band(knots[:, :, None], knots[:, None, :]).ravel(), (penalty * np.tri(3)).ravel()
        )

    def _in_band(self, one: Integers, other: Integers) -> Integers:
        return np.minimum(one, other) * self._width + np.abs(one - other)

    def _band_of(self, entries: Integers, values: Array) -> Array:
        """Sum values into LAPACK's lower band storage."""
        return _accumulate(entries, values, self.size * self._width).reshape(self.size, self._width).T

    def load(self, design: Array, target: Array, precision: Array, mean: Array) -> None:
        """Take a weighted design, the weighted data, and the lines' priors, shaped as ``line`` is."""
        self._design, self._target, self._priors = design, target, (precision, mean)
        normal = (design @ design.mT).reshape(len(design), -1)
        self._band = self._band_of(self._lower, normal[:, self._pairs].ravel())
        self.right = _accumulate(self.column.ravel(), (design @ target[:, :, None]).ravel(), self.size)
        self._band[0, self.background] += (_BACKGROUND_PRIOR * self._level) ** -2
        self._band[0, self.line] += precision
        self.right[self.line] += precision * mean

    def reweigh(self, factor: Array) -> None:
        """Multiply each pixel's weight by a factor. The system must then be factorised again."""
        self.load(self._design * factor[:, None, :], self._target * factor, *self._priors)

    @property
    def diagonal(self) -> Array:
        """The precision that each unknown would have if all the others were known."""
        return self._band[0]

    def factor(self, roughness: float) -> None:
        """Factorise, with a background whose second differences are ``roughness`` times the flux level."""
        self._root, failed = dpbtrf(self._band + self._smoothness / roughness**2, lower=1, overwrite_ab=1)
        self._inverse: Array | None = None
        if failed:
            raise OrderSkipped("the lines and the background cannot be told apart")

    def choose_roughness(self) -> float:
        """Factorise with the background's roughness of greatest marginal likelihood, and return it."""

        def cost(roughness: float) -> float:
            self.factor(roughness)
            volume = 2 * np.log(self._root[0]).sum() + 2 * (self.background.size - 2) * np.log(roughness)
            return volume - self.right @ self.solve()

        best = float(min(_ROUGHNESSES, key=cost))
        self.factor(best)
        return best

    def solve(self, right: Array | None = None) -> Array:
        """Return the unknowns, or apply their covariance to other columns."""
        return dpbtrs(self._root, self.right if right is None else right, lower=1)[0]

    @cached_property
    def _users(self) -> tuple[Integers, Array]:
        """For each unknown, its entries in the flattened ``column``, and which of those are not padding."""
        entry = np.flatnonzero(self._real)
        entry = entry[np.argsort(self.column.flat[entry], kind="stable")]
        count = np.bincount(self.column.flat[entry], minlength=self.size)
        place = np.arange(count.max())
        users = entry[np.minimum((np.cumsum(count) - count)[:, None] + place, entry.size - 1)]
        return users, (place < count[:, None]).astype(float)

    def project(self, columns: Array) -> Array:
        """Multiply weighted columns, of the shape (blocks, pixels, k), by the transposed design."""
        return self.project_separable(columns, np.ones((len(columns), 1)))[:, 0]

    def project_separable(self, columns: Array, factors: Array) -> Array:
        """Project every column times every one of each block's ``factors``, without forming the products."""
        users, real = self._users
        local = (self._design @ columns).reshape(-1, columns.shape[2])
        return (factors[users // self.column.shape[1]] * real[:, :, None]).mT @ local[users]

    def residual(self, columns: Array | None = None) -> Array:
        """Return what the fit leaves of such columns, or by default of the data."""
        right = self.right[:, None] if columns is None else self.project(columns)
        given = self._target[:, :, None] if columns is None else columns
        return given - self._design.mT @ self.solve(right)[self.column]

    def whiten(self, columns: Array) -> Array:
        """Apply the inverse of the Cholesky factor."""
        return dtbtrs(self._root, columns, uplo="L")[0]

    def variance(self) -> Array:
        """Return the variance of each unknown."""
        return self._covariance()[:, 0]

    def leverage(self) -> Array:
        """Return the share of its own noise that the fit follows, for each pixel."""
        local = self._covariance().ravel()[self._entries]
        return np.einsum("bkp,bkp->bp", local @ self._design, self._design)

    def _covariance(self) -> Array:
        if self._inverse is None:
            self._inverse = _selected_inverse(self._root)
        return self._inverse


def _selected_inverse(root: Array) -> Array:
    """Return the band of a matrix's inverse, one row for each column, from its banded Cholesky factor.

    This is Takahashi's recursion, on square tiles that are as wide as the band.
    """
    width, size = root.shape
    n_tiles, column, below = -(-size // width), np.arange(width)[:, None], np.arange(width)
    padded = np.zeros((n_tiles * width, width))
    padded[:size] = np.where(np.arange(size)[:, None] + below < size, root.T, 0)
    padded[size:, 0] = 1
    tiles = np.zeros((n_tiles, 2 * width, width))
    tiles[:, column + below, column] = padded.reshape(n_tiles, width, width)
    inverse = np.linalg.inv(tiles[:, :width])
    gain, tiles[:, :width] = -tiles[:, width:] @ inverse, inverse.mT @ inverse
    for k in range(n_tiles - 2, -1, -1):
        tiles[k, width:] = tiles[k + 1, :width] @ gain[k]
        tiles[k, :width] += gain[k].T @ tiles[k, width:]
    return tiles[:, column + below, column].reshape(-1, width)[:size]
