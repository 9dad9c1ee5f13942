r"""A linear model whose blocks of data share some terms and own others, under priors that it learns.

Row :math:`n` of block :math:`k` is :math:`y_n = x_n \cdot a + z_n \cdot b_k` plus noise. Every coefficient
has a Gaussian prior about zero, whose log standard deviation is linear in a few standard normal
hyperparameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from .arrays import Array, Booleans, Integers
from .robust import CLIP, excess_scatter

_MAX_UPDATES = 25
#: The gain in log evidence below which the hyperparameters have settled. One standard deviation is 0.5.
_SETTLED = 0.2
#: A row that is further off than this many standard deviations gets less weight.
_DOWNWEIGHTED = 2.0
#: The fewest rows from which a scatter is estimated, and the most classes of precision in one kind of row.
_FEWEST, _CLASSES = 10, 5
_WINDOW = np.array([1.0, 3, 4, 3, 1])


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
    #: Whether each block also learns how large those are. One set of terms may be so.
    uneven: bool = False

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
        self._uneven = np.zeros(ends[-1], dtype=bool)
        for each in terms:
            self._uneven[self.columns[each.name]] = each.uneven
        self._sizes = np.zeros(n_blocks)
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
        whole = np.zeros((self._base.size + 1,) * 2)
        own = np.zeros((self.n_blocks, self._base.size - n, len(whole)))
        for k, rows in _rows_by_block(self.block):
            weighted = np.column_stack([self.design[rows], target[rows]]) * weight[rows, None]
            normal = weighted.T @ weighted
            whole, own[k] = whole + normal, normal[n:-1]
        for _ in range(_MAX_UPDATES):
            power, determined = self._solve(whole, own)
            # MacKay's update, in a form that lets one hyperparameter act on many coefficients.
            pull, stiffness = power - determined, power + determined
            gradient = self._levers.T @ pull.sum(axis=0) - self._values
            curvature = self._levers.T * stiffness.sum(axis=0) @ self._levers + np.eye(gradient.size)
            step = np.linalg.solve(curvature, gradient)
            if gradient @ step < _SETTLED:
                break
            step /= max(np.abs(step).max(), 1)
            growth = (pull @ self._uneven - self._sizes) / (stiffness @ self._uneven + 1)
            self._values += step
            # What all blocks have in common is the hyperparameters' to take.
            self._sizes += growth - growth.mean()

    def _solve(self, whole: Array, own: Array) -> tuple[Array, Array]:
        """Return each coefficient's squared mean and how much its variance fell, over its prior variance.

        There is a row for each block, and the shared coefficients are spread evenly over them.
        """
        n, blocks = self.n_shared, self.n_blocks
        spread = self._base * np.exp(self._levers @ self._values + self._sizes[:, None] * self._uneven)
        self._spread, scale = spread, np.column_stack([spread, np.ones(blocks)])
        own = own * spread[:, n:, None]
        own *= scale[:, None, :]
        self._own_root = np.array([_inverse_root(each) for each in own[:, :, n:-1] + np.eye(own.shape[1])])
        # The Schur complement of the blocks' own coefficients, with the right-hand side as its last column.
        outer = np.r_[:n, self._base.size]
        cross = own.take(outer, axis=2)
        white = self._own_root.mT @ cross
        gain, white = self._own_root @ white, white.reshape(-1, n + 1)
        schur = whole.take(outer, axis=0).take(outer, axis=1) * np.outer(scale[0, outer], scale[0, outer])
        schur -= white.T @ white
        # The last factor keeps rounding from making the matrix indefinite.
        normal = schur[:n, :n] + np.diag(1 + 1e-13 * whole.diagonal()[:n] * spread[0, :n] ** 2)
        self._root = _inverse_root(normal)
        shared = self._root @ (schur[:n, n] @ self._root)
        self._gain, each = gain[:, :, :n], gain[:, :, n] - gain[:, :, :n] @ shared
        #: The coefficients, with one row for each block.
        self.mean = np.hstack([np.tile(shared, (blocks, 1)), each]) * spread
        passed = _times_triangle(self._gain.reshape(-1, n), self._root).reshape(self._gain.shape)
        own_variance = np.sum(passed**2, axis=2) + np.sum(self._own_root**2, axis=2)
        evenly = np.ones((blocks, 1)) / blocks
        determined = np.hstack([evenly * (1 - np.sum(self._root**2, axis=1)), 1 - own_variance])
        return np.hstack([evenly * shared**2, each**2]), np.maximum(determined, 0)

    def factors(self, design: Array, block: int) -> tuple[Array, Array]:
        """Return two roots of the covariance of one block's rows: through the shared terms, and its own."""
        shared, own = np.hsplit(design * self._spread[block], [self.n_shared])
        return _times_triangle(shared - own @ self._gain[block], self._root), own @ self._own_root[block]

    def value(self, design: Array, block: Integers) -> Array:
        """Return the posterior mean of any rows."""
        shared, own = np.hsplit(design, [self.n_shared])
        return shared @ self.mean[0, : self.n_shared] + np.sum(
            own * self.mean[block, self.n_shared :], axis=1
        )

    def variance(self, design: Array, block: Integers) -> Array:
        """Return the posterior variance of any rows."""
        variance = np.empty(block.size)
        for k, rows in _rows_by_block(block):
            variance[rows] = sum(np.einsum("rk,rk->r", root, root) for root in self.factors(design[rows], k))
        return variance

    def held_out(self, target: Array, weight: Array) -> tuple[Array, Array]:
        """Return each row's residual from a fit to the others, and the variance of that fit."""
        variance = self.variance(self.design, self.block)
        remaining = np.maximum(1 - variance * weight**2, 1e-6)
        return (target - self.value(self.design, self.block)) / remaining, variance / remaining


