"""Following a solved row to each of its ends again, to see how far its lines are sure.

The odds of a whole row say nothing of its ends. A polynomial that is right in the middle can bend to meet
chance entries of a dense list, and it stops at a gap between chips that nobody told of. The search keeps too
few variants of a solution to notice. So each half is grown afresh from the other one, with all the trials
that differ in their latest lines, and with some that jump.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from ...core.arrays import Array, Booleans, Integers
from .features import Catalogue, distinct_rows
from .growth import GAP, UNRIVALLED, Peaks, RowSolution, Trials, advance
from .starts import BENDS, from_prior, rough_prior

#: The trials that are kept, and the latest lines in which they must differ.
_WIDTH, _LATEST = 200, 2
#: The probability from which a line is sure. It is cautious: on real arcs with parts of their lists left out,
#: 3% of the lines just above it are wrong, and 9% of those just below.
_SURE = 0.8
#: The prior probability that a row has a gap which nobody told of.
_UNTOLD = 0.2
#: In FWHM. Lines that are nearer are one blend, and a smaller jump is left to the search for seams.
_RESOLVED = 0.6


@dataclass(frozen=True)
class Jump:
    """A gap of about ``size`` pixels, between the peaks at two pixels."""

    low: float
    high: float
    size: float


def regrown(
    found: RowSolution, peaks: Peaks, row: int, listed: Catalogue, may_jump: bool
) -> tuple[RowSolution, list[Jump]]:
    """Return a row's solution with the lines that are sure up to each end, and any sure jumps."""
    pixel, middle, jumps = peaks.pixel[row], float(np.median(found.pixel)), []
    sure = np.isin(pixel, found.pixel)
    lines = np.searchsorted(listed.wavelength, found.wavelength[np.searchsorted(found.pixel[:-1], pixel)])
    for half in (pixel < middle, pixel >= middle):
        outwards = np.flatnonzero(half & (peaks.known[row] < 0))
        outwards = outwards[np.argsort(np.abs(pixel[outwards] - middle))]
        start = _through(
            found.mean, peaks, row, np.where(sure & ~np.isin(pixel, pixel[outwards]), lines, -1), listed
        )
        trials, jump = _followed(start, peaks, outwards, middle, listed, may_jump)
        lines[outwards], sure[outwards] = _sure_lines(trials, outwards, peaks.fwhm, listed)
        jumps += [jump] if jump else []
    kept = np.flatnonzero(sure)[np.argsort(pixel[sure])]
    mean = _through(found.mean, peaks, row, np.where(sure, lines, -1), listed).mean[0]
    wavelength = listed.wavelength[lines[kept]]
    return replace(
        found, mean=mean, pixel=pixel[kept], error=peaks.error[row, kept], wavelength=wavelength
    ), jumps


def _through(rough: Array, peaks: Peaks, row: int, lines: Integers, listed: Catalogue) -> Trials:
    """Return one trial that knows only these lines, and about how much the ``rough`` solution bends."""
    trial = from_prior(
        peaks, row, rough_prior(peaks, rough, np.hypot(BENDS, rough[2:] / rough[1])), anchors=1
    )
    for peak in np.flatnonzero(lines >= 0)[:, None]:
        trial = trial.measured(
            peaks.design[row, peak], listed.wavelength[lines[peak]], peaks.error[row, peak]
        )
    return trial


def _followed(
    trials: Trials, peaks: Peaks, outwards: Integers, middle: float, listed: Catalogue, may_jump: bool
) -> tuple[Trials, Jump | None]:
    """Grow through these peaks. The trial to take comes first, without any lines beyond a large jump.

    A trial's ``start`` is 0, or the number of the step in which it jumped.
    """
    row, smooth = trials.row[0], {}
    places = np.r_[middle, peaks.pixel[row, outwards]]
    for step, peak in enumerate(outwards, 1):
        if may_jump and not trials.start.all():
            best = smooth[step] = trials[np.flatnonzero(trials.start == 0)[:1]]
            prior = _UNTOLD * max(abs(places[step] - places[step - 1]), 1) / peaks.n_pixels
            # The peaks behind are done with, so a jump is simply a new error of the constant term.
            covariance = best.covariance.copy()
            covariance[0, 0, 0] += GAP**2
            jumped = replace(
                best, start=best.start + step, covariance=covariance, score=best.score + np.log(prior)
            )
            trials = Trials.joined([trials, jumped])
        trials = advance(trials, peaks, np.full(trials.row.size, peak), listed, _WIDTH, _WIDTH)
        trials = _merged(trials, outwards[:step])
    if not (step := trials.start[0]):
        return trials, None
    jumping, steady = (logsumexp(trials.score[which]) for which in (trials.start > 0, trials.start == 0))
    if jumping < steady + UNRIVALLED:
        return trials[np.argsort(trials.start > 0, kind="stable")], None
    moved = (trials.mean[0] - smooth[step].mean[0]) @ peaks.design[row, outwards[step - 1]]
    size = float(moved / trials.mean[0, 1] * peaks.n_pixels / 2 * np.sign(places[-1] - middle))
    if abs(size) < _RESOLVED * peaks.fwhm:
        return trials, None
    trials.lines[0, outwards[step - 1 :]] = -1
    low, high = np.sort(places[step - 1 : step + 1])
    # The lines beyond a jump must beat chance too, since they may all be of a lamp that is not listed.
    return trials, Jump(low, high, size) if jumping > smooth[step].score[0] + UNRIVALLED else None


def _merged(trials: Trials, passed: Integers) -> Trials:
    """Make one of the trials whose latest lines are the same, since their futures are too. Best first."""
    lines = trials.lines[:, passed[::-1]] + 1
    latest = lines * (np.cumsum(lines > 0, axis=1) <= _LATEST)
    first, same = distinct_rows(np.column_stack([trials.start > 0, latest]))
    score = trials.score[first] + np.log(np.bincount(same, np.exp(trials.score - trials.score[first][same])))
    best = np.argsort(-score)
    return replace(trials[first[best]], score=score[best])


def _sure_lines(
    trials: Trials, outwards: Integers, fwhm: float, listed: Catalogue
) -> tuple[Integers, Booleans]:
    """Return the first trial's lines, and whether most trials share each, or one beyond it."""
    lines = trials.lines[:, outwards]
    apart = np.abs(listed.wavelength[lines] - listed.wavelength[lines[0]]) / trials.dispersion[0]
    same = (lines >= 0) & (lines[0] >= 0) & (apart < _RESOLVED * fwhm)
    shared = np.logical_or.accumulate(same[:, ::-1], axis=1)[:, ::-1]
    return lines[0], (lines[0] >= 0) & (softmax(trials.score) @ shared > _SURE)
