"""One row of a frame made ready for finding lines, and the search of all rows."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..core.arrays import Array, Booleans
from ..core.errors import InputError, OrderSkipped
from ..core.runner import Runner
from ..frame import Frame
from .first_guess import GaussianGuess, fit_gaussians
from .records import LineFit, SourceOrder

Found = TypeVar("Found")
_MIN_PIXELS, _TIES = 48, 4


class NotFound(OrderSkipped):
    """A row does not show the source. The message says what it shows instead."""


class NoSource(InputError):
    """None of the rows that were searched shows the source."""


@dataclass(frozen=True, eq=False)
class Detection:
    """The lines of one row, and their Gaussians."""

    order: SourceOrder
    gaussian: GaussianGuess

    @classmethod
    def of(cls, order: SourceOrder) -> "Detection":
        """Fit Gaussians to the lines. Chunks of absorption have none, nor have lines yet to be revised."""
        if order.absorbed or (order.source_model.hidden_lines and order.centre_err is None):
            return cls(order, GaussianGuess(*np.full((5, order.centre.size), np.nan)))
        return cls(order, fit_gaussians(order.flux, order.variance, order.centre, order.fwhm))


def revising(fit: LineFit, order: SourceOrder) -> LineFit:
    """Return a fit that replaces the detected lines with those of ``order``, as it has measured them."""
    centre = np.where(np.isfinite(fit.centre), fit.centre, order.centre)
    measured = replace(order, centre=centre, centre_err=fit.centre_err, area=fit.flux, flag=fit.flag)
    return replace(fit, revised=Detection.of(measured))


@dataclass(frozen=True, eq=False)
class Row:
    """The flux and its stated noise, divided by the blaze and bridged across bad pixels."""

    flux: Array
    noise: Array
    blaze: Array
    bad: Booleans
    saturated: Booleans
    position: float
    group: int

    @classmethod
    def of(cls, frame: Frame, row: int, saturation: float) -> "Row":
        """Take one row of a frame."""
        bad = _bad_pixels(frame, row)
        blaze = np.ones(bad.size) if frame.blaze is None else bridge(frame.blaze[row], bad)
        flux, noise = (bridge(values[row], bad) / blaze for values in (frame.flux, frame.uncertainty))
        saturated = (frame.flux[row] >= saturation) & ~frame.mask[row]
        return cls(flux, noise, blaze, bad, saturated, float(row), int(frame.slices[row]))


def search_rows(
    find: Callable[[Row], Found],
    kind: str,
    frame: Frame,
    rows: Mapping[int, int],
    saturation: float | None,
    runner: Runner,
) -> dict[int, Found]:
    """Apply ``find`` to the given row of each order, or refuse a frame in which it finds nothing."""
    level = saturation or _clipped_level(frame)

    def search(row: int) -> Found:
        try:
            return find(Row.of(frame, row, level))
        except NotFound as reason:
            raise OrderSkipped(f"no {kind}: {reason}") from None

    if detections := runner.map(search, rows, "Finding lines", pure=True):
        return detections
    name = frame.meta.get("name", "the frame")
    # The other sources' noise is learned, so their flux may be on any scale.
    if kind in ("comb", "etalon") and frame.poisson_noise and _quieter_than_photons(frame):
        raise NoSource(
            f"The flux of {name} is far less noisy than electrons are, so it is not in electrons: "
            "give an uncertainty."
        )
    reason = Counter(runner.skipped[order] for order in rows).most_common(1)[0][0]
    raise NoSource(f"No {kind} was found in {name}: {reason.removeprefix(f'no {kind}: ')}.")


def touches(marked: Booleans, centre: Array, reach: float) -> Booleans:
    """Return whether a marked pixel lies within ``reach`` of each centre."""
    pixel = np.flatnonzero(marked)
    return np.searchsorted(pixel, centre + reach) > np.searchsorted(pixel, centre - reach)


def _clipped_level(frame: Frame) -> float:
    """Return the level at which the flux was clipped, or infinity if there is no sign of that."""
    flux = frame.flux[~frame.mask]
    top = flux.max(initial=0.0)
    ties = np.count_nonzero(flux == top)
    # Independent pixels do not tie for the highest value. Those of a frame without noise tie for others too.
    if top <= 0 or ties < _TIES or np.count_nonzero(flux == flux[flux < top].max(initial=0.0)) >= ties:
        return np.inf
    return top


def _bad_pixels(frame: Frame, row: int) -> Booleans:
    bad = frame.mask[row].copy()
    if np.count_nonzero(~bad) < _MIN_PIXELS:
        raise NotFound("nearly every pixel is masked")
    flux, noise = frame.flux[row], frame.uncertainty[row]
    # Rows of unequal length are often padded with zeros, whose lack of noise would spoil its estimate.
    if (lit := np.flatnonzero(~bad & (flux != 0))).size:
        bad[: lit[0]] = bad[lit[-1] + 1 :] = True
    # Many scattered negative pixels show the noise, whatever was stated.
    negative = flux[~bad & (flux < 0)]
    if np.unique(negative).size > 0.005 * flux.size:
        noise = np.maximum(noise, -1.4826 * np.median(negative))
    bad |= flux < -6 * noise
    # Zero or less stands for "no data" wherever the row is too bright for noise to reach it.
    positive = ~bad & (flux > 0)
    if positive.any() and np.percentile(flux[positive] / noise[positive], 20) > 5:
        bad |= flux <= 0
    if np.count_nonzero(~bad) < _MIN_PIXELS:
        raise NotFound("nearly every pixel is zero or negative")
    return bad


def bridge(values: Array, bad: Booleans) -> Array:
    """Return the values with straight lines across the bad pixels."""
    if not bad.any():
        return values
    pixel = np.arange(values.size)
    return np.interp(pixel, pixel[~bad], values[~bad])


def _quieter_than_photons(frame: Frame) -> bool:
    # Second differences hold the lines as well as the noise, so they can only overstate it.
    roughness = np.abs(np.diff(np.where(frame.mask, np.nan, frame.flux), 2)) / frame.uncertainty[:, 1:-1]
    varying = roughness[roughness > 0]
    return varying.size > 0.5 * roughness.size and bool(np.median(varying) < 0.3)
