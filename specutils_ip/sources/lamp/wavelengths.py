"""A lamp's part in the wavelength solution: its species, and the stretch that its identified lines cover."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import SPEED_OF_LIGHT, Array
from ...core.hierarchy import Terms
from ...core.robust import median
from ...profiles.grid import ProfileGrid
from ..records import Flag, LineFit, SourceOrder
from ..surface import Surface
from ..wavelengths import Evaluate, Observed, Scale, Wavelengths
from .species import element_of, is_gas

#: In m/s, how far pressure and age shift the lines of a lamp's gas (Lovis & Pepe 2007 see tens for argon).
_GAS_SHIFT = 50.0
#: Lamps that light the slit differently are offset. In pixels, the prior guess of that, and the deviation of
#: its log. The guess is small because real arcs' held-out lines are met best if only clear offsets count.
_OFFSET, _OFFSET_UNCERTAINTY = 0.003, 1.5
#: An offset is reported from so many standard deviations, and so many FWHM. Blends and lists cause less.
_SIGNIFICANT, _NOTABLE = 4.0, 0.03
#: The log of the odds from which an end of the rows is taken to fit the list no better than chance. With 80%
#: identified elsewhere, that takes four bright lines in a row.
_UNCOVERED = 5.0
#: The fraction of a row over which a solution that misses those lines may have gone a FWHM astray.
_LOST = 0.15
#: In FWHM. The last identified line, and a component of it, stay.
_MARGIN = 1.0


class ListedWavelengths(Wavelengths):
    """Wavelengths from a line list."""

    uncertain = True

    def __init__(self, exposures: Sequence[Observed]) -> None:
        super().__init__(exposures)
        #: For each end of the rows that is not covered: where that begins, and its outermost bright line.
        self._uncovered: list[tuple[float, float]] = []
        #: The elements, from the one with the most lines, which the solution follows.
        self._elements: list[str] = []
        self._notes: list[str] = []
        self._fwhm = max(
            (found.order.fwhm for each in exposures for found in each.detections.values()), default=0.0
        )

    def prepare(self, surface: Surface, anchored: Callable[[], Scale] | None) -> None:
        """Give up an end of the rows where bright lines stay unidentified, and any chance match in it."""
        rows = [
            (each, k, found.order)
            for each in self.exposures
            for k, found in each.detections.items()
            if k in each.fits and found.order.odds is not None
        ]
        if not rows:
            return
        pixel, odds, bright = np.hstack([_evidence(order, each.fits[k]) for each, k, order in rows])
        rising = np.argsort(pixel)
        for inwards in (rising, rising[::-1]):
            against = -np.cumsum(odds[inwards])
            run = inwards[: np.argmax(against) + 1] if against.max(initial=0) > _UNCOVERED else inwards[:0]
            if (lost := run[bright[run] > 0]).size:
                self._uncovered.append((pixel[inwards[min(run.size, inwards.size - 1)]], pixel[lost[0]]))
        for each, k, order in rows:
            lost = self._beyond(order.centre) > _MARGIN * self._fwhm
            mode, wavelength = (
                np.where(lost, -1, order.mode),
                np.where(lost, np.nan, np.asarray(order.wavelength)),
            )
            each.survey.detections[k] = replace(
                each.detections[k], order=replace(order, mode=mode, wavelength=wavelength)
            )

    def _beyond(self, pixel: Array) -> Array:
        distances = [(pixel - inner) * np.sign(outer - inner) for inner, outer in self._uncovered]
        return np.max([np.zeros(pixel.size), *distances], axis=0)

    def further_error(self, pixel: Array, wavelength: Array, dispersion: Array) -> Array:
        """Return an error that grows over an end that is not covered, where lines may have been missed."""
        if not self._uncovered:
            return np.zeros(pixel.size)
        return self._fwhm * (self._beyond(pixel) / (_LOST * pixel.max())) ** 2

    def remarks(self, *, solved: bool, alone: bool) -> list[str]:
        """Name the ends that are not covered."""
        return [
            f"The bright lines between pixels {min(end):.0f} and {max(end):.0f} are not identified, so "
            "the lamp does not cover that stretch, and its error is larger. Add the list of any other lamp "
            "that shines there, or give seams if a gap between chips lies there."
            for end in self._uncovered
            if solved and alone
        ]

    def populations(self, order: SourceOrder, fit: LineFit) -> NDArray[np.str_]:
        """Return each line's species."""
        return super().populations(order, fit) if order.species is None else order.species

    def terms(self, wavelength: Array, species: NDArray[np.str_], scale: Array) -> list[Terms]:
        """Return a velocity for each species of the lamp's gas, and an offset for each element but one."""
        gases = np.array([name for name in np.unique(species) if is_gas(name)], dtype=str)
        element = np.array([element_of(name) for name in species])
        self._elements = [name for name, _ in Counter(element[element != ""].tolist()).most_common()]
        return [
            Terms("gas", (species[:, None] == gases) / scale[:, None], _GAS_SHIFT / SPEED_OF_LIGHT),
            self._offsets(element),
        ]

    def _offsets(self, element: NDArray[np.str_]) -> Terms:
        others = np.array(self._elements[1:], dtype=str)
        levers: dict[str, Array | float] = {
            f"offset {name}": _OFFSET_UNCERTAINTY * (others == name) for name in others
        }
        return Terms("lamps", 1.0 * (element[:, None] == others), _OFFSET, levers)

    def adopt(self, evaluate: Evaluate, profiles: Mapping[int, ProfileGrid]) -> None:
        """Note the elements whose lines are offset from those that the solution follows."""
        if not (others := self._elements[1:]):
            return
        self._notes = [
            f"The lines of {name} lie {-offset:+.2f} pixels from those of {self._elements[0]}, which the "
            "solution follows. The lamps may light the slit differently, or their lists may disagree."
            for name, offset, error in zip(others, *evaluate([self._offsets(np.array(others))]), strict=True)
            if abs(offset) > max(_SIGNIFICANT * error, _NOTABLE * self._fwhm)
        ]

    def notes(self) -> list[str]:
        """Name the lamps that disagree."""
        return self._notes


def _evidence(order: SourceOrder, fit: LineFit) -> Array:
    """Return the measured lines' pixels, the log of their odds against chance, and whether they are bright.

    A sharp match in a sparse list outweighs several lines that are in none, and one in a dense list does not.
    """
    measured = np.isfinite(fit.centre) & (fit.flag != Flag.MISSING)
    bright = fit.flux[measured] >= median(fit.flux[measured])
    # A faint line is seldom listed, so it says little if it is not.
    identified = np.bincount(bright, order.mode[measured] >= 0) / np.maximum(np.bincount(bright), 1)
    listed, odds = np.minimum(identified, 0.9)[1 * bright], np.asarray(order.odds)[measured]
    return np.array([order.centre[measured], np.log(1 - listed + listed * odds), bright])


MODEL = ListedWavelengths
