"""Matching a frame's lamp lines with the features of a list.

First each order is searched for the shifts, changing slowly along it, that put its bright lines on bright
features. The matches that this makes sure start a fit of the whole frame. Then every line is compared with
what the other lines predict for it, and gets the probability of each feature and of being none of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import logsumexp
from scipy.stats import rankdata

from ...core.arrays import Array, Booleans, Integers
from ...core.hierarchy import Hierarchy, Noise, fit_robustly
from ..records import Flag, SourceOrder
from ..surface import Surface
from .features import Catalogue, Features, pairs_within

#: How far the approximate solution may be off: so many pixels, or so many FWHM if that is more.
_REACH_PIXELS, _REACH_FWHM = 10.0, 2.5
#: The prior probability that a line is in the list, in the search and afterwards.
_LISTED_AT_FIRST, _LISTED = 0.3, 0.6
#: The scatter of the log of a line's rank in brightness about its feature's, and the rank from which that
#: holds.
_RANK_SCATTER, _TOP = 1.1, 3.0
#: The share of lines whose brightness has nothing to do with the list's.
_ANY_RANK = 0.1
#: The search takes so many of an order's brightest lines, in so many stretches.
_BRIGHTEST, _STRETCHES = 60, 16
#: The changes of the shift from one stretch to the next that the search tries, in pixels.
_WANDERS = (0.15, 0.7)
#: In FWHM: the error of a rough centre, and the least scatter that an unlisted blend may add to any.
_ROUGH, _LEAST = 0.1, 0.015
#: The log of the odds against chance from which one order's matches start the fit.
_CONVINCING = 4.0
#: The probability from which a match is accepted.
_SURE = 0.8
_ROUNDS = 4


def reach_of(fwhm: float) -> float:
    """Return how many pixels to either side of the approximate solution are searched."""
    return max(_REACH_PIXELS, _REACH_FWHM * fwhm)


@dataclass(frozen=True, eq=False)
class Search:
    """The log of the odds that the list fits the frame, and the pairs that are then sure."""

    evidence: float
    sure: Booleans


class Matcher:
    """All pairs of a line and a feature that are within reach of each other.

    Lines are counted through the orders of the ``surface``, in its sequence.
    """

    def __init__(self, orders: Mapping[int, SourceOrder], surface: Surface, listed: Catalogue) -> None:
        rows = [orders[k] for k in surface.labels]
        self.surface, self.fwhm = surface, float(np.median([each.fwhm for each in rows]))
        self.block = np.repeat(np.arange(len(rows)), [each.centre.size for each in rows])
        self.pixel, flag = (np.concatenate([getattr(o, name) for o in rows]) for name in ("centre", "flag"))
        self.rank = np.concatenate([_rank(each) for each in rows])
        self.real, self.good = flag != Flag.MISSING, flag == Flag.OK
        error = np.concatenate([np.nan * o.centre if o.centre_err is None else o.centre_err for o in rows])
        error = np.where(self.good, error, np.fmax(error, _ROUGH * self.fwhm))
        self.error = np.where(np.isfinite(error), error, _ROUGH * self.fwhm)

        #: How far down in brightness the list reaches: 1 for a line that is within it, and 0 far beyond.
        self._covered = np.zeros(self.pixel.size)
        found = [self._pairs(k, listed) for k in range(len(rows))]
        self.line, self.prior = (np.concatenate([each[part] for each in found]) for part in (0, 1))
        #: The feature of each pair.
        self.feature = Features(
            *(
                np.concatenate([getattr(each, f.name)[index] for *_, each, index in found])
                for f in fields(Features)
            )
        )
        block, pixel = self.block[self.line], self.pixel[self.line]
        #: The correction, in pixels, that each pair asks for, and the error that the list adds to it.
        self.shift = surface.correction(block, pixel, self.feature.wavelength)
        self.doubt = self.feature.error / self.feature.wavelength / np.abs(surface.scale(block, pixel))
        self._species = np.unique(listed.species, return_inverse=True)[1][self.feature.row]

    def _pairs(self, block: int, listed: Catalogue) -> tuple[Integers, Array, Features, Integers]:
        """Return each pair's line, its prior probability times the order's length, and its feature."""
        surface, reach = self.surface, reach_of(self.fwhm)
        lines = np.flatnonzero((self.block == block) & self.real)
        ends = surface.reference(np.full(2, block), np.array([-reach, surface.n_pixels + reach]))
        per_pixel = float(np.ptp(ends)) / (surface.n_pixels + 2 * reach)
        features = Features.of(listed, ends.min(), ends.max(), per_pixel, self.fwhm)
        rough = surface.reference(self.block[lines], self.pixel[lines])
        width = np.abs(surface.scale(self.block[lines], self.pixel[lines])) * rough
        line, feature = pairs_within(rough, features.wavelength, reach * width)
        self._covered[lines] = np.minimum(features.rank.size / self.rank[lines], 1) ** 2
        prior = np.full(line.size, 1 / max(features.rank.size, 1))
        if listed.graded and line.size:
            rank = features.rank + _TOP
            alike = (
                np.exp(-0.5 * (np.log(rank / (self.rank[lines, None] + _TOP)) / _RANK_SCATTER) ** 2) / rank
            )
            prior = _ANY_RANK * prior + (1 - _ANY_RANK) * alike[line, feature] / alike.sum(axis=1)[line]
        return lines[line], self._covered[lines[line]] * prior * surface.n_pixels, features, feature

    def search(self) -> Search:
        """Follow the shift along each order, and along all of them together, as a hidden Markov chain."""
        tolerance, reach = max(1.2 * _ROUGH * self.fwhm, 0.3), reach_of(self.fwhm)
        shifts = np.linspace(-reach, reach, 2 * round(1.5 * reach / tolerance) + 1)
        pairs = np.flatnonzero(self.rank[self.line] <= _BRIGHTEST)
        line, scatter = self.line[pairs], np.hypot(tolerance, self.doubt[pairs, None])
        odds = _LISTED_AT_FIRST * self.prior[pairs, None] * _normal(shifts - self.shift[pairs, None], scatter)
        total = np.outer(1 - _LISTED_AT_FIRST * self._covered, np.ones(shifts.size))
        np.add.at(total, line, odds)
        stretch = np.clip(self.pixel * _STRETCHES // self.surface.n_pixels, 0, _STRETCHES - 1).astype(int)
        scores = np.zeros((len(self.surface.labels), _STRETCHES, shifts.size))
        taken = (self.rank <= _BRIGHTEST) & self.real
        np.add.at(scores, (self.block[taken], stretch[taken]), np.log(total[taken]))

        evidence, posterior = _follow(np.concatenate([scores, scores.sum(axis=0, keepdims=True)]), shifts)
        # Any one order may be dark, or outside the list.
        apart = float(np.sum(np.logaddexp(evidence[:-1], 0) - np.log(2)))
        alone = (evidence[:-1] > _CONVINCING) & (apart > evidence[-1] - _CONVINCING * len(scores))
        chain = np.where(alone | (apart > evidence[-1]), np.arange(len(scores)), -1)[self.block[line]]
        sure = np.zeros(self.line.size, dtype=bool)
        sure[pairs] = np.sum(posterior[chain, stretch[line]] * odds / total[line], axis=1) > _SURE
        sure[pairs] &= evidence[chain] > _CONVINCING
        return Search(max(apart, float(evidence[-1])), sure)

    def refine(self, sure: Booleans) -> Integers:
        """Return the pairs that are sure once the whole frame has been fitted."""
        surface, size = self.surface, self.pixel.size
        terms, start = surface.terms(self.block, self.pixel), None
        everywhere = None
        for _ in range(_ROUNDS):
            pairs = np.flatnonzero(sure & self.good[self.line])
            if not pairs.size:
                break
            line = self.line[pairs]
            model = Hierarchy(
                [each.rows(line) for each in terms], self.block[line], len(surface.labels), start
            )
            noise = Noise(self.error[line], self.doubt[pairs], np.ones(line.size), self._species[pairs])
            fit = fit_robustly(model, self.shift[pairs], noise, np.full(line.size, _ROUGH * self.fwhm), 3)
            everywhere = model.design_of(terms) if everywhere is None else everywhere
            expected, variance = model.value(everywhere, self.block), model.variance(everywhere, self.block)
            expected[line], variance[line] = self.shift[pairs] - fit.residual, fit.variance
            excess = np.full(self._species.max() + 1, np.median(fit.excess))
            np.maximum.at(excess, self._species[pairs], fit.excess)
            known = (variance + self.error**2)[self.line] + self.doubt**2 + (_LEAST * self.fwhm) ** 2
            scatter, miss = np.sqrt(known + excess[self._species] ** 2), self.shift - expected[self.line]
            odds = _LISTED * self.prior * (0.9 * _normal(miss, scatter) + 0.1 * _normal(miss, 2.5 * scatter))
            probability = odds / (np.bincount(self.line, odds, size) + 1 - _LISTED * self._covered)[self.line]
            sure, start = probability > _SURE, model.hyperparameters
        # Of two lines that claim one feature, the brighter has it.
        pairs = np.flatnonzero(sure)[np.argsort(self.rank[self.line[sure]], kind="stable")]
        claims = np.column_stack([self.block[self.line[pairs]], self.feature.row[pairs]])
        return pairs[np.unique(claims, axis=0, return_index=True)[1]]


def _rank(order: SourceOrder) -> Array:
    return rankdata(np.zeros(order.centre.size) if order.area is None else -np.nan_to_num(order.area))


def _normal(offset: Array, scatter: Array | float) -> Array:
    return np.exp(-0.5 * np.minimum((offset / scatter) ** 2, 400)) / (np.sqrt(2 * np.pi) * scatter)


def _follow(scores: Array, shifts: Array) -> tuple[Array, Array]:
    """Return each chain's log evidence and posterior, from log odds of shape (chains, stretches, shifts)."""
    peak = scores.max(axis=2, keepdims=True)
    odds = np.exp(np.maximum(scores - peak, -200))
    # A solution that was calibrated before is far better than a few pixels.
    first = _normal(shifts, 0.7) + 1 / np.ptp(shifts)
    evidences, posteriors = [], []
    for wander in _WANDERS:
        move = _normal(shifts - shifts[:, None], wander)
        move /= move.sum(axis=1, keepdims=True)
        forward, belief, evidence = np.empty_like(odds), first / first.sum(), peak.sum(axis=(1, 2))
        for k in range(_STRETCHES):
            joint = belief * odds[:, k]
            evidence += np.log(joint.sum(axis=1))
            forward[:, k] = joint / joint.sum(axis=1, keepdims=True)
            belief = forward[:, k] @ move
        backward = np.ones_like(odds[:, 0])
        for k in range(_STRETCHES - 2, -1, -1):
            backward = (backward * odds[:, k + 1]) @ move.T
            backward /= backward.max(axis=1, keepdims=True)
            forward[:, k] *= backward
        evidences.append(evidence)
        posteriors.append(forward / forward.sum(axis=2, keepdims=True))
    total = logsumexp(evidences, axis=0)
    return total - np.log(len(_WANDERS)), np.einsum("wc,wcks->cks", np.exp(evidences - total), posteriors)
