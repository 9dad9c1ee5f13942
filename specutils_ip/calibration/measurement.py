"""Fitting a comb exposure with profiles and solutions that stay fixed."""

from collections.abc import Mapping
from dataclasses import dataclass

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ..core.errors import InputError
from ..core.runner import Runner, single_threaded_blas
from ..dispersion.seams import Seams
from ..dispersion.solution import Solution
from ..frame import Frame
from ..methods import method_named
from ..profiles.grid import ProfileGrid
from ..settings import Settings
from ..sources.comb.detection import Detection
from ..sources.comb.source import Comb
from ..sources.comb.survey import detect_orders, survey
from ..sources.records import LineFit
from .line_table import line_tables, order_columns


@dataclass(frozen=True, eq=False)
class Measurement:
    """One exposure's fitted orders."""

    detections: Mapping[int, Detection]
    fits: Mapping[int, LineFit]
    profiles: Mapping[int, ProfileGrid]
    solutions: Mapping[int, Solution]
    seams: Seams
    skipped: dict[int, str]
    unit: u.UnitBase

    def table(self) -> QTable:
        """Return the table of lines."""
        columns = [
            order_columns(
                order,
                0,
                self.detections[order],
                fit,
                self.profiles[order],
                self.solutions.get(order),
                self.seams,
            )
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
    frame: Frame,
    rows: Mapping[int, int],
    comb: Comb | None,
    profiles: Mapping[int, ProfileGrid],
    solutions: Mapping[int, Solution],
    seams: Seams,
    settings: Settings,
    runner: Runner,
) -> Measurement:
    """Find, number and fit the lines in the given row of each order."""
    method = method_named(settings.method)
    with single_threaded_blas():
        detections = detect_orders(frame, rows, settings.saturation, runner)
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
    return Measurement(detections, fits, profiles, solutions, seams, runner.skipped, frame.unit)
