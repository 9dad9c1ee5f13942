"""Detecting and identifying the lamp lines of a whole frame."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, SPEED_OF_LIGHT, Array, Integers
from ...core.errors import InputError
from ...core.runner import Runner
from ...frame import Frame
from ...settings import Settings
from ..interface import Calibrated, Survey, Unsolved
from ..records import Flag, SourceOrder
from ..rows import Detection, search_rows
from ..surface import Surface, has_wavelengths
from .clues import check_known, excluded_rows, known_peaks, range_limits
from .detection import find_peaks_in, first_lines, typical_scales
from .features import Catalogue
from .following import follow
from .matching import Matcher
from .mismatch import check_list, hint_offset, jump_refusal, refusal
from .mosaic import measured_gaps
from .solving import FrameSolver
from .source import Lamp
from .species import intrinsic_widths


def detect(
    frame: Frame, rows: Mapping[int, int], lamp: Lamp, saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Find the clear lines in the given row of each order, or refuse a frame that shows none."""
    peaks = search_rows(find_peaks_in, lamp.kind, frame, rows, saturation, runner)
    fwhm, swollen = typical_scales(peaks.values())
    level = saturation or swollen
    return runner.map(lambda own: first_lines(own, peaks.values(), fwhm, level), peaks, "Finding lines")


def identify(
    detections: Mapping[int, Detection],
    approximate: Mapping[int, Array],
    lamp: Lamp,
    runner: Runner,
    settings: Settings | None = None,
) -> Survey:
    """Find the solution and each line's place in the list, and give the lines their widths.

    The approximate wavelengths are only a hint. Without a list, they serve for the widths alone.
    """
    orders, settings = {k: found.order for k, found in detections.items()}, settings or Settings()
    hints = {k: approximate[k] for k in orders if has_wavelengths(approximate.get(k))}
    if (lines := lamp.lines) is None:
        if not hints or lamp.width is None:
            return Survey(dict(detections))
        surface = Surface(hints, {k: orders[k].group for k in hints})
        return Survey(_with_widths(detections, surface, lamp, {}))

    listed = Catalogue.of(lines)
    known = known_peaks(settings.known_lines or (), orders, listed)
    excluded = excluded_rows(settings.exclude or (), listed)
    # After a fit has revised the lines, those that were identified before need no new search.
    matches = {
        k: (order.centre[order.mode >= 0], order.wavelength[order.mode >= 0])
        for k, order in orders.items()
        if order.wavelength is not None and (order.mode >= 0).any()
    }
    survey = Survey({}, wavelengths={k: np.asarray(orders[k].solution) for k in matches})
    if not matches:
        # One shift for all rows is quick to try, and a few lines can show nothing more.
        followed = follow(orders, listed, hints) if isinstance(approximate, Calibrated) else None
        survey, matches = followed or _search(orders, listed, hints, known, settings)
    found = survey.wavelengths
    surface = Surface(found, {k: orders[k].group for k in found}, fitted=True)
    matcher = Matcher(orders, found, surface, listed)
    named = {
        k: (orders[k].centre[list(own)], listed.wavelength[list(own.values())]) for k, own in known.items()
    }
    sure = matcher.refine(matcher.pairs_of(matches), matcher.pairs_of(named))
    columns = _identities(matcher, sure, listed)
    flag = np.concatenate([orders[k].flag for k in found])
    if (own := flag[columns["mode"] >= 0]).size and np.all(own == Flag.SATURATED):
        raise InputError(
            "Every listed line seems saturated, because the brightest lines are wider than the others. If "
            "they are not, as among street lamps in the sky, calibrate with the detector's true saturation."
        )
    columns["flag"] = np.where(np.isin(columns["mode"], excluded), Flag.EXCLUDED, flag)
    detections = {
        k: replace(each, order=replace(each.order, solution=found.get(k))) for k, each in detections.items()
    }
    return replace(survey, detections=_with_widths(detections, surface, lamp, columns))


def _search(
    orders: Mapping[int, SourceOrder],
    listed: Catalogue,
    hints: Mapping[int, Array],
    known: Mapping[int, Mapping[int, int]],
    settings: Settings,
) -> tuple[Survey, dict[int, tuple[Array, Array]]]:
    """Solve the frame, or refuse. Returns all but the detections, and the sure pixels and wavelengths."""
    vouched = check_list(listed)
    limits = range_limits(settings.wavelength_range)
    search = partial(FrameSolver, listed=listed, hints=hints, known=known, limits=limits)
    gaps = measured_gaps(search, orders, hints, settings.seams or ())
    solver = search(orders, known={}, gaps=gaps)
    if known:
        check_known(known, solver)
        solver = search(orders, gaps=gaps)
    if not solver.solved:
        raise Unsolved(refusal(solver, hints, bool(known)))
    if jumps := solver.check_ends(may_jump=settings.seams != ()):
        raise Unsolved(jump_refusal(jumps))
    odds = {
        "log_odds_over_chance": max(each.over_chance for each in solver.solved.values()),
        "log_odds_over_rival": min(each.over_rival for each in solver.solved.values()),
    }
    survey = Survey({}, *hint_offset(hints, solver, vouched), solver.wavelengths(), odds)
    return survey, {k: (each.pixel, each.wavelength) for k, each in solver.solved.items()}


def _with_widths(
    detections: Mapping[int, Detection], surface: Surface, lamp: Lamp, columns: dict[str, Any]
) -> dict[int, Detection]:
    """Give the lines of the surface's orders their columns, and the widths of their species in pixels."""
    centres = [detections[k].order.centre for k in surface.labels]
    block = np.repeat(np.arange(len(centres)), [each.size for each in centres])
    speed = SPEED_OF_LIGHT * surface.scale(block, np.concatenate(centres))
    species = columns.setdefault("species", np.full(block.size, ""))
    fwhm, named = intrinsic_widths(species, lamp.width), species != ""
    if named.any():
        fwhm[~named] = np.median(fwhm[named])
    columns["width"] = np.sqrt((fwhm / FWHM_PER_SIGMA / speed) ** 2 + columns.pop("spread", 0.0))
    found = dict(detections)
    for index, k in enumerate(surface.labels):
        own = {name: column[block == index] for name, column in columns.items()}
        found[k] = replace(found[k], order=replace(found[k].order, **own))
    return found


def _identities(matcher: Matcher, pairs: Integers, listed: Catalogue) -> dict[str, Any]:
    """Return what the sure pairs say of every line, and the variance of the listed lines that make it up."""
    feature = matcher.feature

    def column(values: Any, unknown: Any) -> Any:
        every = np.full(matcher.pixel.size, unknown, values.dtype)
        every[matcher.line[pairs]] = values[pairs]
        return every

    return {
        "mode": column(feature.row, -1),
        "wavelength": column(feature.wavelength, np.nan),
        "wavelength_err": column(feature.error, np.nan),
        "species": column(listed.species[feature.row], ""),
        "odds": matcher.odds,
        "spread": column(feature.spread, 0.0),
    }
