"""Measure profiles and wavelength solutions from a comb, a lamp or an etalon."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from ..batch.calibrations import calibrate_batch, output_name
from ..batch.running import Reader
from ..calibration import Calibration
from ..calibration.pipeline import calibrate, estimate_comb
from ..core.errors import InputError, log
from ..frame import Frame
from ..settings import Settings
from ..sources.interface import Source
from .batches import running
from .console import say
from .files import check_folder, check_outputs, reading_options, warn_of_suffix
from .options.settings import OPTIONS
from .sources import Choice, check_all_used, choices
from .status import Status

Choosers = list[partial[Source | None]]


def run_calibrate(args: Namespace) -> Status:
    """Calibrate the frames together or separately."""
    settings = {name: getattr(args, name) for name in ("preset", *OPTIONS) if getattr(args, name) is not None}
    reading = reading_options(args)
    reader = partial(_read, reading, args.profiles_only)
    if args.known_lines:
        settings["known_lines"] = _with_orders(args.known_lines, reader, args.exposures[0][1])
    # This refuses bad settings before the work starts.
    Settings.from_preset(**settings)
    options = settings | {"orders": args.orders}
    if sum([bool(args.f0 or args.fr), "comb" in reading, args.estimate_comb, args.profiles_only]) > 1:
        raise InputError("Give only one of --f0 with --fr, --comb-file, --estimate-comb and --profiles-only.")
    if args.profiles_only and args.lines:
        raise InputError("--profiles-only uses no wavelengths, so it takes no --lines.")
    beside_lamp = bool(args.lines) and not args.separately
    sources = [
        partial(_source, each, args.estimate_comb, args.profiles_only, beside_lamp) for each in choices(args)
    ]
    return (_separately if args.separately else _together)(args, reader, sources, options)


def _with_orders(known: list[tuple[Any, ...]], reader: Reader, path: str) -> list[tuple[Any, ...]]:
    """Give the frame's only order to the known lines that name none."""
    if all(order is not None for order, *_ in known):
        return known
    if len(orders := reader(path).orders) > 1:
        raise InputError(f"{path} has {len(orders)} rows, so --known-lines needs ORDER:PIXEL:WAVELENGTH.")
    return [(int(orders[0]) if order is None else order, *rest) for order, *rest in known]


def _read(options: dict[str, Any], profiles_only: bool, path: str) -> Frame:
    frame = Frame.read(path, **options)
    return frame.replace(wavelength=None, comb=None) if profiles_only else frame


def _source(
    choice: Choice, estimate: bool, profiles_only: bool, beside_lamp: bool, frame: Frame
) -> Source | None:
    """Return a frame's source, and see that the frame has the wavelengths and the comb that it needs."""
    source, name = choice(frame), frame.meta["name"]
    if profiles_only or (source and not source.has_wavelengths):
        return source
    if frame.wavelength is None and not beside_lamp and not (source and source.solves):
        raise InputError(
            f"{name} has no approximate wavelengths: give --wavelength FILE, or --profiles-only, or "
            "calibrate it together with a lamp that has --lines."
        )
    if source is None and estimate:
        return estimate_comb(frame)
    if source is None and frame.comb is None:
        raise InputError(
            f"{name} does not state its comb's frequencies: give --f0 and --fr, or --estimate-comb. "
            "If it shows no comb, name it with --lamp or --etalon."
        )
    return source


def _together(args: Namespace, reader: Reader, chosen: Choosers, options: dict[str, Any]) -> Status:
    paths = [path for _, path in args.exposures]
    if args.processes is not None or args.scheduler is not None:
        raise InputError("--processes and --scheduler run a batch, so they need --separately.")
    if len({Path(path).resolve() for path in paths}) < len(paths):
        raise InputError("A frame is named twice, which would count its photons twice.")
    output = args.output or Path(output_name(paths[0]))
    check_outputs(args, output)
    warn_of_suffix(output, "ASDF")
    frames = [reader(path) for path in paths]
    sources = [choose(frame) for choose, frame in zip(chosen, frames, strict=True)]
    check_all_used(args, sources)
    calibration = calibrate(frames, sources, workers=args.workers, progress=args.progress, **options)
    summary = repr(calibration)
    calibration.write(output, overwrite=args.overwrite)
    if args.estimate_comb:
        log.warning(
            "The comb's frequencies were estimated, so the absolute scale comes from the approximate "
            "solution and is no better than it."
        )
    if not calibration.solutions and not args.profiles_only and not args.lines:
        log.info("A lamp without a list gives only profiles: for wavelengths, give --lines.")
    say(f"{summary}\nWrote {output}")
    return Status.NO_SOLUTION if _is_unsolved(calibration) else Status.DONE


def _is_unsolved(calibration: Calibration) -> bool:
    """Return whether a lamp's list should have given wavelengths, and did not."""
    listed = any(each and each.solves and each.has_wavelengths for each in calibration.sources)
    return listed and not calibration.solutions


def _separately(args: Namespace, reader: Reader, sources: Choosers, options: dict[str, Any]) -> Status:
    folder = args.output or Path()
    check_folder(folder)
    warn_of_suffix(folder, "a folder of calibrations", "For one calibration, leave out --separately.")
    options = options | {"source": sources, "reader": reader, "folder": folder, "overwrite": args.overwrite}
    with running(args, calibrate_batch, None, **options) as tally:
        # A calibration that lacks its solution says why in a note.
        noted = [outcome.result for outcome in tally.successes() if outcome.notes]
    say(f"The calibrations are in {folder.resolve()}")
    status = tally.finish()
    if status == Status.DONE and any(_is_unsolved(Calibration.read(path)) for path in noted):
        return Status.NO_SOLUTION
    return status
