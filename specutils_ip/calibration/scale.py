"""From the fitted lines of all exposures to the wavelength scale of the first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.arrays import Array, frozen
from ..core.errors import OrderSkipped
from ..dispersion.combine import combined_positions, positions_of
from ..dispersion.positions import Positions
from ..dispersion.seams import Seams, find_seams
from ..dispersion.solution import Solution, error_nodes, table_nodes
from ..methods import method_named
from ..profiles.grid import ProfileGrid
from ..settings import Settings
from ..sources.etalon.source import Etalon
from ..sources.surface import has_wavelengths
from .cavities import etalon_notes, unanchored_remarks
from .exposures import Exposure
from .sharing import Sharing, has_scale, kind_of

#: An order that hardly has a line of its own is kept if the others fix its solution to this share of a FWHM.
_BORROWED = 0.1


@dataclass(frozen=True, eq=False)
class Scale:
    """The solutions and their seams.

    ``drifts`` holds, by exposure and order, how many pixels each line has moved since the first exposure.
    ``notes`` deserve a warning, and ``remarks`` only a place in the calibration's notes.
    """

    solutions: dict[int, Solution]
    seams: Seams
    drifts: dict[tuple[int, int], Array] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def find_scale(
    exposures: Sequence[Exposure],
    profiles: Mapping[int, ProfileGrid],
    approximate: Mapping[int, Array],
    settings: Settings,
) -> Scale:
    """Fit the solutions. Orders that get none go to the first exposure's ``skipped``.

    Where there is a comb, it alone gives an order's solution. Lamps and etalons are fitted by all orders
    together, and their exposures are told what that fit found.
    """
    first, kinds = exposures[0], [kind_of(each) for each in exposures]
    scale, failed = _comb_scale(exposures, profiles, approximate, settings)
    etalons = [each for each in exposures if isinstance(each.source, Etalon)]
    seams = None if settings.seams is None and not scale.drifts else scale.seams
    if seams is None and etalons:
        seams = _train_seams(etalons[0], profiles)
    lamps = [each for each, kind in zip(exposures, kinds, strict=True) if kind == "lamp" and has_scale(each)]
    shared = lamps or etalons or (scale.solutions and kinds[0] != "comb")
    if shared and any(has_wavelengths(approximate.get(k)) for k in profiles):
        scale = _with_others(scale, Sharing(exposures, profiles, approximate, seams), profiles, failed)
    else:
        scale = replace(scale, seams=seams or scale.seams)
        if kinds[0] == "comb":
            first.runner.skipped.update(failed)
    remarks = []
    if scale.solutions and not has_scale(first):
        remarks.append(
            "The first exposure's lamp has no list, so its drift is not known: the solutions are those "
            "of the first exposure that has wavelengths."
        )
    for etalon in (each.source for each in etalons[:1] if isinstance(each.source, Etalon)):
        stored = etalon.cavity is not None and etalon.cavity.anchored
        remarks += unanchored_remarks(
            etalon, stored or not scale.solutions, stored or len(etalons) < len(kinds)
        )
    return replace(scale, notes=tuple(etalon_notes(etalons)), remarks=tuple(remarks))


def _comb_scale(
    exposures: Sequence[Exposure],
    profiles: Mapping[int, ProfileGrid],
    approximate: Mapping[int, Array],
    settings: Settings,
) -> tuple[Scale, dict[int, str]]:
    """Return the scale of the first comb exposure that shows each order, and why some orders have none."""
    runner, n_pixels = replace(exposures[0].runner, skipped={}), exposures[0].frame.shape[1]
    given = None if settings.seams is None else Seams.sharp(settings.seams)
    combs = {
        k: [n for n, each in enumerate(exposures) if k in each.fits and kind_of(each) == "comb"]
        for k in profiles
    }

    def combine(k: int) -> tuple[Positions, list[Array]]:
        while True:
            members = [exposures[n] for n in combs[k]]
            orders, fits = [each.detections[k].order for each in members], [each.fits[k] for each in members]
            try:
                return combined_positions(orders, fits, profiles[k], approximate.get(k))
            except OrderSkipped as reason:
                if len(members) == 1:
                    raise
                # A later exposure that is of no use here must not cost the order.
                poorest = min(combs[k][1:], key=lambda n: exposures[n].fits[k].good.sum())
                exposures[poorest].runner.skipped[k] = str(reason)
                combs[k].remove(poorest)
                del exposures[poorest].fits[k]

    positions = runner.map(combine, {k: k for k in profiles if combs[k]}, "Wavelength solution")
    if not positions:
        return Scale({}, given or Seams.sharp(())), runner.skipped
    lines = {k: each for k, (each, _) in positions.items()}
    drifts = {
        (n, k): drift for k, (_, each) in positions.items() for n, drift in zip(combs[k], each, strict=True)
    }
    seams = find_seams(list(lines.values()), n_pixels) if given is None else given
    solutions = (
        method_named(settings.method).solve(lines, seams, n_pixels, settings, runner) if approximate else {}
    )
    return Scale(solutions, seams, drifts), runner.skipped


def _train_seams(exposure: Exposure, profiles: Mapping[int, ProfileGrid]) -> Seams:
    def positions(k: int) -> Positions:
        return positions_of(exposure.detections[k].order, exposure.fits[k], profiles[k])

    found = replace(exposure.runner, skipped={}).map(
        positions, {k: k for k in exposure.fits}, "Locating seams"
    )
    return find_seams(list(found.values()), exposure.frame.shape[1]) if found else Seams.sharp(())


def _with_others(
    combs: Scale, sharing: Sharing, profiles: Mapping[int, ProfileGrid], failed: Mapping[int, str]
) -> Scale:
    """Take the solutions that the combs lack, and the exposures' drifts, from the fit that all share."""
    fit, exposures, labels = sharing.fit, sharing.exposures, sharing.surface.labels
    if fit is None:
        exposures[0].runner.skipped.update(dict.fromkeys(profiles, "no identified line could be measured"))
        return combs
    n_pixels = sharing.surface.n_pixels
    leading = {k: n for n, k in sorted(combs.drifts, reverse=True) if k in combs.solutions}

    def solve(k: int) -> Solution:
        if k not in labels:
            raise OrderSkipped(failed.get(k, "it has no approximate wavelengths"))
        block = labels.index(k)
        if k in leading:
            return _moved(combs.solutions[k], *fit.drift(leading[k], block, error_nodes(n_pixels)))
        solution, own = sharing.solution(k), np.count_nonzero(fit.result.kept & (fit.lines.block == block))
        if own < 3 and np.median(solution.error) > _BORROWED * profiles[k].at(n_pixels / 2).fwhm:
            raise OrderSkipped(failed.get(k, "too few of its lines could be identified"))
        return solution

    solutions = exposures[0].runner.map(solve, {k: k for k in profiles}, "Wavelength solution")
    drifts = {}
    for n, each in enumerate(exposures):
        for k in solutions.keys() & each.detections.keys():
            own = combs.drifts.get((n, k)) if k in leading else None
            plane, _ = fit.drift(
                n if own is None else leading[k], labels.index(k), each.detections[k].order.centre
            )
            drifts[n, k] = plane if own is None else plane + own
    sharing.report_back(solutions)
    return Scale(solutions, fit.seams, drifts)


def _moved(solution: Solution, drift: Array, error: Array) -> Solution:
    """Return the solution for lines that lie ``drift`` pixels earlier. The seams stay in place."""
    if not drift.any():
        return solution
    coarse, nodes = error_nodes(solution.n_pixels), table_nodes(solution.n_pixels)
    change = np.interp(nodes, coarse, drift * solution.dispersion(coarse + drift / 2))
    return replace(solution, table=frozen(solution.table + change), error=np.hypot(solution.error, error))
