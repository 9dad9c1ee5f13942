"""A detector's seams, and finding them from all its orders together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import ndtr

from ..core.arrays import Array, Integers
from ..core.robust import robust_std
from ..profiles.grid import ProfileGrid
from .positions import Positions, leave_one_out, reweigh

_THRESHOLD = 6.0
#: How far a seam must stand out from the gentler structure that a real detector's orders also share.
_CONTRAST = 3.0
_MAX_SEAMS = 40
_LINES_PER_KNOT = 20
_WIDTHS = (0.5, 0.8, 1.2, 1.8)  # in line spacings
#: The gain in chi-squared, beyond a hundredth of the step's own, for which a step is taken to be gradual.
_GRADUAL = 15.0


@dataclass(frozen=True)
class Seams:
    """Where the line positions of every order take a step.

    Attributes
    ----------
    pixel : tuple of float
        Ascending. A step at 511.5, or at 512, lies between pixels 511 and 512.
    width : tuple of float
        Zero for a sharp step, and otherwise the standard deviation over which it is spread.
    """

    pixel: tuple[float, ...]
    width: tuple[float, ...]

    def __post_init__(self) -> None:
        for name in ("pixel", "width"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))

    @classmethod
    def sharp(cls, pixel: Sequence[float]) -> "Seams":
        """Return sharp steps at these pixels."""
        return cls(tuple(pixel), (0.0,) * len(pixel))

    def __len__(self) -> int:
        return len(self.pixel)

    def design(self, pixel: Array) -> Array:
        """Return one column per seam, which rises from 0 to 1 across it."""
        beyond, width = pixel[:, None] - np.array(self.pixel), np.array(self.width)
        columns = (beyond >= 0).astype(float)
        columns[:, width > 0] = ndtr(beyond[:, width > 0] / width[width > 0])
        return columns

    def seen_by(self, pixel: Array, profiles: ProfileGrid) -> Array:
        """Return `design` for fitted line centres: a line across a sharp seam takes only part of its step."""
        columns, seams = self.design(pixel), np.array(self.pixel)
        line, seam = np.nonzero(
            (np.abs(pixel[:, None] - seams) < profiles.offset[-1]) & np.equal(self.width, 0)
        )
        columns[line, seam] = profiles.share_beyond(pixel[line], np.ceil(seams[seam]) - 0.5)
        return columns

    def straddling_error(self, pixel: Array, profiles: ProfileGrid, steps: Array) -> Array:
        """Return the extra error of such lines, since that part is only known roughly."""
        part = self.seen_by(pixel, profiles)
        return 0.3 * (part * (1 - part)) @ (np.abs(steps) * np.equal(self.width, 0))


def find_seams(orders: Sequence[Positions], n_pixels: int) -> Seams:
    """Return the places at which the line positions of all orders take the same step.

    A step is tested against a spline with a knot every 20 lines, so a bend does not pass for one.
    """
    spacing = float(np.median([np.median(np.diff(lines.pixel)) for lines in orders]))
    search = _StepSearch(orders, n_pixels, spacing)
    found: list[_Step] = []
    while len(found) < _MAX_SEAMS:
        score = np.abs(search.scores(found))
        for step in found:
            score[np.abs(search.candidates - step.pixel) < 3 * (spacing + step.width)] = 0
        if score.max() < _THRESHOLD:
            break
        found.append(search.refine(search.candidates[np.argmax(score)], found))
    while found:
        # A seam's first place is biased by those that had not been found yet.
        for k, step in enumerate(found):
            found[k] = search.refine(step.pixel, found[:k] + found[k + 1 :])
        rest = search.scores(found)
        needed = max(_THRESHOLD, _CONTRAST * robust_std(rest[rest != 0]), 0.15 * max(s.score for s in found))
        if all(step.score >= needed for step in found):
            break
        found = [step for step in found if step.score >= needed]
    found.sort(key=lambda step: step.pixel)
    return search.pin(Seams(tuple(step.pixel for step in found), tuple(step.width for step in found)))


@dataclass(frozen=True, eq=False)
class _Step:
    pixel: float
    width: float
    score: float
    #: The step as a blend of sharp ones at all candidates, and its row of the normal equations.
    blend: Array
    row: Array


class _StepSearch:
    """The normal equations of a common step at any pixel boundary, with each order's spline fitted out."""

    def __init__(self, orders: Sequence[Positions], n_pixels: int, spacing: float) -> None:
        self.candidates, self.spacing = np.arange(1, n_pixels) - 0.5, spacing
        # A line's centre feels a sharp step over its own width.
        self.blur = orders[len(orders) // 2].profiles.at(n_pixels / 2).fwhm / 2
        self.gradient = np.zeros(self.candidates.size)
        self.weight_beyond = np.zeros(self.candidates.size)
        self.absorbed: list[tuple[Integers, Array]] = []
        self._orders: list[tuple[Positions, Array, Array, Array]] = []
        for lines in orders:
            self._add(lines)
        self.information = self.weight_beyond - sum(
            np.sum(part**2, axis=1)[first] for first, part in self.absorbed
        )

    def _add(self, lines: Positions) -> None:
        inner = np.quantile(lines.pixel, np.linspace(0, 1, max(lines.pixel.size // _LINES_PER_KNOT, 1) + 1))
        spline = BSpline.design_matrix(lines.pixel, np.pad(inner, 3, mode="edge"), 3).toarray()
        weak = np.full(spline.shape[1], 1e-4)
        weight = reweigh(lines, lambda w: leave_one_out(spline, weak, lines.departure, w)).weight
        basis = np.linalg.qr(np.vstack([spline * weight[:, None], np.diag(np.sqrt(weak))]))[0][: weight.size]
        residual = weight * lines.departure - basis @ (basis.T @ (weight * lines.departure))
        self._orders.append((lines, weight, basis, residual))
        first = np.searchsorted(lines.pixel, self.candidates)
        self.gradient += _sum_beyond(weight * residual)[first]
        self.weight_beyond += _sum_beyond(weight**2)[first]
        self.absorbed.append((first, _sum_beyond(basis * weight[:, None])))

    def _given(self, steps: Sequence[_Step]) -> tuple[Array, Array, Array]:
        """Return the gradient with these steps fitted too, and two factors of the matrix that they absorb."""
        shape = (len(steps), self.candidates.size)
        rows, blends = (
            np.reshape([getattr(step, name) for step in steps], shape) for name in ("row", "blend")
        )
        gain = np.linalg.pinv(blends @ rows.T) @ rows
        return self.gradient - (blends @ self.gradient) @ gain, rows, gain

    def scores(self, given: Sequence[_Step]) -> Array:
        """Return the significance of a sharp step at each candidate."""
        gradient, rows, gain = self._given(given)
        information = self.information - np.sum(gain * rows, axis=0)
        # Near the ends of the lit range a "step" would only be one or two stray lines.
        beyond = self.weight_beyond / self.weight_beyond[0]
        testable = (information > 1e-3 * self.information.max()) & (np.minimum(beyond, 1 - beyond) > 0.003)
        return np.where(testable, gradient / np.sqrt(np.where(testable, information, 1)), 0.0)

    def refine(self, pixel: float, given: Sequence[_Step]) -> _Step:
        """Return the likeliest step near ``pixel``."""
        near = np.flatnonzero(np.abs(self.candidates - pixel) < (2 + 3 * _WIDTHS[-1]) * self.spacing)
        slab = np.hstack([part[first[near]] for first, part in self.absorbed])
        gradient, rows, gain = self._given(given)
        normal = (
            self.weight_beyond[np.maximum.outer(near, near)] - slab @ slab.T - rows[:, near].T @ gain[:, near]
        )
        centres = self.candidates[near][np.abs(self.candidates[near] - pixel) < 2 * self.spacing]

        trials = []
        for width in (0.0, *np.multiply(_WIDTHS, self.spacing)):
            blends = np.exp(
                -0.5 * ((self.candidates[near] - centres[:, None]) / np.hypot(width, self.blur)) ** 2
            )
            blends /= blends.sum(axis=1, keepdims=True)
            information = np.maximum(np.sum(blends @ normal * blends, axis=1), 1e-3 * self.information.max())
            gained = (blends @ gradient[near]) ** 2 / information
            # Between two lines every place gains the same, so take the likelihood's mean.
            best = round(np.average(np.arange(centres.size), weights=np.exp((gained - gained.max()) / 2)))
            trials.append(
                (
                    0.99 * gained.max() - _GRADUAL if width else gained.max(),
                    gained[best],
                    centres[best],
                    width,
                    blends[best],
                )
            )
        _, gained, centre, width, local = max(trials, key=lambda trial: trial[0])

        blend = np.zeros(self.candidates.size)
        blend[near] = local
        row = np.cumsum(blend) * self.weight_beyond + _sum_beyond(blend * self.weight_beyond)[1:]
        row -= sum((part @ (local @ part[first[near]]))[first] for first, part in self.absorbed)
        return _Step(float(centre), float(width), float(np.sqrt(gained)), blend, row)

    def pin(self, seams: Seams) -> Seams:
        """Move each sharp seam to the boundary that best explains the lines which lie across it."""
        reach = int(self.spacing / 2) + 1
        moves = np.arange(-reach, reach + 1)
        trials = Seams(
            tuple(np.add.outer(seams.pixel, moves).ravel()), tuple(np.repeat(seams.width, moves.size))
        )
        normal, gradient = np.zeros((len(trials),) * 2), np.zeros(len(trials))
        for lines, weight, basis, residual in self._orders:
            columns = trials.seen_by(lines.pixel, lines.profiles) * weight[:, None]
            normal += columns.T @ (columns - basis @ (basis.T @ columns))
            gradient += columns.T @ residual
        chosen = reach + moves.size * np.arange(len(seams))
        for k in np.flatnonzero(np.equal(seams.width, 0)):
            sets = np.where(np.arange(len(seams)) == k, chosen + moves[:, None], chosen)
            gained = [gradient[s] @ np.linalg.lstsq(normal[np.ix_(s, s)], gradient[s])[0] for s in sets]
            chosen = sets[
                round(np.average(np.arange(moves.size), weights=np.exp((gained - np.max(gained)) / 2)))
            ]
        return Seams(tuple(float(trials.pixel[k]) for k in chosen), seams.width)


def _sum_beyond(values: Array) -> Array:
    total = np.cumsum(values[::-1], axis=0)[::-1]
    return np.concatenate([total, np.zeros_like(total[:1])])
