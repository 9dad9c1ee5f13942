"""Measure profiles and wavelength solutions from comb exposures."""

from argparse import ArgumentParser, Namespace
from collections import deque
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..batch.calibrations import calibrate_batch, output_name
from ..calibration.pipeline import calibrate, estimate_comb
from ..core.errors import InputError, log
from ..frame import Frame
from ..sources.comb.source import Comb
from . import values
from .batches import Tally, add_parallel, open_executor
from .console import Status, say
from .outputs import add_output, check_folder, check_outputs
from .reading import add_comb, add_reading, companion_files, given_combs, reading_options
from .settings import add_settings, given_settings


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument(
        "frames", nargs="+", metavar="FRAME", help="comb exposures; several make one calibration"
    )
    add_output(parser, "PATH", "the ASDF file (default: named after the first frame)")
    parser.add_argument(
        "--separately", action="store_true", help="calibrate each frame alone, as a batch, into the folder -o"
    )
    parser.add_argument(
        "--orders", type=values.orders, metavar="LIST", help="such as 90,100-110 (default: all)"
    )
    either = add_comb(parser, "the one in each frame's header").add_mutually_exclusive_group()
    either.add_argument(
        "--estimate-comb",
        action="store_true",
        help="estimate f0 and fr; the absolute scale then comes from the approximate solution",
    )
    either.add_argument(
        "--profiles-only", action="store_true", help="measure only profiles in pixels, without wavelengths"
    )
    add_reading(parser)
    add_settings(parser)
    add_parallel(parser)


def run(args: Namespace) -> Status:
    """Calibrate the frames together or separately."""
    options = given_settings(args) | {"orders": args.orders, "workers": args.workers}
    combs, reading = given_combs(args, len(args.frames)), reading_options(args)
    if sum([combs is not None, "comb" in reading, args.estimate_comb, args.profiles_only]) > 1:
        raise InputError("Give only one of --f0 with --fr, --comb-file, --estimate-comb and --profiles-only.")
    reader = _Reader(reading, combs is not None, args.estimate_comb, args.profiles_only)
    return (_separately if args.separately else _together)(args, reader, combs, options)


@dataclass(frozen=True)
class _Reader:
    """Reads a frame, and sees that it has the wavelengths and the comb that the user's options need."""

    options: dict[str, Any]
    comb_given: bool
    estimate: bool
    profiles_only: bool

    def __call__(self, path: str) -> Frame:
        frame, name = Frame.read(path, **self.options), Path(path).name
        if self.profiles_only:
            return frame.replace(wavelength=None, comb=None)
        if frame.wavelength is None:
            raise InputError(
                f"{name} has no approximate wavelengths: give --wavelength FILE, or --profiles-only."
            )
        if self.estimate:
            return frame.replace(comb=estimate_comb(frame))
        if frame.comb is None and not self.comb_given:
            raise InputError(
                f"{name} does not state its comb's frequencies: give --f0 and --fr, or --estimate-comb."
            )
        return frame


def _together(args: Namespace, reader: _Reader, combs: list[Comb] | None, options: dict[str, Any]) -> Status:
    if args.processes is not None or args.scheduler is not None:
        raise InputError("--processes and --scheduler run a batch, so they need --separately.")
    if len({Path(path).resolve() for path in args.frames}) < len(args.frames):
        raise InputError("A frame is named twice, which would count its photons twice.")
    output = args.output or Path(output_name(args.frames[0]))
    check_outputs([output], args.overwrite, [*args.frames, *companion_files(reader.options)])
    frames = [reader(path) for path in args.frames]
    calibration = calibrate(frames, combs, progress=args.progress, **options)
    summary = repr(calibration)
    calibration.write(output, overwrite=args.overwrite)
    if args.estimate_comb:
        log.warning(
            "The comb's frequencies were estimated, so the absolute scale comes from the approximate "
            "solution and is no better than it."
        )
    say(f"{summary}\nWrote {output}")
    return Status.DONE


def _separately(
    args: Namespace, reader: _Reader, combs: list[Comb] | None, options: dict[str, Any]
) -> Status:
    folder = args.output or Path()
    check_folder(folder)
    tally = Tally(len(args.frames), args.progress)
    with open_executor(args) as executor:
        outcomes = calibrate_batch(
            args.frames, folder, combs, overwrite=args.overwrite, reader=reader, executor=executor, **options
        )
        deque(tally.successes(outcomes), maxlen=0)
    say(f"The calibrations are in {folder.resolve()}")
    return tally.finish()
