"""From exposures of any source to a calibration."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import CalibrationWarning, InputError
from ..core.runner import Runner, single_threaded_blas
from ..frame import Frame
from ..methods import TRAITS, method_named
from ..methods.interface import OrderFit
from ..settings import Settings
from ..sources.comb import survey
from ..sources.comb.modes import estimate_frequencies
from ..sources.comb.source import Comb
from ..sources.interface import Source
from ..sources.rows import NoSource
from .compatibility import matching_rows
from .exposures import Exposure, check_method, checked_exposures, one_source
from .identification import Identification
from .line_table import add_approximate_offsets, line_tables, order_columns
from .provenance import concerns, describe_inputs
from .result import Calibration
from .solutions import Solved, find_solutions


def calibrate(
    frame: Frame | Sequence[Frame],
    source: Source | Sequence[Source | None] | None = None,
    *,
    comb: Comb | Sequence[Comb] | None = None,
    method: str = "joint",
    orders: Iterable[int] | None = None,
    preset: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Calibration:
    """Measure the profiles, the line positions and the wavelength solutions.

    Parameters
    ----------
    frame : `Frame` or list of `Frame`
        An exposure. Several share one set of profiles, and may drift; the solutions are the first's.
        For a lamp with a list, the frame's wavelengths are a hint of any quality, or absent. Other sources
        need them or such a lamp, and otherwise give profiles in pixels only.
    source : `Comb`, `Lamp`, `Etalon` or `Absorption`, or a list of them, optional
        What shone, or what shone in each exposure. The default is the comb in the frame's header.
    comb : `Comb` or list of `Comb`, optional
        Another name for ``source``.
    method : {"joint", "stack", "gaussian"}
        The forward model, the published method, or the conventional baseline. The last two need a comb.
    orders : list of int, optional
        The orders to calibrate. The default is all that show the first exposure's source.
    preset : {"harps"}, optional
        The published constants, in place of scales that follow the lines' width and spacing.
    workers : int, optional
        The number of processes, or of threads where forking is not safe. The result does not depend on it.
    progress : bool
        Whether to show progress bars.
    **options
        Any field of `Settings`, such as ``wavelength_range``, ``known_lines`` and ``exclude`` for a lamp.

    Raises
    ------
    InputError
        If no trustworthy calibration can be made. A bad order is only skipped.
    """
    settings = Settings.from_preset(preset, method=method, **options)
    exposures = checked_exposures(frame, one_source(source, comb), Runner(workers, progress))
    _check_settings(exposures, settings)
    settings = settings.with_default_centre(any(isinstance(each.source, Comb | None) for each in exposures))
    chosen = _chosen(exposures[0].frame, orders)
    identification = Identification(exposures, _approximate(exposures[0].frame, chosen), settings)
    with single_threaded_blas():
        _find_lines(exposures, chosen, settings)
        identification.identify(exposures, final=False)
        fits = _learn_profiles(exposures, identification, settings)
        profiles = {k: fit.profiles for k, fit in fits.items()}
        solved = find_solutions(exposures, profiles, identification.wavelengths, settings)
        solved = replace(solved, notes=(*identification.notes, *solved.notes))
        fits = _revisit(exposures, fits, solved, settings)
    return _result(exposures, chosen, fits, solved, settings)


def estimate_comb(frame: Frame) -> Comb:
    """Estimate a comb's frequencies from its lines and the frame's approximate wavelengths.

    A calibration made with the result takes its absolute scale from that approximate solution, not from
    the comb, and says so.
    """
    labels = [int(label) for label in frame.orders]
    approximate = _approximate(frame, labels)
    if not approximate:
        raise InputError("The comb's frequencies cannot be estimated from a frame without wavelengths.")
    with single_threaded_blas():
        detections = survey.detect(frame, {k: row for row, k in enumerate(labels)}, None, None, Runner())
        return estimate_frequencies({k: found.order for k, found in detections.items()}, approximate)


def _check_settings(exposures: Sequence[Exposure], settings: Settings) -> None:
    n_pixels = exposures[0].frame.shape[1]
    if settings.seams and settings.seams[-1] >= n_pixels:
        raise InputError(f"There can be no seam at {settings.seams[-1]}: a row has {n_pixels} pixels.")
    for each in exposures:
        check_method(each.source, settings)


def _chosen(frame: Frame, orders: Any) -> list[int]:
    wanted: Any = frame.orders if orders is None else [orders] if np.isscalar(orders) else list(orders)
    rows = sorted({frame.row(order) for order in wanted})
    if not rows:
        raise InputError("orders is empty, so there is nothing to calibrate.")
    return [int(frame.orders[row]) for row in rows]


def _approximate(frame: Frame, orders: Sequence[int]) -> dict[int, Array]:
    wavelength = frame.vacuum_wavelength
    return {} if wavelength is None else {order: wavelength.value[frame.row(order)] for order in orders}


def _find_lines(exposures: Sequence[Exposure], chosen: Sequence[int], settings: Settings) -> None:
    first = exposures[0].frame
    for each in exposures:
        rows = matching_rows(each.frame, first.orders.tolist(), first.shape[1], first.meta)
        try:
            each.find_lines({k: rows[k] for k in chosen}, settings.saturation)
        except NoSource:
            # A later exposure may be dark in the chosen orders, but one that is dark in all is a mistake.
            others = {k: row for k, row in rows.items() if k not in chosen}
            if each is exposures[0] or not each.shows_source(others, settings.saturation):
                raise


def _learn_profiles(
    exposures: Sequence[Exposure], identification: Identification, settings: Settings
) -> dict[int, OrderFit]:
    """Learn each order of the first exposure from all the exposures that show it."""
    showing = {k: [each for each in exposures if k in each.detections] for k in _remaining(exposures)}
    orders = {k: [each.detections[k].order for each in members] for k, members in showing.items()}
    fits = method_named(settings.method).learn(orders, settings, exposures[0].runner)
    revised: list[Exposure] = []
    for each in exposures:
        own = {k: fits[k].lines[showing[k].index(each)] for k in _remaining(exposures) if each in showing[k]}
        revised += [each] * each.take_fits(own)
    identification.identify(revised, final=True)
    return {k: fits[k] for k in _remaining(exposures)}


def _revisit(
    exposures: Sequence[Exposure], fits: dict[int, OrderFit], solved: Solved, settings: Settings
) -> dict[int, OrderFit]:
    """Let the method add what it can only measure in the calibrated spectrum."""
    second_pass, pixel = method_named(settings.method).revisit, np.arange(exposures[0].frame.shape[1])
    if second_pass is None or not solved.solutions:
        return fits

    def revisit(k: int) -> OrderFit:
        members = {n: each for n, each in enumerate(exposures) if k in each.fits}
        orders = [each.detections[k].order for each in members.values()]
        drifted = [
            pixel - np.interp(pixel, o.centre, solved.drifts[n, k])
            for n, o in zip(members, orders, strict=True)
        ]
        wavelength = [solved.solutions[k].wavelength(np.clip(at, -1, pixel.size)) for at in drifted]
        fit = second_pass(orders, fits[k], wavelength, settings)
        for each, lines in zip(members.values(), fit.lines, strict=True):
            each.fits[k] = lines
        return fit

    return exposures[0].runner.map(revisit, {k: k for k in _remaining(exposures)}, "Profiles in velocity")


def _result(
    exposures: Sequence[Exposure],
    chosen: Sequence[int],
    fits: dict[int, OrderFit],
    solved: Solved,
    settings: Settings,
) -> Calibration:
    first, fits = exposures[0], {k: fits[k] for k in _remaining(exposures)}
    columns = [
        order_columns(
            k,
            n,
            each.detections[k],
            each.fits[k],
            fit.profiles,
            solved.solutions.get(k),
            solved.seams,
            solved.drifts.get((n, k), 0.0),
        )
        for n, each in enumerate(exposures)
        for k, fit in fits.items()
        if k in each.fits and k in each.detections
    ]
    add_approximate_offsets(columns, _approximate(first.frame, list(fits)))
    lines, missing = line_tables(columns, first.frame.unit)
    notes = [*concerns(exposures, lines, TRAITS[settings.method]), *solved.notes]
    if (centre := fits[min(fits)].centre) not in (None, settings.centre):
        settings = replace(settings, centre=centre)
        notes.append(
            f"The profile's top is too flat to have an Anderson-King centre, so it is the {centre} one."
        )
    if (
        not solved.solutions
        and first.frame.wavelength is None
        and any(isinstance(each.source, Comb) for each in exposures)
    ):
        notes.append(
            "The frame has no approximate wavelengths, so the comb's frequencies were not used, and there "
            "are only profiles in pixels."
        )
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=3)
    notes += solved.remarks
    comb = next((each.source for each in exposures if isinstance(each.source, Comb)), None)
    if comb is not None and comb.estimated:
        notes.append(
            "The comb's frequencies were estimated, so the absolute scale is the approximate solution's."
        )
    return Calibration(
        lines=lines,
        missing_lines=missing,
        profiles={k: fit.profiles for k, fit in fits.items()},
        solutions={k: solved.solutions[k] for k in fits if k in solved.solutions},
        skipped={k: first.runner.skipped[k] for k in chosen if k not in fits},
        seams=solved.seams.pixel,
        seam_widths=solved.seams.width,
        comb=comb,
        settings=settings,
        rows=tuple(first.frame.orders.tolist()),
        n_pixels=first.frame.shape[1],
        velocity_profiles={k: fit.velocity_profiles for k, fit in fits.items() if fit.velocity_profiles},
        notes=tuple(notes),
        meta=describe_inputs(exposures, lines),
        sources=tuple(each.source for each in exposures),
    )


def _remaining(exposures: Sequence[Exposure]) -> list[int]:
    if left := list(exposures[0].detections):
        return left
    raise InputError(f"No order could be calibrated: {list(exposures[0].runner.skipped.values())[-1]}.")
