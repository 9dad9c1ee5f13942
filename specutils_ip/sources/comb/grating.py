"""Checking the orders' mode numbers against each other.

An order that is numbered a whole mode wrong fits the comb as well as any. But by the grating equation, the
frequency that falls on one pixel rises almost evenly from order to order, and such an order breaks that run.
Where two orders overlap, their modes must also be equally bright in both.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from ...core.arrays import Array, Integers
from ..records import Flag, SourceOrder
from ..rows import Detection

_PLACES = np.linspace(0.08, 0.92, 7)  # along the detector
#: In modes: how far a grating's orders may be from a smooth run. HRS and HPF stay within 0.005.
_SMOOTH = 0.02
#: What it costs for two neighbours to differ in error by one mode, where a rough difference costs one.
_CHANGE = 0.4
_SEQUENCES = 100
#: Orders that are further apart than this share of their frequency need not lie on a straight line.
_NEAR = 1 / 25
_FEW = 10
_MIN_SHARED_MODES = 12


def places(n_pixels: int) -> Array:
    """Return the pixels at which orders are compared."""
    return np.round(_PLACES * (n_pixels - 1))


def modes_at_places(order: SourceOrder) -> Array:
    """Return the mode number, not rounded, at each of `places`, and NaN where the comb does not reach."""
    return np.interp(places(order.flux.size), order.centre, order.mode, np.nan, np.nan)


def misnumbered(
    modes: Mapping[int, Array], frequencies: Mapping[int, Array], slices: Mapping[int, int]
) -> dict[int, int]:
    """Return the orders that break the grating equation, each with the modes by which it is too high.

    Both ``modes`` and the rough ``frequencies`` are given at `places`. The labels are only names, since they
    need not be the echelle orders. Most orders are taken to be right. If there are too few to tell which is
    wrong, all are returned, with zero.
    """
    wrong: dict[int, int] = {}
    for group in set(slices.values()):
        for labels, frequency in _ladders({k: frequencies[k] for k in modes if slices[k] == group}):
            rung = _rungs(frequency)
            if rung is None:
                continue
            near = np.ptp(frequency) < _NEAR * frequency[0] * (frequency.size - 1)
            # A parabola could bend through the errors of a few orders, so for those a line is tried first.
            degrees = [2] * bool(near and rung.size <= _FEW) + [3] * (rung.size > 4)
            table = np.array([modes[k] for k in labels])
            found = (_whole_shifts(*_differences(rung, table, degree)) for degree in degrees)
            if (shift := next((each for each in found if each is not None), None)) is None:
                continue
            if rung.size == 3 and shift.any():
                wrong |= dict.fromkeys(labels, 0)
            else:
                wrong |= {k: int(by) for k, by in zip(labels, shift, strict=True) if by}
    return wrong


def unlike_overlaps(detections: Mapping[int, Detection]) -> Iterator[tuple[int, int, int]]:
    """Yield the pairs of orders whose shared modes match in brightness only when shifted, and the shift."""
    for group in {found.order.group for found in detections.values()}:
        own = {k: found for k, found in detections.items() if found.order.group == group}
        for one, other in pairwise(sorted(own, key=lambda k: own[k].order.mode.mean())):
            if own[other].order.mode.min() > own[one].order.mode.max():
                continue
            patterns = _brightness(own[one]), _brightness(own[other])
            alike = {shift: _likeness(*patterns, shift) for shift in range(-3, 4)}
            best = max(alike, key=lambda shift: np.nan_to_num(alike[shift]))
            if alike[best] > 0.8 and alike[0] < 0.3:
                yield one, other, abs(best)


def _brightness(found: Detection) -> tuple[Integers, Array]:
    """Return modes, and by how much each is brighter than its two neighbours."""
    good = (found.order.flag == Flag.OK) & (found.gaussian.significance > 0)
    contrast = np.diff(np.log(np.where(good, found.gaussian.significance, np.nan)), 2)
    return found.order.mode[1:-1][np.isfinite(contrast)], contrast[np.isfinite(contrast)]


def _likeness(one: tuple[Integers, Array], other: tuple[Integers, Array], shift: int) -> float:
    """Return the correlation of two patterns, lowered by two standard errors, or NaN for too few modes."""
    _, here, there = np.intersect1d(one[0] + shift, other[0], assume_unique=True, return_indices=True)
    a, b = one[1][here], other[1][there]
    if a.size < _MIN_SHARED_MODES or not (a.any() and b.any()):
        return np.nan
    correlation = np.clip(a @ b / np.sqrt((a @ a) * (b @ b)), -0.9999, 0.9999)
    return float(np.tanh(np.arctanh(correlation) - 2 / np.sqrt(a.size - 3)))


def _ladders(frequencies: Mapping[int, Array]) -> Iterator[tuple[list[int], Array]]:
    """Yield labels and frequencies, ascending. Rows that repeat an order go to ladders of their own."""
    if not frequencies:
        return
    place = np.argmax(np.isfinite(list(frequencies.values())).sum(axis=0))
    left = {k: float(row[place]) for k, row in frequencies.items() if np.isfinite(row[place])}
    while len(left) > 2:
        values = np.sort(list(left.values()))
        # No echelle works above the thousandth order.
        rung = np.cumsum(np.diff(values, prepend=values[0]) > 1e-3 * values)
        rung_of = dict(zip(values, rung, strict=True))
        labels = sorted({rung_of[value]: k for k, value in left.items()}.values(), key=lambda k: left[k])
        frequency = np.array([left.pop(k) for k in labels])
        if len(labels) > 2:
            yield labels, frequency


def _rungs(frequency: Array) -> Array | None:
    """Return how many orders each lies above the first, or None if they are not one grating's."""
    gaps = np.diff(frequency)
    for count in range(1, 7):
        steps = gaps / gaps.min() * count
        if np.abs(steps - np.round(steps)).max() < 0.12:
            return np.cumsum(np.round([0, *steps]))
    return None


