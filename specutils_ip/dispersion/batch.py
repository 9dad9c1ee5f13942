"""The lines of many orders as rectangular arrays, and robust linear fits to all of them at once."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg.lapack import dtrtri

from ..core.arrays import Array, Booleans
from ..core.robust import CLIP
from .positions import Positions

_MEDIAN_CHI2 = 0.4549


class Batch:
    """One row for each order. Short rows repeat their last line, and ``real`` is False there."""

    def __init__(self, orders: Sequence[Positions]) -> None:
        self.orders = orders
        self.count = np.array([lines.pixel.size for lines in orders])
        self.real = np.arange(self.count.max()) < self.count[:, None]
        self.pixel = self.stack(lines.pixel for lines in orders)
        self.departure = self.stack(lines.departure for lines in orders)
        self.error = self.stack(lines.error for lines in orders)

    def stack(self, columns: Iterable[Array]) -> Array:
        """Return one array from each order's, whose first axis runs over its lines."""
        place = np.arange(self.real.shape[1])
        return np.array([column.take(place, axis=0, mode="clip") for column in columns])

    @cached_property
    def along(self) -> Array:
        """From -1 at each order's first line to 1 at its last."""
        first, last = self.pixel[:, :1], self.pixel[:, -1:]
        return (2 * self.pixel - first - last) / (last - first)

    @cached_property
    def spacing(self) -> float:
        """The typical distance between lines, in pixels."""
        return float(np.median(np.diff(self.pixel)[self.real[:, 1:]]))

    @cached_property
    def fwhm(self) -> float:
        """The width of the profile in the middle of the middle order."""
        middle = self.orders[len(self.orders) // 2]
        return middle.profiles.at(float(np.median(middle.pixel))).fwhm

    def median(self, values: Array) -> Array:
        """Return each order's median, as a column."""
        ordered, row = np.sort(np.where(self.real, values, np.inf)), np.arange(self.count.size)
        return (ordered[row, (self.count - 1) // 2] + ordered[row, self.count // 2])[:, None] / 2

    def robust_std(self, values: Array) -> Array:
        """Return 1.4826 times each order's median absolute deviation, as a column."""
        return 1.4826 * self.median(np.abs(values - self.median(values)))


class LinearFit:
    """Each order's weighted least squares, for columns that are scaled to standard normal priors.

    Attributes
    ----------
    root : array, shape (orders, columns, columns)
        A root of the coefficients' covariance.
    """

    def __init__(self, design: Array, weight: Array) -> None:
        self.design, self.weight = design, weight
        self._weighted = design * weight[:, :, None]
        normal, diagonal = self._weighted.mT @ self._weighted, np.arange(design.shape[2])
        # Where the data outweigh a prior beyond the precision of a float, rounding must not undo it.
        normal[:, diagonal, diagonal] = normal[:, diagonal, diagonal] * (1 + 1e-13) + 1
        self.root = np.array([dtrtri(lower.T)[0] for lower in np.linalg.cholesky(normal)])

    @cached_property
    def basis(self) -> Array:
        """The weighted design times `root`. The fit absorbs a weighted column's projection on this."""
        return self._weighted @ self.root

    def coefficients(self, target: Array) -> Array:
        """Return each order's coefficients."""
        weighted = (target * self.weight)[:, :, None]
        found = self.root @ (self.root.mT @ (self._weighted.mT @ weighted))
        # A second pass removes the first's rounding errors.
        gradient = self._weighted.mT @ (weighted - self._weighted @ found) - found
        return (found + self.root @ (self.root.mT @ gradient))[:, :, 0]

    def residual(self, target: Array) -> Array:
        """Return what the fit leaves, not weighted."""
        return target - (self.design @ self.coefficients(target)[:, :, None])[:, :, 0]

    def held_out(self, target: Array) -> tuple[Array, Array]:
        """Return each line's residual from a fit to the other lines, and that fit's variance there."""
        spread = self.design @ self.root
        variance = np.einsum("olk,olk->ol", spread, spread)
        remaining = np.maximum(1 - variance * self.weight**2, 1e-9)
        return self.residual(target) / remaining, variance / remaining

    def equations(self, columns: Array, target: Array) -> tuple[Array, Array]:
        """Return each order's normal matrix and gradient for further columns, with these fitted out."""
        weighted = columns * self.weight[:, :, None]
        absorbed = self.root.mT @ (self._weighted.mT @ weighted)
        gradient = (self.residual(target) * self.weight)[:, None] @ weighted
        return weighted.mT @ weighted - absorbed.mT @ absorbed, gradient[:, 0]


@dataclass(frozen=True, eq=False)
class Weights:
    """Each line's weight, one over its standard deviation with outliers at zero, and each order's excess."""

    weight: Array
    excess: Array

    @property
    def kept(self) -> Booleans:
        """Which lines are not outliers."""
        return self.weight > 0


def first_weights(lines: Batch) -> Weights:
    """Judge the lines against a clipped polynomial."""
    degree = np.minimum(7, lines.count // 6)
    design = legvander(lines.along, 7) * (1e6 * (np.arange(8) <= degree[:, None]))[:, None]
    kept = lines.real
    for _ in range(3):
        residual = LinearFit(design, 1.0 * kept).residual(lines.departure)
        within = np.abs(residual - lines.median(residual)) <= CLIP * lines.robust_std(residual) + 1e-9
        if np.array_equal(within & lines.real, kept):
            break
        kept = within & lines.real
    excess = _excess(lines, residual, lines.error)
    return Weights(kept / np.hypot(lines.error, excess), excess[:, 0])


def reweigh(
    lines: Batch, held_out: Callable[[Array], tuple[Array, Array]], weights: Weights, error: Array
) -> Weights:
    """Improve the excess scatter and the choice of outliers.

    ``held_out`` takes weights, and returns what `LinearFit.held_out` does.
    """
    for _ in range(3):
        residual, variance = held_out(weights.weight)
        known = np.sqrt(error**2 + variance)
        excess = _excess(lines, residual, known)
        kept = lines.real & (np.abs(residual) < CLIP * np.hypot(known, excess))
        before, weights = weights, Weights(kept / np.sqrt(error**2 + excess**2), excess[:, 0])
        if settled(before, weights):
            break
    return weights


def settled(before: Weights, after: Weights) -> bool:
    """Whether the weights have changed too little for another fit to matter."""
    change = np.abs(after.weight - before.weight).sum(axis=1) / after.weight.sum(axis=1)
    return bool(np.all(change < 0.25) and np.median(change) < 0.1)


def _excess(lines: Batch, residual: Array, error: Array) -> Array:
    """Return `excess_scatter` for each order, as a column."""
    square, variance = residual**2, error**2
    excess = np.maximum(lines.median(square / _MEDIAN_CHI2 - variance), 0)
    for _ in range(4):
        total = variance + excess
        weight = (lines.real & (square < 16 * total)) / total**2
        excess = np.maximum(np.average(square - variance, axis=1, weights=weight, keepdims=True), 0)
    return np.sqrt(excess)
