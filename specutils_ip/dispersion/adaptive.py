"""A wavelength solution that chooses its own flexibility.

The correction to each order's reference curve is a cubic, plus a Gaussian process, plus a step at each
seam, plus the displacement of the pixels that all orders share. Leave-one-out cross-validation over all
orders picks the process's length and amplitude. The steps are drawn towards their mean over the orders as
far as the data allow. Where there are no lines, the process falls back to zero instead of swinging away as
a polynomial would.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.interpolate import CubicSpline

from ..core.arrays import Array
from ..core.runner import Runner
from ..settings import Settings
from .batch import Batch, LinearFit, first_weights, reweigh, settled
from .displacement import FREE_STEP, Displacement, find_displacement, refit_displacement
from .positions import Positions
from .process import LENGTHS, LONG_LENGTHS, Process
from .seams import Seams
from .solution import Solution, error_nodes, table_nodes

_STEP_SPREADS = np.geomspace(1e-4, FREE_STEP, 15)  # pixels
_FIRST_LENGTH = 0.2
_MAX_ROUNDS = 3


def adaptive_solutions(
    orders: Mapping[int, Positions], seams: Seams, n_pixels: int, settings: Settings, runner: Runner
) -> dict[int, Solution]:
    """Fit the solutions of all orders."""
    if not orders:
        return {}
    fit = _DetectorFit(Batch(list(orders.values())), seams, n_pixels)
    return runner.map(
        lambda parts: Solution(*parts), dict(zip(orders, fit.tables(), strict=True)), "Wavelength solution"
    )


def tied_centres(
    orders: Sequence[Positions],
    wanted: Sequence[tuple[Array, Array]],
    seams: Seams,
    n_pixels: int,
    *,
    finest: float = 10.0,
) -> list[Array]:
    """Return where the same model puts lines, given each order's coordinates and rough pixels.

    Displacements count down to a period of ``finest`` line spacings. Finer ones look like a source's fringes
    in the positions alone, so by default they are left for the caller to tell apart in the pixels.
    """
    if not orders:
        return []
    fit = _DetectorFit(Batch(orders), seams, n_pixels, rough=True, finest=finest)
    return [fit.locate(order, *lines) for order, lines in enumerate(wanted)]


class _DetectorFit:
    """All orders' solutions. A ``rough`` one is only for its values, and leaves out the finest detail."""

    def __init__(
        self, lines: Batch, seams: Seams, n_pixels: int, rough: bool = False, finest: float = 0
    ) -> None:
        self.lines, self.seams, self.n_pixels, self.rough = lines, seams, n_pixels, rough
        self.steps = lines.stack(seams.seen_by(each.pixel, each.profiles) for each in lines.orders)
        self.step_mean, self.step_spread = np.zeros(len(seams)), np.full(len(seams), FREE_STEP)
        self.displacement: Displacement | None = None
        self.displaced: Array = np.zeros(lines.pixel.shape)

        trend = LinearFit(1e6 * legvander(lines.along, 1), 1.0 * lines.real)
        bend = lines.robust_std(trend.residual(lines.departure)) + 1e-3
        self.cubic_spread = np.hstack([100 + 0 * bend, 100 + 0 * bend, 3 * bend, 3 * bend])
        self.cubic = self._cubic(lines.pixel, self.cubic_spread[:, None])
        self.process = Process(lines.pixel / n_pixels, _FIRST_LENGTH, bend[:, 0])
        self.weights = first_weights(lines)
        self._reweigh()
        self._share_steps()
        self._find_displacement(finest * lines.spacing)
        self._choose_flexibility()

        self.fit = LinearFit(self._design(), self.weights.weight)
        if self.displacement is not None and not rough:
            self._displace(
                refit_displacement(lines, self.fit, self._undisplaced, self.steps, self.displacement)
            )
        self.coefficients = self.fit.coefficients(self._undisplaced - self.displaced)

    @property
    def _undisplaced(self) -> Array:
        return self.lines.departure - self.steps @ self.step_mean

    def _cubic(self, pixel: Array, spread: Array) -> Array:
        return legvander(2 * pixel / self.n_pixels - 1, 3) * spread

    def _design(self) -> Array:
        """The columns of each order's own steps, cubic and process, scaled to standard normal priors."""
        return np.concatenate([self.steps * self.step_spread, self.cubic, self.process.columns()], axis=2)

    def _reweigh(self) -> bool:
        """Weigh the lines for the present model, and return whether that changed little."""
        design, target = self._design(), self._undisplaced - self.displaced
        error = np.hypot(self.lines.error, self.seams.straddling_error_of(self.steps, self.step_mean))
        # The displacement has followed part of the noise of the lines that are held out.
        shared = 0.0 if self.displacement is None else self.displacement.freedom / self.weights.kept.sum()

        def held_out(weight: Array) -> tuple[Array, Array]:
            self.residual, variance = LinearFit(design, weight).held_out(target)
            return self.residual / np.sqrt(1 - min(shared, 0.75)), variance

        before, self.weights = self.weights, reweigh(self.lines, held_out, self.weights, error)
        return settled(before, self.weights)

    def _share_steps(self) -> None:
        """Estimate each step's mean over the orders, and their spread about it by marginal likelihood."""
        if not len(self.seams):
            return
        smooth = LinearFit(np.concatenate([self.cubic, self.process.columns()], axis=2), self.weights.weight)
        normal, gradient = smooth.equations(self.steps, self.lines.departure - self.displaced)
        # In each order's own eigenvectors, every spread costs only a division.
        strength, rotation = np.linalg.eigh(normal)
        strength, turned = np.maximum(strength, 0), (gradient[:, None] @ rotation)[:, 0]
        trials = []
        for spread in _STEP_SPREADS:
            widened = 1 + spread**2 * strength
            pull = np.einsum("oij,oj->i", rotation, turned / widened)
            precision = np.sum(rotation * (strength / widened)[:, None] @ rotation.mT, axis=0)
            precision += np.eye(pull.size) / FREE_STEP**2
            covariance = np.linalg.inv(precision)
            cost = np.log(widened).sum() + np.linalg.slogdet(precision)[1]
            cost -= spread**2 * np.sum(turned**2 / widened) + pull @ covariance @ pull
            trials.append((cost, covariance @ pull, np.sqrt(spread**2 + np.diag(covariance))))
        _, self.step_mean, self.step_spread = min(trials, key=lambda trial: trial[0])

    def _find_displacement(self, finest: float) -> None:
        """Search while the orders' own curves are still stiff. Each find lowers the noise for the next."""
        for _ in range(_MAX_ROUNDS):
            fit = LinearFit(self._design(), self.weights.weight)
            found = find_displacement(
                self.lines, fit, self._undisplaced, self.steps, self.n_pixels, self.rough, finest
            )
            if found is None:
                return
            self._displace(found)
            done = self._reweigh()
            self._share_steps()
            if done:
                return

    def _displace(self, displacement: Displacement) -> None:
        self.displacement, self.displaced = displacement, displacement(self.lines.pixel)
        self.step_mean = self.step_mean + displacement.steps

    def _choose_flexibility(self) -> None:
        lengths = LONG_LENGTHS
        for _ in range(_MAX_ROUNDS):
            fixed = np.concatenate([self.steps * self.step_spread, self.cubic], axis=2)
            target = self._undisplaced - self.displaced
            self.process.cross_validate(LinearFit(fixed, self.weights.weight), target, lengths)
            done = self._reweigh()
            # The short lengths cost the most, and can only help if neighbouring residuals are alike.
            if lengths is LONG_LENGTHS and _correlated(self.residual * self.weights.weight):
                lengths, done = LENGTHS[: -1 if self.rough else None], False
            if done:
                break
        if not self.rough:
            self._share_steps()

    def _smooth_design(self, order: int, pixel: Array) -> Array:
        cubic = self._cubic(pixel, self.cubic_spread[order])
        return np.hstack([cubic, self.process.at(order, pixel / self.n_pixels)])

    def _own_steps(self, order: int) -> Array:
        return self.step_mean + self.step_spread * self.coefficients[order, : len(self.seams)]

    def locate(self, order: int, coordinate: Array, pixel: Array) -> Array:
        """Return the pixels of these coordinates, from rough ones."""
        lines = self.lines.orders[order]
        correction = self._smooth_design(order, pixel) @ self.coefficients[order, len(self.seams) :]
        correction += self.seams.seen_by(pixel, lines.profiles) @ self._own_steps(order)
        place = pixel + (coordinate - lines.reference(pixel)) / lines.reference.deriv()(pixel) - correction
        return place if self.displacement is None else place - self.displacement(place)

    def tables(self) -> list[tuple[Array, Array, tuple[float, float], Array, float, float]]:
        """Return the fields of each order's `Solution`."""
        coarse, nodes, shared = error_nodes(self.n_pixels), table_nodes(self.n_pixels), self.displacement
        rows, steps, stairs = (
            range(self.lines.count.size),
            self.seams.design(coarse),
            self.seams.design(nodes),
        )
        designs = np.array([self._smooth_design(order, coarse) for order in rows])
        smooth = (designs @ self.coefficients[:, len(self.seams) :, None])[:, :, 0]
        own_steps = np.array([self._own_steps(order) for order in rows])
        correction = CubicSpline(coarse, smooth, axis=1)(nodes) + own_steps @ stairs.T

        own = (
            np.concatenate([np.tile(steps * self.step_spread, (len(rows), 1, 1)), designs], 2) @ self.fit.root
        )
        variance, freedom = np.sum(own**2, axis=2), np.einsum("olk,olk->o", self.fit.basis, self.fit.basis)
        if shared is not None:
            correction += shared(nodes)
            freedom += shared.freedom / len(rows)
            # An error in the displacement counts only as far as the order's own curve does not take it back.
            direct = np.hstack([steps, shared.pattern.design(coarse)]) @ shared.root
            for order in rows:
                variance[order] += np.sum(
                    (direct - own[order] @ (shared.absorbed[order] @ shared.root)) ** 2, 1
                )
        used = [pixel[kept] for pixel, kept in zip(self.lines.pixel, self.weights.kept, strict=True)]
        return [
            (
                self.lines.orders[order].coordinate(nodes, correction[order]),
                np.sqrt(variance[order]),
                (used[order][0], used[order][-1]),
                own_steps[order],
                float(self.weights.excess[order]),
                float(freedom[order]),
            )
            for order in rows
        ]


def _correlated(pull: Array) -> bool:
    """Whether residuals are like those of the next few lines, in any one order or in all together."""
    following = sum(np.roll(pull, lag, axis=1) for lag in range(1, 4))
    product = pull * following
    significance = product.sum(axis=1) / np.sqrt(np.sum(product**2, axis=1) + 1e-12)
    return bool(significance.max() > 3 or significance.sum() > np.sqrt(significance.size))
