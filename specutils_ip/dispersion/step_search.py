"""Searching every pixel boundary for a step that the lines of all orders share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Integers
from ..core.robust import robust_std
from .batch import Batch, LinearFit

_THRESHOLD = 6.0
#: How far a seam must stand out from the gentler structure that a real detector's orders also share.
_CONTRAST = 3.0
_MAX_SEAMS = 40
_WIDTHS = (0.5, 0.8, 1.2, 1.8)  # in line spacings
#: The gain in chi-squared, beyond a hundredth of the step's own, for which a step is taken to be gradual.
_GRADUAL = 15.0


@dataclass(frozen=True, eq=False)
class _Step:
    pixel: float
    width: float
    score: float
    #: The step as a blend of sharp ones at all candidates, and its row of the normal equations.
    blend: Array
    row: Array


class StepSearch:
    """The normal equations of a common step at any pixel boundary, with each order's spline fitted out."""

    def __init__(self, lines: Batch, fit: LinearFit, target: Array, n_pixels: int) -> None:
        self.fit, self.n_pixels = fit, n_pixels
        self.candidates = np.arange(1, n_pixels) - 0.5
        self.spacing = lines.spacing
        # A line's centre feels a sharp step over its own width.
        self.blur = lines.fwhm / 2
        #: For each line, how many candidates lie before it.
        self._passed = np.searchsorted(self.candidates, lines.pixel, side="right")
        self.gradient = self._beyond(fit.residual(target) * fit.weight**2)
        self.weight_beyond = self._beyond(fit.weight**2)
        #: What each order's spline absorbs of a step just before each of its lines.
        self._absorbed = np.zeros((len(lines.orders), lines.pixel.shape[1] + 1, fit.basis.shape[2]))
        np.cumsum((fit.basis * fit.weight[:, :, None])[:, ::-1], axis=1, out=self._absorbed[:, -2::-1])
        square = np.einsum("olk,olk->ol", self._absorbed, self._absorbed)
        self.information = self.weight_beyond - self._beyond(-np.diff(square))
        self._windows: dict[int, tuple[Integers, Array]] = {}
        self._rows: dict[tuple[float, float], tuple[Array, Array]] = {}

    def _beyond(self, values: Array) -> Array:
        """Return the sum over all lines beyond each candidate."""
        return _sum_beyond(np.bincount(self._passed.ravel(), values.ravel(), self.n_pixels))[1:-1]

    def find(self) -> list[tuple[float, float]]:
        """Return the pixel and the width of each significant step."""
        found: list[_Step] = []
        while len(found) < _MAX_SEAMS:
            score = np.abs(self._scores(found))
            for step in found:
                score[np.abs(self.candidates - step.pixel) < 3 * (self.spacing + step.width)] = 0
            if score.max() < _THRESHOLD:
                break
            found.append(self._refine(self.candidates[np.argmax(score)], found))
        while found:
            # A seam's first place is biased by those that had not been found yet.
            for k, step in enumerate(found):
                found[k] = self._refine(step.pixel, found[:k] + found[k + 1 :])
            rest = self._scores(found)
            needed = max(
                _THRESHOLD, _CONTRAST * robust_std(rest[rest != 0]), 0.15 * max(s.score for s in found)
            )
            if all(step.score >= needed for step in found):
                break
            found = [step for step in found if step.score >= needed]
        return sorted((step.pixel, step.width) for step in found)

    def _given(self, steps: Sequence[_Step]) -> tuple[Array, Array, Array]:
        """Return the gradient with these steps fitted too, and two factors of the matrix that they absorb."""
        shape = (len(steps), self.candidates.size)
        rows, blends = (
            np.reshape([getattr(step, name) for step in steps], shape) for name in ("row", "blend")
        )
        gain = np.linalg.pinv(blends @ rows.T) @ rows
        return self.gradient - (blends @ self.gradient) @ gain, rows, gain

    def _scores(self, given: Sequence[_Step]) -> Array:
        """Return the significance of a sharp step at each candidate."""
        gradient, rows, gain = self._given(given)
        information = self.information - np.sum(gain * rows, axis=0)
        # Near the ends of the lit range a "step" would only be one or two stray lines.
        beyond = self.weight_beyond / self.weight_beyond[0]
        testable = (information > 1e-3 * self.information.max()) & (np.minimum(beyond, 1 - beyond) > 0.003)
        return np.where(testable, gradient / np.sqrt(np.where(testable, information, 1)), 0.0)

    def _window(self, pixel: float) -> tuple[Integers, Array]:
        """Return the candidates around a pixel, and their normal matrix."""
        key = next((key for key in self._windows if abs(key - pixel) < self.spacing), round(pixel))
        if key not in self._windows:
            near = np.flatnonzero(np.abs(self.candidates - key) < (2 + 3 * _WIDTHS[-1]) * self.spacing)
            first = [passed.searchsorted(near, side="right") for passed in self._passed]
            slab = self._absorbed[np.arange(len(first)), np.transpose(first)].reshape(near.size, -1)
            self._windows[key] = near, self.weight_beyond[np.maximum.outer(near, near)] - slab @ slab.T
        return self._windows[key]

    def _refine(self, pixel: float, given: Sequence[_Step]) -> _Step:
        """Return the likeliest step near ``pixel``."""
        near, normal = self._window(pixel)
        gradient, rows, gain = self._given(given)
        normal = normal - rows[:, near].T @ gain[:, near]
        centres = self.candidates[near][np.abs(self.candidates[near] - pixel) < 2 * self.spacing]
        distance = np.rint(np.abs(self.candidates[near] - centres[:, None])).astype(int)

        trials = []
        for width in (0.0, *np.multiply(_WIDTHS, self.spacing)):
            bell = np.exp(-0.5 * np.minimum(np.arange(near.size) / np.hypot(width, self.blur), 10) ** 2)
            blends = bell[distance]
            blends /= blends.sum(axis=1, keepdims=True)
            information = np.maximum(np.sum(blends @ normal * blends, axis=1), 1e-3 * self.information.max())
            gained = (blends @ gradient[near]) ** 2 / information
            best, merit = likeliest(gained), 0.99 * gained.max() - _GRADUAL if width else gained.max()
            trials.append((merit, gained[best], centres[best], width, blends[best]))
            # The gain has one peak against width, so once it has clearly fallen it will not return.
            if merit < 0.99 * max(trial[0] for trial in trials) - 3 * _GRADUAL:
                break
        _, gained, centre, width, local = max(trials, key=lambda trial: trial[0])

        if (centre, width) not in self._rows:
            blend = np.zeros(self.candidates.size)
            blend[near] = local
            column = (np.append(0, np.cumsum(blend))[self._passed] * self.fit.weight)[:, :, None]
            left = column - self.fit.basis @ (self.fit.basis.mT @ column)
            self._rows[centre, width] = blend, self._beyond(left[:, :, 0] * self.fit.weight)
        return _Step(float(centre), float(width), float(np.sqrt(gained)), *self._rows[centre, width])


def likeliest(gained: Array) -> int:
    """Between two lines every place gains the same chi-squared, so take the likelihood's mean."""
    likelihood = np.exp((gained - gained.max()) / 2)
    return round(float(np.arange(gained.size) @ likelihood / likelihood.sum()))


def _sum_beyond(values: Array | Integers) -> Array:
    return np.append(np.cumsum(values[::-1])[::-1], 0)
