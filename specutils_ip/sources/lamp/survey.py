"""Detecting and identifying the lamp lines of a whole frame."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import FWHM_PER_SIGMA, SPEED_OF_LIGHT, Array, Integers
from ...core.runner import Runner
from ...frame import Frame
from ..interface import Survey
from ..rows import Detection, search_rows
from ..surface import Surface, has_wavelengths
from .detection import find_peaks_in, first_lines, typical_scales
from .features import Catalogue
from .matching import Matcher
from .mismatch import FITS, check_list, medium_notes, refusal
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
    detections: Mapping[int, Detection], approximate: Mapping[int, Array], lamp: Lamp, runner: Runner
) -> Survey:
    """Look the lines up in the lamp's list, and give them their widths. Without a list they stay unknown."""
    orders = {k: found.order for k, found in detections.items() if has_wavelengths(approximate.get(k))}
    lines, width = lamp.lines, lamp.width
    if not orders or (lines is None and width is None):
        return Survey(dict(detections))
    surface = Surface(approximate, {k: order.group for k, order in orders.items()})
    block = np.repeat(np.arange(len(orders)), [order.centre.size for order in orders.values()])
    speed = SPEED_OF_LIGHT * surface.scale(block, np.concatenate([order.centre for order in orders.values()]))
    columns: dict[str, Any] = {"species": np.full(block.size, "")}
    spread: Array = np.zeros(block.size)
    velocity, notes = 0.0, tuple[str, ...]()
    if lines is not None:
        listed = Catalogue.of(lines)
        vouched, matcher = check_list(listed), Matcher(orders, surface, listed)
        search = matcher.search()
        if search.evidence < FITS or not (pairs := matcher.refine(search.sure)).size:
            raise refusal(orders, approximate, listed)
        columns, spread = _identities(matcher, pairs, listed)
        velocity = -float(np.median(matcher.shift[pairs] * speed[matcher.line[pairs]]))
        notes = () if vouched else medium_notes(velocity, float(np.median(np.abs(speed))))
    fwhm, known = intrinsic_widths(columns["species"], width), columns["species"] != ""
    if known.any():
        fwhm[~known] = np.median(fwhm[known])
    columns["width"] = np.sqrt((fwhm / FWHM_PER_SIGMA / speed) ** 2 + spread)

    found = dict(detections)
    for index, (k, order) in enumerate(orders.items()):
        own = {name: column[block == index] for name, column in columns.items()}
        found[k] = replace(found[k], order=replace(order, **own))
    return Survey(found, velocity, notes=notes)


def _identities(matcher: Matcher, pairs: Integers, listed: Catalogue) -> tuple[dict[str, Any], Array]:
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
    }, column(feature.spread, 0.0)
