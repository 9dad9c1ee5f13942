"""Reading the science frame that a calibration is used on."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from ..calibration import Calibration
from ..calibration.compatibility import disagreement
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
    fibres = None if frame.wavelength is None else disagreement("fibre", frame, calibration.meta)
    if fibres:
        log.warning(
            "The frame is from fibre %s, but the calibration is for fibre %s. So the frame keeps its own "
            "wavelengths, with their errors, and borrows profiles that differ a little from its own.",
            *fibres,
        )
    elif not calibration.solutions and frame.wavelength is not None:
        raise InputError("This calibration has only profiles: give --own-wavelengths to keep the frame's.")
    return calibration, frame, bool(fibres)
