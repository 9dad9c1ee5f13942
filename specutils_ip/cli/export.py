"""Write a calibration's profiles, lines or wavelengths as a table."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..calibration import Calibration
from ..io import export
from .console import Status, say
from .outputs import add_output, check_outputs


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument("calibration", type=Path, metavar="CALIBRATION", help="an ASDF file")
    add_output(parser, "FILE", "the table", required=True)
    parser.add_argument(
        "--what", choices=("profiles", "lines", "wavelengths"), default="profiles", help="default: profiles"
    )
    parser.add_argument("--format", choices=("fits", "ecsv", "text", "csv"), help="default: from the suffix")


def run(args: Namespace) -> Status:
    """Write the table."""
    check_outputs([args.output], args.overwrite, [args.calibration])
    export(Calibration.read(args.calibration), args.output, args.what, args.format, args.overwrite)
    say(f"Wrote {args.output}")
    return Status.DONE
