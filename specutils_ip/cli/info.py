"""Say what calibrations hold, and how good they are."""

from argparse import Namespace

from ..calibration import Calibration
from .console import say
from .status import Status


def run(args: Namespace) -> Status:
    """Show each calibration's summary."""
    for number, path in enumerate(args.calibrations):
        summary = repr(Calibration.read(path))
        if len(args.calibrations) > 1:
            say(f"\n{path}" if number else str(path))
        say(summary)
    return Status.DONE
