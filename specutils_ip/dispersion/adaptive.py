"""A wavelength solution that chooses its own flexibility.

The correction to each order's reference curve is a cubic, plus a Gaussian process, plus a step at each
seam. Leave-one-out cross-validation over all orders picks the process's length and amplitude. The steps
are drawn towards their mean over the orders as far as the data allow. Where there are no lines, the
process falls back to zero instead of swinging away as a polynomial would.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.arrays import Array, frozen
from ..core.robust import robust_std
from ..core.runner import Runner
from ..settings import Settings
from .positions import Positions, Weights, leave_one_out, reweigh
from .seams import Seams
from .solution import Solution, error_nodes, table_nodes

_LENGTHS = (0.8, 0.4, 0.2, 0.1, 0.05, 0.025)  # in detector lengths
_AMPLITUDES = np.geomspace(3e-5, 30, 19)  # pixels
_STEP_SPREADS = np.geomspace(1e-4, 0.3, 15)  # pixels
_FREE_STEP = 0.3  # pixels
#: The gain in cross-validated chi-squared for which an order may differ from the rest.
_OWN_CHOICE = 15.0


@dataclass(frozen=True)
class Flexibility:
    """The length of the Gaussian process, as a share of the order, and its amplitude in pixels."""

    length: float
    amplitude: float


def adaptive_solutions(
    orders: Mapping[int, Positions], seams: Seams, n_pixels: int, settings: Settings, runner: Runner
) -> dict[int, Solution]:
    """Fit the solutions of all orders."""
    fits = runner.map(lambda lines: _OrderFit(lines, seams, n_pixels), orders, "Wavelength solution")
    _choose_priors(list(fits.values()))
    return runner.map(_OrderFit.solution, fits, "Wavelength solution")


def tied_centres(
    orders: Sequence[Positions], wanted: Sequence[tuple[Array, Array]], seams: Seams, n_pixels: int
) -> list[Array]:
    """Return where the same model puts lines, given each order's coordinates and rough pixels."""
    fits = [_OrderFit(lines, seams, n_pixels) for lines in orders]
    _choose_priors(fits)
    return [fit.locate(*lines) for fit, lines in zip(fits, wanted, strict=True)]


class _OrderFit:
    def __init__(self, lines: Positions, seams: Seams, n_pixels: int) -> None:
        self.lines, self.seams, self.n_pixels = lines, seams, n_pixels
        self.steps = seams.seen_by(lines.pixel, lines.profiles)
        self.step_mean = np.zeros(len(seams))
        self.step_spread = np.full(len(seams), _FREE_STEP)
        trend = np.polynomial.Polynomial.fit(lines.pixel, lines.departure, 1)
        bend = robust_std(lines.departure - trend(lines.pixel)) + 1e-3
        self.cubic_spread = np.array([100, 100, 3 * bend, 3 * bend])
        self.flexibility = Flexibility(0.2, bend)
        self.weights = self._reweigh()

    @property
    def target(self) -> Array:
        return self.lines.departure - self.steps @ self.step_mean

    def fixed_design(self, pixel: Array, steps: Array) -> Array:
        """The columns of the steps and the cubic, scaled so that their priors are standard normal."""
        cubic = np.polynomial.legendre.legvander(2 * pixel / self.n_pixels - 1, 3) * self.cubic_spread
        return np.hstack([steps * self.step_spread, cubic])

    def design(self, pixel: Array, steps: Array) -> Array:
        process = _process_basis(self.flexibility.length)(pixel / self.n_pixels)
        return np.hstack([self.fixed_design(pixel, steps), self.flexibility.amplitude * process])

    def adopt(self, flexibility: Flexibility) -> None:
        self.flexibility = flexibility
        self.weights = self._reweigh()

    def _reweigh(self) -> Weights:
        lines, design = self.lines, self.design(self.lines.pixel, self.steps)
        error = np.hypot(
            lines.error, self.seams.straddling_error(lines.pixel, lines.profiles, self.step_mean)
        )
        return reweigh(
            lines, lambda w: leave_one_out(design, np.ones(design.shape[1]), self.target, w), error
        )

    def scores(self) -> Array:
        """Return the held-out lines' negative log predictive density, doubled, for every flexibility."""
        kept = self.weights.kept
        pixel, weight = self.lines.pixel[kept], self.weights.weight[kept]
        fixed = self.fixed_design(pixel, self.steps[kept]) * weight[:, None]
        absorbed = np.linalg.qr(np.vstack([fixed, np.eye(fixed.shape[1])]))[0][: pixel.size]
        target = self.target[kept] * weight
        residual = target - absorbed @ (absorbed.T @ target)
        remaining = 1 - np.sum(absorbed**2, axis=1)
        scores = np.empty((len(_LENGTHS), _AMPLITUDES.size))
        for row, length in enumerate(_LENGTHS):
            process = _process_basis(length)(pixel / self.n_pixels) * weight[:, None]
            unabsorbed = process - absorbed @ (absorbed.T @ process)
            # One eigendecomposition serves every amplitude.
            strength, rotation = np.linalg.eigh(process.T @ unabsorbed)
            modes = unabsorbed @ rotation
            shrink = 1 / (np.maximum(strength, 0)[:, None] + _AMPLITUDES**-2)
            left = np.maximum(remaining[:, None] - modes**2 @ shrink, 1e-9)
            error = residual[:, None] - modes @ ((target @ modes)[:, None] * shrink)
            scores[row] = np.sum(error**2 / left - np.log(left), axis=0)
        return scores

    def step_equations(self) -> tuple[Array, Array]:
        """Return the normal equations of the steps, with the smooth part fitted out."""
        weight = self.weights.weight[:, None]
        smooth = self.design(self.lines.pixel, self.steps)[:, len(self.seams) :] * weight
        both = np.column_stack([self.steps, self.lines.departure]) * weight
        cross = smooth.T @ both
        normal = both.T @ both - cross.T @ np.linalg.solve(smooth.T @ smooth + np.eye(len(cross)), cross)
        return normal[:-1, :-1], normal[:-1, -1]

    def _solve(self) -> tuple[Array, Array, Array]:
        """Return the coefficients, a root of their covariance, and the weighted design."""
        weighted = self.design(self.lines.pixel, self.steps) * self.weights.weight[:, None]
        root = np.linalg.inv(np.linalg.qr(np.vstack([weighted, np.eye(weighted.shape[1])]), mode="r"))
        return root @ (root.T @ (weighted.T @ (self.target * self.weights.weight))), root, weighted

    def locate(self, coordinate: Array, pixel: Array) -> Array:
        steps = self.seams.seen_by(pixel, self.lines.profiles)
        correction = self.design(pixel, steps) @ self._solve()[0] + steps @ self.step_mean
        return pixel + (coordinate - self.lines.coordinate(pixel, correction)) / self.lines.reference.deriv()(
            pixel
        )

    def solution(self) -> Solution:
        coefficients, root, weighted = self._solve()
        n_seams = len(self.seams)
        steps = self.step_mean + self.step_spread * coefficients[:n_seams]

        coarse, nodes = error_nodes(self.n_pixels), table_nodes(self.n_pixels)
        design = self.design(coarse, self.seams.design(coarse))
        smooth = CubicSpline(coarse, design[:, n_seams:] @ coefficients[n_seams:])
        stairs = self.seams.design(nodes) @ steps
        used = self.lines.pixel[self.weights.kept]
        return Solution(
            table=frozen(self.lines.coordinate(nodes, smooth(nodes) + stairs)),
            error=np.linalg.norm(design @ root, axis=1),
            coverage=(float(used[0]), float(used[-1])),
            steps=steps,
            excess=self.weights.excess,
            freedom=float(np.sum((weighted @ root) ** 2)),
        )


