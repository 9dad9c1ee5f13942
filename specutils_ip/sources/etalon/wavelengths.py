"""An etalon's part in the wavelength solution: numbering its peaks, and what the fit says of its cavity."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import astropy.units as u
import numpy as np
from numpy.typing import NDArray

from ...core.arrays import SPEED_OF_LIGHT, Array, frozen
from ...core.hierarchy import Terms
from ...profiles.grid import ProfileGrid
from ..records import LineFit, SourceOrder
from ..surface import Surface
from ..wavelengths import Evaluate, Observed, Scale, Wavelengths
from .airy import finesse_of
from .cavity import Cavity
from .gap import Gap
from .jagged import jagged_peaks, stretches
from .numbering import number_peaks
from .source import Etalon
from .survey import numbered

#: The cavity is tabulated at so many points for each cosine in its gap.
_POINTS_PER_WAVE = 12
#: A note names at most so many orders.
_NAMED = 4


class CavityWavelengths(Wavelengths):
    """Wavelengths from a stored cavity. Beside a lamp or a comb, or with none stored, it is fitted."""

    uncertain, anchors = True, False

    def __init__(self, exposures: Sequence[Observed]) -> None:
        super().__init__(exposures)
        self._given: Etalon = exposures[0].source

    def _orders(self) -> list[tuple[Observed, int, SourceOrder]]:
        return [
            (each, k, found.order)
            for each in self.exposures
            for k, found in each.detections.items()
            if k in each.fits
        ]

    def prepare(self, surface: Surface, anchored: Callable[[], Scale] | None) -> None:
        """Number the peaks, from the anchors' solution or else from the approximate one."""
        rows = [(each, k, order) for each, k, order in self._orders() if k in surface.labels]
        if not rows or (anchored is None and self._given.cavity is not None):
            return
        rough: list[Scale] = [partial(surface.reference, related=True), surface.reference]
        rough = [anchored()] if anchored else rough
        places = [(np.full(order.centre.size, surface.labels.index(k)), order.centre) for _, k, order in rows]
        gap = self._given.gap if self._given.cavity is None else np.median(self._given.cavity.gap)
        self._numbering = numbering = number_peaks(
            [[wavelength(*place) for place in places] for wavelength in rough],
            None if gap is None else float(gap.to_value(u.AA)),
        )
        for (each, k, order), numbers in zip(rows, numbering.numbers, strict=True):
            found = each.survey.detections
            found[k] = replace(found[k], order=numbered(order, numbers, numbering.wavelength))
        self._surface, self._gap = surface, Gap(surface, numbering.slope / 2)
        self.floating, self._anchored = True, anchored is not None

    def populations(self, order: SourceOrder, fit: LineFit) -> NDArray[np.str_]:
        """Set the peaks in jagged stretches apart."""
        return np.where(jagged_peaks(order, fit), "jagged", "")

    def terms(self, wavelength: Array, species: NDArray[np.str_], scale: Array) -> list[Terms]:
        """Return the gap's departure from its first guess."""
        return [self._gap.terms(wavelength, -1 / scale)] if self.floating else []

    def adopt(self, evaluate: Evaluate, profiles: Mapping[int, ProfileGrid]) -> None:
        """Give the exposures the fitted cavity, and their peaks its wavelengths."""
        if not self.floating:
            return
        rows = [row for row in self._orders() if row[2].wavelength is not None]
        rows = [
            (each, k, order) for each, k, order in rows if np.isfinite(np.asarray(order.wavelength)).all()
        ]
        guess = np.linspace(*self._gap.limits, _POINTS_PER_WAVE * self._gap.waves)
        change, error = evaluate([self._gap.terms(guess, np.ones(guess.size))])
        gap, wavelength = self._numbering.gap(guess) * np.exp(change), guess * np.exp(change)
        shown = [(order, profiles[k]) for k, order in {k: order for _, k, order in rows}.items()]
        damping, damping_err = _smooth("damping", shown, wavelength)
        finesse = finesse_of(damping)
        finesse_err = np.where(damping > 0, finesse * damping_err / np.maximum(damping, 1e-300), np.inf)
        if (stored := self._given.cavity) and stored.anchored and self._given.finesse is None:
            # The fit kept the stored finesse, whose error therefore stays.
            finesse_err = np.interp(wavelength, stored.wavelength.to_value(u.AA), stored.finesse_err)
        cavity = Cavity(
            wavelength=frozen(wavelength) << u.AA,
            gap=frozen(gap * u.AA.to(u.mm)) << u.mm,
            gap_err=frozen(gap * error * u.AA.to(u.mm)) << u.mm,
            finesse=frozen(finesse),
            finesse_err=frozen(finesse_err),
            asymmetry=frozen(_smooth("asymmetry", shown, wavelength)[0]),
            anchored=self._anchored,
            number_err=self._numbering.doubt,
        )
        for each in self.exposures:
            ratios = []
            for _, k, order in (row for row in rows if row[0] is each):
                order = numbered(order, order.mode, cavity.peak_wavelength)
                each.survey.detections[k] = replace(each.survey.detections[k], order=order)
                rough = self._surface.reference(np.array([self._surface.labels.index(k)]), order.centre)
                ratios.append(rough / np.asarray(order.wavelength))
            each.source = replace(each.source, cavity=cavity)
            if ratios:
                velocity = float(np.median(np.concatenate(ratios)) - 1) * SPEED_OF_LIGHT
                each.survey = replace(each.survey, velocity=velocity)

    def further_error(self, pixel: Array, wavelength: Array, dispersion: Array) -> Array:
        """Return the error of a stored cavity's gap."""
        if self.floating or self._given.cavity is None:
            return np.zeros(pixel.size)
        return self._given.cavity.relative_error(wavelength) * wavelength / dispersion

    def notes(self) -> list[str]:
        """Name the jagged stretches, and the orders whose peaks could not be numbered."""
        jagged, unnumbered = {}, set()
        for each, k, order in self._orders():
            if found := stretches(order, jagged_peaks(order, each.fits[k])):
                jagged[k] = " and ".join(found)
            if order.wavelength is not None and np.isnan(order.wavelength).all():
                unnumbered.add(k)
        notes = []
        if jagged:
            named = "; ".join(f"pixels {jagged[k]} of order {k}" for k in sorted(jagged)[:_NAMED])
            more = f", and in {len(jagged) - _NAMED} more orders" if len(jagged) > _NAMED else ""
            notes.append(
                f"The etalon's peaks are jagged in {named}{more}: they scatter far beyond their noise, as "
                "after a poor extraction. Do not trust the profiles or the wavelengths there."
            )
        if unnumbered:
            notes.append(
                f"In orders {', '.join(map(str, sorted(unnumbered)))} no peak numbers agree with the other "
                "orders, so the etalon was not used there."
            )
        return notes

    def remarks(self, *, solved: bool, alone: bool) -> list[str]:
        """Say what an etalon cannot know without a lamp or a comb beside it."""
        etalon, remarks = self.exposures[0].source, []
        if etalon.cavity is not None and etalon.cavity.anchored:
            return []
        if solved:
            remarks.append(
                "No lamp with a list and no comb anchors the etalon, so the absolute scale and the gap are "
                "only as good as the approximate solution. The stated errors cannot show an offset of that."
            )
        if alone and etalon.finesse is None:
            remarks.append(
                "An etalon alone cannot separate its finesse from the profile's width, so neither is "
                "certain: give the finesse, or add a lamp or a comb."
            )
        return remarks


def _smooth(name: str, orders: Sequence[tuple[SourceOrder, ProfileGrid]], at: Array) -> tuple[Array, Array]:
    """Return one of the peaks' parameters as a smooth function of wavelength, and its error."""
    places = []
    for order, grid in orders:
        some = slice(None, None, order.centre.size // 16 + 1)
        values = (grid.mix(grid.properties[key], order.centre[some]) for key in (name, f"{name}_err"))
        places.append([np.asarray(order.wavelength)[some], *values])
    wavelength, value, error = np.hstack(places)
    weight = 1 / np.maximum(error, 1e-6)
    curve = np.polynomial.Legendre.fit(wavelength, value, 2 + min(len(orders) // 8, 4), w=weight)
    # The orders learn from each other, so their errors do not average down.
    scatter = np.sqrt(np.average((value - curve(wavelength)) ** 2, weights=weight**2))
    uncertainty = np.hypot(np.median(error), scatter)
    return curve(np.clip(at, wavelength.min(), wavelength.max())), np.full(at.size, uncertainty)


MODEL = CavityWavelengths
