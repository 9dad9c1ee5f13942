"""Matching all of a frame's lamp lines with the features of a list, once its rows are solved.

The bright lines that the search is sure of start a fit of the whole frame. Then every line is compared with
what the other lines predict for it, and gets the probability of each feature and of being none of them.
"""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from ...core.arrays import Array, Booleans, Integers
from ...core.hierarchy import Hierarchy, Noise, Terms, fit_robustly
from ...core.robust import excess_by_group, excess_scatter
from ..gaps import GAP_ERROR
from ..records import Flag, SourceOrder
from ..surface import Surface
from .features import Catalogue, Features, distinct_rows, pairs_within, ranks

#: How far from the search's solution features are tried: so many pixels, or so many FWHM if that is more.
_REACH_PIXELS, _REACH_FWHM = 10.0, 2.5
#: The prior probability that a line is in the list.
_LISTED = 0.6
#: The scatter of the log of a line's rank in brightness about its feature's, and the rank from which that
#: holds.
_RANK_SCATTER, _TOP = 1.1, 3.0
#: The share of lines whose brightness has nothing to do with the list's.
_ANY_RANK = 0.1
#: In FWHM: the error of a rough centre, and the least scatter that an unlisted blend may add to any.
_ROUGH, _LEAST = 0.1, 0.015
#: The probability from which a match is accepted.
_SURE = 0.8
#: The same for a line that the others predict only vaguely. If it were wrong, the solution would bend to it.
_SURE_ALONE = 0.995
#: In FWHM, what counts as vague: between the other lines, and beyond them, where any bend grows.
_VAGUE, _VAGUE_BEYOND = 1.0, 0.1
#: In standard deviations.
_CONTRADICTED = 3.0
#: The odds from which a feature is its brightest line alone. At even odds, noise would split true doublets.
_ALONE = 2.0
#: The most rounds, and the fraction of changed matches that ends them.
_ROUNDS, _SETTLED = 5, 0.02


