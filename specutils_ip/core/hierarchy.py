r"""A linear model whose blocks of data share some terms and own others, under priors that it learns.

Row :math:`n` of block :math:`k` is :math:`y_n = x_n \cdot a + z_n \cdot b_k` plus noise. Every coefficient
has a Gaussian prior about zero, whose log standard deviation is linear in a few standard normal
hyperparameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Array, Booleans, Integers
from .robust import CLIP, excess_scatter

_MAX_UPDATES = 25
#: The gain in log evidence below which the hyperparameters have settled.
_SETTLED = 0.02
#: A row that is further off than this many standard deviations gets less weight.
_DOUBTFUL = 2.5
#: The fewest rows from which a scatter is estimated, and the most classes of precision in one kind of row.
_FEWEST, _CLASSES = 10, 3


@dataclass(frozen=True, eq=False)
class Terms:
    """Some columns of a design, and their priors.

    A coefficient's standard deviation is ``spread`` times ``exp(levers[name] * value)`` for each
    hyperparameter.
    """

    name: str
    design: Array
    spread: Array | float
    levers: dict[str, Array | float] = field(default_factory=dict)
    #: Whether each block has coefficients of its own.
    own: bool = False

    def rows(self, index: Integers) -> "Terms":
        """Return the terms of some of the rows."""
        return replace(self, design=self.design[index])


class Hierarchy:
    """The model of some rows. After `fit`, it holds the posterior."""

    def __init__(
        self, terms: Sequence[Terms], block: Integers, n_blocks: int, start: dict[str, float] | None = None
    ) -> None:
        self.block, self.n_blocks = block, n_blocks
        ordered = sorted(terms, key=lambda each: each.own)
        ends = np.cumsum([each.design.shape[1] for each in ordered])
        self.columns = {
            each.name: slice(end - each.design.shape[1], end) for each, end in zip(ordered, ends, strict=True)
        }
        self.n_shared = sum(each.design.shape[1] for each in terms if not each.own)
        self._names = sorted({name for each in terms for name in each.levers})
        self._base, self._levers = np.zeros(ends[-1]), np.zeros((ends[-1], len(self._names)))
        for each in terms:
            self._base[self.columns[each.name]] = each.spread
            for name, lever in each.levers.items():
                self._levers[self.columns[each.name], self._names.index(name)] = lever
        self._values = np.array([(start or {}).get(name, 0.0) for name in self._names])
        self.design = self.design_of(terms)

    @property
    def hyperparameters(self) -> dict[str, float]:
        """Their present values, from which a similar model may start."""
        return dict(zip(self._names, self._values.tolist(), strict=True))

    def design_of(self, terms: Sequence[Terms]) -> Array:
        """Return the design of other rows, with zeros for the terms that are not given."""
        design = np.zeros((len(terms[0].design), self._base.size))
        for each in terms:
            design[:, self.columns[each.name]] = each.design
        return design

    def fit(self, target: Array, weight: Array) -> None:
        """Find the likeliest hyperparameters and the posterior. Weights are one over standard deviations."""
        n = self.n_shared
        weighted = np.column_stack([self.design, target])[weight > 0] * weight[weight > 0, None]
        parts = [weighted[self.block[weight > 0] == k] for k in range(self.n_blocks)]
        whole, own = weighted.T @ weighted, np.array([part[:, n:-1].T @ part for part in parts])
        count = np.where(np.arange(self._base.size) < n, 1, self.n_blocks)
        for _ in range(_MAX_UPDATES):
            power, variance = self._solve(whole, own)
            # MacKay's update, in a form that lets one hyperparameter act on many coefficients.
            determined = np.maximum(count - variance, 0)
            gradient = self._levers.T @ (power - determined) - self._values
            curvature = self._levers.T * (power + determined) @ self._levers + np.eye(gradient.size)
            step = np.linalg.solve(curvature, gradient)
            if gradient @ step < _SETTLED:
                break
            self._values += step / max(np.abs(step).max(), 1)

    def _solve(self, whole: Array, own: Array) -> tuple[Array, Array]:
        """Return the coefficients' squared means and variances, over the prior's, summed over blocks."""
        n = self.n_shared
        self._spread = spread = self._base * np.exp(self._levers @ self._values)
        scale = np.append(spread, 1.0)
        own = own * spread[n:, None] * scale
        self._own_root = np.linalg.inv(np.linalg.cholesky(own[:, :, n:-1] + np.eye(own.shape[1]))).mT
        # The Schur complement of the blocks' own coefficients, with the right-hand side as its last column.
        outer = np.r_[:n, spread.size]
        cross = own[:, :, outer]
        gain = self._own_root @ (self._own_root.mT @ cross)
        schur = (whole * scale * scale[:, None])[np.ix_(outer, outer)]
        schur -= cross.reshape(-1, n + 1).T @ gain.reshape(-1, n + 1)
        # The last factor keeps rounding from making the matrix indefinite.
        normal = schur[:n, :n] + np.diag(1 + 1e-13 * whole.diagonal()[:n] * spread[:n] ** 2)
        self._root = solve_triangular(np.linalg.cholesky(normal), np.eye(n), lower=True).T
        shared = self._root @ (schur[:n, n] @ self._root)
        self._gain, each = gain[:, :, :n], gain[:, :, n] - gain[:, :, :n] @ shared
        #: The coefficients, with one row for each block.
        self.mean = np.hstack([np.tile(shared, (self.n_blocks, 1)), each]) * spread
        passed = (self._gain.reshape(-1, n) @ self._root).reshape(self._gain.shape)
        own_variance = np.sum(passed**2, axis=(0, 2)) + np.sum(self._own_root**2, axis=(0, 2))
        return np.r_[shared**2, np.sum(each**2, axis=0)], np.r_[np.sum(self._root**2, axis=1), own_variance]

    def factors(self, design: Array, block: Integers) -> tuple[Array, Array]:
        """Return two roots of the rows' covariance: through the shared terms, and within a block."""
        n, scaled = self.n_shared, design * self._spread
        shared, own = scaled[:, :n], scaled[:, n:]
        for k in np.unique(block):
            shared[block == k] -= own[block == k] @ self._gain[k]
            own[block == k] @= self._own_root[k]
        return shared @ self._root, own

    def value(self, design: Array, block: Integers) -> Array:
        """Return the posterior mean of any rows."""
        return np.einsum("nc,nc->n", design, self.mean[block])

    def variance(self, design: Array, block: Integers) -> Array:
        """Return the posterior variance of any rows."""
        return np.add(*(np.einsum("nc,nc->n", root, root) for root in self.factors(design, block)))

    def held_out(self, target: Array, weight: Array) -> tuple[Array, Array]:
        """Return each row's residual from a fit to the others, and the variance of that fit."""
        variance = self.variance(self.design, self.block)
        remaining = np.maximum(1 - variance * weight**2, 1e-6)
        return (target - self.value(self.design, self.block)) / remaining, variance / remaining


