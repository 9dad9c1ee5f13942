"""Growing trial solutions outwards from one line each, and weighing them against each other and chance.

A trial is a polynomial from pixel to wavelength, with a Gaussian uncertainty. It predicts the wavelength of
the next peak, which is then either one of the listed lines nearby or in no list. Each choice continues as a
trial of its own, updated as in a Kalman filter, and only the best trials are kept (a beam search).

A trial's score is the log of its prior probability, plus the log of how much better it predicted each peak
than chance would. If the list does not fit, the exponential of the best score is at most 1 on average, so it
reaches any odds by chance only with the inverse of those odds as its probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial.legendre import legder, legval, legvander

from ...core.arrays import Array, Integers
from ..gaps import Gaps
from .features import Catalogue, pairs_within

DEGREE = 5
#: The log of the odds that a solution needs against its best rival.
UNRIVALLED = 4.6
#: In pixels, the prior deviation of a free step. Gaps between chips are some tens of pixels wide.
GAP = 60.0
#: The prior counts of listed and unlisted peaks. In 37 real arcs, 40 to 100% of the bright peaks are listed.
_LISTED, _UNLISTED = 3.0, 2.0
#: In standard deviations, how far from a prediction lines are tried.
_REACH = 3.5
#: The fraction of a row, to either side, over which the density of listed lines gives the odds of chance.
_CHANCE_WINDOW = 0.08
#: The trials that a row keeps: the factor by which they dwindle in each step, and the fewest.
_DWINDLING, _FEWEST = 0.8, 100
#: A trial is dropped if its score is this far below the row's best, or below a rival choice for the same
#: peak.
BEHIND, _WORSE_CHOICE = 20.0, 5.0
#: The variants that one start may keep, so that a good start does not crowd out its rivals.
_VARIANTS = 12
#: In FWHM: two trials that put a peak's wavelength this far apart disagree about it.
_DIFFERENT = 1.0


@dataclass(frozen=True, eq=False)
class Peaks:
    """The bright peaks of some rows. Each array has a row for each, padded with NaN, the brightest first.

    ``known`` holds the line of the list that the user says a peak is, or -1. The ``gaps`` are taken as
    known, and at each of the ``seams`` a trial has a free step.
    """

    pixel: Array
    error: Array
    known: Integers
    n_pixels: int
    fwhm: float
    gaps: Gaps = field(default_factory=Gaps)
    seams: Array = field(default_factory=lambda: np.zeros(0))

    def brightest(self, size: int) -> Self:
        """Return so many of each row's peaks."""
        return replace(
            self, pixel=self.pixel[:, :size], error=self.error[:, :size], known=self.known[:, :size]
        )

    def basis(self, pixel: Array | Integers) -> Array:
        """Return the Legendre polynomials along a row, on a new last axis."""
        return legvander(self.gaps.along(pixel, self.n_pixels), DEGREE)

    @cached_property
    def design(self) -> Array:
        """At each peak, the `basis` and then a step at each seam, which is zero in the middle of the row."""
        pixel = np.nan_to_num(self.pixel)
        steps = 1.0 * (pixel[..., None] >= self.seams) - (self.n_pixels / 2 >= self.seams)
        return np.concatenate([self.basis(pixel), steps], axis=-1)

    @cached_property
    def count(self) -> Integers:
        """The number of peaks in each row."""
        return np.isfinite(self.pixel).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Trials:
    """Trial solutions.

    Attributes
    ----------
    row, anchor, start : array of int
        The row of `Peaks`, the peak from which it grows, and the start that it descends from.
    mean : array, shape (trials, terms)
        Its Legendre coefficients and its steps, in ångströms.
    covariance : array, shape (trials, terms, terms)
        Theirs, in square pixels.
    dispersion : array
        The ångströms in one of those pixels.
    score : array
    chances : array
        How many of the peaks so far the list could have held.
    lines : array of int, shape (trials, peaks)
        The listed line that it takes each peak for, or -1.
    """

    row: Integers
    anchor: Integers
    start: Integers
    mean: Array
    covariance: Array
    dispersion: Array
    score: Array
    chances: Array
    lines: Integers

    @classmethod
    def begin(
        cls, peaks: Peaks, row: int, anchor: Integers, mean: Array, covariance: Array, score: Array | float
    ) -> Self:
        """Return a trial for each anchor in one row. The other arguments may be the same for all."""
        size, steps = anchor.size, peaks.seams.size
        terms = DEGREE + 1
        means, prior = np.zeros((size, terms + steps)), GAP**2 * np.eye(terms + steps)
        means[:, :terms], prior[:terms, :terms] = mean, covariance
        return cls(
            np.full(size, row),
            anchor,
            np.zeros(size, int),
            means,
            np.broadcast_to(prior, (size, *prior.shape)),
            np.abs(means[:, 1]) * 2 / (peaks.n_pixels - 1),
            np.zeros(size) + score,
            np.zeros(size),
            np.full((size, peaks.pixel.shape[1]), -1, np.int32),
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join sets of trials."""
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))

    def __getitem__(self, index: Integers) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))

    def measured(self, design: Array, value: Array, error: Array | float) -> Self:
        """Return the trials updated by one measurement each: in ångströms, with an error in pixels."""
        spread = np.einsum("tij,tj->ti", self.covariance, design)
        gain = spread / (np.einsum("ti,ti->t", spread, design) + error**2)[:, None]
        mean = self.mean + gain * (value - np.einsum("ti,ti->t", self.mean, design))[:, None]
        return replace(self, mean=mean, covariance=self.covariance - gain[:, :, None] * spread[:, None, :])


@dataclass(frozen=True, eq=False)
class RowSolution:
    """One row's best trial.

    Attributes
    ----------
    mean : array
        Its Legendre coefficients, in ångströms.
    pixel, error, wavelength : array
        The peaks that no rival takes for another line, and their listed wavelengths.
    over_chance, over_rival : float
        The log of the odds against chance, and against the best trial that disagrees about most peaks.
    steps : array
        In pixels, at the seams of the `Peaks`.
    """

    mean: Array
    pixel: Array
    error: Array
    wavelength: Array
    over_chance: float
    over_rival: float
    steps: Array


def grow(trials: Trials, peaks: Peaks, listed: Catalogue, width: int) -> dict[int, RowSolution]:
    """Follow the trials through all peaks, keeping at first ``width`` in a row. Return each row's best."""
    trials = replace(trials, start=np.arange(trials.row.size))
    # From each anchor, the peaks that the user named come first, and then the others by their distance.
    distance = np.abs(peaks.pixel[:, :, None] - peaks.pixel[:, None, :])
    sequence = np.argsort(np.where((peaks.known[:, None, :] >= 0) & (distance > 0), 0.5, distance), axis=2)
    for step in range(peaks.count[trials.row].max(initial=0)):
        peak = sequence[trials.row, trials.anchor, step]
        trials = advance(trials, peaks, peak, listed, max(width * _DWINDLING**step, _FEWEST), _VARIANTS)
    found = {
        row: _solution(trials[np.flatnonzero(trials.row == row)], peaks, listed)
        for row in set(trials.row.tolist())
    }
    return {row: solution for row, solution in found.items() if solution is not None}


def advance(
    trials: Trials, peaks: Peaks, peak: Integers, listed: Catalogue, width: float, variants: float
) -> Trials:
    """Let each trial decide on one peak. Return the best first, so many in a row and from one start."""
    design, error = peaks.design[trials.row, peak], peaks.error[trials.row, peak]
    parent, line, gain, covered = _choices(trials, peaks, peak, design, listed)
    score = trials.score[parent] + gain
    kept = _best(trials.row[parent], trials.start[parent], score, width, variants)
    parent, line = parent[kept], line[kept]
    trials = replace(trials[parent], score=score[kept], chances=(trials.chances + covered)[parent])
    matched = line >= 0
    trials.lines[np.flatnonzero(matched), peak[parent][matched]] = line[matched]
    return trials.measured(design[parent], listed.wavelength[line], np.where(matched, error[parent], np.inf))


def _choices(
    trials: Trials, peaks: Peaks, peak: Integers, design: Array, listed: Catalogue
) -> tuple[Integers, Integers, Array, Array]:
    """Return what each trial may take its next peak for: the trial, the line or -1, and the gain in score.

    The last array says for each trial how far the list is dense enough to hold all the peaks around that one.
    """
    error, known = peaks.error[trials.row, peak], peaks.known[trials.row, peak]
    pending = np.isfinite(error) & (trials.lines[np.arange(peak.size), peak] < 0)
    predicted = np.einsum("ti,ti->t", trials.mean, design)
    variance = np.maximum(
        np.einsum("ti,ti->t", np.einsum("tij,tj->ti", trials.covariance, design), design), 0
    )
    scatter = np.sqrt(variance + np.where(pending, error, 1) ** 2) * trials.dispersion
    parent, line = pairs_within(predicted, listed.wavelength, _REACH * scatter * pending)
    allowed = pending[parent] & ((known[parent] < 0) | (known[parent] == line))
    parent, line = parent[allowed], line[allowed]

    window = np.maximum(_CHANCE_WINDOW * peaks.n_pixels * trials.dispersion, _REACH * scatter)
    ends = np.searchsorted(listed.wavelength, [predicted - window, predicted + window])
    density = (listed.weight_below[ends[1]] - listed.weight_below[ends[0]]) / (2 * window)
    pull = (listed.wavelength[line] - predicted[parent]) / scatter[parent]
    odds = listed.weight[line] * np.exp(-0.5 * pull**2) / (np.sqrt(2 * np.pi) * scatter * density)[parent]
    # The fraction of peaks that are listed is learned along the way, so a lamp that is in no list costs
    # little.
    around = 2 * _CHANCE_WINDOW * peaks.count[trials.row]
    covered = np.minimum((ends[1] - ends[0]) / around, 1) * np.isfinite(error)
    fraction = (np.count_nonzero(trials.lines >= 0, axis=1) + _LISTED) / (
        trials.chances + _LISTED + _UNLISTED
    )
    fraction = np.minimum(fraction * covered, 0.95)
    # Once the prediction is as sharp as the peak, lines that both fit are a blend and not a choice.
    best = np.zeros(peak.size)
    np.maximum.at(best, parent, odds)
    blend = (variance < 3 * error**2)[parent]
    total = np.where(blend, np.bincount(parent, odds, peak.size)[parent], odds) * fraction[parent]
    unlisted, least = np.where(pending, 1 - fraction, 1.0), np.exp(-_WORSE_CHOICE)
    taken = (~blend | (odds == best[parent])) & ((total > least * unlisted[parent]) | (known[parent] >= 0))
    missed = np.flatnonzero(~pending | ((known < 0) & (unlisted > least * best * fraction)))
    return (
        np.append(parent[taken], missed),
        np.append(line[taken], np.full(missed.size, -1)),
        np.log(np.append(total[taken], unlisted[missed])),
        covered,
    )


def _best(row: Integers, start: Integers, score: Array, width: float, variants: float) -> Integers:
    """Return the trials to keep."""
    top = np.full(row.max(initial=0) + 1, -np.inf)
    np.maximum.at(top, row, score)
    kept = np.flatnonzero(score > top[row] - BEHIND)
    kept = kept[np.argsort(-score[kept], kind="stable")]
    for group, most in ((start, variants), (row, width)):
        by_group = np.argsort(group[kept], kind="stable")
        ordered = group[kept][by_group]
        kept = kept[np.sort(by_group[np.arange(kept.size) - np.searchsorted(ordered, ordered) < most])]
    return kept


def _solution(trials: Trials, peaks: Peaks, listed: Catalogue) -> RowSolution | None:
    """Return the best of one row's trials, or None if it has no line or turns back between its lines."""
    best, row = int(np.argmax(trials.score)), trials.row[0]
    matched = np.flatnonzero(trials.lines[best] >= 0)
    matched = matched[np.argsort(peaks.pixel[row, matched])]
    predicted = trials.mean @ peaks.design[row, matched].T
    if not matched.size or np.any(np.diff(predicted[best]) * trials.mean[best, 1] <= 0):
        return None
    differs = np.abs(predicted - predicted[best]) > _DIFFERENT * peaks.fwhm * trials.dispersion[best]
    margin = np.min(np.where(differs, trials.score[best] - trials.score[:, None], BEHIND), axis=0)
    sure = matched[(margin > _WORSE_CHOICE) | (peaks.known[row, matched] >= 0)]
    mean, steps = np.split(trials.mean[best], [DEGREE + 1])
    slope = legval(peaks.gaps.along(peaks.seams, peaks.n_pixels), legder(mean))
    return RowSolution(
        mean,
        peaks.pixel[row, sure],
        peaks.error[row, sure],
        listed.wavelength[trials.lines[best, sure]],
        float(trials.score[best]),
        float(np.median(margin)),
        steps / slope * peaks.gaps.length(peaks.n_pixels) / 2,
    )
