"""Measuring one comb exposure against a calibration."""

import warnings
from dataclasses import replace

import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..core.checks import check_type
from ..core.errors import CalibrationWarning, InputError, OrderSkipped
from ..core.runner import Runner
from ..frame import Frame
from ..sources.comb.source import Comb
from .concerns import comb_concerns, fit_concerns
from .differences import Lines, compare_order
from .result import UNITS, Drift

_MEASURED = ("pixel", "stated_err", "residual", "residual_err", "stretch", "stretch_err")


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
        warnings.warn(f"{drift.name}: {note}" if drift.name else note, CalibrationWarning, stacklevel=2)
    return drift


def compare(calibration: Calibration, frame: Frame, comb: Comb | None, workers: int | None) -> Drift:
    """Do the work of `measure_drift`, leaving the notes for the caller to show."""
    comb = _checked_comb(calibration, frame, comb)
    table = calibration.measurement(frame, comb, calibration.orders, Runner(workers)).table()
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
    notes = (*comb_concerns(drift, new, reference), *fit_concerns(drift, calibration, frame))
    return replace(drift, notes=notes)


def require_wavelengths(calibration: Calibration) -> Comb:
    """Return the comb of a calibration that drifts can be measured against, or refuse."""
    check_type(calibration, Calibration)
    if not calibration.solutions or calibration.comb is None:
        raise InputError("A drift needs a wavelength solution, but this calibration has only profiles.")
    return calibration.comb


def _checked_comb(calibration: Calibration, frame: Frame, comb: Comb | None) -> Comb:
    own = require_wavelengths(calibration)
    check_type(frame, Frame)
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
    if "stated_err" not in table.colnames:
        table = QTable(table, copy=False)
        table["stated_err"] = table["pixel_err"]
    lines = np.asarray(table["order", "mode", "wavelength", "pixel_velocity", *_MEASURED].as_array())
    return lines[np.asarray(table["used"]) & np.isfinite(sum(lines[name] for name in _MEASURED))]
