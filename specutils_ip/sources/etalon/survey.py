"""Detecting and numbering the etalon peaks of a whole frame."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.runner import Runner
from ...frame import Frame
from ..interface import Survey
from ..rows import Detection, Row, search_rows
from ..trains import detect_train
from .airy import etalon_nature
from .source import Etalon

#: About how much of a Lorentzian's FWHM adds to that of a Gaussian fitted on a free background.
_ADDED_WIDTH = 0.45


def detect(
    frame: Frame, rows: Mapping[int, int], etalon: Etalon, saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Find the peaks in the given row of each order, or refuse a frame that shows none."""
    nature = etalon_nature(etalon.finesse)

    def find(row: Row) -> Detection:
        found = detect_train(row, nature)
        lorentzian = nature.parameters[0].start / np.pi * float(np.median(found.order.spacing))
        added = min(_ADDED_WIDTH * lorentzian, found.order.fwhm / 2)
        return replace(found, order=replace(found.order, added_fwhm=added))

    return search_rows(find, etalon.kind, frame, rows, saturation, runner)


def identify(
    detections: Mapping[int, Detection], approximate: Mapping[int, Array], etalon: Etalon, runner: Runner
) -> Survey:
    """Leave the peaks as they are: numbering them takes the whole frame's precise positions."""
    return Survey(dict(detections))
