"""A line list as one order shows it: lines that the spectrograph cannot resolve are one feature."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from astropy.table import QTable
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...core.arrays import FWHM_PER_SIGMA, Array, Integers

#: In FWHM: how near two lines are one feature, and how far one can still pull at another's centre.
_UNRESOLVED, _NEAR = 0.5, 1.5
#: The relative error of a listed intensity, since no two lamps are alike.
_INTENSITY_ERROR = 0.5
#: A line's brightness is judged among so many neighbours on each side. The brightest are this fraction of
#: them, and the best of a faint species counts as this much further down.
_NEIGHBOURS, _BRIGHTEST, _OWN_SPECIES = 25, 0.2, 0.15


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A lamp's list as bare arrays. ``graded`` says whether it tells bright lines from faint ones."""

    wavelength: Array
    error: Array
    intensity: Array
    species: NDArray[np.str_]
    graded: bool

    @classmethod
    def of(cls, lines: QTable) -> Self:
        """Fill the gaps: beside lines that have an intensity, one without has seldom been seen."""
        intensity, species = np.array(lines["intensity"]), np.array(lines["species"])
        known = intensity > 0
        for name in np.unique(species):
            rows = species == name
            if np.any(rows & known):
                intensity[rows & ~known] = 0.3 * intensity[rows & known].min()
            else:
                intensity[rows] = np.median(intensity[known]) if known.any() else 1.0
        error = np.nan_to_num(lines["uncertainty"].value)
        return cls(lines["wavelength"].value, error, intensity, species, bool(np.ptp(intensity) > 0))

    @cached_property
    def kind(self) -> Integers:
        """A number for each line's species."""
        return np.unique(self.species, return_inverse=True)[1]

    @cached_property
    def weight(self) -> Array:
        """How likely each line is to be a bright peak, from its brightness among its neighbours."""
        brighter = _brighter_fraction(self.intensity)
        for name in np.unique(self.species):
            # The intensities of two species are often on different scales, so the best of each counts too.
            rows = self.species == name
            brighter[rows] = np.minimum(
                brighter[rows], _brighter_fraction(self.intensity[rows]) + _OWN_SPECIES
            )
        return 1 / (brighter + _BRIGHTEST)

    @cached_property
    def weight_below(self) -> Array:
        """The sum of the weights before each line, and then that of all."""
        return np.r_[0, np.cumsum(self.weight)]


def _brighter_fraction(intensity: Array) -> Array:
    """Return the fraction of each line's neighbours in the list that outshine it. Equals count half."""
    near = sliding_window_view(np.pad(intensity, _NEIGHBOURS, constant_values=np.nan), 2 * _NEIGHBOURS + 1)
    own = intensity[:, None]
    return (np.sum(near > own, axis=1) + np.sum(near == own, axis=1) / 2) / np.isfinite(near).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Features:
    """The features of one order, ascending in wavelength.

    Attributes
    ----------
    row : array of int
        The brightest of its lines in the list.
    wavelength, error : array
        The lines' weighted mean, and its error, which counts the uncertainty of their intensities.
    spread : array
        The variance of the lines about it, in square pixels.
    rank : array
        About how many of the order's features are brighter.
    """

    row: Integers
    wavelength: Array
    error: Array
    spread: Array
    rank: Array

    @classmethod
    def of(cls, listed: Catalogue, low: float, high: float, per_pixel: float, fwhm: float) -> Self:
        """Collect the features between two wavelengths. A pixel is ``per_pixel`` ångströms wide."""
        rows = np.arange(*np.searchsorted(listed.wavelength, [low, high]))
        place, light = listed.wavelength[rows] / per_pixel, listed.intensity[rows]
        line, other = pairs_within(place, place, _NEAR * fwhm)
        apart = place[other] - place[line]
        # Each line joins the brightest one that it cannot be told from, and so on upwards.
        brightness = np.argsort(np.argsort(light, kind="stable"))
        best, close = brightness.copy(), np.abs(apart) < _UNRESOLVED * fwhm
        np.maximum.at(best, line[close], brightness[other[close]])
        leader = np.argsort(brightness)[best]
        while np.any(leader != leader[leader]):
            leader = leader[leader]
        leaders, feature = np.unique(leader, return_inverse=True)

        def summed(values: Array, of: Integers = feature) -> Array:
            return np.bincount(of, values, leaders.size).astype(float)

        total = summed(light)
        share = light / total[feature]
        centre = summed(share * place)
        # A neighbour pulls at a fitted centre as the slope of the two profiles' overlap does.
        own, near = feature[line[leader[line] == line]], other[leader[line] == line]
        away = place[near] - centre[own]
        overlap = np.minimum(light[near] / total[own], 1) * np.exp(-((away * FWHM_PER_SIGMA / fwhm / 2) ** 2))
        pulled = _INTENSITY_ERROR * per_pixel * np.sqrt(summed((overlap * away) ** 2, own))
        return cls(
            row=rows[leaders],
            wavelength=centre * per_pixel,
            error=np.hypot(summed(share * listed.error[rows]), pulled),
            spread=summed(share * (place - centre[feature]) ** 2),
            rank=_ranks(total, listed.kind[rows[leaders]]),
        )


def pairs_within(here: Array, there: Array, reach: Array | float) -> tuple[Integers, Integers]:
    """Return the indices of all pairs that are at most ``reach`` apart. ``there`` is ascending."""
    start, stop = np.searchsorted(there, here - reach), np.searchsorted(there, here + reach, "right")
    first = np.repeat(np.arange(here.size), stop - start)
    return first, np.arange(first.size) + (stop - np.cumsum(stop - start))[first]


def distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """Return the index of the first row of each kind, and each row's kind. A hash is far quicker to sort."""
    key = rows.astype(np.uint64) @ np.uint64(1_000_003) ** np.arange(rows.shape[1], dtype=np.uint64)
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def ranks(light: Array) -> Array:
    """Return 1 for the brightest, 2 for the next, and so on. Equals share their mean rank."""
    ordered = np.sort(-light)
    return (np.searchsorted(ordered, -light) + np.searchsorted(ordered, -light, "right") + 1) / 2


def _ranks(light: Array, kind: Integers) -> Array:
    """The intensities of two species are often on different scales, so the best of each ranks high."""
    rank, kinds = ranks(light), np.unique(kind)
    for each in kinds:
        rows = kind == each
        rank[rows] = np.minimum(rank[rows], 2 * kinds.size * ranks(light[rows]))
    return ranks(-rank)
