"""Write a science frame with its wavelengths, errors, mask and profiles."""

from argparse import Namespace
from pathlib import Path

from ..batch.calibrations import output_name
from ..io.calibrated.writing import SUFFIXES, write_calibrated
from ..sources.wording import counted
from .console import say
from .outputs import check_suffix
from .science import science_inputs
from .status import Status


def run(args: Namespace) -> Status:
    """Write the calibrated frame."""
    output = args.output or Path(f"{Path(output_name(args.frame)).stem}_calibrated.fits")
    check_suffix(output, SUFFIXES)
    calibration, frame, own = science_inputs(args, output)
    options = {"deblaze": args.deblaze, "ascending": args.ascending, "overwrite": args.overwrite}
    orders = write_calibrated(calibration, frame, output, own_wavelengths=own, **options)
    blaze = ", divided by the blaze" if args.deblaze and frame.blaze is not None else ""
    say(
        f"Wrote {output}: {counted(len(orders), 'order')} in vacuum wavelengths{blaze}, for SpectrumList.read"
    )
    return Status.DONE
