"""Measure profiles and wavelength solutions from a comb, a lamp or an etalon."""

from argparse import Namespace
from collections import deque
from functools import partial
from pathlib import Path
from typing import Any

from ..batch.calibrations import calibrate_batch, output_name
from ..batch.running import Reader
from ..calibration.pipeline import calibrate, estimate_comb
from ..core.errors import InputError, log
from ..frame import Frame
from ..settings import Settings
from ..sources.interface import Source
from .batches import Tally, open_executor
from .console import say
from .files import check_folder, check_outputs, reading_options, warn_of_suffix
from .options.settings import OPTIONS
from .sources import Choice, check_all_used, choices
from .status import Status

Choosers = list[partial[Source | None]]


def run_calibrate(args: Namespace) -> Status:
    """Calibrate the frames together or separately."""
    settings = {name: getattr(args, name) for name in ("preset", *OPTIONS) if getattr(args, name) is not None}
    # This refuses bad settings before any frame is read.
    Settings.from_preset(**settings)
    options, reading = settings | {"orders": args.orders, "workers": args.workers}, reading_options(args)
    if sum([bool(args.f0 or args.fr), "comb" in reading, args.estimate_comb, args.profiles_only]) > 1:
        raise InputError("Give only one of --f0 with --fr, --comb-file, --estimate-comb and --profiles-only.")
    if args.profiles_only and args.lines:
        raise InputError("--profiles-only uses no wavelengths, so it takes no --lines.")
    sources = [partial(_source, choice, args.estimate_comb, args.profiles_only) for choice in choices(args)]
    reader = partial(_read, reading, args.profiles_only)
    return (_separately if args.separately else _together)(args, reader, sources, options)


def _read(options: dict[str, Any], profiles_only: bool, path: str) -> Frame:
    frame = Frame.read(path, **options)
    return frame.replace(wavelength=None, comb=None) if profiles_only else frame


def _source(choice: Choice, estimate: bool, profiles_only: bool, frame: Frame) -> Source | None:
    """Return a frame's source, and see that the frame has the wavelengths and the comb that it needs."""
    source, name = choice(frame), frame.meta["name"]
    if profiles_only or (source and not source.has_wavelengths):
        return source
    if frame.wavelength is None:
        raise InputError(
            f"{name} has no approximate wavelengths: give --wavelength FILE, or --profiles-only."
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
    calibration = calibrate(frames, sources, progress=args.progress, **options)
    summary = repr(calibration)
    calibration.write(output, overwrite=args.overwrite)
    if args.estimate_comb:
        log.warning(
            "The comb's frequencies were estimated, so the absolute scale comes from the approximate "
            "solution and is no better than it."
        )
    if not calibration.solutions and not args.profiles_only:
        log.info("A lamp without a list gives only profiles: for wavelengths, give --lines.")
    say(f"{summary}\nWrote {output}")
    return Status.DONE


def _separately(args: Namespace, reader: Reader, sources: Choosers, options: dict[str, Any]) -> Status:
    folder, paths = args.output or Path(), [path for _, path in args.exposures]
    check_folder(folder)
    warn_of_suffix(folder, "a folder of calibrations", "For one calibration, leave out --separately.")
    tally = Tally(len(paths), args.progress)
    with open_executor(args) as executor:
        outcomes = calibrate_batch(
            paths, folder, sources, overwrite=args.overwrite, reader=reader, executor=executor, **options
        )
        deque(tally.successes(outcomes), maxlen=0)
    say(f"The calibrations are in {folder.resolve()}")
    return tally.finish()