def _choose_priors(fits: Sequence[_OrderFit]) -> None:
    if not fits:
        return
    _cross_validate(fits)
    if len(fits[0].seams):
        _share_steps(fits)
        _cross_validate(fits)


def _cross_validate(fits: Sequence[_OrderFit]) -> None:
    scores = np.array([fit.scores() for fit in fits])
    loss = scores - scores.min(axis=(1, 2), keepdims=True)
    # An order that will go its own way must not drag the others along.
    common = np.argmin(np.minimum(loss, 2 * _OWN_CHOICE).sum(axis=0))
    for fit, own in zip(fits, loss, strict=True):
        choice = common if own.flat[common] < _OWN_CHOICE else np.argmin(own)
        length, amplitude = np.unravel_index(choice, own.shape)
        fit.adopt(Flexibility(_LENGTHS[length], _AMPLITUDES[amplitude]))


def _share_steps(fits: Sequence[_OrderFit]) -> None:
    """Estimate each step's mean over the orders, and their spread about it by marginal likelihood."""
    normal, gradient = (np.array(part) for part in zip(*(fit.step_equations() for fit in fits), strict=True))
    identity = np.eye(gradient.shape[1])
    trials = []
    for spread in _STEP_SPREADS:
        widened = identity + spread**2 * normal
        pull = np.linalg.solve(widened, gradient[..., None])[..., 0]
        precision = np.linalg.solve(widened, normal).sum(axis=0) + identity / _FREE_STEP**2
        mean = np.linalg.solve(precision, pull.sum(axis=0))
        cost = np.linalg.slogdet(widened)[1].sum() + np.linalg.slogdet(precision)[1]
        cost -= spread**2 * np.sum(gradient * pull) + mean @ pull.sum(axis=0)
        trials.append((cost, mean, np.sqrt(spread**2 + np.diag(np.linalg.inv(precision)))))
    _, mean, spreads = min(trials, key=lambda trial: trial[0])
    for fit in fits:
        fit.step_mean, fit.step_spread = mean, spreads


@cache
def _process_basis(length: float) -> CubicSpline:
    """Return the leading eigenfunctions of a unit squared-exponential kernel over the detector."""
    nodes = np.linspace(-0.01, 1.01, 300)
    strength, functions = np.linalg.eigh(np.exp(-0.5 * ((nodes[:, None] - nodes) / length) ** 2))
    leading = strength > (1e-12 if length > 0.1 else 1e-5) * strength[-1]
    return CubicSpline(nodes, functions[:, leading] * np.sqrt(strength[leading]))
