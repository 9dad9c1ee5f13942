"""Which frame and which source each of a calibration's exposures was."""

from ...calibration import Calibration
from ...calibration.choice import source_for
from ...core.checks import check_type
from ...frame import Frame
from ...sources.interface import Source


def exposure_of(calibration: Calibration, frame: Frame) -> int | None:
    """Return which of the calibration's exposures a frame is, or None if it is another."""
    check_type(frame, Frame)
    checksums = [exposure.get("flux_sha256") for exposure in calibration.meta.get("exposures", [])]
    return checksums.index(frame.checksum) if frame.checksum in checksums else None


def source_of(calibration: Calibration, frame: Frame) -> Source | None:
    """Return the source that a frame was calibrated with, whatever it says itself, or else the likeliest."""
    number = exposure_of(calibration, frame)
    if number is not None and number < len(calibration.sources):
        return calibration.sources[number]
    return source_for(calibration, frame)
