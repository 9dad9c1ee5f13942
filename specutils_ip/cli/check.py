"""Say how well a calibration predicts exposures that it has not seen."""

from argparse import Namespace

from ..calibration import Calibration
from ..frame import Frame
from .console import say
from .reading import reading_options
from .sources import check_all_used, choices
from .status import Status


def run(args: Namespace) -> Status:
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
    return Status.DONE
