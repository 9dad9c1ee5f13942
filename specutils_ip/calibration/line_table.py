"""The table of fitted lines."""

from collections.abc import Mapping, Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.robust import CLIP, excess_scatter
from ..dispersion.seams import Seams
from ..dispersion.solution import Solution
from ..profiles.grid import ProfileGrid
from ..sources.gaps import SMALLEST_GAP
from ..sources.records import Flag, LineFit, SourceOrder
from ..sources.rows import Detection

Columns = dict[str, Any]

_UNITS = {
    "wavelength": u.AA,
    "wavelength_err": u.AA,
    "measured_wavelength": u.AA,
    "measured_wavelength_err": u.AA,
    "residual": u.m / u.s,
    "approximate_offset": u.m / u.s,
    "residual_err": u.m / u.s,
    "pixel_velocity": u.m / u.s,
}
#: A lamp's errors differ so much from line to line that fewer show no trend to judge them by.
_ENOUGH_LAMP_LINES = 20
_LABELS = np.array([flag.label for flag in Flag])


def order_columns(
    label: int,
    exposure: int,
    detection: Detection,
    fit: LineFit,
    profiles: ProfileGrid,
    solution: Solution | None,
    seams: Seams,
    drift: Array | float = 0.0,
) -> Columns:
    """Return the rows of one order in one exposure, with ``drift`` in pixels left out of the residuals."""
    order, size = detection.order, fit.centre.size
    unknown = np.full(size, np.nan)
    wavelength = unknown if order.wavelength is None else order.wavelength
    columns: Columns = {
        "order": np.full(size, label),
        "mode": order.mode,
        "wavelength": wavelength,
        "pixel": fit.centre,
        "pixel_err": fit.centre_err,
        "flux": fit.flux
        * np.interp(
            order.centre,
            np.arange(order.flux.size),
            np.ones(order.flux.size) if order.blaze is None else order.blaze,
        ),
        "chi2_red": fit.chi2_red,
        "residual": unknown,
        "residual_err": unknown,
        "used": fit.good,
        "flag": fit.flag.copy(),
        "exposure": np.full(size, exposure),
        "measured_wavelength": unknown,
        "measured_wavelength_err": unknown,
        "pixel_velocity": unknown,
        "photon_err": fit.photon_err,
        "stretch": fit.stretch,
        "stretch_err": fit.stretch_err,
        "imbalance": _imbalance(fit.flux),
        "centroid": detection.gaussian.centroid,
        "gaussian_pixel": detection.gaussian.centre,
        "gaussian_chi2_red": detection.gaussian.chi2_red,
        "source": np.full(size, order.source_model.kind),
        "species": np.full(size, "") if order.species is None else order.species,
        "wavelength_err": 0 * wavelength if order.wavelength_err is None else order.wavelength_err,
    }
    if solution is not None:
        dispersion = solution.dispersion(order.centre)
        place = np.where(np.isfinite(fit.centre), fit.centre, order.centre)
        # The fit took the pixels to be evenly spaced, which they are not for a line across a seam.
        seen = seams.seen_by(place, profiles)
        # No line reaches across a gap.
        steps = np.where(np.abs(solution.steps) > SMALLEST_GAP, 0, solution.steps)
        pixel = fit.centre + (seen - seams.design(place)) @ steps
        error = np.hypot(fit.centre_err, seams.straddling_error(seen, steps))
        measured = solution.wavelength(pixel - drift)
        # An unidentified line has only the solution's wavelength.
        known = np.isfinite(wavelength)
        velocity = (
            dispersion / np.where(known, wavelength, solution.wavelength(order.centre)) * SPEED_OF_LIGHT
        )
        whole = np.sqrt(error**2 + solution.excess**2 + solution.uncertainty(place) ** 2)
        error = np.hypot(error, columns["wavelength_err"] / dispersion)
        columns["flag"][_outliers(order, (measured - wavelength) / dispersion, error, fit)] = Flag.OUTLIER
        columns["flag"][fit.good & ~known] = Flag.UNIDENTIFIED
        columns |= {
            "pixel": pixel,
            "residual": (measured / wavelength - 1) * SPEED_OF_LIGHT,
            "residual_err": np.hypot(error, solution.excess) * np.abs(velocity),
            "used": columns["flag"] == Flag.OK,
            "measured_wavelength": measured,
            "measured_wavelength_err": whole * np.abs(dispersion),
            "pixel_velocity": velocity,
        }
    return columns | fit.columns


def add_approximate_offsets(orders: Sequence[Columns], approximate: Mapping[int, Array]) -> None:
    """Add how much redder than each line the approximate vacuum wavelengths of its order are, in m/s."""
    for columns in orders:
        rough = approximate.get(columns["order"][0], np.array([np.nan]))
        ratio = np.interp(columns["pixel"], np.arange(rough.size), rough) / columns["wavelength"]
        columns["approximate_offset"] = (ratio - 1) * SPEED_OF_LIGHT


def line_tables(orders: Sequence[Columns], flux_unit: u.UnitBase) -> tuple[QTable, QTable]:
    """Return the table of measured lines, and that of the modes among them that could not be measured."""
    columns = {name: np.concatenate([order[name] for order in orders]) for name in orders[0]}
    measured = np.isfinite(columns["pixel"] + columns["pixel_err"]) & (columns["flag"] != Flag.MISSING)
    columns["flag"] = _LABELS[
        np.where(measured | (columns["flag"] != Flag.OK), columns["flag"], Flag.POOR_FIT)
    ]
    units = {name: unit for name, unit in _UNITS.items() if name in columns}
    lines = QTable({name: column[measured] for name, column in columns.items()}, units=units, copy=False)
    lines.meta["flux_unit"] = flux_unit.to_string()
    brief = {name: columns[name][~measured] for name in ("order", "mode", "wavelength", "flag", "exposure")}
    return lines, QTable(brief, units={"wavelength": u.AA})


def _imbalance(flux: Array) -> Array:
    """The next line's flux minus the previous line's, over the line's own. Zero where one is unknown."""
    imbalance = np.zeros(flux.size)
    imbalance[1:-1] = (flux[2:] - flux[:-2]) / np.where(flux[1:-1] > 0, flux[1:-1], np.nan)
    return np.nan_to_num(imbalance)


def _outliers(order: SourceOrder, residual: Array, error: Array, fit: LineFit) -> Any:
    """Judge lines against their own exposure's trend, so that a drift makes no outliers."""
    pixel, good = order.centre, np.flatnonzero(fit.good & np.isfinite(residual))
    if good.size < (6 if order.source_model.periodic else _ENOUGH_LAMP_LINES):
        return good[:0]
    halves = np.array_split(good, 2)
    at, level = ([np.median(values[half]) for half in halves] for values in (pixel, residual))
    left = residual[good] - level[0] - (pixel[good] - at[0]) * (level[1] - level[0]) / (at[1] - at[0])
    return good[np.abs(left) > CLIP * np.hypot(error[good], excess_scatter(left, error[good]))]
