"""Show what a calibration holds and how good it is: as a summary, a check, a report or a table."""

from argparse import Namespace
from pathlib import Path

from ..calibration import Calibration
from ..core.errors import InputError
from ..core.wording import counted
from ..frame import Frame
from ..io.exports import SUFFIXES, export
from .console import say
from .files import check_outputs, check_suffix, reading_options, warn_of_suffix
from .sources import check_all_used, choices


def run_info(args: Namespace) -> None:
    """Show each calibration's summary."""
    for number, path in enumerate(args.calibrations):
        summary = repr(Calibration.read(path))
        if len(args.calibrations) > 1:
            say(f"\n{path}" if number else str(path))
        say(summary)


def run_check(args: Namespace) -> None:
    """Show the check of each frame."""
    calibration, reading = Calibration.read(args.calibration), reading_options(args)
    chosen = choices(args, calibration.comb)
    frames = [Frame.read(path, **reading) for _, path in args.exposures]
    sources = [choice(frame) for choice, frame in zip(chosen, frames, strict=True)]
    check_all_used(args, sources)
    for number, ((_, path), frame, source) in enumerate(zip(args.exposures, frames, sources, strict=True)):
        result = calibration.check(frame, source, workers=args.workers)
        if len(frames) > 1:
            say(f"\n{path}" if number else path)
        say(str(result))


def run_report(args: Namespace) -> None:
    """Write a calibration's verdict and plots as one HTML file."""
    # Only this subcommand needs matplotlib.
    from ..diagnostics import report

    reading, output = reading_options(args), args.output or Path(f"{args.calibration.stem}.html")
    if reading and args.frame is None:
        raise InputError("The options for reading a frame need --frame.")
    check_outputs(args, output)
    calibration = Calibration.read(args.calibration)
    frame = None if args.frame is None else Frame.read(args.frame, **reading)
    warn_of_suffix(output, "HTML")
    report.write_report(calibration, output, frame=frame, overwrite=args.overwrite)
    say(f"Wrote {output}")


def run_export(args: Namespace) -> None:
    """Write the table, and say what it holds."""
    if args.format is None:
        check_suffix(args.output, SUFFIXES)
    check_outputs(args, args.output)
    promised = SUFFIXES.get(args.output.suffix.lower())
    format = args.format or promised
    name = "text" if format == "text" else str(format).upper()
    warn_of_suffix(args.output, name, promised and "Leave out --format to get that.")
    table = export(Calibration.read(args.calibration), args.output, args.what, format, args.overwrite)
    rows = f"{counted(len(table), 'row')} of {', '.join(table.colnames)}"
    say(f"Wrote {args.output}: the {args.what}, as {name}, in {rows}")