def _differences(rung: Array, table: Array, degree: int) -> tuple[Array, Array]:
    """Return unit rows that take divided differences of neighbouring orders, and those at every place."""
    rows, values = [np.zeros((0, rung.size))], [np.zeros(0)]
    for column in table.T:
        lit = np.flatnonzero(np.isfinite(column))
        window = lit[np.arange(max(lit.size - degree, 0))[:, None] + np.arange(degree + 1)]
        weight = 1 / np.prod(rung[window][:, :, None] - rung[window][:, None, :] + np.eye(degree + 1), axis=2)
        weight /= np.linalg.norm(weight, axis=1, keepdims=True)
        rows.append(np.zeros((len(window), rung.size)))
        np.put_along_axis(rows[-1], window, weight, axis=1)
        values.append(np.sum(weight * column[window], axis=1))
    return np.vstack(rows), np.concatenate(values)


def _whole_shifts(rows: Array, values: Array) -> Integers | None:
    """Return the whole numbers of modes whose removal leaves the orders smooth, or None if none do."""
    if not np.any(np.abs(values) > 5 * _SMOOTH):
        return np.zeros(rows.shape[1], int)
    # A search can follow a large error anywhere but among the first orders that it meets.
    (cost, shift), (back_cost, back) = _search(rows, values), _search(rows[:, ::-1], values)
    shift = shift if cost <= back_cost else back[::-1]
    smooth = np.abs(values - rows @ shift) < _SMOOTH
    if smooth.mean() < 0.6:
        return None
    # A jump that is no whole number of modes is real, as between two detectors. Each side then stands alone.
    across = np.cumsum(rows != 0, axis=1)[:, :-1]
    across = (across > 0) & (across < np.sum(rows != 0, axis=1, keepdims=True))
    real = smooth @ (1.0 * across) <= 0.8 * across.sum(axis=0)
    for side in np.split(shift, np.flatnonzero(real & (np.diff(shift) != 0)) + 1):
        levels, counts = np.unique(side, return_counts=True)
        side -= levels[np.argmax(counts)]
    return shift


def _search(rows: Array, values: Array) -> tuple[float, Integers]:
    """Choose each order's shift in turn, keeping the best few sequences. Returns the best, with its cost."""
    last = rows.shape[1] - 1 - np.argmax(rows[:, ::-1] != 0, axis=1)
    shifts, cost = np.zeros((1, 1), int), np.zeros(1)
    for order in range(1, rows.shape[1]):
        own = last == order
        left, weight = values[own] - shifts @ rows[own, :order].T, rows[own, order]
        trials = shifts[:, -1:] + np.arange(-3, 4)
        if own.any():
            likeliest = np.round(np.median(left / weight, axis=1)).astype(int)
            trials = np.column_stack([shifts[:, -1], likeliest])
        # Every rough difference costs the same, so nothing is gained by taking part of a real jump.
        rough = np.minimum(((left[:, None] - trials[:, :, None] * weight) / (1.5 * _SMOOTH)) ** 2, 1)
        change = np.minimum(np.abs(trials - shifts[:, -1:]), 3) ** 0.2
        total = cost[:, None] + rough.sum(axis=2) / max(own.sum(), 1) + _CHANGE * change
        if own.any():
            total[trials[:, 0] == trials[:, 1], 1] = np.inf
        best = np.argsort(total, axis=None, kind="stable")[: min(_SEQUENCES, np.isfinite(total).sum())]
        cost = total.ravel()[best]
        shifts = np.column_stack([shifts[best // trials.shape[1]], trials.ravel()[best]])
    return float(cost[0]), shifts[0]
