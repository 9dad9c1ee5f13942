"""Finding the solution of every row of a lamp's frame, from a hint of any quality or from nothing.

The cheapest starts are tried first. Whichever start a solution comes from, it must beat chance and its rivals
by the same odds.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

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
#: So many of a row's brightest peaks are tried first, and then so many, which a dense list may need.
_FEW, _MANY = 40, 120
#: In FWHM, the error of a peak's centre. Blends set it, and real arcs give the best odds near this.
_CENTRE_ERROR = 0.09
#: The trials that a row starts with: from nothing, and from any hint.
_WIDE, _NARROW = 10_000, 1_000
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
        self._many = replace(_peaks(orders, known), gaps=gaps, seams=np.array(seams))
        self.peaks = self._many.brightest(_FEW)
        self._basis = self.peaks.basis(np.arange(self.peaks.n_pixels))
        self._hints = {row: self._coefficients(hints[k]) for row, k in enumerate(orders) if k in hints}
        self.solved: dict[int, RowSolution] = {}
        self.unsure: dict[int, RowSolution] = {}
        self._solve()

    def _coefficients(self, hint: Array) -> Array:
        pixel = np.flatnonzero(np.isfinite(hint))
        pixel = pixel[:: pixel.size // 256 + 1]
        # A hint for part of a row says nothing of its higher terms.
        terms = DEGREE + 1 if np.ptp(pixel) > 0.8 * hint.size else 4
        return np.pad(np.linalg.lstsq(self._basis[pixel, :terms], hint[pixel])[0], (0, DEGREE + 1 - terms))

    def _solve(self) -> None:
        if len(self._hints) > _STANDING_ALONE:
            self._try(partial(starts.from_good_hint, anchors=1), self._hints, _BEYOND_DOUBT, quick=True)
        self._try(starts.from_hint, self._hints)
        named = np.flatnonzero(np.any(self.peaks.known >= 0, axis=1)).tolist()
        self._try(starts.from_known_line, dict.fromkeys(named, self.listed))
        if not self.solved:
            # Rows that are each too poor to be sure may be sure together.
            likely = {
                k: each for k, each in self.unsure.items() if each.over_chance > 1 and _unrivalled(each)
            }
            if sum(each.over_chance - np.log(2) for each in likely.values()) > SURE:
                self.solved = likely
        self._spread()
        failures = 0
        for row in np.argsort(-self._many.count, kind="stable").tolist():
            if self.labels[row] in self.solved or failures == _ROWS_TRIED or self._prediction(row):
                continue
            for bend in (1.0, starts.PRISM) if len(self.labels) == 1 else (1.0,):
                start = partial(starts.from_nothing, limits=self._limits, most=_WIDE, bend=bend)
                self._try(start, {row: self.listed}, width=_WIDE)
            failures += self.labels[row] not in self.solved
            self._spread()

    def check_ends(self, may_jump: bool) -> list[Jump]:
        """Grow the rows that stand alone to their ends again, and return any sure jumps.

        Of many rows, the richest shows the gaps that all share.
        """
        richest, jumps = sorted(self.solved, key=lambda k: -self.solved[k].pixel.size), list[Jump]()
        few = len(richest) <= _STANDING_ALONE
        for k in richest if few else richest[:1]:
            found, peaks = self.solved[k], self._many if few else self.peaks
            grown, seen = regrown(found, peaks, self.labels.index(k), self.listed, may_jump)
            # Other rows vouch for an end that is not sure by itself, or object to it in the fit of the frame.
            if len(richest) == 1 or grown.pixel.size > found.pixel.size:
                self.solved[k] = grown
            jumps = jumps or seen
        return jumps

    def _try(
        self,
        start: Callable[[Peaks, int, Any], Trials],
        given: Mapping[int, Any],
        needed: float = SURE,
        width: int = _NARROW,
        quick: bool = False,
    ) -> None:
        """Grow unsolved rows from the ``start`` that takes the peaks, a row, and what is ``given`` for it."""
        for peaks, fewest in [(self.peaks, 0)] + [(self._many, _FEW)] * (not quick):
            pending = [
                row for row in given if self.labels[row] not in self.solved and peaks.count[row] > fewest
            ]
            if not pending:
                return
            trials = Trials.joined([start(peaks, row, given[row]) for row in pending])
            for row, found in grow(trials, peaks, self.listed, width).items():
                k, vouched = self.labels[row], _VOUCHED * max(np.sum(peaks.known[row] >= 0) - 1, 0)
                found = replace(found, over_chance=float(found.over_chance + vouched))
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
            self._try(starts.from_prior, priors, _CONFIRMED)
            if len(self.solved) == count:
                beside = {
                    row: self.solved[self.labels[other]].mean
                    for row in set(pending) - beside_tried
                    for other in (row + 2, row - 2, row + 1, row - 1)
                    if 0 <= other < len(self.labels) and self.labels[other] in self.solved
                }
                beside_tried |= beside.keys()
                self._try(partial(starts.from_neighbour, listed=self.listed), beside, width=_WIDE // 3)

    def wavelengths(self) -> dict[int, Array]:
        """Return the wavelength at every pixel of the solved rows, and of those that surely follow them."""
        means = {
            k: self.solved[k].mean if k in self.solved else self._following(row)
            for row, k in enumerate(self.labels)
        }
        return {k: self._basis @ mean for k, mean in means.items() if mean is not None}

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


def _unrivalled(found: RowSolution) -> bool:
    return found.over_rival > UNRIVALLED and found.pixel.size > 0


def _peaks(orders: Mapping[int, SourceOrder], known: Mapping[int, Mapping[int, int]]) -> Peaks:
    """Take each row's brightest peaks, and the best of each stretch, so that a faint end is not left out."""
    pixel, error = np.full((2, len(orders), _MANY), np.nan)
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
        best = real[np.argsort(rank[real], kind="stable")[:_MANY]]
        pixel[row, : best.size], named[row, : best.size] = order.centre[best], lines[best]
        error[row, : best.size] = _CENTRE_ERROR * fwhm * np.where(order.flag[best] == Flag.OK, 1, 2)
    return Peaks(pixel, error, named, next(iter(orders.values())).flux.size, fwhm)
