"""The fit that the orders share, set up from exposures of any sources."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import SPEED_OF_LIGHT, Array
from ..dispersion.nuisance import Drift, Gap
from ..dispersion.seams import Seams
from ..dispersion.shared import Lines, SharedFit
from ..dispersion.solution import Solution
from ..dispersion.sparse_seams import with_found_seams
from ..profiles.grid import ProfileGrid
from ..sources.etalon.jagged import jagged_peaks
from ..sources.etalon.source import Etalon
from ..sources.records import Flag
from ..sources.surface import Surface, has_wavelengths
from .cavities import adopt_cavity, number_exposures
from .exposures import Exposure

#: An etalon with no anchor is tied to so many points of each order's approximate solution. Their error, in
#: pixels, is at least this, and is otherwise learned.
_TIES, _TIE_ERROR = 12, 0.02


def kind_of(exposure: Exposure) -> str:
    """Return the name of an exposure's source."""
    return "comb" if exposure.source is None else exposure.source.kind


def has_scale(exposure: Exposure) -> bool:
    """Return whether an exposure's lines have wavelengths of their own."""
    return any(found.order.wavelength is not None for found in exposure.detections.values())


class Sharing:
    """Fits the lines of all exposures together. An etalon's exposures get their peak numbers and the cavity.

    With no ``seams``, they are searched for. ``fit`` is None if no line could be used.
    """

    def __init__(
        self,
        exposures: Sequence[Exposure],
        profiles: Mapping[int, ProfileGrid],
        approximate: Mapping[int, Array],
        seams: Seams | None,
    ) -> None:
        self.exposures, self._seams = exposures, seams or Seams.sharp(())
        first = {k: found.order for k, found in exposures[0].detections.items() if k in profiles}
        slices = {k: order.group for k, order in first.items() if has_wavelengths(approximate.get(k))}
        self.surface = Surface(approximate, slices)
        self._profiles, self._rows = (
            [profiles[k] for k in slices],
            np.array([first[k].position for k in slices]),
        )
        etalons = [n for n, each in enumerate(exposures) if isinstance(each.source, Etalon)]
        known = [n for n, each in enumerate(exposures) if has_scale(each)]
        #: The lamps and combs that set the scale. Where there is one, a stored cavity is measured afresh.
        self.anchors = [n for n in known if n not in etalons]
        #: Where there is a comb, its own solutions have the pixels' finer displacements.
        self._has_comb = any(kind_of(each) == "comb" for each in exposures)
        self.fit = self._fitted(self.anchors or known) if known else None
        if etalons and (self.anchors or len(known) < len(etalons)):
            self._add_etalons(etalons)
        elif self.fit is not None and seams is None:
            self.fit = with_found_seams(self.fit)

    def _add_etalons(self, etalons: list[int]) -> None:
        surface, members = self.surface, [self.exposures[n] for n in etalons]
        rough: list[Any] = [partial(surface.reference, related=True), surface.reference]
        numbering = number_exposures(members, surface.labels, [self.fit.wavelength] if self.fit else rough)
        if numbering is not None:
            self.fit = self._fitted(sorted(self.anchors + etalons), Gap(surface, numbering.slope / 2))
            if self.fit is not None and self.fit.lines.floating.any():
                adopt_cavity(members, self.fit, numbering, bool(self.anchors))

    def _fitted(self, members: list[int], gap: Gap | None = None) -> SharedFit | None:
        floating = [n for n in members if gap is not None and n not in self.anchors]
        parts = [part for n in members for part in self._lines(n, n in floating)]
        if not sum(part.pixel.size for part in parts):
            return None
        if floating and not self.anchors:
            parts.append(self._ties(members[0]))
        # Nothing but the gap connects the etalon's exposures with the anchor's.
        hidden = max(floating[0], self.anchors[0]) if floating and self.anchors else None
        drifts = {n: Drift(n, self.surface, self._rows, n == hidden) for n in members[1:]}
        fit = SharedFit(self.surface, Lines.joined(parts), self._seams, self._profiles, drifts, gap)
        return fit if self._has_comb else fit.with_found_waves()

    def _lines(self, n: int, floating: bool) -> list[Lines]:
        exposure, parts = self.exposures[n], []
        kind, same = kind_of(exposure), [each.source for each in self.exposures].index(exposure.source)
        for block, k in enumerate(self.surface.labels):
            if k not in exposure.fits or k not in exposure.detections:
                continue
            order, fit = exposure.detections[k].order, exposure.fits[k]
            if order.wavelength is None:
                continue
            used = np.flatnonzero(fit.good & np.isfinite(order.wavelength + fit.centre))
            species = np.full(used.size, "") if order.species is None else order.species[used]
            # A train's errors belong to its place on the detector, and a lamp's to the line.
            place = f"{kind} {k if order.nature.train else ''} "
            rough = np.where(jagged_peaks(order, fit)[used], "jagged", "") if order.nature.train else species
            columns: dict[str, Any] = {
                "exposure": n,
                "block": block,
                "wavelength_err": 0.0 if order.wavelength_err is None else order.wavelength_err[used],
                "kind": np.char.add(place, rough),
                "identity": np.char.add(f"{same} {place}", order.mode[used].astype(str)),
                "regular": order.nature.train,
                "floating": floating,
            }
            pixel, error, wavelength = fit.centre[used], fit.centre_err[used], order.wavelength[used]
            parts.append(
                Lines(index=used, pixel=pixel, error=error, wavelength=wavelength, species=species, **columns)
            )
        return parts

    def _ties(self, n: int) -> Lines:
        block, pixel = self.surface.grid(_TIES)
        same: dict[str, Any] = {"exposure": n, "index": -1, "error": _TIE_ERROR, "wavelength_err": 0.0}
        same |= {"species": "", "kind": "tie", "regular": False, "floating": False}
        wavelength, identity = self.surface.reference(block, pixel), np.arange(pixel.size).astype(str)
        return Lines(block=block, pixel=pixel, wavelength=wavelength, identity=identity, **same)

    def solution(self, k: int) -> Solution:
        """Return an order's solution, with the error of whatever stood in for an anchor."""
        assert self.fit is not None
        solution = self.fit.solution(self.surface.labels.index(k))
        cavities = [each.source.cavity for each in self.exposures if isinstance(each.source, Etalon)]
        if (ties := self.fit.lines.kind == "tie").any():
            further: Any = np.median(self.fit.result.excess[ties])
        elif self.anchors or not cavities or cavities[0] is None:
            return solution
        else:
            pixel = np.linspace(0, solution.n_pixels - 1, solution.error.size)
            wavelength = solution.wavelength(pixel)
            further = cavities[0].relative_error(wavelength) * wavelength / solution.dispersion(pixel)
        return replace(solution, error=np.hypot(solution.error, further))

    def report_back(self, solutions: Mapping[int, Solution]) -> None:
        """Tell lamps' and etalons' exposures which lines were outliers, and how much the others scatter."""
        assert self.fit is not None
        lines, result = self.fit.lines, self.fit.result
        beyond = np.hypot(result.excess, self.fit.gas_shift)
        for n, block in np.unique(np.column_stack([lines.exposure, lines.block])[lines.index >= 0], axis=0):
            exposure, k = self.exposures[n], self.surface.labels[block]
            if k not in solutions or kind_of(exposure) == "comb":
                continue
            rows = (lines.exposure == n) & (lines.block == block) & (lines.index >= 0)
            found, fit = exposure.detections[k], exposure.fits[k]
            flag, extra = fit.flag.copy(), np.full(fit.flag.size, np.median(beyond[rows]))
            flag[lines.index[rows & ~result.kept]], extra[lines.index[rows]] = Flag.OUTLIER, beyond[rows]
            extra = np.sqrt(np.maximum(extra**2 - solutions[k].excess ** 2, 0))
            listed = 0.0 if found.order.wavelength_err is None else found.order.wavelength_err
            error = np.hypot(listed, extra * solutions[k].dispersion(found.order.centre))
            exposure.fits[k] = replace(fit, flag=flag)
            exposure.survey.detections[k] = replace(found, order=replace(found.order, wavelength_err=error))
        for n in np.unique(lines.exposure[lines.floating]):
            rows, exposure = lines.floating & (lines.exposure == n), self.exposures[n]
            rough = self.surface.reference(lines.block[rows], lines.pixel[rows])
            true = lines.wavelength[rows] * self.fit.gap_factor(lines.wavelength[rows])[0]
            exposure.survey = replace(
                exposure.survey, velocity=float(np.median(rough / true - 1) * SPEED_OF_LIGHT)
            )
