"""From comb exposures to a calibration."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import CalibrationWarning, InputError
from ..core.runner import Runner, single_threaded_blas
from ..dispersion.combine import combined_positions
from ..dispersion.seams import Seams, find_seams
from ..frame import Frame
from ..methods import TRAITS, method_named
from ..methods.interface import OrderFit
from ..settings import Settings
from ..sources.comb.modes import estimate_frequencies
from ..sources.comb.source import Comb
from ..sources.comb.survey import Survey, detect_orders, survey
from .compatibility import matching_rows
from .line_table import line_tables, order_columns
from .provenance import concerns, describe_inputs
from .result import Calibration


def calibrate(
    frame: Frame | Sequence[Frame],
    comb: Comb | Sequence[Comb] | None = None,
    *,
    method: str = "joint",
    orders: Iterable[int] | None = None,
    preset: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Calibration:
    """Measure the profiles, the line positions and the wavelength solutions.

    Parameters
    ----------
    frame : `Frame` or list of `Frame`
        A comb exposure. Several share one set of profiles, and may drift; the solutions are the first's.
        A frame without wavelengths gives profiles in pixels only.
    comb : `Comb` or list of `Comb`, optional
        The comb, or each exposure's. The default is the one in the frame's header.
    method : {"joint", "stack", "gaussian"}
        The forward model, the published method, or the conventional baseline.
    orders : list of int, optional
        The orders to calibrate. The default is all that show the comb.
    preset : {"harps"}, optional
        The published constants, in place of scales that follow the lines' width and spacing.
    workers : int, optional
        The number of threads. The result does not depend on it.
    progress : bool
        Whether to show progress bars.
    **options
        Any field of `Settings`.

    Raises
    ------
    InputError
        If no trustworthy calibration can be made. A bad order is only skipped.
    """
    settings = Settings.from_preset(preset, method=method, **options)
    frames, combs = _exposures(frame, comb)
    run = _Run(frames, combs, _chosen(frames[0], orders), settings, Runner(workers, progress))
    with single_threaded_blas():
        run.find_lines()
        run.learn_profiles()
        run.solve_wavelengths()
    return run.result()


class _Run:
    """The steps of one calibration, and what each leaves for the next."""

    def __init__(
        self,
        frames: list[Frame],
        combs: list[Comb | None],
        chosen: list[int],
        settings: Settings,
        runner: Runner,
    ) -> None:
        self.frames, self.combs, self.chosen, self.settings, self.runner = (
            frames,
            combs,
            chosen,
            settings,
            runner,
        )
        self.method, self.n_pixels = method_named(settings.method), frames[0].shape[1]
        self.labels, self.approximate = frames[0].orders.tolist(), _approximate(frames[0], chosen)
        if settings.seams and settings.seams[-1] >= self.n_pixels:
            raise InputError(
                f"There can be no seam at {settings.seams[-1]}: a row has {self.n_pixels} pixels."
            )

    def find_lines(self) -> None:
        self.surveys = []
        for frame, comb in zip(self.frames, self.combs, strict=True):
            rows = matching_rows(frame, self.labels, self.n_pixels, self.frames[0].meta)
            found = detect_orders(
                frame, {k: rows[k] for k in self.chosen}, self.settings.saturation, self.runner
            )
            numbered = self.approximate and comb
            self.surveys.append(
                survey(found, self.approximate, numbered, self.runner) if numbered else Survey(found)
            )

    def learn_profiles(self) -> None:
        self.found = {k: [s.detections[k].order for s in self.surveys] for k in self._remaining()}
        self.fits = self.method.learn(self.found, self.settings, self.runner)

    def solve_wavelengths(self) -> None:
        positions = self.runner.map(
            lambda k: combined_positions(
                self.found[k], self.fits[k].lines, self.fits[k].profiles, self.approximate.get(k)
            ),
            self._remaining(),
            "Wavelength solution",
        )
        lines, given = {k: positions[k][0] for k in self._remaining()}, self.settings.seams
        self.drifts = {k: drifts for k, (_, drifts) in positions.items()}
        self.seams = find_seams(list(lines.values()), self.n_pixels) if given is None else Seams.sharp(given)
        self.solutions = {}
        if self.approximate:
            self.solutions = self.method.solve(lines, self.seams, self.n_pixels, self.settings, self.runner)
            self.fits = self.runner.map(self._revisit, self._remaining(), "Profiles in velocity")

    def result(self) -> Calibration:
        first, fits = self.frames[0], {k: self.fits[k] for k in self._remaining()}
        columns = [
            order_columns(
                k,
                n,
                s.detections[k],
                fit.lines[n],
                fit.profiles,
                self.solutions.get(k),
                self.seams,
                self.drifts[k][n],
            )
            for n, s in enumerate(self.surveys)
            for k, fit in fits.items()
        ]
        lines, missing = line_tables(columns, first.unit)
        notes = concerns(
            first, self.surveys[0], lines, fits[min(fits)].profiles, TRAITS[self.settings.method]
        )
        for note in notes:
            warnings.warn(note, CalibrationWarning, stacklevel=3)
        if self.combs[0] is not None and self.combs[0].estimated:
            notes.append(
                "The comb's frequencies were estimated, so the absolute scale is the approximate solution's."
            )
        return Calibration(
            lines=lines,
            missing_lines=missing,
            profiles={k: fit.profiles for k, fit in fits.items()},
            solutions={k: self.solutions[k] for k in fits if k in self.solutions},
            skipped={k: self.runner.skipped[k] for k in self.chosen if k not in fits},
            seams=self.seams.pixel,
            seam_widths=self.seams.width,
            comb=self.combs[0],
            settings=self.settings,
            rows=tuple(self.labels),
            n_pixels=self.n_pixels,
            velocity_profiles={k: fit.velocity_profiles for k, fit in fits.items() if fit.velocity_profiles},
            notes=tuple(notes),
            meta=describe_inputs(self.frames, self.combs),
        )

    def _remaining(self) -> dict[int, int]:
        if left := {k: k for k in self.chosen if k not in self.runner.skipped}:
            return left
        raise InputError(f"No order could be calibrated: {list(self.runner.skipped.values())[-1]}.")

    def _revisit(self, k: int) -> OrderFit:
        fit, revisit = self.fits[k], self.method.revisit
        pixel, exposures = np.arange(self.n_pixels), zip(self.found[k], self.drifts[k], strict=True)
        drifted = [
            np.clip(pixel - np.interp(pixel, o.centre, drift), -1, pixel.size) for o, drift in exposures
        ]
        wavelength = [self.solutions[k].wavelength(at) for at in drifted]
        return revisit(self.found[k], fit, wavelength, self.settings) if revisit else fit


def estimate_comb(frame: Frame) -> Comb:
    """Estimate a comb's frequencies from its lines and the frame's approximate wavelengths.

    A calibration made with the result takes its absolute scale from that approximate solution, not from
    the comb, and says so.
    """
    labels = [int(label) for label in frame.orders]
    approximate = _approximate(frame, labels)
    if not approximate:
        raise InputError("The comb's frequencies cannot be estimated from a frame without wavelengths.")
    with single_threaded_blas():
        detections = detect_orders(frame, {k: row for row, k in enumerate(labels)}, None, Runner())
        return estimate_frequencies({k: found.order for k, found in detections.items()}, approximate)


def _exposures(frame: Any, comb: Any) -> tuple[list[Frame], list[Comb | None]]:
    frames = list(frame) if isinstance(frame, list | tuple) else [frame]
    if not frames or not all(isinstance(one, Frame) for one in frames):
        raise InputError("calibrate needs a Frame or a list of them: see Frame.read and Frame.from_spectra.")
    given = list(comb) if isinstance(comb, list | tuple) else [comb] * len(frames)
    if len(given) != len(frames) or not all(one is None or isinstance(one, Comb) for one in given):
        raise InputError(f"comb must be one Comb, or a list with one for each of the {len(frames)} frames.")
    combs = [one or exposure.comb for one, exposure in zip(given, frames, strict=True)]
    if frames[0].wavelength is not None and any(one is None for one in combs):
        raise InputError(
            "The comb's frequencies are not in the header: give f0 and fr, or have them estimated."
        )
    return frames, combs


def _chosen(frame: Frame, orders: Any) -> list[int]:
    wanted: Any = frame.orders if orders is None else [orders] if np.isscalar(orders) else list(orders)
    rows = sorted({frame.row(order) for order in wanted})
    if not rows:
        raise InputError("orders is empty, so there is nothing to calibrate.")
    return [int(frame.orders[row]) for row in rows]


def _approximate(frame: Frame, orders: Sequence[int]) -> dict[int, Array]:
    wavelength = frame.vacuum_wavelength
    return {} if wavelength is None else {order: wavelength.value[frame.row(order)] for order in orders}