@dataclass(frozen=True, eq=False)
class Noise:
    """What is known of the rows' errors before a fit.

    Attributes
    ----------
    error : array
        Independent from row to row.
    common : array
        The same in all ``repeats`` rows that measure one thing, as is the excess scatter.
    kind : array of int
        Rows of one kind and of like precision have the same excess scatter.
    """

    error: Array
    common: Array
    repeats: Array | Integers
    kind: Integers

    def classes(self) -> list[Integers]:
        """Return the sets of rows that have one excess."""
        found: list[Integers] = []
        for kind in np.unique(self.kind):
            rows = np.flatnonzero(self.kind == kind)
            rows = rows[np.argsort(np.hypot(self.error, self.common)[rows], kind="stable")]
            found += np.array_split(rows, np.clip(rows.size // (5 * _FEWEST), 1, _CLASSES))
        return found


@dataclass(frozen=True, eq=False)
class RobustFit:
    """Each row's weight and excess scatter, and its residual and the fit's variance with it held out."""

    weight: Array
    excess: Array
    residual: Array
    variance: Array

    @property
    def kept(self) -> Booleans:
        """Which rows are not outliers."""
        return self.weight > 0


def fit_robustly(model: Hierarchy, target: Array, noise: Noise, excess: Array, rounds: int) -> RobustFit:
    """Fit the model, and learn the outliers and the excess scatter, starting from a generous ``excess``."""
    classes, trust = noise.classes(), np.ones(target.size)
    for remaining in range(rounds, -1, -1):
        weight = trust / np.sqrt(noise.error**2 + noise.repeats * (noise.common**2 + excess**2))
        model.fit(target, weight)
        residual, variance = model.held_out(target, weight)
        if not remaining:
            break
        known = np.sqrt(noise.error**2 + noise.common**2 + variance)
        excess = np.full(target.size, excess_scatter(residual, known))
        for rows in classes:
            own = excess_scatter(residual[rows], known[rows])
            # A few rows cannot show that they are better than the rest.
            excess[rows] = own if rows.size >= _FEWEST else max(own, excess[rows[0]])
        pull = np.abs(residual) / np.hypot(known, excess)
        trust = (pull < CLIP) / np.maximum(pull / _DOUBTFUL, 1)
    return RobustFit(weight, excess, residual, variance)