def _inverse_root(normal: Array) -> Array:
    """Return the upper triangle ``U`` for which ``U @ U.T`` is the inverse."""
    return dtrtri(np.linalg.cholesky(normal).T, overwrite_c=1)[0] if normal.size else normal


def _times_triangle(rows: Array, upper: Array) -> Array:
    return dtrmm(1.0, upper, rows.T, trans_a=1).T if rows.size else rows


def _rows_by_block(block: Integers) -> list[tuple[int, Integers]]:
    return [(k, np.flatnonzero(block == k)) for k in np.unique(block).tolist()]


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
    run : array of int, optional
        Consecutive rows with one number, zero or more, may have errors that are alike or that alternate.
    """

    error: Array
    common: Array
    repeats: Array | Integers
    kind: Integers
    run: Integers | None = None

    def classes(self) -> list[Integers]:
        """Return the sets of rows that have one excess."""
        found: list[Integers] = []
        ranked = np.lexsort([np.hypot(self.error, self.common), self.kind])
        for rows in np.split(ranked, np.flatnonzero(np.diff(self.kind[ranked])) + 1):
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


def fit_robustly(
    model: Hierarchy, target: Array, noise: Noise, start: Array | RobustFit, fits: int
) -> RobustFit:
    """Fit the model so many times, and between them learn the outliers and the excess scatter.

    ``start`` is a generous excess for each row, or a similar fit whose residuals give the first weights.
    """
    for _ in range(fits):
        excess, trust = _scatter(start, noise) if isinstance(start, RobustFit) else (start, 1.0)
        weight = trust / np.sqrt(noise.error**2 + noise.repeats * (noise.common**2 + excess**2))
        model.fit(target, weight)
        start = RobustFit(weight, excess, *model.held_out(target, weight))
    assert isinstance(start, RobustFit)
    return start


def _scatter(fit: RobustFit, noise: Noise) -> tuple[Array, Array]:
    """Return each row's excess scatter, and the factor in its weight that is zero for an outlier."""
    residual, known = fit.residual, np.sqrt(noise.error**2 + noise.common**2 + fit.variance)
    excess = np.full(residual.size, excess_scatter(residual, known))
    for rows in noise.classes():
        own = excess_scatter(residual[rows], known[rows])
        # A few rows cannot show that they are better than the rest.
        excess[rows] = own if rows.size >= _FEWEST else max(own, excess[rows[0]])
    pull = residual / np.hypot(known, excess)
    trust = (np.abs(pull) < CLIP) / np.maximum(np.abs(pull) / _DOWNWEIGHTED, 1)
    return excess, trust if noise.run is None else trust / _slow_noise(trust * pull, noise.run)


def _slow_noise(pull: Array, run: Integers) -> Array:
    """Return the noise that a smooth curve feels, over what it would be if the rows were independent.

    Fringes move neighbouring lines in opposite ways, which averages out faster than white noise does.
    """
    factor = np.ones(pull.size)
    for number in np.unique(run[run >= 0]):
        rows = run == number
        if rows.sum() > 5 * _FEWEST and pull[rows].any():
            smoothed = np.convolve(pull[rows], _WINDOW / np.linalg.norm(_WINDOW), "valid")
            ratio = np.log(np.mean(smoothed**2) / np.mean(pull[rows] ** 2))
            # Its error is about two over the root of the number of rows, and twice that is put down to
            # chance.
            beyond = np.sign(ratio) * max(abs(ratio) - 4 / np.sqrt(rows.sum()), 0)
            factor[rows] = np.exp(np.clip(beyond, -2, 2) / 2)
    return factor
