"""Measuring one comb exposure against a calibration."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from astropy.table import QTable

from ..arrays import SPEED_OF_LIGHT
from ..calibration import Calibration
from ..comb import Comb
from ..errors import CalibrationWarning, InputError, OrderSkipped
from ..frame import Frame
from .differences import Lines, compare_order, nearest
from .result import UNITS, Drift

#: In pixels. A comb with another f0 than stated looks just like a drift, and mostly a larger one than this.
_LARGE_DRIFT = 0.25
_LARGE_SCATTER = 3.0
#: An asymmetric line that widens by this fraction can seem to move by half a metre per second.
_LARGE_WIDENING = 1e-3
_MEASURED = ("pixel", "pixel_err", "residual", "residual_err", "stretch", "stretch_err")


def measure_drift(
    calibration: Calibration, frame: Frame, comb: Comb | None = None, *, workers: int | None = None
) -> Drift:
    """Measure a comb exposure against a calibration, with the profiles held fixed.

    Each mode is compared with the same mode in the calibration's first exposure, so that its repeatable
    error cancels. The modes of a comb with other frequencies are compared with the wavelength solution.

    Parameters
    ----------
    calibration : `Calibration`
        The reference.
    frame : `Frame`
        A comb exposure from the same fibre.
    comb : `Comb`, optional
        Its frequencies. The default is the frame's own, or else the calibration's.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Warns
    -----
    CalibrationWarning
        For each of the result's ``notes``.
    """
    drift = compare(calibration, frame, comb, workers)
    for note in drift.notes:
        warnings.warn(note, CalibrationWarning, stacklevel=2)
    return drift


def compare(calibration: Calibration, frame: Frame, comb: Comb | None, workers: int | None) -> Drift:
    """Do the work of `measure_drift`, leaving the notes for the caller to show."""
    comb = _checked_comb(calibration, frame, comb)
    table = calibration.measure(frame, comb, workers=workers)
    # Later exposures' residuals were tied to the first's, so they would only repeat its noise.
    new, reference = _usable(table), _usable(calibration.lines[calibration.lines["exposure"] == 0])
    skipped, rows, lines = dict(table.meta["skipped"]), [], []
    for order in calibration.orders:
        if order not in skipped:
            try:
                row, columns = compare_order(*(each[each["order"] == order] for each in (new, reference)))
            except OrderSkipped as reason:
                skipped[order] = str(reason)
            else:
                rows.append({"order": order} | row)
                lines.append(columns)
    if not rows:
        raise InputError(f"No order's drift could be measured: {next(iter(skipped.values()))}.")
    joined = {name: np.concatenate([columns[name] for columns in lines]) for name in lines[0]}
    mjd = frame.meta.get("mjd")
    drift = Drift(
        orders=QTable(rows, units=UNITS),
        comb=comb,
        name=str(frame.meta.get("name", "")),
        mjd=np.nan if mjd is None else float(mjd),
        skipped=skipped,
        lines=QTable(joined, units={"wavelength": "Angstrom", "drift": "m/s", "drift_err": "m/s"}),
    )
    return replace(drift, notes=tuple(_concerns(drift, new, reference)))


def require_wavelengths(calibration: Calibration) -> Comb:
    """Return the comb of a calibration that drifts can be measured against, or refuse."""
    if not isinstance(calibration, Calibration):
        raise InputError(f"Expected a Calibration, not a {type(calibration).__name__}: see Calibration.read.")
    if not calibration.solutions or calibration.comb is None:
        raise InputError("A drift needs a wavelength solution, but this calibration has only profiles.")
    return calibration.comb


def _checked_comb(calibration: Calibration, frame: Frame, comb: Comb | None) -> Comb:
    own = require_wavelengths(calibration)
    if not isinstance(frame, Frame):
        raise InputError(f"Expected a Frame, not a {type(frame).__name__}: see Frame.read.")
    if not isinstance(comb, Comb | None):
        raise InputError(f"comb must be a Comb, not {comb!r}.")
    ours, theirs = calibration.meta.get("fibre"), frame.meta.get("fibre")
    if ours and theirs and str(ours).lower() != str(theirs).lower():
        raise InputError(
            f"The frame is from fibre {theirs}, but the calibration is for fibre {ours}, so their difference "
            "is not a drift."
        )
    return comb or frame.comb or own


def _usable(table: QTable) -> Lines:
    lines = np.asarray(table["order", "mode", "wavelength", "pixel_velocity", *_MEASURED].as_array())
    return lines[np.asarray(table["used"]) & np.isfinite(sum(lines[name] for name in _MEASURED))]


def _concerns(drift: Drift, new: Lines, reference: Lines) -> Iterator[str]:
    name, velocity = drift.name or "the exposure", drift.velocity.value
    pixels = abs(velocity) / np.median(np.abs(new["pixel_velocity"]))
    # What the drift would be if the lines had stayed where they were, and only the stated comb had changed.
    closest = reference["wavelength"][nearest(new["wavelength"], reference["wavelength"])]
    restated = np.median(closest / new["wavelength"] - 1) * SPEED_OF_LIGHT
    if abs(restated) > 5 * drift.velocity_err.value and abs(velocity - restated) < abs(restated) / 2:
        yield (
            f"The stated comb of {name} ({drift.comb}) is not the calibration's, which alone makes "
            f"{restated:+.2f} m/s of its drift of {velocity:+.2f} m/s: check that it was really retuned."
        )
    elif pixels > _LARGE_DRIFT:
        yield (
            f"The lines of {name} have moved by {pixels:.2f} pixels. Unless the spectrograph drifts that "
            f"far, its comb is not the one assumed ({drift.comb})."
        )
    if drift.scatter > _LARGE_SCATTER:
        yield (
            f"The lines of {name} scatter {drift.scatter:.1f} times more than their errors predict, so one "
            "velocity for each order does not describe the change."
        )
    if abs(drift.width_change) > max(_LARGE_WIDENING, 5 * drift.width_change_err):
        yield (
            f"The width of the lines of {name} has changed by {drift.width_change:+.2%}. The profiles "
            "no longer fit, which can bias the drift beyond its error: calibrate this exposure itself."
        )
