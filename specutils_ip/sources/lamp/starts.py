"""Where trial solutions start: from a hint, another row, lines that the user named, or nothing.

Each kind of start covers a prior that adds up to 1, so that the scores of all kinds can be compared.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legder
from scipy.spatial import KDTree

from ...core.arrays import Array, Integers
from .features import Catalogue, distinct_rows
from .growth import DEGREE, Peaks, Trials

#: The prior deviations of a solution's Legendre coefficients beyond the straight line, over the linear one.
#: Gratings and grisms reach about twice these. A prism reaches `PRISM` times them.
BENDS, PRISM = np.array([0.05, 0.012, 0.003, 0.001]), 4.0
#: How far off a good hint may be, in pixels, and a rough one's centre and slope, over half the row.
_GOOD, _ROUGH = np.array([3.0, 2.0, 1.0, 0.5, 0.2, 0.1]), np.array([0.1, 0.06])
#: Over half the row, how much the next order may differ from a scaled copy of this one.
_NEXT_ORDER = np.array([1.0, 0.04, 0.01, 0.003, 0.001, 0.0003])
#: The relative step between the dispersions that are tried, and their range, as the fraction of the
#: wavelength that one pixel covers: from the finest echelle to a prism.
_STEP, _FINEST, _COARSEST = 0.08, 3e-7, 1e-2
#: A hint's trials start from so many of the brightest peaks, since any one may be in no list.
_ANCHORS = 6
#: A group is four lines out of so many neighbours: in the row, and in the list.
_PEAK_NEIGHBOURS, _LIST_NEIGHBOURS = 6, 8
#: Groups are made of ever fewer of the brightest lines, from at most the first number down to the second.
_MOST_LINES, _FEWEST_LINES = 2500, 8
#: A group of peaks that fits more groups of the list than this says too little to be worth following.
_MOST_FITS = 200


def from_prior(peaks: Peaks, row: int, prior: tuple[Array, Array], anchors: int = _ANCHORS) -> Trials:
    """Start from the mean and the covariance of a row's coefficients."""
    known = np.flatnonzero(peaks.known[row] >= 0)
    chosen = known[:1] if known.size else np.arange(min(anchors, peaks.count[row]))
    return Trials.begin(peaks, row, chosen, *prior, 0.0)


def from_good_hint(peaks: Peaks, row: int, hint: Array, anchors: int = _ANCHORS) -> Trials:
    """Start from a hint's coefficients that are good to a few pixels."""
    return from_prior(peaks, row, (hint, np.diag(_GOOD**2) * max(peaks.fwhm / 4, 1) ** 2), anchors)


def from_hint(peaks: Peaks, row: int, hint: Array) -> Trials:
    """Start both from a good hint, and from only the straight line through it."""
    return Trials.joined([from_good_hint(peaks, row, hint), from_prior(peaks, row, rough_prior(peaks, hint))])


def rough_prior(peaks: Peaks, rough: Array, bends: Array = BENDS) -> tuple[Array, Array]:
    """Return the straight line through some coefficients, and the covariance of a solution about it."""
    return rough * (np.arange(rough.size) < 2), np.diag((np.r_[_ROUGH, bends] * peaks.n_pixels / 2) ** 2)


def from_neighbour(peaks: Peaks, row: int, solved: Array, listed: Catalogue) -> Trials:
    """Start from another row's solution times any factor from 1/2 to 2, as another order of a grating has."""
    within = np.flatnonzero((listed.wavelength > solved[0] / 2.5) & (listed.wavelength < 2.5 * solved[0]))
    lines = within[np.argsort(-listed.weight[within], kind="stable")[:_MOST_LINES]]
    anchor, line = map(np.ravel, np.meshgrid(np.arange(min(_ANCHORS, peaks.count[row])), lines))
    factor = listed.wavelength[line] / (peaks.basis(peaks.pixel[row, anchor]) @ solved)
    covariance = np.diag((_NEXT_ORDER * peaks.n_pixels / 2) ** 2)
    score = np.log(listed.weight[line] / listed.weight[within].sum())
    return _pinned(
        Trials.begin(peaks, row, anchor, factor[:, None] * solved, covariance, score), peaks, line, listed
    )


def from_known_line(peaks: Peaks, row: int, listed: Catalogue) -> Trials:
    """Start from the first line that the user named, with every dispersion."""
    anchor = int(np.argmax(peaks.known[row] >= 0))
    line = peaks.known[row, anchor]
    slope = np.outer([1, -1], np.exp(np.arange(np.log(_FINEST), np.log(_COARSEST), _STEP))).ravel()
    same = np.ones(slope.size, int)
    return _straight(
        peaks, row, anchor * same, line * same, slope * listed.wavelength[line], 0.0, listed, 1.0
    )


