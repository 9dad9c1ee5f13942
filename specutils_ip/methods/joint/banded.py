"""Least squares for all the lines of an order at once.

A pixel sees only the few lines around it, so the normal equations are banded, and solving them costs no
more than fitting the lines one by one.
"""

import numpy as np
from scipy.linalg.lapack import dpbtrf, dpbtrs, dtbtrs
from scipy.ndimage import uniform_filter1d

from ...core.arrays import Array, Integers
from ...core.errors import OrderSkipped
from .neighbourhoods import Neighbourhoods

_SECOND_DIFFERENCE = (1.0, -2.0, 1.0)


def _accumulate(place: Integers, values: Array, size: int) -> Array:
    return np.bincount(place, values, size).astype(float, copy=False)


class BandedFit:
    """The normal equations of every line's flux, the background, and optionally every line's shift.

    The unknowns are interleaved, in that order, line by line.
    """

    def __init__(self, cells: Neighbourhoods, shifts: bool) -> None:
        self.cells = cells
        reaches = (cells.reach, 1, cells.core_reach)[: 3 if shifts else 2]
        self.stride = len(reaches)
        self.size = cells.centre.size * self.stride
        self.column = np.hstack([cells.neighbours(r) * self.stride + kind for kind, r in enumerate(reaches)])
        relative = self.column[0] - self.column[0].min()
        self._later, self._earlier = np.nonzero(relative[:, None] >= relative)
        distance = relative[self._later] - relative[self._earlier]
        self._shape = (int(distance.max()) + 1, self.size)
        self._place = (distance * self.size + self.column[:, self._earlier]).ravel()

        self._smoothness = np.zeros(self._shape)
        weight = cells.level[1:-1] ** -2
        for a, first in enumerate(_SECOND_DIFFERENCE):
            for b, second in enumerate(_SECOND_DIFFERENCE[a:]):
                self._smoothness[b * self.stride, 1 :: self.stride][a : a + weight.size] += (
                    first * second * weight
                )

    def load(self, design: Array, target: Array, shift_precision: Array | None = None) -> None:
        """Take a weighted design of the shape (cells, unknowns, pixels), and the weighted data."""
        self._design, self._target = design, target
        normal = design @ design.transpose(0, 2, 1)
        values = normal[:, self._later, self._earlier].ravel()
        self._band = _accumulate(self._place, values, self._smoothness.size).reshape(self._shape)
        self.gradient = _accumulate(self.column.ravel(), (design @ target[:, :, None]).ravel(), self.size)
        # These weak priors only matter for lines that no good pixel sees.
        self._band[0, 0 :: self.stride] += (3 * self.cells.typical_flux) ** -2
        self._band[0, 1 :: self.stride] += (10 * self.cells.level) ** -2
        self.gradient[0 :: self.stride] += 0.5 / (9 * self.cells.typical_flux)
        if shift_precision is not None:
            self._band[0, 2 :: self.stride] += shift_precision

    def factor(self, roughness: float) -> None:
        """Factorise, with a background whose second differences are ``roughness`` times the flux level."""
        self.roughness = roughness
        self._root, failed = dpbtrf(self._band + self._smoothness / roughness**2, lower=1)
        if failed:
            raise OrderSkipped("the lines and the background cannot be told apart")

    def solve(self, right: Array | None = None) -> Array:
        """Return the unknowns, or apply their covariance to other columns."""
        return dpbtrs(self._root, self.gradient if right is None else right, lower=1)[0]

    def project(self, columns: Array) -> Array:
        """Multiply weighted columns, of the shape (cells, pixels, k), by the transposed design."""
        local, product = self._design @ columns, np.zeros((self.size, columns.shape[2]), order="F")
        for k, first in enumerate(self.column[0]):
            product[first :: self.stride][: len(local)] += local[:, k]
        return product

    def project_separable(self, columns: Array, factors: Array) -> Array:
        """Project every column times every one of each cell's ``factors``, without forming the products."""
        local = self._design @ columns
        product = np.empty((self.size, factors.shape[1], columns.shape[2]))
        for kind in range(self.stride):
            # Regroup by unknown, so that one matrix product sums over the cells that share it.
            own = np.flatnonzero(self.column[0] % self.stride == kind)
            where = (self.column[:, own] // self.stride, np.arange(own.size))
            left, right = (np.zeros((self.cells.centre.size, own.size, n)) for n in product.shape[1:])
            left[where], right[where] = factors[:, None, :], local[:, own]
            product[kind :: self.stride] = left.transpose(0, 2, 1) @ right
        return product

    def unexplained(self, columns: Array | None = None) -> Array:
        """Return what the fit leaves of such columns, or by default of the data."""
        right = self.gradient[:, None] if columns is None else self.project(columns)
        given = self._target[:, :, None] if columns is None else columns
        return given - self._design.transpose(0, 2, 1) @ self.solve(right)[self.column]

    def whiten(self, columns: Array) -> Array:
        """Apply the inverse of the Cholesky factor."""
        return dtbtrs(self._root, columns, uplo="L")[0]

    def choose_roughness(self) -> float:
        """Return the background's roughness of greatest marginal likelihood."""

        def cost(roughness: float) -> float:
            self.factor(roughness)
            volume = 2 * np.log(self._root[0]).sum() + 2 * (self.cells.centre.size - 2) * np.log(roughness)
            return volume - self.gradient @ self.solve()

        return float(min(np.geomspace(3e-5, 0.1, 8), key=cost))

    def shift_errors(self, noise: Array) -> tuple[Array, Array]:
        """Return each shift's error: from ``noise`` in the weighted pixels, and as the weights have it."""
        # Shifts this many lines apart are uncorrelated, so one solve yields the errors of all of them.
        line = np.arange(self.cells.n_lines)
        place = (3 * (line + self.cells.reach) + 2, line % 7)
        probes = np.zeros((self.size, 7), order="F")
        probes[place] = 1
        covariance = self.solve(probes)
        response = self._design.transpose(0, 2, 1) @ covariance[self.column] * noise[:, :, None]
        variance = (
            uniform_filter1d(np.sum(response**2, axis=1), 7, axis=0, mode="constant")[line, line % 7] * 7
        )
        return np.sqrt(np.abs(variance)), np.sqrt(np.abs(covariance[place]))

    def background_freedom(self) -> float:
        """Return about how many parameters per line the background spends."""
        # A smoothing spline's, from how the data's weight compares with the penalty's at each frequency.
        data = self._band[0, 1 :: self.stride][self.cells.own] * self.cells.level[self.cells.own] ** 2
        penalty = (2 * np.sin(np.linspace(0.02, 1.55, 40))) ** 4 / self.roughness**2
        return float(np.mean(1 / (1 + penalty / np.median(data))))
