"""From comb exposures to a calibration."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .arrays import Array
from .calibration import Calibration
from .comb import Comb
from .compatibility import matching_rows
from .dispersion.combine import combined_positions
from .dispersion.seams import Seams, find_seams
from .dispersion.solution import Solution
from .dispersion.solve import solve_orders
from .errors import CalibrationWarning, InputError
from .frame import Frame
from .line_table import line_tables, order_columns
from .lines.modes import estimate_frequencies
from .lines.records import CombOrder
from .lines.survey import Survey, detect_orders, survey
from .methods import method_named
from .methods.interface import OrderFit
from .profile_grid import ProfileGrid
from .provenance import concerns, describe_inputs
from .runner import Runner, single_threaded_blas
from .settings import Settings

__all__ = ["calibrate", "estimate_comb"]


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
    first, runner = frames[0], Runner(workers, progress)
    labels, n_pixels = [int(label) for label in first.orders], first.shape[1]
    if settings.seams and settings.seams[-1] >= n_pixels:
        raise InputError(f"There can be no seam at {settings.seams[-1]}: a row has {n_pixels} pixels.")
    chosen = _chosen(first, orders)
    approximate = _approximate(first, chosen)

    with single_threaded_blas():
        surveys = []
        for exposure, its_comb in zip(frames, combs, strict=True):
            rows = matching_rows(exposure, labels, n_pixels, first.meta)
            detections = detect_orders(exposure, {k: rows[k] for k in chosen}, settings.saturation, runner)
            if approximate and its_comb is not None:
                surveys.append(survey(detections, approximate, its_comb, runner))
            else:
                surveys.append(Survey(detections))
        found = {k: [s.detections[k].order for s in surveys] for k in chosen if k not in runner.skipped}
        fits = method_named(method).learn(found, settings, runner) if found else {}

        positions = runner.map(
            lambda k: combined_positions(found[k], fits[k].lines, fits[k].profiles, approximate.get(k)),
            {k: k for k in fits},
            "Wavelength solution",
        )
        _require_some(positions, runner)
        lines_of = {k: lines for k, (lines, _) in positions.items()}
        seams = (
            find_seams(list(lines_of.values()), n_pixels)
            if settings.seams is None
            else Seams.sharp(settings.seams)
        )
        solutions = solve_orders(lines_of, seams, n_pixels, settings, runner) if approximate else {}
        velocity_profiles: dict[int, ProfileGrid] = {}
        if method == "stack" and settings.velocity and solutions:
            drifts = {k: drift for k, (_, drift) in positions.items()}
            velocity_profiles = _repeat_in_velocity(found, fits, solutions, drifts, settings, runner)

    done = [k for k in fits if k not in runner.skipped]
    _require_some(done, runner)
    columns = [
        order_columns(
            k,
            number,
            s.detections[k],
            fits[k].lines[number],
            fits[k].profiles,
            solutions.get(k),
            seams,
            positions[k][1][number],
        )
        for number, s in enumerate(surveys)
        for k in done
    ]
    lines, missing = line_tables(columns, first.unit)
    notes = concerns(first, surveys[0], lines, fits[done[0]].profiles, method)
    for note in notes:
        warnings.warn(note, CalibrationWarning, stacklevel=2)
    if combs[0] is not None and combs[0].estimated:
        notes.append(
            "The comb's frequencies were estimated, so the absolute scale is the approximate solution's."
        )
    return Calibration(
        lines=lines,
        missing_lines=missing,
        profiles={k: fits[k].profiles for k in done},
        solutions={k: solutions[k] for k in done if k in solutions},
        skipped={k: runner.skipped[k] for k in chosen if k in runner.skipped},
        seams=seams.pixel,
        seam_widths=seams.width,
        comb=combs[0],
        settings=settings,
        rows=tuple(labels),
        n_pixels=n_pixels,
        velocity_profiles=velocity_profiles,
        notes=tuple(notes),
        meta=describe_inputs(frames, combs),
    )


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


def _require_some(orders: Any, runner: Runner) -> None:
    if not orders:
        raise InputError(f"No order could be calibrated: {list(runner.skipped.values())[-1]}.")


def _repeat_in_velocity(
    found: Mapping[int, Sequence[CombOrder]],
    fits: dict[int, OrderFit],
    solutions: Mapping[int, Solution],
    drifts: Mapping[int, Sequence[Array]],
    settings: Settings,
    runner: Runner,
) -> dict[int, ProfileGrid]:
    """Return the published method's profiles in velocity, and add what they measure to ``fits``."""
    from .methods.stack import in_velocity

    def repeat(k: int) -> tuple[ProfileGrid, list[Array], list[Array]]:
        pixel = np.arange(solutions[k].n_pixels)
        drifted = [pixel - np.interp(pixel, o.centre, d) for o, d in zip(found[k], drifts[k], strict=True)]
        wavelength = [solutions[k].wavelength(np.clip(at, -1, pixel.size)) for at in drifted]
        return in_velocity(found[k], fits[k], wavelength, settings)

    results = runner.map(repeat, {k: k for k in solutions}, "Profiles in velocity")
    for k, (_, wavelengths, errors) in results.items():
        lines = [
            replace(
                fit, columns=fit.columns | {"measured_wavelength": value, "measured_wavelength_err": error}
            )
            for fit, value, error in zip(fits[k].lines, wavelengths, errors, strict=True)
        ]
        fits[k] = replace(fits[k], lines=lines)
    return {k: result[0] for k, result in results.items()}
