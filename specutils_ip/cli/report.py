"""Write a calibration's verdict and plots as one HTML file."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..calibration import Calibration
from ..core.errors import InputError
from ..frame import Frame
from .console import Status, say
from .outputs import add_output, check_outputs
from .reading import add_reading, companion_files, reading_options


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION", help="an ASDF file")
    add_output(parser, "FILE", "the HTML file (default: named after the calibration)")
    parser.add_argument("--frame", metavar="FRAME", help="the comb exposure, for plots of its spectrum")
    add_reading(parser)


def run(args: Namespace) -> Status:
    """Write the report."""
    # It brings in matplotlib, which the other subcommands can do without.
    from ..diagnostics.report import write_report

    reading, output = reading_options(args), args.output or Path(f"{args.calibration.stem}.html")
    if reading and args.frame is None:
        raise InputError("The options for reading a frame need --frame.")
    check_outputs([output], args.overwrite, [args.calibration, args.frame or "", *companion_files(reading)])
    calibration = Calibration.read(args.calibration)
    frame = None if args.frame is None else Frame.read(args.frame, **reading)
    write_report(calibration, output, frame=frame, overwrite=args.overwrite)
    say(f"Wrote {output}")
    return Status.DONE
