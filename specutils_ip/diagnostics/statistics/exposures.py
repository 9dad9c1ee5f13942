"""Which frame and which source each of a calibration's exposures was."""

import astropy.units as u

from ...calibration import Calibration
from ...core.checks import check_type
from ...frame import Frame
from ...sources.comb.source import Comb
from ...sources.interface import Source


def exposure_of(calibration: Calibration, frame: Frame) -> int | None:
    """Return which of the calibration's exposures a frame is, or None if it is another."""
    check_type(frame, Frame)
    checksums = [exposure.get("flux_sha256") for exposure in calibration.meta.get("exposures", [])]
    return checksums.index(frame.checksum) if frame.checksum in checksums else None


def source_of(calibration: Calibration, frame: Frame) -> Source | None:
    """Return the source that a frame was calibrated with, which need not be the one in its header.

    For another frame, it is the calibration's lamp or etalon, if the header names that kind of source.
    """
    number = exposure_of(calibration, frame)
    if number is None:
        kind = frame.meta.get("source_kind")
        return next((one for one in calibration.sources if one and one.kind == kind != "comb"), None)
    exposure = calibration.meta["exposures"][number]
    if "f0_GHz" in exposure:
        return Comb(exposure["f0_GHz"] * u.GHz, exposure["fr_GHz"] * u.GHz)
    return calibration.sources[number] if number < len(calibration.sources) else None
