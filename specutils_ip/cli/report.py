"""Write a calibration's verdict and plots as one HTML file."""

from argparse import Namespace
from pathlib import Path

from ..calibration import Calibration
from ..core.errors import InputError
from ..diagnostics import report
from ..frame import Frame
from .console import say
from .outputs import check_outputs, warn_of_suffix
from .reading import companion_files, reading_options
from .status import Status


def run(args: Namespace) -> Status:
    """Write the report."""
    reading, output = reading_options(args), args.output or Path(f"{args.calibration.stem}.html")
    if reading and args.frame is None:
        raise InputError("The options for reading a frame need --frame.")
    check_outputs([output], args.overwrite, [args.calibration, args.frame or "", *companion_files(reading)])
    calibration = Calibration.read(args.calibration)
    frame = None if args.frame is None else Frame.read(args.frame, **reading)
    warn_of_suffix(output, "HTML")
    report.write_report(calibration, output, frame=frame, overwrite=args.overwrite)
    say(f"Wrote {output}")
    return Status.DONE
