"""What makes a measured drift doubtful."""

from collections.abc import Iterator

import numpy as np

from ..calibration import Calibration
from ..calibration.compatibility import blaze_concerns
from ..core.arrays import SPEED_OF_LIGHT
from ..frame import Frame
from ..sources.etalon.source import Etalon
from .differences import Lines, nearest
from .result import Drift

#: In pixels. A comb with another f0 than stated looks just like a drift, and mostly a larger one than this.
_LARGE_DRIFT = 0.25
_LARGE_SCATTER = 3.0
#: An asymmetric line that widens by this fraction can seem to move by about 0.1 m/s.
_LARGE_WIDENING = 3e-4


def comb_concerns(drift: Drift, new: Lines, reference: Lines) -> Iterator[str]:
    """Say if the drift may be a wrong comb in disguise."""
    velocity = drift.velocity.value
    pixels = abs(velocity) / np.median(np.abs(new["pixel_velocity"]))
    # What the drift would be if the lines had stayed where they were, and only the stated comb had changed.
    closest = reference["wavelength"][nearest(new["wavelength"], reference["wavelength"])]
    restated = np.median(closest / new["wavelength"] - 1) * SPEED_OF_LIGHT
    if abs(restated) > 5 * drift.velocity_err.value and abs(velocity - restated) < abs(restated) / 2:
        yield (
            f"The stated comb ({drift.comb}) is not the calibration's, which alone makes {restated:+.2f} m/s "
            f"of the drift of {velocity:+.2f} m/s: check that it was really retuned."
        )
    elif pixels > _LARGE_DRIFT:
        yield (
            f"The lines have moved by {pixels:.2f} pixels. Unless the spectrograph drifts that far, the comb "
            f"is not the one assumed ({drift.comb})."
        )


def source_concerns(drift: Drift, new: Lines, seen: bool) -> Iterator[str]:
    """Say if the drift rests on more than lines that were compared with themselves."""
    pixels = abs(drift.velocity.value) / np.median(np.abs(new["pixel_velocity"]))
    if not seen:
        yield (
            f"The calibration has no exposure of this {drift.source}, so the drift includes any offset "
            "between it and the calibration's source. The stated error does not."
        )
    elif drift.source == Etalon.kind and pixels > _LARGE_DRIFT:
        yield (
            f"The peaks have moved by {pixels:.2f} pixels. Unless the spectrograph drifts that far, the "
            "etalon has changed, or is another one."
        )


def fit_concerns(drift: Drift, calibration: Calibration, frame: Frame) -> Iterator[str]:
    """Say if the drift may be wrong by more than its error."""
    if drift.scatter > _LARGE_SCATTER:
        yield (
            f"The lines scatter {drift.scatter:.1f} times more than their errors predict, so one velocity "
            "for each order does not describe the change."
        )
    if drift.order_scatter > _LARGE_SCATTER:
        yield (
            f"The orders' drifts differ {drift.order_scatter:.1f} times more than their errors predict, so "
            "their mean does not hold for each."
        )
    if abs(drift.width_change) > max(_LARGE_WIDENING, 5 * drift.width_change_err):
        yield (
            f"The lines' width has changed by {drift.width_change:+.2%}. The profiles no longer fit, which "
            "can bias the drift beyond its error: calibrate this exposure itself."
        )
    yield from blaze_concerns(frame, calibration.meta)
