"""Fitting an exposure with profiles and solutions that stay fixed."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..core.arrays import Array
from ..core.errors import CalibrationWarning, InputError
from ..core.runner import Runner, single_threaded_blas
from ..dispersion.seams import Seams
from ..frame import Frame
from ..methods import method_named
from ..sources.interface import Source, or_unknown_comb
from ..sources.records import LineFit
from ..sources.rows import Detection
from .choice import header_concerns, source_for, sources_by_kind
from .exposures import Exposure, check_method
from .line_table import add_approximate_offsets, line_tables, order_columns

if TYPE_CHECKING:
    from .result import Calibration


@dataclass(frozen=True, eq=False)
class Measurement:
    """One exposure's fitted orders."""

    detections: Mapping[int, Detection]
    fits: Mapping[int, LineFit]
    calibration: "Calibration"
    skipped: dict[int, str]
    unit: u.UnitBase
    #: What the exposure was taken to show.
    source: Source | None = None
    #: The frame's own vacuum wavelengths in each order, if it has any.
    approximate: Mapping[int, Array] = field(default_factory=dict)
    #: What looked wrong when its lines were identified.
    notes: tuple[str, ...] = ()

    def table(self) -> QTable:
        """Return the table of lines."""
        profiles, solutions = self.calibration.profiles, self.calibration.solutions
        seams = Seams(self.calibration.seams, self.calibration.seam_widths)
        columns = [
            order_columns(order, 0, self.detections[order], fit, profiles[order], solutions.get(order), seams)
            for order, fit in self.fits.items()
        ]
        add_approximate_offsets(columns, self.approximate)
        lines, _ = line_tables(columns, self.unit)
        lines.meta["skipped"] = dict(self.skipped)
        return lines

    def pixels(self, order: int) -> QTable:
        """Return one order's blaze-corrected flux, error, background and model."""
        data, fit = self.detections[order].order, self.fits[order]
        columns = {
            "flux": data.flux,
            "error": np.sqrt(data.variance),
            "background": fit.background,
            "model": fit.model,
        }
        return QTable({"pixel": np.arange(data.flux.size)} | {k: v * self.unit for k, v in columns.items()})


def measure(
    calibration: "Calibration", frame: Frame, source: Source | None, orders: list[int], runner: Runner
) -> Measurement:
    """Find, identify and fit the lines in the given row of each order."""
    settings, profiles, solutions = calibration.settings, calibration.profiles, calibration.solutions
    rows, method = calibration.rows_of(frame), method_named(settings.method)
    for note in header_concerns(calibration, frame, source):
        warnings.warn(note, CalibrationWarning, stacklevel=4)
    source = source_for(calibration, frame, source)
    check_method(source, settings)
    exposure = Exposure(frame, source, runner)
    calibrated = {k: solutions[k].wavelength(np.arange(frame.shape[1])) for k in orders if k in solutions}
    # Fringes belong to a source, so those of another comb are searched for afresh.
    shone = or_unknown_comb(source)
    same = shone.shares_fringes(sources_by_kind(calibration).get(shone.kind))

    def identify() -> None:
        # The lines that the user named were at those pixels in the calibration's exposure, and may have
        # moved.
        if calibrated:
            exposure.identify(calibrated, replace(settings, known_lines=None))

    def fit(k: int) -> LineFit:
        order = replace(exposure.detections[k].order, fringes=profiles[k].fringes if same else None)
        return method.measure(order, profiles[k], settings)

    with single_threaded_blas():
        exposure.find_lines({k: rows[k] for k in orders}, settings.saturation)
        identify()
        fitted = runner.map(fit, {k: k for k in exposure.detections}, "Fitting lines", pure=True)
        if exposure.take_fits(fitted):
            identify()
    fits = {k: exposure.fits[k] for k in exposure.detections}
    if not fits:
        raise InputError(f"No order could be measured: {next(iter(runner.skipped.values()))}.")
    own = frame.vacuum_wavelength
    approximate = {} if own is None else {k: own.value[rows[k]] for k in fits}
    return Measurement(
        exposure.detections,
        fits,
        calibration,
        runner.skipped,
        frame.unit,
        source,
        approximate,
        exposure.survey.notes,
    )
