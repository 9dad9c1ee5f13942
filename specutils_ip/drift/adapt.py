"""A calibration for another exposure, changed as far as that exposure demands."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration import Calibration
from ..calibration.choice import header_concerns
from ..calibration.compatibility import blaze_concerns
from ..calibration.measurement import Measurement, for_any_source, measure
from ..calibration.provenance import describe_inputs, fitted_exposures
from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.runner import Runner, single_threaded_blas
from ..dispersion.solution import error_nodes
from ..frame import Frame
from ..profiles.grid import ProfileGrid
from ..sources.comb.source import Comb
from ..sources.interface import Source, or_unknown_comb
from .differences import line_shifts
from .exposure import checked_source, compared_lines
from .field import ShiftField


def adapt(calibration: Calibration, frame: Frame, given: Source | None, workers: int | None) -> Calibration:
    """Do the work of `Calibration.adapt`, leaving the notes for the caller to show."""
    source = checked_source(calibration, frame, given) if calibration.solutions else given
    first = for_any_source(calibration)
    measurement = measure(first, frame, source, first.orders, Runner(workers), learn=True)
    rows = {k: row for k, row in first.rows_of(frame).items() if k in first.profiles}
    source = measurement.source
    settings = replace(first.settings, centre=measurement.centre or first.settings.centre)
    made = replace(
        first, profiles=_all_profiles(first.profiles, measurement.learned, rows), settings=settings
    )
    widening = [_width(made, k) / _width(first, k) - 1 for k in rows]
    record: dict[str, Any] = {
        "profiles": bool(measurement.learned),
        "width_change": float(np.median(widening)),
    }
    if first.solutions:
        with single_threaded_blas():
            made, moved = _followed(first, made, measurement, rows)
        record |= moved
    lines, missing = replace(measurement, calibration=made).tables()
    (fitted,) = fitted_exposures([measurement.exposure], lines)
    notes: tuple[str, ...] = (
        *header_concerns(first, frame, given),
        *measurement.notes,
        *or_unknown_comb(source).concerns(fitted),
        *blaze_concerns(frame, first.meta),
    )
    if settings.centre != first.settings.centre:
        notes += (
            f"The new profile's top is too flat to have an Anderson-King centre, so it is the "
            f"{settings.centre} one, and the wavelengths refer to that.",
        )
    inherited = {name: first.meta[name] for name in ("instrument", "fibre") if name in first.meta}
    meta = inherited | describe_inputs([measurement.exposure], lines)
    if not measurement.learned:
        _add_profile_error(meta["exposures"][0].get("absorbers", {}), made)
    record["from"] = [each.get("name", "") for each in first.meta.get("exposures", [])]
    return replace(
        made,
        lines=lines,
        missing_lines=missing,
        comb=source if isinstance(source, Comb) else None,
        velocity_profiles={},
        notes=notes,
        meta=meta | {"adapted": record},
        sources=(source,),
    )


def _width(calibration: Calibration, order: int) -> float:
    return calibration.profiles[order].at(calibration.n_pixels / 2).fwhm


def _add_profile_error(absorbers: Mapping[str, dict[str, Any]], calibration: Calibration) -> None:
    """Add to each fitted velocity's error what profiles that were held fixed leave out of it.

    That is their error for a resolved line. The orders share most of it, so it does not average down. On the
    simulator it is within a quarter of what a fit with free profiles finds.
    """
    for found in (each for each in absorbers.values() if "order_velocity" in each):
        errors = []
        for order in found["orders"]:
            grid, solution = calibration.profiles[order], calibration.solutions[order]
            size = solution.dispersion(grid.pixel) / solution.wavelength(grid.pixel) * SPEED_OF_LIGHT
            errors.append(np.median(np.abs(size) * grid.properties.get("resolved_err", 0.0)))
        found["velocity_err"] = float(np.hypot(found["velocity_err"], np.median(errors)))


def _followed(
    first: Calibration, made: Calibration, measurement: Measurement, rows: Mapping[int, int]
) -> tuple[Calibration, dict[str, float]]:
    """Return the calibration with its solutions moved, and the figures of that."""
    nodes, source = error_nodes(first.n_pixels), or_unknown_comb(measurement.source)
    shifts = dict.fromkeys(rows, (0 * nodes, 0 * nodes))

    def moved() -> Calibration:
        solutions = {}
        for k, (shift, error) in shifts.items():
            # A profile's nominal centre wanders with its noise, and the lines' positions with it.
            wander = _centre(made.profiles[k], nodes) - _centre(first.profiles[k], nodes)
            solutions[k] = first.solutions[k].moved(shift + wander, error)
        return replace(made, solutions=solutions)

    # Only after a first shift is it sure which line is which, over the whole of each order.
    for _ in range(2):
        new, reference, _ = compared_lines(replace(measurement, calibration=moved()).table(), first, source)
        order, pixel, shift, error = line_shifts(new, reference)
        for k in np.unique(order):
            shift[order == k] += np.interp(pixel[order == k], nodes, shifts[k][0])
        field = ShiftField(rows, first.n_pixels, order, pixel, shift, error)
        shifts = {k: field.at(k, nodes) for k in rows}
    shift, error = np.median(list(shifts.values()), axis=(0, 2))
    return moved(), {"shift": float(shift), "shift_err": float(error), "n_lines": int(field.kept.sum())}


def _centre(profiles: ProfileGrid, pixel: Array) -> Array:
    return profiles.mix(profiles.properties["shift"], pixel)


def _all_profiles(
    before: Mapping[int, ProfileGrid], learned: Mapping[int, ProfileGrid], rows: Mapping[int, int]
) -> dict[int, ProfileGrid]:
    """Return every order's profiles, with the errors of both exposures.

    An order in which nothing was learned changes as the nearest one did.
    """
    if not learned:
        return dict(before)
    found = {}
    for k, old in before.items():
        nearest = min(learned, key=lambda other: abs(rows[other] - rows[k]))
        new, others = learned[nearest], before[nearest]
        value, error = _resampled(old, new)
        value = value - _resampled(others, new)[0] + new.value
        properties = dict(new.properties)
        properties["shift"] = new.properties["shift"] + _centre(old, new.pixel) - _centre(others, new.pixel)
        for name in {"centre_err", "resolved_err"} & old.properties.keys():
            properties[name] = np.hypot(properties[name], old.mix(old.properties[name], new.pixel))
        if k != nearest:
            value = np.maximum(value, 0)
            value /= value.sum(axis=1, keepdims=True) * (new.offset[1] - new.offset[0])
        error = np.hypot(error, np.asarray(new.error))
        found[k] = replace(new, value=value, error=error, properties=properties)
    return found


def _resampled(profiles: ProfileGrid, like: ProfileGrid) -> tuple[Array, Array]:
    """Return the values and the errors at the nodes and offsets of another grid."""
    error = profiles.mix(0 * profiles.value if profiles.error is None else profiles.error, like.pixel)
    value = profiles.for_lines(like.pixel).at(like.offset)
    return value, np.array([np.interp(like.offset, profiles.offset, row, 0, 0) for row in error])
