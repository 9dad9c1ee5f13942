"""Collecting an order's line positions, from one exposure or from several that drift."""

from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.robust import CLIP, clipped_polynomial, excess_scatter
from ..profiles.grid import ProfileGrid
from ..sources.records import LineFit, SourceOrder
from .positions import MIN_LINES, Positions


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
    """Return all exposures' good lines where they would lie in the first, and each line's drift in pixels.

    A later exposure counts only as far as it agrees with the first, so a poor one does no harm.
    """
    first = positions_of(orders[0], fits[0], profiles, approximate)
    drifts: list[Array] = [np.zeros(fit.centre.size) for fit in fits]
    if len(orders) == 1 or orders[0].wavelength is None:
        return first, drifts
    columns = [np.array([fits[0].centre, orders[0].wavelength, fits[0].centre_err])[:, fits[0].good]]
    for number, (order, fit) in enumerate(zip(orders[1:], fits[1:], strict=True), 1):
        drifts[number], error = _drift(first, order, fit)
        columns.append(
            np.array([fit.centre - drifts[number], order.wavelength, error])[:, np.isfinite(error)]
        )
    pixel, wavelength, error = np.hstack(columns)
    # A mode's own error repeats from one exposure to the next, so it must count only once.
    modes, mode = np.unique(wavelength, return_inverse=True)
    weight = np.bincount(mode, error**-2)
    merged = np.bincount(mode, pixel / error**2) / weight
    return Positions.of(merged, modes, weight**-0.5, profiles, approximate), drifts


def _drift(first: Positions, order: SourceOrder, fit: LineFit) -> tuple[Array, Array]:
    """Fit a straight line to this exposure's positions minus those interpolated in the first.

    Returns it at every line, and the error with which each line may join the first's: infinite if it may not.
    """
    shared = np.flatnonzero(fit.good & (fit.centre > first.pixel[0]) & (fit.centre < first.pixel[-1]))
    pixel = fit.centre[shared]
    departure = (coordinate_of(order)[shared] - first.reference(pixel)) / first.reference.deriv()(pixel)
    # The same curve is taken out of both, so that interpolating between lines loses nothing.
    smooth, _ = clipped_polynomial(first.pixel, first.departure, min(7, first.pixel.size // 6), first.error)
    moved = smooth(pixel) + np.interp(pixel, first.pixel, first.departure - smooth(first.pixel)) - departure
    if shared.size < MIN_LINES:
        typical = np.median(moved) if shared.size else 0.0
        return np.full(fit.centre.size, typical), np.full(fit.centre.size, np.inf)
    both = np.hypot(fit.centre_err[shared], np.interp(pixel, first.pixel, first.error))
    line, _ = clipped_polynomial(pixel, moved, 1, both)
    excess = excess_scatter(moved - line(pixel), both)
    error = np.where(fit.good, np.hypot(fit.centre_err, excess), np.inf)
    error[shared[np.abs(moved - line(pixel)) > CLIP * np.hypot(both, excess)]] = np.inf
    return line(order.centre), error
