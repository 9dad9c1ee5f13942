"""The pixels behind a calibration: one stack of lines, and one line fitted with each kind of profile."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy.optimize import least_squares

from ...calibration import Calibration
from ...calibration.choice import source_of
from ...core.arrays import FWHM_PER_SIGMA, Array, Integers
from ...core.errors import InputError
from ...core.runner import Runner
from ...frame import Frame
from ...profiles.grid import SplineRows
from ...sources.records import Flag, LineFit, SourceOrder
from .columns import covered

_LINES_PER_STACK = 20
_REACH = 2.5  # FWHM


def stack_samples(calibration: Calibration, frame: Frame, order: int, pixel: float | None = None) -> QTable:
    """Return the stack of good lines around one place, ready for `~specutils_ip.fit_profile`.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
        Its profiles give the lines' centres and fluxes, and its method the background.
    frame : `~specutils_ip.Frame`
        An exposure of any source. Of a lamp's lines, only the brightest quarter are taken.
    order : int
        The order.
    pixel : float, optional
        The place. The default is the middle of the lines. The stack is the method's nearest segment, or for
        ``"joint"``, which has none, the nearest 20 lines. From those the model takes away all that is not
        the profile: their neighbours, a pedestal, and their intrinsic width.

    Returns
    -------
    `~astropy.table.QTable`
        ``offset``, ``value`` and ``error``, which estimate the unit-area profile. ``meta`` holds the
        pixels at which the stack starts and stops.
    """
    data, lines, place = _fitted(calibration, frame, order, pixel)
    grid = calibration.profiles[order]
    if "start" in grid.properties:
        node = np.argmin(np.abs(grid.pixel - place))
        start, stop = (float(grid.properties[name][node]) for name in ("start", "stop"))
    else:
        good = data.centre[lines.good]
        nearest = good[np.argsort(np.abs(good - place))[:_LINES_PER_STACK]]
        start, stop = float(nearest.min()), float(nearest.max() + 1)
    offset, value, error = _samples(data, lines, start, stop)
    columns = {"offset": offset * u.pix, "value": value, "error": error}
    return QTable(columns, meta={"order": order, "start": start, "stop": stop})


def _samples(data: SourceOrder, lines: LineFit, start: float, stop: float) -> tuple[Array, ...]:
    """Return the offset, value and error of the good lines between two pixels, by ascending offset."""
    from ...methods.published.background import estimate_background

    chosen = np.flatnonzero(lines.good & (data.centre >= start) & (data.centre < stop))
    if not chosen.size:
        raise InputError(f"There are no good lines from pixel {start:g} to {stop:g}.")
    owner, variance = _owners(data), data.variance
    if data.source_model.periodic:
        # As published: each line's own cell, and the variance of the background too.
        pixel = np.arange(owner.size)
        inside = (pixel >= data.edges[0]) & (pixel < data.edges[-1])
        variance = np.where(inside, variance + estimate_background(data)[1], np.inf)
    pixel = np.flatnonzero(np.isin(owner, chosen) & np.isfinite(variance + lines.background))
    offset, flux = pixel - lines.centre[owner[pixel]], lines.flux[owner[pixel]]
    columns = offset, (data.flux - lines.background)[pixel] / flux, np.sqrt(variance[pixel]) / flux
    return tuple(column[np.argsort(offset)] for column in columns)


def line_fits(calibration: Calibration, frame: Frame, order: int, pixel: float | None = None) -> QTable:
    """Fit the good line nearest to ``pixel`` with each kind of profile, above the method's background.

    Each fit frees the area, the centre and the width, and weights the pixels by their errors alone. The
    kinds are ``"empirical"``, the calibration's profile at the line; ``"nearest"``, for the method
    ``"stack"``, that of the nearest segment; and ``"gaussian"``. The arguments are those of `stack_samples`.

    Returns
    -------
    `~astropy.table.QTable`
        ``pixel``, ``flux`` and ``error``, and each kind's model under its name. ``meta["fits"]`` gives each
        kind's ``centre``, its ``chi2_red``, and its ``curve``, a function of pixel.
    """
    data, lines, place = _fitted(calibration, frame, order, pixel)
    line = np.argmin(np.where(lines.good, np.abs(data.centre - place), np.inf))
    x = np.flatnonzero((_owners(data) == line) & np.isfinite(data.variance + lines.background))
    flux, error = (data.flux - lines.background)[x], np.sqrt(data.variance[x])
    grid, centre, sigma = calibration.profiles[order], lines.centre[line], data.fwhm / FWHM_PER_SIGMA

    shapes: dict[str, Callable[[Array], Array]] = {}
    if calibration.traits.empirical:
        shapes["empirical"] = grid.at(centre)
    if calibration.traits.stacked:
        shapes["nearest"] = grid.at(grid.pixel[np.argmin(np.abs(grid.pixel - centre))])
    shapes["gaussian"] = lambda offset: np.exp(-0.5 * (offset / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))

    def fit(shape: Callable[[Array], Array]) -> dict[str, Any]:
        def model(guess: Array, at: Array | Integers) -> Array:
            return guess[0] * lines.flux[line] * shape(guess[2] * (at - centre - guess[1]))

        best = least_squares(lambda guess: (model(guess, x) - flux) / error, [1.0, 0.0, 1.0])
        chi2_red = 2 * best.cost / max(x.size - 3, 1)
        return {"centre": centre + best.x[1], "chi2_red": chi2_red, "curve": partial(model, best.x)}

    fits = {kind: fit(shape) for kind, shape in shapes.items()}
    columns = {"flux": flux, "error": error} | {kind: found["curve"](x) for kind, found in fits.items()}
    columns = {name: values * frame.unit for name, values in columns.items()}
    return QTable({"pixel": x} | columns, meta={"order": order, "fits": fits})


def _fitted(
    calibration: Calibration, frame: Frame, order: int, pixel: float | None
) -> tuple[SourceOrder, LineFit, float]:
    """Return an order's pixels, its lines with all other light counted as background, and the place."""
    coverage = covered(calibration, order)
    place = float(np.mean(coverage) if pixel is None else calibration.on_detector(pixel))
    measurement = calibration.measurement(frame, source_of(calibration, frame), [order], Runner(1))
    data, lines = measurement.detections[order].order, measurement.fits[order]
    if data.absorbed:
        raise InputError("An exposure in absorption has no single lines to show: see plot_spectrum.")
    if not lines.good.any():
        raise InputError(f"The frame has no good line in order {order}.")
    if calibration.traits.forward:
        owner = np.maximum(_owners(data), 0)
        offset = np.nan_to_num(np.arange(owner.size) - lines.centre[owner])
        grid = calibration.profiles[order]
        own, _ = SplineRows.through(grid.offset, grid.mix(grid.value, data.centre))(offset, owner)
        lines = replace(lines, background=lines.model - lines.flux[owner] * own)
    if not data.source_model.periodic:
        # Most of a lamp's lines are too faint to show a shape.
        faint = lines.flux < np.percentile(lines.flux[lines.good], 75)
        lines = replace(lines, flag=np.where(faint, Flag.MISSING, lines.flag))
    return data, lines, place


def _owners(data: SourceOrder) -> Integers:
    """Return the line that is nearest to each pixel, or -1 far from all of a lamp's."""
    pixel = np.arange(data.flux.size)
    owner = np.searchsorted(data.edges[1:-1], pixel, side="right")
    return np.where(
        data.source_model.periodic | (np.abs(pixel - data.centre[owner]) <= _REACH * data.fwhm), owner, -1
    )
