"""Detecting and numbering the comb lines of a whole frame."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from ...core.arrays import Array
from ...core.runner import Runner
from ...frame import Frame
from ..interface import Survey
from ..records import COMB
from ..rows import Detection, search_rows
from ..trains import detect_train
from .modes import number_modes
from .source import Comb


def detect(
    frame: Frame, rows: Mapping[int, int], comb: Comb | None, saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Find the comb in the given row of each order, or refuse a frame that shows none."""
    return search_rows(partial(detect_train, nature=COMB), COMB.kind, frame, rows, saturation, runner)


def identify(
    detections: Mapping[int, Detection], approximate: Mapping[int, Array], comb: Comb, runner: Runner
) -> Survey:
    """Give the detected lines their modes and wavelengths."""
    numbering = number_modes({label: found.order for label, found in detections.items()}, approximate, comb)
    runner.skipped.update(numbering.skipped)
    numbered = {label: replace(detections[label], order=order) for label, order in numbering.orders.items()}
    return Survey(numbered, numbering.velocity, numbering.miss)
