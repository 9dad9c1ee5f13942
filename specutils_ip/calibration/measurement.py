"""Fitting a comb exposure with profiles and solutions that stay fixed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..core.errors import InputError
from ..core.runner import Runner, single_threaded_blas
from ..dispersion.seams import Seams
from ..frame import Frame
from ..methods import method_named
from ..sources.comb.detection import Detection
from ..sources.comb.source import Comb
from ..sources.comb.survey import detect_orders, survey
from ..sources.records import LineFit
from .line_table import line_tables, order_columns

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

    def table(self) -> QTable:
        """Return the table of lines."""
        profiles, solutions = self.calibration.profiles, self.calibration.solutions
        seams = Seams(self.calibration.seams, self.calibration.seam_widths)
        columns = [
            order_columns(order, 0, self.detections[order], fit, profiles[order], solutions.get(order), seams)
            for order, fit in self.fits.items()
        ]
        lines, _ = line_tables(columns, self.unit)
        lines.meta["skipped"] = self.skipped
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
    calibration: "Calibration", frame: Frame, comb: Comb | None, orders: list[int], runner: Runner
) -> Measurement:
    """Find, number and fit the lines in the given row of each order."""
    settings, profiles, solutions = calibration.settings, calibration.profiles, calibration.solutions
    rows, method = calibration.rows_of(frame), method_named(settings.method)
    comb = comb or frame.comb or calibration.comb
    with single_threaded_blas():
        detections = detect_orders(frame, {k: rows[k] for k in orders}, settings.saturation, runner)
        if solutions and comb is not None:
            calibrated = {
                order: solutions[order].wavelength(np.arange(frame.shape[1])) for order in detections
            }
            detections = survey(detections, calibrated, comb, runner).detections
        fits = runner.map(
            lambda order: method.measure(detections[order].order, profiles[order], settings),
            {order: order for order in detections},
            "Fitting lines",
        )
    if not fits:
        raise InputError(f"No order could be measured: {next(iter(runner.skipped.values()))}.")
    return Measurement(detections, fits, calibration, runner.skipped, frame.unit)