class Matcher:
    """All pairs of a line and a feature that are within reach of each other.

    Lines are counted through the orders of the ``surface``, in its sequence. ``found`` has the search's
    wavelengths at every pixel.
    """

    def __init__(
        self,
        orders: Mapping[int, SourceOrder],
        found: Mapping[int, Array],
        surface: Surface,
        listed: Catalogue,
    ) -> None:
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
        #: How much likelier each line is where it is if it is in the list, than by chance.
        self.odds: Array = np.ones(self.pixel.size)
        self._scale = np.abs(surface.scale(self.block, self.pixel))
        paired = [self._pairs(block, found[k], listed) for block, k in enumerate(surface.labels)]
        self.line, self.prior = (np.concatenate([each[part] for each in paired]) for part in (0, 1))
        #: The feature of each pair.
        self.feature = Features(
            *(
                np.concatenate([getattr(each, f.name)[index] for *_, each, index in paired])
                for f in fields(Features)
            )
        )
        block, pixel = self.block[self.line], self.pixel[self.line]
        #: The correction, in pixels, that each pair asks for, and the error that the list adds to it.
        self.shift = surface.correction(block, pixel, self.feature.wavelength)
        self.list_error = self.feature.error / self.feature.wavelength / self._scale[self.line]
        self._listed = listed
        self._species = listed.kind[self.feature.row]
        self._excess = np.full(listed.kind.max() + 1, _ROUGH * self.fwhm)
        self._hyperparameters: dict[str, float] = {}

    def _pairs(
        self, block: int, found: Array, listed: Catalogue
    ) -> tuple[Integers, Array, Features, Integers]:
        """Return each pair's line, its prior probability times the order's length, and its feature."""
        surface, reach = self.surface, max(_REACH_PIXELS, _REACH_FWHM * self.fwhm)
        lines = np.flatnonzero((self.block == block) & self.real)
        per_pixel = float(np.ptp(found)) / surface.n_pixels
        ends = found.min() - reach * per_pixel, found.max() + reach * per_pixel
        features = Features.of(listed, *ends, per_pixel, self.fwhm)
        rough = np.interp(self.pixel[lines], np.arange(found.size), found)
        line, feature = pairs_within(rough, features.wavelength, reach * self._scale[lines] * rough)
        self._covered[lines] = np.minimum(features.rank.size / self.rank[lines], 1) ** 2
        prior = np.full(line.size, 1 / max(features.rank.size, 1))
        if listed.graded and line.size:
            rank = features.rank + _TOP
            alike = (
                np.exp(-0.5 * (np.log(rank / (self.rank[lines, None] + _TOP)) / _RANK_SCATTER) ** 2) / rank
            )
            prior = _ANY_RANK * prior + (1 - _ANY_RANK) * alike[line, feature] / alike.sum(axis=1)[line]
        return lines[line], self._covered[lines[line]] * prior * surface.n_pixels, features, feature

    def pairs_of(self, matches: Mapping[int, tuple[Array, Array]]) -> Booleans:
        """Return the pairs that stand for these pixels and wavelengths of some orders."""
        given = np.full(self.pixel.size, np.nan)
        for k, (pixel, wavelength) in matches.items():
            lines = np.flatnonzero(self.block == self.surface.labels.index(k))
            given[lines[np.argmax(self.pixel[lines] == pixel[:, None], axis=1)]] = wavelength
        apart, least = np.abs(self.feature.wavelength - given[self.line]), np.full(given.size, np.inf)
        np.fmin.at(least, self.line, apart)
        return apart == least[self.line]

    def refine(self, searched: Booleans, named: Booleans) -> Integers:
        """Return the pairs that are sure once the whole frame has been fitted. The ``named`` ones stay."""
        gaps = Terms("gaps", self.surface.gaps.design(self.pixel), GAP_ERROR)
        terms = [*self.surface.terms(self.block, self.pixel), gaps]
        sure, fitted = searched, None
        for turn in range(_ROUNDS):
            if not (pairs := np.flatnonzero(sure & (self.good[self.line] | searched))).size:
                break
            fitted = miss, scatter, vague = self._predicted(terms, pairs)
            odds = self.prior * (0.9 * _normal(miss, scatter) + 0.1 * _normal(miss, 2.5 * scatter))
            self.odds[:] = np.bincount(self.line, odds, self.pixel.size)
            probability = odds / (self.odds + 1 / _LISTED - self._covered)[self.line]
            # The search weighed its lines all together, so they count as listed unless the others object.
            unambiguous = odds > _SURE * self.odds[self.line]
            stays = searched & unambiguous & (np.abs(miss) < _CONTRADICTED * scatter)
            before, sure = sure, stays | (probability > np.where(vague, _SURE_ALONE, _SURE))
            sure = np.where(np.isin(self.line, self.line[named]), named, sure)
            if turn and np.sum(sure != before) <= _SETTLED * sure.sum():
                break
        if fitted:
            self._drop_dark_neighbours(*fitted[:2])
        # Of two lines that claim one feature, the brighter has it.
        pairs = np.flatnonzero(sure)[np.argsort(self.rank[self.line[sure]], kind="stable")]
        return pairs[
            distinct_rows(np.column_stack([self.feature.row[pairs], self.block[self.line[pairs]]]))[0]
        ]

    def _predicted(self, terms: list[Terms], pairs: Integers) -> tuple[Array, Array, Booleans]:
        """Fit these pairs, and learn each species' excess scatter for the next fit.

        Return how far every pair is from what the other lines predict, the deviation of that, and whether the
        prediction is vague.
        """
        line, species = self.line[pairs], self._species[pairs]
        rows = [each.rows(line) for each in terms]
        model = Hierarchy(rows, self.block[line], len(self.surface.labels), self._hyperparameters)
        noise = Noise(self.error[line], self.list_error[pairs], np.ones(line.size), species)
        fit = fit_robustly(model, self.shift[pairs], noise, self._excess[species], 1)
        self._hyperparameters = model.hyperparameters
        expected, variance = np.zeros((2, self.pixel.size))
        others = np.setdiff1d(self.line, line)
        design, block = model.design_of([each.rows(others) for each in terms]), self.block[others]
        expected[others], variance[others] = model.value(design, block), model.variance(design, block)
        expected[line], variance[line] = self.shift[pairs] - fit.residual, fit.variance
        known = np.sqrt((variance + self.error**2)[self.line] + self.list_error**2)
        self._excess[:] = excess_scatter(fit.residual, known[pairs])
        by_class = excess_by_group(fit.residual, known[pairs], noise.classes)
        np.maximum.at(self._excess, species, by_class[noise.classes])
        scatter = np.sqrt(known**2 + self._excess[self._species] ** 2 + (_LEAST * self.fwhm) ** 2)
        beyond = (self.pixel < self.pixel[line].min()) | (self.pixel > self.pixel[line].max())
        vague = variance > (np.where(beyond, _VAGUE_BEYOND, _VAGUE) * self.fwhm) ** 2
        return self.shift - expected[self.line], scatter, vague[self.line]

    def _drop_dark_neighbours(self, miss: Array, scatter: Array) -> None:
        """Take a feature for its brightest line alone, where the other lines' prediction favours that.

        A list's intensities are another lamp's, so a neighbour that it names may not shine here at all.
        """
        feature, block, pixel = self.feature, self.block[self.line], self.pixel[self.line]
        wavelength, error = self._listed.wavelength[feature.row], self._listed.error[feature.row]
        moved = self.surface.correction(block, pixel, wavelength) - self.shift
        own = error / wavelength / self._scale[self.line]
        single = _normal(miss + moved, np.sqrt(scatter**2 - self.list_error**2 + own**2))
        alone = single > _ALONE * _normal(miss, scatter)
        self.feature = replace(
            feature,
            wavelength=np.where(alone, wavelength, feature.wavelength),
            error=np.where(alone, error, feature.error),
            spread=np.where(alone, 0, feature.spread),
        )


def _rank(order: SourceOrder) -> Array:
    return ranks(np.zeros(order.centre.size) if order.area is None else np.nan_to_num(order.area))


def _normal(offset: Array, scatter: Array | float) -> Array:
    return np.exp(-0.5 * np.minimum((offset / scatter) ** 2, 400)) / (np.sqrt(2 * np.pi) * scatter)
