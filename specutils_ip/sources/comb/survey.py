"""Detecting and numbering the lines of a whole frame."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from ...core.runner import Runner
from ...frame import Frame
from .detection import Detection, detect, saturation_level
from .modes import number_modes
from .source import Comb


@dataclass(frozen=True, eq=False)
class Survey:
    """The comb in each order of one frame. ``velocity`` and ``miss`` are those of `Numbering`."""

    detections: dict[int, Detection]
    velocity: float = 0.0
    miss: float = 0.0


def detect_orders(
    frame: Frame, rows: Mapping[int, int], saturation: float | None, runner: Runner
) -> dict[int, Detection]:
    """Find the comb in the given row of each order, or refuse a frame that shows none."""
    level = saturation or saturation_level(frame)
    detections = runner.map(lambda row: detect(frame, row, level), rows, "Finding lines")
    if not detections:
        name = frame.meta.get("name", "the frame")
        if frame.poisson_noise and _quieter_than_photons(frame):
            raise InputError(
                f"The flux of {name} is far less noisy than electrons are, so it is not in electrons: "
                "give an uncertainty."
            )
        reason = Counter(runner.skipped[order] for order in rows).most_common(1)[0][0]
        raise InputError(f"No comb was found in {name}: {reason.removeprefix('no comb: ')}.")
    return detections


def survey(
    detections: Mapping[int, Detection], approximate: Mapping[int, Array], comb: Comb, runner: Runner
) -> Survey:
    """Give the detected lines their modes and wavelengths."""
    numbering = number_modes({label: found.order for label, found in detections.items()}, approximate, comb)
    runner.skipped.update(numbering.skipped)
    numbered = {label: replace(detections[label], order=order) for label, order in numbering.orders.items()}
    return Survey(numbered, numbering.velocity, numbering.miss)


def _quieter_than_photons(frame: Frame) -> bool:
    # Second differences hold the lines as well as the noise, so they can only overstate it.
    roughness = np.abs(np.diff(np.where(frame.mask, np.nan, frame.flux), 2)) / frame.uncertainty[:, 1:-1]
    varying = roughness[roughness > 0]
    return varying.size > 0.5 * roughness.size and bool(np.median(varying) < 0.3)
