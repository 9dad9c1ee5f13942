"""Finding a detector's seams from all its orders together."""

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import BSpline

from ..arrays import Array, Integers
from ..robust import robust_std
from .positions import Positions, leave_one_out, reweigh

_THRESHOLD = 6.0
_MAX_SEAMS = 40
_LINES_PER_KNOT = 20


def step_design(pixel: Array, seams: Sequence[float]) -> Array:
    """Return one column per seam: 0 before it and 1 from it on."""
    return (pixel[:, None] >= np.asarray(seams, dtype=float)).astype(float)


def find_seams(orders: Sequence[Positions], n_pixels: int) -> tuple[float, ...]:
    """Return the pixel boundaries at which the line positions of all orders take the same step.

    A step is tested against a spline with a knot every 20 lines, so a bend does not pass for one.
    """
    search = _StepSearch(orders, n_pixels)
    separation = 2 * float(np.median([np.median(np.diff(lines.pixel)) for lines in orders]))
    found: list[int] = []
    while len(found) < _MAX_SEAMS:
        score = np.abs(search.score(found))
        for place in found:
            score[np.abs(search.candidates - search.candidates[place]) < separation] = 0
        if score.max() < _THRESHOLD:
            break
        found.append(_middle_of_peak(score))
        # A seam's first place is biased by those that had not been found yet.
        for k, place in enumerate(found):
            near = np.abs(search.candidates - search.candidates[place]) < separation
            found[k] = _middle_of_peak(np.abs(search.score(found[:k] + found[k + 1 :])) * near)
    # Real detectors also have gentler structure that all orders share. A seam must stand out from it.
    while found:
        rest = search.score(found)
        level = max(robust_std(rest[rest != 0]), 1.0)
        scores = [abs(search.score(found[:k] + found[k + 1 :])[place]) for k, place in enumerate(found)]
        if min(scores) >= _THRESHOLD * level:
            break
        found.pop(int(np.argmin(scores)))
    return tuple(sorted(float(search.candidates[place]) for place in found))


def _middle_of_peak(score: Array) -> int:
    """Between two lines every place scores the same, so take the likelihood's mean."""
    best = int(np.argmax(score))
    near = np.arange(max(best - 30, 0), min(best + 31, score.size))
    likelihood = np.exp(0.5 * (score[near] ** 2 - score[best] ** 2))
    return round(float(near @ likelihood / likelihood.sum()))


class _StepSearch:
    """The normal equations of a common step at any pixel, with each order's spline fitted out."""

    def __init__(self, orders: Sequence[Positions], n_pixels: int) -> None:
        self.candidates = np.arange(1, n_pixels) - 0.5
        self.gradient = np.zeros(self.candidates.size)
        self.weight_beyond = np.zeros(self.candidates.size)
        self.absorbed: list[tuple[Integers, Array]] = []
        for lines in orders:
            self._add(lines)
        self.information = self.weight_beyond - sum(
            np.sum(part**2, axis=1)[first] for first, part in self.absorbed
        )
        self._columns: dict[int, Array] = {}

    def _add(self, lines: Positions) -> None:
        inner = np.quantile(lines.pixel, np.linspace(0, 1, max(lines.pixel.size // _LINES_PER_KNOT, 1) + 1))
        spline = BSpline.design_matrix(lines.pixel, np.pad(inner, 3, mode="edge"), 3).toarray()
        weak = np.full(spline.shape[1], 1e-4)
        weight = reweigh(lines, lambda w: leave_one_out(spline, weak, lines.departure, w)).weight
        basis = np.linalg.qr(np.vstack([spline * weight[:, None], np.diag(np.sqrt(weak))]))[0][: weight.size]
        residual = weight * lines.departure - basis @ (basis.T @ (weight * lines.departure))
        first = np.searchsorted(lines.pixel, self.candidates)
        self.gradient += _sum_beyond(weight * residual)[first]
        self.weight_beyond += _sum_beyond(weight**2)[first]
        self.absorbed.append((first, _sum_beyond(basis * weight[:, None])))

    def _column(self, place: int) -> Array:
        if place not in self._columns:
            shared = self.weight_beyond[np.maximum(np.arange(self.candidates.size), place)]
            self._columns[place] = shared - sum((part @ part[first[place]])[first] for first, part in self.absorbed)
        return self._columns[place]

    def score(self, given: list[int]) -> Array:
        """Return the significance of a step at each candidate, with those at ``given`` fitted too."""
        gradient, information = self.gradient, self.information
        if given:
            columns = np.array([self._column(place) for place in given])
            gain = np.linalg.lstsq(columns[:, given], columns)[0]
            gradient = gradient - gradient[given] @ gain
            information = information - np.sum(gain * columns, axis=0)
        # Near the ends of the lit range a "step" would only be one or two stray lines.
        beyond = self.weight_beyond / self.weight_beyond[0]
        testable = (information > 1e-3 * self.information.max()) & (np.minimum(beyond, 1 - beyond) > 0.003)
        return np.where(testable, gradient / np.sqrt(np.where(testable, information, 1)), 0.0)


def _sum_beyond(values: Array) -> Array:
    total = np.cumsum(values[::-1], axis=0)[::-1]
    return np.concatenate([total, np.zeros_like(total[:1])])