def from_nothing(
    peaks: Peaks, row: int, listed: Catalogue, limits: tuple[float, float], most: int, bend: float
) -> Trials:
    """Start wherever four peaks are spaced as four listed lines are, between two wavelengths.

    The ratios of their distances survive any straight solution, so they can be looked up. The ``most`` starts
    with the most votes are returned. ``bend`` scales the curvature that is allowed for.
    """
    pixel, within = peaks.pixel[row], (listed.wavelength >= limits[0]) & (listed.wavelength <= limits[1])
    real = np.flatnonzero(np.isfinite(pixel))
    ours = _groups([real[:size] for size in _halvings(real.size)], pixel, _PEAK_NEIGHBOURS)
    ours, theirs = np.vstack([ours, ours[:, ::-1]]), _listed_groups(listed, np.flatnonzero(within))
    span = pixel[ours[:, 3]] - pixel[ours[:, 0]]
    tolerance = (
        2 * peaks.error[row, ours].max(axis=1) / np.abs(span)
        + bend * BENDS[0] * np.abs(span) / peaks.n_pixels
    )
    tree = KDTree(_ratios(listed.wavelength[theirs]))
    count = tree.query_ball_point(_ratios(pixel[ours]), tolerance, return_length=True)
    # Where there are too many fits, the nearest are as likely to hold the true one as any.
    tolerance *= np.sqrt(np.minimum(_MOST_FITS / np.maximum(count, 1), 1))
    fits = tree.query_ball_point(_ratios(pixel[ours]), tolerance)
    group = np.repeat(np.arange(len(ours)), [len(each) for each in fits])
    lines = theirs[np.concatenate([[], *fits]).astype(int)]
    slope = (listed.wavelength[lines[:, 3]] - listed.wavelength[lines[:, 0]]) / span[group]
    votes = np.prod(listed.weight[lines], axis=1) ** 0.5 / (count[group] + 3) ** 0.5

    anchor, line = ours[group, 1:3].ravel(), lines[:, 1:3].ravel()
    slope, votes = np.repeat(slope, 2), np.repeat(votes, 2)
    relative = np.abs(slope) / listed.wavelength[line]
    votes *= (relative > _FINEST) & (relative < _COARSEST)
    cell = np.rint(np.log(relative / _FINEST).clip(0) / _STEP).astype(int) * 2 + (slope > 0)
    first, same = distinct_rows(np.column_stack([anchor, line, cell]))
    votes = np.bincount(same, votes)
    chosen = first[np.argsort(-votes, kind="stable")[: min(most, np.count_nonzero(votes))]]
    score = np.log(listed.weight[line[chosen]] / listed.weight[within].sum())
    return _straight(peaks, row, anchor[chosen], line[chosen], slope[chosen], score, listed, bend)


def _straight(
    peaks: Peaks,
    row: int,
    anchor: Integers,
    line: Integers,
    slope: Array,
    score: Array | float,
    listed: Catalogue,
    bend: float,
) -> Trials:
    """Return starts that put a line on a peak, with a dispersion there that is good to half a step."""
    half, mean = (peaks.n_pixels - 1) / 2, np.zeros((anchor.size, DEGREE + 1))
    mean[:, 1] = slope * half
    covariance = np.diag((np.r_[1.0, 0.5, bend * BENDS] * half) ** 2)
    mean[:, 0] = listed.wavelength[line] - slope * (peaks.pixel[row, anchor] - half)
    trials = Trials.begin(
        peaks, row, anchor, mean, covariance, score - np.log(2 * np.log(_COARSEST / _FINEST) / _STEP)
    )
    derivative = peaks.basis(peaks.pixel[row, anchor])[:, :DEGREE] @ legder(np.eye(DEGREE + 1))
    derivative = np.pad(derivative, ((0, 0), (0, peaks.seams.size)))
    return _pinned(trials.measured(derivative, mean[:, 1], _STEP / 2 * half), peaks, line, listed)


def _pinned(trials: Trials, peaks: Peaks, line: Integers, listed: Catalogue) -> Trials:
    at = trials.row, trials.anchor
    trials = trials.measured(peaks.design[at], listed.wavelength[line], peaks.error[at])
    lines = np.where(np.arange(trials.lines.shape[1]) == trials.anchor[:, None], line[:, None], -1)
    return replace(trials, lines=lines.astype(np.int32))


def _halvings(size: int) -> list[int]:
    return [size >> k for k in range(size.bit_length()) if not k or size >> k >= _FEWEST_LINES]


def _listed_groups(listed: Catalogue, rows: Integers) -> Integers:
    """Return groups of the whole list and of each species, since any lamp may be faint or off."""
    species, sets = listed.species[rows], []
    for own in (rows, *(rows[species == name] for name in np.unique(species))):
        bright = own[np.argsort(-listed.weight[own], kind="stable")[:_MOST_LINES]]
        sets += [bright[:size] for size in _halvings(bright.size)]
    return _groups(sets, listed.wavelength, _LIST_NEIGHBOURS)


def _groups(sets: list[Integers], place: Array, neighbours: int) -> Integers:
    """Return the distinct groups of four near members of each set, ascending in ``place``."""
    pattern, found = (
        np.array([(0, *rest) for rest in combinations(range(1, neighbours), 3)]),
        [np.zeros((0, 4), int)],
    )
    for members in sets:
        index = (np.arange(members.size)[:, None, None] + pattern).reshape(-1, 4)
        found.append(members[np.argsort(place[members])][index[index[:, 3] < members.size]])
    groups = np.vstack(found)
    groups = groups[place[groups[:, 3]] > place[groups[:, 0]]]
    return groups[distinct_rows(groups)[0]]


def _ratios(places: Array) -> Array:
    return (places[:, 1:3] - places[:, :1]) / (places[:, 3:] - places[:, :1])
