"""Finding the solution of every row of a lamp's frame, from a hint of any quality or from nothing.

The cheapest starts are tried first. Whichever start a solution comes from, it must beat chance and its rivals
by the same odds.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...core.arrays import Array
from ..gaps import Gaps
from ..records import Flag, SourceOrder
from . import starts
from .ends import Jump, regrown
from .features import Catalogue, ranks
from .grating import predicted
from .growth import DEGREE, UNRIVALLED, Peaks, RowSolution, Trials, grow

#: The log of the odds that a solution needs against chance: alone, and if it follows from rows that are sure.
SURE, _CONFIRMED = 8.0, 3.0
#: So many of a row's brightest peaks are tried in turn: a dense list needs many, and a short one few.
_BRIGHTEST = (40, 120, 15)
#: In FWHM, the error of a peak's centre. Blends set it, and real arcs give the best odds near this.
_CENTRE_ERROR = 0.09
#: The trials that a row starts with: from nothing, and from any hint.
_WIDE, NARROW = 10_000, 1_000
#: The log of the odds from which one of many rows needs no start but that from a good hint.
_BEYOND_DOUBT = 3 * SURE
#: So many rows are tried from nothing before a frame is given up.
_ROWS_TRIED = 5
#: Up to so many rows cannot lend each other the shape of their ends.
_STANDING_ALONE = 3
#: What each line that the user names, after the first, adds to the log of the odds.
_VOUCHED = 5.0
#: In FWHM, how well the other rows must fix a row's middle for it to follow them without lines of its own.
_FOLLOWS = 3.0

#: From the peaks and one of their rows, to the trials that it starts with.
Start = Callable[[Peaks, int], Iterable[Trials]]


class FrameSolver:
    """Solves the rows of a frame.

    Parameters
    ----------
    orders : dict of SourceOrder
    listed : Catalogue
    hints : dict of arrays
        Approximate wavelengths at every pixel, for the rows that have any.
    known : dict of dicts
        For some rows, the listed line that the user says a peak is, by the peak's index.
    limits : (float, float)
        The wavelengths between which a row without a hint is sought.
    gaps : Gaps
        Those that are known.
    seams : array
        Where the solution may take a further step of any size. That is for one row alone.

    Attributes
    ----------
    solved, unsure : dict of RowSolution
        The rows that are sure, and the best that was found for each of the others.
    peaks : Peaks
        Those that are tried first.
    """

    def __init__(
        self,
        orders: Mapping[int, SourceOrder],
        listed: Catalogue,
        hints: Mapping[int, Array],
        known: Mapping[int, Mapping[int, int]],
        limits: tuple[float, float],
        gaps: Gaps,
        seams: Array | tuple[()] = (),
    ) -> None:
        self.orders, self.listed, self.labels, self._limits = orders, listed, list(orders), limits
        every = replace(_peaks(orders, known, max(_BRIGHTEST)), gaps=gaps, seams=np.array(seams))
        self._views, self._count = [every.brightest(size) for size in _BRIGHTEST], every.count
        self.peaks = self._views[0]
        self._vouched = [_VOUCHED * max(len(known.get(k, ())) - 1, 0) for k in orders]
        self._hints = {
            self.labels.index(k): self._coefficients(hint) for k, hint in hints.items() if k in orders
        }
        self.solved: dict[int, RowSolution] = {}
        self.unsure: dict[int, RowSolution] = {}
        self._solve([row for row, k in enumerate(self.labels) if known.get(k)])

    def _coefficients(self, hint: Array) -> Array:
        pixel = np.flatnonzero(np.isfinite(hint))
        pixel = pixel[:: pixel.size // 256 + 1]
        # A hint for part of a row says nothing of its higher terms.
        terms = DEGREE + 1 if np.ptp(pixel) > 0.8 * hint.size else 4
        fitted = np.linalg.lstsq(self.peaks.basis(pixel)[:, :terms], hint[pixel])[0]
        return np.pad(fitted, (0, DEGREE + 1 - terms))

    def _solve(self, named: list[int]) -> None:
        if len(self._hints) > _STANDING_ALONE:
            self._try(self._hints, self._from_good_hint, NARROW, _BEYOND_DOUBT, views=1)
        self._try(self._hints, self._from_hint, NARROW)
        self._try(named, lambda peaks, row: [starts.from_known_line(peaks, row, self.listed)], NARROW)
        if not self.solved:
            # Rows that are each too poor to be sure may be sure together.
            likely = {
                k: each for k, each in self.unsure.items() if each.over_chance > 1 and _unrivalled(each)
            }
            if sum(each.over_chance - np.log(2) for each in likely.values()) > SURE:
                self.solved = likely
        self._spread()
        richest, failures = np.argsort(-self._count, kind="stable").tolist(), 0
        if not self.solved:
            self._try(
                [row for row in richest if row in self._hints][:_ROWS_TRIED],
                self._from_reversed_hint,
                NARROW,
            )
            self._spread()
        for row in richest:
            if (
                self.labels[row] not in self.solved
                and self._prediction(row) is None
                and failures < _ROWS_TRIED
            ):
                for bend in (1.0, starts.PRISM)[: 2 if len(richest) == 1 else 1]:
                    self._try([row], partial(self._from_nothing, bend), _WIDE)
                failures += self.labels[row] not in self.solved
                self._spread()

    def check_ends(self, may_jump: bool) -> list[Jump]:
        """Grow the rows that stand alone to their ends again, and return any sure jumps.

        Of many rows, the richest shows the gaps that all share.
        """
        richest, jumps = sorted(self.solved, key=lambda k: -self.solved[k].pixel.size), list[Jump]()
        few = len(richest) <= _STANDING_ALONE
        for k in richest if few else richest[:1]:
            found, peaks = self.solved[k], self._views[1] if few else self.peaks
            grown, seen = regrown(found, peaks, self.labels.index(k), self.listed, may_jump)
            # Other rows vouch for an end that is not sure by itself, or object to it in the fit of the frame.
            if len(richest) == 1 or grown.pixel.size > found.pixel.size:
                self.solved[k] = grown
            jumps = jumps or seen
        return jumps

    def _from_good_hint(self, peaks: Peaks, row: int) -> Iterable[Trials]:
        return [starts.from_good_hint(peaks, row, self._hints[row])[np.arange(1)]]

    def _from_hint(self, peaks: Peaks, row: int) -> Iterable[Trials]:
        return [
            start(peaks, row, self._hints[row]) for start in (starts.from_good_hint, starts.from_rough_hint)
        ]

    def _from_reversed_hint(self, peaks: Peaks, row: int) -> Iterable[Trials]:
        return [starts.from_rough_hint(peaks, row, self._hints[row], -1)]

    def _from_nothing(self, bend: float, peaks: Peaks, row: int) -> Iterable[Trials]:
        return [starts.from_nothing(peaks, row, self.listed, self._limits, _WIDE, bend)]

    def _from_neighbours(self, beside: Mapping[int, Array], peaks: Peaks, row: int) -> Iterable[Trials]:
        return [starts.from_neighbour(peaks, row, beside[row], self.listed)]

    def _try(
        self, rows: Iterable[int], start: Start, width: int, needed: float = SURE, views: int = 3
    ) -> None:
        """Grow the rows that are not yet solved, with each number of peaks that differs from those before."""
        rows = list(rows)
        for number, peaks in enumerate(self._views[:views]):
            fresh = [
                min(_BRIGHTEST[number], n) not in [min(size, n) for size in _BRIGHTEST[:number]]
                for n in self._count
            ]
            pending = [row for row in rows if self.labels[row] not in self.solved and fresh[row]]
            if not (trials := [each for row in pending for each in start(peaks, row)]):
                continue
            for row, found in grow(Trials.joined(trials), peaks, self.listed, width).items():
                k, found = self.labels[row], found.vouched(self._vouched[row])
                if found.over_chance > needed and _unrivalled(found):
                    self.solved[k] = found
                elif k not in self.unsure or found.over_chance > self.unsure[k].over_chance:
                    self.unsure[k] = found

    def _relatives(self, row: int) -> dict[float, RowSolution]:
        group = self.orders[self.labels[row]].group
        return {
            self.orders[k].position: each for k, each in self.solved.items() if self.orders[k].group == group
        }

    def _prediction(self, row: int, within: float = _FOLLOWS) -> tuple[Array, Array] | None:
        """Return what the solved rows predict, if that is good to so many FWHM."""
        found = predicted(self.orders[self.labels[row]].position, self._relatives(row), self.peaks)
        return found if found and found[1][0, 0] < (within * self.peaks.fwhm) ** 2 else None

    def _spread(self) -> None:
        """Solve further rows from those that are sure, until none is gained."""
        beside_tried: set[int] = set()
        count = 0
        while len(self.solved) > count:
            count, pending = (
                len(self.solved),
                [row for row, k in enumerate(self.labels) if k not in self.solved],
            )
            priors = {row: prior for row in pending if (prior := self._prediction(row, 10 * _FOLLOWS))}
            self._try(priors, partial(_from_priors, priors), NARROW, _CONFIRMED)
            if len(self.solved) == count:
                beside = {
                    row: self.solved[self.labels[other]].mean
                    for row in set(pending) - beside_tried
                    for other in (row + 2, row - 2, row + 1, row - 1)
                    if 0 <= other < len(self.labels) and self.labels[other] in self.solved
                }
                beside_tried |= beside.keys()
                self._try(beside, partial(self._from_neighbours, beside), _WIDE // 3)

    def wavelengths(self) -> dict[int, Array]:
        """Return the wavelength at every pixel of the solved rows, and of those that surely follow them."""
        peaks, found = self.peaks, dict[int, Array]()
        for row, k in enumerate(self.labels):
            mean = self.solved[k].mean if k in self.solved else self._following(row)
            if mean is not None:
                found[k] = peaks.basis(np.arange(peaks.n_pixels)) @ mean
        return found

    def _following(self, row: int) -> Array | None:
        """The orders could skip one at this row, so the prediction needs rows on both sides, or a hint."""
        if (prediction := self._prediction(row)) is None:
            return None
        mean, position, others = prediction[0], self.orders[self.labels[row]].position, self._relatives(row)
        hinted = row in self._hints and abs(self._hints[row][0] - mean[0]) < abs(mean[1]) / 4
        below, above = ([at for at in others if side * (at - position) > 0] for side in (-1, 1))
        if hinted or not (below and above):
            return mean if hinted else None
        between = predicted(position, {at: others[at] for at in (max(below), min(above))}, self.peaks)
        return mean if between and abs(between[0][0] - mean[0]) < abs(mean[1]) / 20 else None


def _from_priors(priors: Mapping[int, tuple[Array, Array]], peaks: Peaks, row: int) -> Iterable[Trials]:
    return [starts.hinted(peaks, row, *priors[row])]


def _unrivalled(found: RowSolution) -> bool:
    return found.over_rival > UNRIVALLED and found.pixel.size > 0


def _peaks(orders: Mapping[int, SourceOrder], known: Mapping[int, Mapping[int, int]], size: int) -> Peaks:
    """Take each row's brightest peaks, and the best of each stretch, so that a faint end is not left out."""
    pixel, error = np.full((2, len(orders), size), np.nan)
    named, fwhm = np.full(pixel.shape, -1), float(np.median([order.fwhm for order in orders.values()]))
    for row, (k, order) in enumerate(orders.items()):
        light = np.nan_to_num(np.zeros(order.centre.size) if order.area is None else order.area)
        stretch = (8 * order.centre // order.flux.size).astype(int)
        outshone = (stretch[:, None] == stretch) & (light[:, None] < light)
        rank = np.minimum(ranks(light), 10 * (outshone.sum(axis=1) + 1))
        lines = np.full(light.size, -1)
        lines[list(known.get(k, {}))] = list(known.get(k, {}).values())
        rank[lines >= 0] = 0
        real = np.flatnonzero((order.flag != Flag.MISSING) | (lines >= 0))
        best = real[np.argsort(rank[real], kind="stable")[:size]]
        pixel[row, : best.size], named[row, : best.size] = order.centre[best], lines[best]
        error[row, : best.size] = _CENTRE_ERROR * fwhm * np.where(order.flag[best] == Flag.OK, 1, 2)
    return Peaks(pixel, error, named, next(iter(orders.values())).flux.size, fwhm)
