"""Collecting an order's line positions, from one exposure or from several that drift."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import OrderSkipped
from ..core.robust import clipped_polynomial
from ..profiles.grid import ProfileGrid
from ..sources.records import LineFit, SourceOrder
from .positions import Positions


def coordinate_of(order: SourceOrder) -> Array:
    """Return what varies smoothly with the lines' positions: their wavelengths, or else their index."""
    return order.mode.astype(float) if order.wavelength is None else order.wavelength


def positions_of(
    order: SourceOrder, fit: LineFit, profiles: ProfileGrid, approximate: Array | None = None
) -> Positions:
    """Return the good lines of one exposure."""
    good = fit.good
    return Positions.of(
        fit.centre[good], coordinate_of(order)[good], fit.centre_err[good], profiles, approximate
    )


def combined_positions(
    orders: Sequence[SourceOrder],
    fits: Sequence[LineFit],
    profiles: ProfileGrid,
    approximate: Array | None = None,
) -> tuple[Positions, list[Array]]:
    """Return all exposures' good lines where they would lie in the first, and each line's drift in pixels."""
    first = positions_of(orders[0], fits[0], profiles, approximate)
    drifts: list[Array] = [np.zeros(fit.centre.size) for fit in fits]
    if len(orders) == 1 or orders[0].wavelength is None:
        return first, drifts
    columns = []
    for number, (order, fit) in enumerate(zip(orders, fits, strict=True)):
        if number:
            drifts[number] = _drift(first, order, fit)
        columns.append(np.array([fit.centre - drifts[number], order.wavelength, fit.centre_err])[:, fit.good])
    pixel, wavelength, error = np.hstack(columns)
    # A mode's own error repeats from one exposure to the next, so it must count only once.
    modes, mode = np.unique(wavelength, return_inverse=True)
    weight = np.bincount(mode, error**-2)
    merged = np.bincount(mode, pixel / error**2) / weight
    return Positions.of(merged, modes, weight**-0.5, profiles, approximate), drifts


def _drift(first: Positions, order: SourceOrder, fit: LineFit) -> Array:
    """Fit a straight line to this exposure's positions less those interpolated in the first."""
    shared = fit.good & (fit.centre > first.pixel[0]) & (fit.centre < first.pixel[-1])
    if shared.sum() < 6:
        raise OrderSkipped("the exposures have too few lines in common")
    pixel = fit.centre[shared]
    departure = (coordinate_of(order)[shared] - first.reference(pixel)) / first.reference.deriv()(pixel)
    # The same curve is taken out of both, so that interpolating between lines loses nothing.
    smooth, _ = clipped_polynomial(first.pixel, first.departure, min(7, first.pixel.size // 6), first.error)
    expected = smooth(pixel) + np.interp(pixel, first.pixel, first.departure - smooth(first.pixel))
    line, _ = clipped_polynomial(pixel, expected - departure, 1, fit.centre_err[shared])
    return line(order.centre)
