"""Measuring one exposure against a calibration."""

import warnings
from dataclasses import replace

import numpy as np
from astropy.table import QTable

from ..calibration import Calibration
from ..calibration.choice import header_concerns, source_for
from ..calibration.compatibility import disagreement
from ..calibration.exposures import one_source
from ..calibration.result import require_wavelengths
from ..core.checks import check_type
from ..core.errors import CalibrationWarning, InputError, OrderSkipped
from ..core.runner import Runner
from ..core.wording import listed
from ..frame import Frame
from ..sources.comb.source import Comb
from ..sources.interface import Source
from .concerns import fit_concerns, source_concerns
from .differences import Lines, compare_order
from .pairing import listed_lines, matched_lines, reference_exposure
from .result import UNITS, Drift


def measure_drift(
    calibration: Calibration,
    frame: Frame,
    source: Source | None = None,
    *,
    comb: Comb | None = None,
    workers: int | None = None,
) -> Drift:
    """Measure an exposure against a calibration, with the profiles held fixed.

    Each line is compared with itself in the calibration's first exposure of that source, so that its
    repeatable error cancels. Lines that the calibration has not seen, such as those of a comb with other
    frequencies, are compared with the wavelength solution.

    Parameters
    ----------
    calibration : `Calibration`
        The reference.
    frame : `Frame`
        An exposure of a comb, a lamp or an etalon, from the same fibre.
    source : `Comb`, `Lamp` or `Etalon`, optional
        What shone. ``Lamp()`` and ``Etalon()`` stand for the calibration's own. The default is what the
        frame's header says, or else the calibration's comb, or else its first source. A comb that was given
        when calibrating outranks a header's.
    comb : `Comb`, optional
        Another name for ``source``.
    workers : int, optional
        The number of processes, or of threads where forking is not safe. The result does not depend on it.

    Warns
    -----
    CalibrationWarning
        For each of the result's ``notes``.
    """
    drift = compare(calibration, frame, one_source(source, comb), workers)
    for note in drift.notes:
        warnings.warn(f"{drift.name}: {note}" if drift.name else note, CalibrationWarning, stacklevel=2)
    return drift


def compare(calibration: Calibration, frame: Frame, given: Source | None, workers: int | None) -> Drift:
    """Do the work of `measure_drift`, leaving the notes for the caller to show."""
    source = checked_source(calibration, frame, given)
    measurement = calibration.measurement(frame, source, calibration.orders, Runner(workers))
    table = measurement.table()
    new, reference, seen = compared_lines(table, calibration, source)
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
        comb=source if isinstance(source, Comb) else None,
        name=str(frame.meta.get("name", "")),
        mjd=np.nan if mjd is None else float(mjd),
        skipped=skipped,
        lines=QTable(joined, units={"wavelength": "Angstrom", "drift": "m/s", "drift_err": "m/s"}),
        source=source.kind,
    )
    notes = (
        *header_concerns(calibration, frame, given),
        *measurement.notes,
        *source_concerns(source, drift, new, reference, seen),
        *fit_concerns(drift, calibration, frame),
    )
    return replace(drift, notes=notes)


def checked_source(calibration: Calibration, frame: Frame, given: Source | None) -> Source:
    """Return what shone in an exposure that can be compared with the calibration, or refuse."""
    require_wavelengths(calibration, "a drift")
    check_type(frame, Frame)
    if both := disagreement("fibre", frame, calibration.meta):
        raise InputError(
            f"The frame is from fibre {both[0]}, but the calibration is for fibre {both[1]}, so their "
            "difference is not a drift."
        )
    if (source := source_for(calibration, frame, given)) is None:
        raise InputError(
            "Neither the frame nor the calibration states the comb's frequencies: give f0 and fr."
        )
    return source


def compared_lines(table: QTable, calibration: Calibration, source: Source) -> tuple[Lines, Lines, bool]:
    """Return the exposure's lines, the calibration's, and whether both are of the same source."""
    exposure = reference_exposure(calibration, source.kind)
    reference = calibration.lines[calibration.lines["exposure"] == (exposure or 0)]
    # Exact wavelengths pair the lines by themselves, even if the source was retuned.
    by_place = source.has_lines and not source.exact
    if exposure is not None and by_place and (matched := matched_lines(table, reference)):
        return *matched, True
    if not (new := listed_lines(table)).size and np.isfinite(table["wavelength"]).any():
        flags = listed(sorted({str(flag) for flag in table["flag"][np.isfinite(table["wavelength"])]}), "or")
        raise InputError(f"No line of known wavelength can be used: each is flagged as {flags}.")
    if not new.size:
        raise InputError(
            f"The calibration has no exposure of this {source.kind}, and none of its lines has a known "
            "wavelength: a lamp needs its line list, and an etalon its measured cavity."
        )
    return new, listed_lines(reference), not by_place and exposure is not None
