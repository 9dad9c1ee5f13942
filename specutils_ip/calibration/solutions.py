"""From the fitted lines of all exposures to the wavelength solutions of the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..core.errors import OrderSkipped
from ..core.hierarchy import Terms
from ..core.robust import CLIP
from ..dispersion.drift import Drift
from ..dispersion.lines import Lines
from ..dispersion.periodic import MIN_LINES, PeriodicLines, periodic_seams
from ..dispersion.seams import Seams
from ..dispersion.search import fit_solution
from ..dispersion.shared import Problem, SharedFit
from ..dispersion.solution import Solution, error_nodes
from ..methods import method_named
from ..profiles.grid import ProfileGrid
from ..settings import Settings
from ..sources.records import Flag
from ..sources.surface import Surface, has_wavelengths
from ..sources.wavelengths import Wavelengths, wavelengths_of
from .exposures import Exposure

#: An order that hardly has a line of its own is kept if the others fix its solution to this many FWHM.
_BORROWED = 0.1
#: Without an anchor, the fit is tied to so many points of each order's approximate solution. Their error, in
#: pixels, is at least this, and is otherwise learned.
_TIES, _TIE_ERROR = 12, 0.02
_UNIDENTIFIED = "too few of its lines could be identified"


@dataclass(frozen=True, eq=False)
class Solved:
    """The solutions and their seams.

    ``drifts`` holds, by exposure and order, how many pixels each line has moved since the first exposure.
    ``notes`` deserve a warning, and ``remarks`` only a place in the calibration's notes.
    """

    solutions: dict[int, Solution]
    seams: Seams
    drifts: dict[tuple[int, int], Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def find_solutions(
    exposures: Sequence[Exposure],
    profiles: Mapping[int, ProfileGrid],
    approximate: Mapping[int, Array],
    settings: Settings,
) -> Solved:
    """Fit the solutions, and tell the exposures what that found of their lines and their sources.

    Orders that get no solution go to the first exposure's ``skipped``.
    """
    kinds = [each.kind for each in exposures]
    models = {
        kind: wavelengths_of(kind, [each for each in exposures if each.kind == kind])
        for kind in dict.fromkeys(kinds)
    }
    seams = None if settings.seams is None else Seams.sharp(settings.seams)
    solved = None
    if any(has_wavelengths(approximate.get(k)) for k in profiles):
        solved = _Joined(exposures, [models[kind] for kind in kinds], profiles, approximate).solve(
            seams, settings
        )
    solved = solved or Solved({}, _periodic_seams(exposures, profiles) if seams is None else seams)
    remarks = []
    if solved.solutions and not _has_wavelengths(exposures[0]):
        remarks.append(
            "The first exposure's lamp has no list, so its drift is not known: the solutions are those "
            "of the first exposure that has wavelengths."
        )
    for model in models.values():
        remarks += model.remarks(solved=bool(solved.solutions), alone=len(models) == 1)
    notes = tuple(note for model in models.values() for note in model.notes())
    return replace(solved, notes=notes, remarks=tuple(remarks))


def _has_wavelengths(exposure: Exposure) -> bool:
    return any(found.order.wavelength is not None for found in exposure.detections.values())


def _periodic_seams(exposures: Sequence[Exposure], profiles: Mapping[int, ProfileGrid]) -> Seams:
    """Evenly spaced lines show the seams even without wavelengths."""
    orders = {
        k: PeriodicLines(order, fit, profiles[k])
        for each in reversed(exposures)
        for k, fit in each.fits.items()
        if k in each.detections
        and (order := each.detections[k].order).source_model.periodic
        and fit.good.sum() >= MIN_LINES
    }
    return periodic_seams(list(orders.values())) if orders else Seams.sharp(())


class _Joined:
    """The lines of all exposures in one fit. ``models`` has each exposure's, and like sources share one."""

    def __init__(
        self,
        exposures: Sequence[Exposure],
        models: Sequence[Wavelengths],
        profiles: Mapping[int, ProfileGrid],
        approximate: Mapping[int, Array],
    ) -> None:
        self.exposures, self.models, self.profiles = exposures, models, profiles
        first = {k: found.order for k, found in exposures[0].detections.items() if k in profiles}
        found = {k for each in exposures for k in each.survey.wavelengths}
        # Once a lamp is solved, a hint counts only where it has led to lines.
        shown = {
            k for each in exposures for k, one in each.detections.items() if one.order.wavelength is not None
        }
        slices = {
            k: order.group
            for k, order in first.items()
            if has_wavelengths(approximate.get(k)) and (k in found | shown or not found)
        }
        self.surface = Surface(approximate, slices, fitted=bool(found))
        self._rows = np.array([first[k].position for k in slices])
        self.anchors = [n for n, each in enumerate(exposures) if models[n].anchors and _has_wavelengths(each)]

    def solve(self, seams: Seams | None, settings: Settings) -> Solved | None:
        """Return the solutions, or None if no source has wavelengths."""
        runner, labels = self.exposures[0].runner, self.surface.labels
        for model in dict.fromkeys(self.models):
            model.prepare(self.surface, (lambda: self._anchored.wavelength) if self._has_anchor else None)
        members = [n for n, each in enumerate(self.exposures) if _has_wavelengths(each)]
        if not members:
            return None
        if (problem := self._problem(members)) is None:
            runner.skipped.update(dict.fromkeys(self.profiles, "no identified line could be measured"))
            return None
        fit = fit_solution(problem, seams)
        # This is too little work for each order to gain from threads.
        solutions = replace(runner, workers=1).map(
            lambda k: self._solution(fit, k, settings), {k: k for k in self.profiles}, "Wavelength solution"
        )
        drifts = {
            (n, k): fit.drift(n, labels.index(k), each.detections[k].order.centre)
            for n, each in enumerate(self.exposures)
            for k in solutions.keys() & each.detections.keys()
        }
        for model in dict.fromkeys(self.models):
            model.adopt(lambda terms: fit.evaluate(terms, np.zeros(len(terms[0].design), int)), self.profiles)
        self._report_back(fit, solutions)
        return Solved(solutions, fit.seams, drifts)

    @cached_property
    def _has_anchor(self) -> bool:
        return any(self._lines(n) for n in self.anchors)

    @cached_property
    def _anchored(self) -> SharedFit:
        problem = self._problem(self.anchors)
        assert problem is not None
        return fit_solution(problem, Seams.sharp(()), np.inf)

    def _problem(self, members: list[int]) -> Problem | None:
        if not (parts := [part for n in members for part in self._lines(n)]):
            return None
        floating, surface = [n for n in members if self.models[n].floating], self.surface
        if floating and not self._has_anchor:
            parts.append(self._ties(members[0]))
        lines, nuisance = Lines.joined(parts), list[Terms]()
        for model in dict.fromkeys(self.models[n] for n in members):
            own = np.isin(lines.exposure, [n for n in members if self.models[n] is model]) & (
                lines.index >= 0
            )
            terms = model.terms(lines.wavelength, lines.species, surface.scale(lines.block, lines.pixel))
            nuisance += [replace(each, design=each.design * own[:, None]) for each in terms]
        # Nothing but a floating source's own terms connects its exposures with the anchor's.
        hidden = max(floating[0], self.anchors[0]) if floating and self.anchors else None
        drifts = {
            n: Drift(n, surface, self._rows, hidden=n == hidden, repeated=self.models[n] in self.models[:n])
            for n in members[1:]
        }
        return Problem(surface, lines, [self.profiles[k] for k in surface.labels], drifts, nuisance)

    def _ties(self, exposure: int) -> Lines:
        """Return points of the approximate solution, without any order that is far from the others."""
        block, pixel = self.surface.grid(_TIES)
        wavelength = self.surface.reference(block, pixel)
        apart = np.abs(
            self.surface.correction(block, pixel, self.surface.reference(block, pixel, related=True))
        )
        kept = apart <= max(2 * CLIP * np.median(apart), 1.0)
        return Lines(pixel[kept], _TIE_ERROR, wavelength[kept], block[kept], exposure)

    def _lines(self, n: int) -> list[Lines]:
        exposure, parts = self.exposures[n], []
        same = [each.source for each in self.exposures].index(exposure.source)
        for block, k in enumerate(self.surface.labels):
            if k not in exposure.fits or k not in exposure.detections:
                continue
            order, fit = exposure.detections[k].order, exposure.fits[k]
            wavelength = np.nan * fit.centre if order.wavelength is None else order.wavelength
            if not (used := np.flatnonzero(fit.good & np.isfinite(wavelength + fit.centre))).size:
                continue
            # A periodic source's errors belong to its place on the detector, and a listed line's to the line.
            place = f"{k if order.source_model.periodic else ''} "
            lines = Lines(
                pixel=fit.centre[used],
                error=fit.centre_err[used],
                wavelength=wavelength[used],
                block=block,
                exposure=n,
                index=used,
                wavelength_err=0.0 if order.wavelength_err is None else order.wavelength_err[used],
                species="" if order.species is None else order.species[used],
                population=np.char.add(f"{n} {place}", self.models[n].populations(order, fit)[used]),
                identity=np.char.add(f"{same} {place}", order.mode[used].astype(str)),
                periodic=order.source_model.periodic,
            )
            parts.append(lines)
        return parts

    def _solution(self, fit: SharedFit, k: int, settings: Settings) -> Solution:
        """Return an order's solution, with the error of whatever stood in for an anchor."""
        if k not in self.surface.labels:
            solving = any(each.survey.wavelengths for each in self.exposures)
            raise OrderSkipped(_UNIDENTIFIED if solving else "it has no approximate wavelengths")
        block, lines = self.surface.labels.index(k), fit.lines
        solution = method_named(settings.method).solve(fit, block, settings)
        pixel = error_nodes(solution.n_pixels)
        wavelength = solution.wavelength(pixel)
        models = {self.models[n] for n in np.unique(lines.exposure)}
        further = [
            each.further_error(pixel, wavelength, solution.dispersion(pixel))
            for each in models
            if len(models) == 1
        ]
        if (ties := lines.index < 0).any():
            further.append(np.full(pixel.size, np.median(fit.result.excess[ties])))
        solution = replace(solution, error=np.linalg.norm([solution.error, *further], axis=0))
        own = np.count_nonzero(fit.result.kept & (lines.block == block))
        if own < 3 and np.median(solution.error) > _BORROWED * fit.problem.fwhm:
            raise OrderSkipped(_UNIDENTIFIED)
        return solution

    def _report_back(self, fit: SharedFit, solutions: Mapping[int, Solution]) -> None:
        """Tell exposures whose wavelengths are uncertain of their outliers and their scatter."""
        lines, result = fit.lines, fit.result
        beyond = result.excess
        if fit.problem.nuisance:
            # A floating source has taken its terms into its wavelengths. Any other's stay in its residuals.
            shift = fit.model.value(fit.model.design_of(fit.problem.nuisance), lines.block)
            beyond = np.hypot(
                beyond, shift * ~np.array([model.floating for model in self.models])[lines.exposure]
            )
        for n, block in np.unique(np.column_stack([lines.exposure, lines.block])[lines.index >= 0], axis=0):
            exposure, k = self.exposures[n], self.surface.labels[block]
            if k not in solutions or not self.models[n].uncertain:
                continue
            rows = (lines.exposure == n) & (lines.block == block) & (lines.index >= 0)
            found, measured = exposure.detections[k], exposure.fits[k]
            flag, extra = measured.flag.copy(), np.full(measured.flag.size, np.median(beyond[rows]))
            flag[lines.index[rows & ~result.kept]], extra[lines.index[rows]] = Flag.OUTLIER, beyond[rows]
            extra = np.sqrt(np.maximum(extra**2 - solutions[k].excess ** 2, 0))
            listed = 0.0 if found.order.wavelength_err is None else found.order.wavelength_err
            error = np.hypot(listed, extra * solutions[k].dispersion(found.order.centre))
            exposure.fits[k] = replace(measured, flag=flag)
            exposure.survey.detections[k] = replace(found, order=replace(found.order, wavelength_err=error))
