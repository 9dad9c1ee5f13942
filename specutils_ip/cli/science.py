"""Reading the science frame that a calibration is used on."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from ..calibration import Calibration
from ..core.errors import InputError, log
from ..frame import Frame
from .outputs import check_outputs
from .reading import companion_files, reading_options


def science_inputs(args: Namespace, output: Path | None, *inputs: str) -> tuple[Calibration, Frame, bool]:
    """Check the output. Return the calibration, the frame, and whether it keeps its own wavelengths."""
    reading = reading_options(args)
    check_outputs(
        [output], args.overwrite, [args.calibration, args.frame, *inputs, *companion_files(reading)]
    )
    calibration, frame = Calibration.read(args.calibration), Frame.read(args.frame, **reading)
    if "fibre" not in reading and frame.meta.get("fibre") not in (None, "sci"):
        # A reader prefers the fibre with the comb. A file with only that fibre refuses the other.
        with suppress(InputError):
            frame = Frame.read(args.frame, fibre="sci", **reading)
    if args.own_wavelengths is not None:
        return calibration, frame, args.own_wavelengths
    ours, theirs = calibration.meta.get("fibre"), frame.meta.get("fibre")
    own = bool(ours and theirs and str(ours).lower() != str(theirs).lower()) and frame.wavelength is not None
    if own:
        log.warning(
            "The frame is from fibre %s, but the calibration is for fibre %s. So the frame keeps its own "
            "wavelengths, with their errors, and borrows profiles that differ a little from its own.",
            theirs,
            ours,
        )
    elif not calibration.solutions and frame.wavelength is not None:
        raise InputError("This calibration has only profiles: give --own-wavelengths to keep the frame's.")
    return calibration, frame, own
