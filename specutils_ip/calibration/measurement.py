"""Fitting an exposure with profiles and solutions that are known."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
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
from ..methods.interface import OrderFit
from ..profiles.grid import ProfileGrid
from ..settings import Settings
from ..sources.interface import Calibrated, Source, or_unknown_comb
from ..sources.records import LineFit
from ..sources.rows import Detection
from .choice import header_concerns, source_for, sources_by_kind
from .exposures import Exposure, check_method
from .line_table import add_approximate_offsets, line_tables, order_columns

if TYPE_CHECKING:
    from .result import Calibration

#: Fewer lines cannot tell a change of the profile from a blend.
_SHOW_A_SHAPE = 4
#: Lines narrower than this fraction of a profile's FWHM cannot start from it: the basis, whose scales follow
#: the lines, no longer holds it. Such a start works at 0.6, and is 5% wrong in width at 0.5. Unchanged lines
#: measure 0.95 on APF, and 0.82 for a simulated etalon of finesse 3.
_NARROWEST = 0.7


@dataclass(frozen=True, eq=False)
class Measurement:
    """One exposure's fitted orders."""

    exposure: Exposure
    calibration: "Calibration"
    #: The frame's own vacuum wavelengths in each order, if it has any.
    approximate: Mapping[int, Array] = field(default_factory=dict)
    #: The profiles that the lines were fitted with, in the orders where those are not the calibration's.
    learned: Mapping[int, ProfileGrid] = field(default_factory=dict)
    #: The zero point of those, if there are any.
    centre: str | None = None

    @cached_property
    def detections(self) -> Mapping[int, Detection]:
        """The lines that were found in each order that did not fail."""
        return self.exposure.detections

    @cached_property
    def fits(self) -> Mapping[int, LineFit]:
        """Their fits."""
        return {k: self.exposure.fits[k] for k in self.detections}

    @property
    def skipped(self) -> dict[int, str]:
        """Why each other order failed."""
        return self.exposure.runner.skipped

    @property
    def unit(self) -> u.UnitBase:
        """The unit of the flux."""
        return self.exposure.frame.unit

    @property
    def source(self) -> Source | None:
        """What the exposure was taken to show."""
        return self.exposure.source

    @property
    def notes(self) -> tuple[str, ...]:
        """What looked wrong when its lines were identified."""
        return self.exposure.survey.notes

    def tables(self) -> tuple[QTable, QTable]:
        """Return the table of lines, and that of the lines that could not be measured."""
        profiles, solutions = self.calibration.profiles, self.calibration.solutions
        seams = Seams(self.calibration.seams, self.calibration.seam_widths)
        columns = [
            order_columns(order, 0, self.detections[order], fit, profiles[order], solutions.get(order), seams)
            for order, fit in self.fits.items()
        ]
        add_approximate_offsets(columns, self.approximate)
        return line_tables(columns, self.unit)

    def table(self) -> QTable:
        """Return the table of lines, with the orders that failed in its ``meta``."""
        lines = self.tables()[0]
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
        table = QTable({"pixel": np.arange(data.flux.size)} | {k: v * self.unit for k, v in columns.items()})
        for name, transmission in (data.absorbed.transmission if data.absorbed else {}).items():
            table[f"transmission_{name}"] = transmission
        return table


def measure(
    calibration: "Calibration",
    frame: Frame,
    source: Source | None,
    orders: list[int],
    runner: Runner,
    *,
    learn: bool = False,
) -> Measurement:
    """Find, identify and fit the lines of some orders. To ``learn``, the profiles may change to suit them."""
    settings, profiles, solutions = calibration.settings, calibration.profiles, calibration.solutions
    rows, method = calibration.rows_of(frame), method_named(settings.method)
    for note in () if learn else header_concerns(calibration, frame, source):
        warnings.warn(note, CalibrationWarning, stacklevel=4)
    source = source_for(calibration, frame, source)
    check_method(source, settings)
    exposure = Exposure(frame, source, runner)
    pixel, shone = np.arange(frame.shape[1]), or_unknown_comb(source)
    records = (each for each in calibration.meta.get("exposures", []) if each.get("source") == shone.kind)
    wavelengths = {k: solutions[k].wavelength(pixel) for k in orders if k in solutions}
    calibrated = Calibrated(wavelengths, next(records, {}))
    # Fringes belong to a source, so those of another comb are searched for afresh.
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
        learned = _learned(exposure, calibration) if learn and exposure.detections else {}
        notes, found = exposure.survey.notes, exposure.detections
        fitted = {k: each.lines[0] for k, each in learned.items()}
        if exposure.take_fits(fitted or runner.map(fit, {k: k for k in found}, "Fitting lines", pure=True)):
            identify()
            exposure.survey = replace(
                exposure.survey, notes=tuple(dict.fromkeys(notes + exposure.survey.notes))
            )
    if not exposure.detections:
        raise InputError(f"No order could be measured: {next(iter(runner.skipped.values()))}.")
    own = frame.vacuum_wavelength
    approximate = {} if own is None else {k: own.value[rows[k]] for k in exposure.detections}
    centre = next((each.centre for each in learned.values()), None)
    grids = {k: each.profiles for k, each in learned.items()}
    return Measurement(exposure, calibration, approximate, grids, centre)


def _learned(exposure: Exposure, calibration: "Calibration") -> dict[int, OrderFit]:
    """Learn the exposure's own profiles. Return none unless they surely differ from the calibration's."""
    from ..methods import joint

    orders, middle = {k: each.order for k, each in exposure.detections.items()}, calibration.n_pixels / 2
    width = np.median(
        [
            (each.fwhm - each.added_fwhm) / calibration.profiles[k].at(middle).fwhm
            for k, each in orders.items()
        ]
    )
    if sum(each.centre.size for each in orders.values()) < _SHOW_A_SHAPE:
        if not _NARROWEST < width < 1 / _NARROWEST:
            raise InputError(
                f"The lines are {width:.2f} times as wide as the calibration's profile, which would misplace "
                f"them, and a new profile needs {_SHOW_A_SHAPE} lines. Use a calibration with the same slit."
            )
        return {}
    # Wider lines may be blends or resolved, which only a start from the profile can tell.
    earlier = calibration.profiles if width > _NARROWEST else None
    trial = replace(exposure.runner, skipped={})
    learned = joint.learn({k: [each] for k, each in orders.items()}, calibration.settings, trial, earlier)
    exposure.runner.skipped.update(trial.skipped if learned else {})
    return learned


def for_any_source(calibration: "Calibration") -> "Calibration":
    """Return it as one of the default method, which alone fits every source, with any method's profiles."""
    if calibration.traits.forward:
        return calibration
    profiles = {
        k: replace(grid, properties={"shift": 0 * grid.pixel}) for k, grid in calibration.profiles.items()
    }
    settings = Settings(saturation=calibration.settings.saturation, centre=calibration.settings.centre)
    return replace(calibration, profiles=profiles, settings=settings)
