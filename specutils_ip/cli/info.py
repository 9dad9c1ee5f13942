"""Say what calibrations hold, and how good they are."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..calibration import Calibration
from .console import Status, say


def add_arguments(parser: ArgumentParser) -> None:
    """Add this subcommand's arguments."""
    parser.add_argument("calibrations", nargs="+", type=Path, metavar="CALIBRATION", help="ASDF files")


def run(args: Namespace) -> Status:
    """Show each calibration's summary."""
    for number, path in enumerate(args.calibrations):
        summary = repr(Calibration.read(path))
        if len(args.calibrations) > 1:
            say(f"\n{path}" if number else str(path))
        say(summary)
    return Status.DONE
