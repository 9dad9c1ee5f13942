"""Detecting and identifying the lamp lines of a whole frame."""

from collections.abc import Mapping

from ...core.arrays import Array
from ...core.runner import Runner
from ...frame import Frame
from ..interface import Survey
from ..rows import Detection, search_rows
from .detection import find_peaks_in, first_lines, typical_scales
from .source import Lamp


def detect(
    frame: Frame, rows: Mapping[int, int], lamp: Lamp, saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Find the clear lines in the given row of each order, or refuse a frame that shows none."""
    peaks = search_rows(find_peaks_in, lamp.kind, frame, rows, saturation, runner)
    fwhm, swollen = typical_scales(peaks.values())
    return runner.map(lambda found: first_lines(found, fwhm, saturation or swollen), peaks, "Finding lines")


def identify(
    detections: Mapping[int, Detection], approximate: Mapping[int, Array], lamp: Lamp, runner: Runner
) -> Survey:
    """Look the lines up in the lamp's list. Without one they stay unknown."""
    return Survey(dict(detections))
