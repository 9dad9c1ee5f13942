r"""A linear model whose blocks of data share some terms and own others, under priors that it learns.

Row :math:`n` of block :math:`k` is :math:`y_n = x_n \cdot a + z_n \cdot b_k` plus noise. Every coefficient
has a Gaussian prior about zero, whose log standard deviation is linear in a few standard normal
hyperparameters.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from .arrays import Array, Booleans, Integers
from .robust import CLIP, excess_by_group, excess_scatter

_MAX_UPDATES = 25
#: The gain in log evidence below which the hyperparameters have settled. One standard deviation is 0.5.
_SETTLED = 0.2
#: A row that is further off than this many standard deviations gets less weight.
_DOWNWEIGHTED = 2.0
#: The fewest rows from which a scatter is estimated, and the most classes of precision in one kind of row.
_FEWEST, _CLASSES = 10, 5
#: The mean leverage below which a row hardly moves the fit, so that a rough one need not hold it out.
_SLIGHT = 0.05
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
        self.design = np.hstack([each.design for each in ordered])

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
            weighted = np.column_stack([self.design[rows], target[rows]])
            weighted *= weight[rows, None]
            normal = weighted.T @ weighted
            whole += normal
            own[k] = normal[n:-1]
        last, stride = np.zeros(self._values.size), np.ones(self._values.size)
        for _ in range(_MAX_UPDATES):
            power, determined = self._solve(whole, own)
            # MacKay's update, in a form that lets one hyperparameter act on many coefficients.
            pull, stiffness = power - determined, power + determined
            gradient = self._levers.T @ pull.sum(axis=0) - self._values
            curvature = self._levers.T * stiffness.sum(axis=0) @ self._levers + np.eye(gradient.size)
            step = np.linalg.solve(curvature, gradient)
            if gradient @ step < _SETTLED:
                break
            # An amplitude that is not needed only creeps to zero, so steps that hardly shrink are lengthened.
            stride = np.where(2 * step * last > last**2, 2 * stride, 1)
            last, step = step, step * stride
            step /= max(np.abs(step).max(), 1)
            growth = (pull @ self._uneven - self._sizes) / (stiffness @ self._uneven + 1)
            self._values += step
            # What all blocks have in common is the hyperparameters' to take.
            self._sizes += growth - growth.mean()
        #: The effective number of fitted coefficients.
        self.freedom = float(determined.sum())

    def _solve(self, whole: Array, own: Array) -> tuple[Array, Array]:
        """Return each coefficient's squared mean and how much its variance fell, over its prior variance.

        There is a row for each block, and the shared coefficients are spread evenly over them.
        """
        n, blocks = self.n_shared, self.n_blocks
        spread = self._base * np.exp(self._levers @ self._values + self._sizes[:, None] * self._uneven)
        self._spread, scale = spread, np.column_stack([spread, np.ones(blocks)])
        mixed, own_scale = own[:, :, n:-1], spread[:, n:, None]
        self._own_root = _inverse_roots(mixed * own_scale * own_scale.mT + np.eye(own.shape[1]))

        # The Schur complement of the blocks' own coefficients, with the right-hand side as its last column.
        outer = np.r_[:n, self._base.size]
        white = (self._own_root * own_scale).mT @ np.dstack([own[:, :, :n], own[:, :, -1]])
        white *= scale[0, outer]
        gain, white = self._own_root @ white, white.reshape(-1, n + 1)
        schur = whole.take(outer, axis=0).take(outer, axis=1) * np.outer(scale[0, outer], scale[0, outer])
        schur -= white.T @ white
        # The last factor keeps rounding from making the matrix indefinite.
        normal = schur[:n, :n] + np.diag(1 + 1e-13 * whole.diagonal()[:n] * spread[0, :n] ** 2)
        self._root = _inverse_roots(normal[None])[0]
        shared = self._root @ (schur[:n, n] @ self._root)
        self._gain, each = gain[:, :, :n], gain[:, :, n] - gain[:, :, :n] @ shared
        #: The coefficients, with one row for each block.
        self.mean = np.hstack([np.tile(shared, (blocks, 1)), each]) * spread
        passed = _times_triangle(self._gain.reshape(-1, n), self._root).reshape(self._gain.shape)
        own_variance = np.vecdot(passed, passed) + np.vecdot(self._own_root, self._own_root)
        evenly = np.ones((blocks, 1)) / blocks
        determined = np.hstack([evenly * (1 - np.sum(self._root**2, axis=1)), 1 - own_variance])
        return np.hstack([evenly * shared**2, each**2]), np.maximum(determined, 0)

    def factors(self, design: Array, block: int) -> tuple[Array, Array]:
        """Return two factors of the covariance of one block's rows: through the shared terms, and its own.

        The first becomes a root in `rooted`, which is linear, so that rows may be summed before.
        """
        n = self.n_shared
        own = design[:, n:] * self._spread[block, n:]
        shared = design[:, :n] * self._spread[block, :n]
        shared -= own @ self._gain[block]
        return shared, own @ self._own_root[block]

    def rooted(self, shared: Array) -> Array:
        """Return the root of the covariance that rows have through the shared terms."""
        return _times_triangle(shared, self._root)

    def value(self, design: Array, block: Integers) -> Array:
        """Return the posterior mean of any rows."""
        n = self.n_shared
        return design[:, :n] @ self.mean[0, :n] + np.vecdot(design[:, n:], self.mean[:, n:][block])

    def variance(self, design: Array, block: Integers) -> Array:
        """Return the posterior variance of any rows."""
        variance = np.empty(block.size)
        for k, rows in _rows_by_block(block):
            shared, own = self.factors(design[rows], k)
            variance[rows] = sum(np.vecdot(root, root) for root in (self.rooted(shared), own))
        return variance

    def held_out(self, target: Array, weight: Array, rough: bool = False) -> tuple[Array, Array]:
        """Return each row's residual from a fit to the others, and the variance of that fit.

        If it is ``rough``, and the rows far outnumber the coefficients, that variance is neglected.
        """
        negligible = rough and self.freedom < _SLIGHT * target.size
        variance = np.zeros(target.size) if negligible else self.variance(self.design, self.block)
        remaining = np.maximum(1 - variance * weight**2, 1e-6)
        return (target - self.value(self.design, self.block)) / remaining, variance / remaining


def _inverse_roots(normals: Array) -> Array:
    """Return for each matrix the upper triangle ``U`` for which ``U @ U.T`` is its inverse."""
    roots = np.linalg.cholesky(normals).mT
    for root in roots if roots.size else ():
        root[:] = dtrtri(root, overwrite_c=1)[0]
    return roots


def _times_triangle(rows: Array, upper: Array) -> Array:
    return dtrmm(1.0, upper, rows.T, trans_a=1).T if rows.size else rows


def _rows_by_block(block: Integers) -> Iterator[tuple[int, Integers | slice]]:
    """Yield each block with its rows. Consecutive ones are a slice, which copies nothing."""
    for k in np.flatnonzero(np.bincount(block)).tolist():
        rows = np.flatnonzero(block == k)
        yield k, slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < rows.size else rows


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

    @cached_property
    def classes(self) -> Integers:
        """Each row's class. The rows of a class have one excess."""
        ranked = np.lexsort([np.hypot(self.error, self.common), self.kind])
        rows = np.unique(self.kind, return_counts=True)[1]
        parts, kind = np.clip(rows // (5 * _FEWEST), 1, _CLASSES), np.repeat(np.arange(rows.size), rows)
        rank = np.arange(kind.size) - (np.cumsum(rows) - rows)[kind]
        return ((np.cumsum(parts) - parts)[kind] + rank * parts[kind] // rows[kind])[np.argsort(ranked)]


@dataclass(frozen=True, eq=False)
class RobustFit:
    """Each row's weight and excess scatter in the latest fit of a ``model``."""

    model: Hierarchy
    target: Array
    weight: Array
    excess: Array
    rough: bool

    @cached_property
    def _held_out(self) -> tuple[Array, Array]:
        return self.model.held_out(self.target, self.weight, self.rough)

    @property
    def residual(self) -> Array:
        """Each row's residual from a fit to the others."""
        return self._held_out[0]

    @property
    def variance(self) -> Array:
        """The variance of that fit at the row."""
        return self._held_out[1]

    @property
    def kept(self) -> Booleans:
        """Which rows are not outliers."""
        return self.weight > 0


def fit_robustly(
    model: Hierarchy, target: Array, noise: Noise, start: Array | RobustFit, fits: int, rough: bool = False
) -> RobustFit:
    """Fit the model so many times, and between them learn the outliers and the excess scatter.

    ``start`` is a generous excess for each row, or a similar fit whose residuals give the first weights.
    For ``rough``, see `Hierarchy.held_out`.
    """
    for _ in range(fits):
        excess, trust = _scatter(start, noise) if isinstance(start, RobustFit) else (start, 1.0)
        weight = trust / np.sqrt(noise.error**2 + noise.repeats * (noise.common**2 + excess**2))
        model.fit(target, weight)
        start = RobustFit(model, target, weight, excess, rough)
    assert isinstance(start, RobustFit)
    return start


def _scatter(fit: RobustFit, noise: Noise) -> tuple[Array, Array]:
    """Return each row's excess scatter, and the factor in its weight that is zero for an outlier."""
    residual, known = fit.residual, np.sqrt(noise.error**2 + noise.common**2 + fit.variance)
    own = excess_by_group(residual, known, noise.classes)
    # A few rows cannot show that they are better than the rest.
    if (few := np.bincount(noise.classes) < _FEWEST).any():
        own[few] = np.maximum(own[few], excess_scatter(residual, known))
    excess = own[noise.classes]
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
