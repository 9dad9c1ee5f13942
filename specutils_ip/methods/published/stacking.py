"""Normalised lines laid on top of each other: the samples that a profile is fitted to."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import Array, Booleans
from ...profiles.grid import ProfileGrid, SplineRows
from ...settings import Settings
from ...sources.records import Flag
from .cells import Cells
from .isolated import CellFit
from .segments import Segments


def usable_lines(cells: Sequence[Cells], fits: Sequence[CellFit], settings: Settings) -> list[Booleans]:
    """Return each exposure's good lines, less those across a known seam, whose pixels are uneven."""
    seams = np.array(settings.seams or ())
    return [
        (fit.flag == Flag.OK) & np.all(np.abs(each.order.centre[:, None] - seams) > each.order.fwhm, axis=1)
        for each, fit in zip(cells, fits, strict=True)
    ]


def stack_lines(
    cells: Sequence[Cells],
    fits: Sequence[CellFit],
    segments: Segments,
    settings: Settings,
    profiles: ProfileGrid | None = None,
) -> list[tuple[Array, Array, Array]]:
    """Return each segment's offsets, values and variances.

    With the last round's ``profiles``, their change along the order is taken out of each segment. It would
    pass for noise, or for shape where the lines' pixel phases drift slowly.
    """
    parts = []
    for each, fit, good in zip(cells, fits, usable_lines(cells, fits, settings), strict=True):
        # Chosen about the first guess, so that every round has the same pixels and comparable likelihoods.
        near = np.abs(each.x) <= segments.offset[-1] + each.pixel_size[:, None] / 2
        taken = good[:, None] & near & np.isfinite(each.variance)
        line = np.nonzero(taken)[0]
        offset, value = each.x[taken] - fit.shift[line], each.signal[taken] / fit.area[line]
        variance = (each.variance + each.background_variance)[taken] / fit.area[line] ** 2
        parts.append((offset, value, variance, each.order.centre[line]))
    offset, value, variance, place = (np.concatenate(column) for column in zip(*parts, strict=True))
    members = (place >= segments.start[:, None]) & (place < segments.stop[:, None])
    if profiles is not None and profiles.pixel.size > 1:
        change = profiles.mix(np.gradient(profiles.value, profiles.pixel, axis=0), segments.pixel)
        owner = members.argmax(axis=0)
        value -= SplineRows.through(profiles.offset, change)(offset, owner)[0] * (
            place - segments.pixel[owner]
        )
    return [(offset[each], value[each], variance[each]) for each in members]
