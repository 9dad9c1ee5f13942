"""What makes a measured drift doubtful."""

from collections.abc import Iterator

import numpy as np

from ..calibration import Calibration
from ..calibration.compatibility import blaze_concerns
from ..core.arrays import SPEED_OF_LIGHT
from ..frame import Frame
from ..sources.interface import Source
from .differences import Lines, nearest
from .result import Drift

_LARGE_SCATTER = 3.0
#: An asymmetric line that widens by this fraction can seem to move by about 0.1 m/s.
_LARGE_WIDENING = 3e-4


def source_concerns(source: Source, drift: Drift, new: Lines, reference: Lines, seen: bool) -> Iterator[str]:
    """Say if the drift may be a change of the source, or rests on lines that the calibration has not seen."""
    if not seen:
        yield (
            f"The calibration has no exposure of this {source.kind}, so the drift includes any offset "
            "between it and the calibration's source. The stated error does not."
        )
        return
    velocity = drift.velocity.value
    pixels = abs(velocity) / np.median(np.abs(new["pixel_velocity"]))
    closest = reference["wavelength"][nearest(new["wavelength"], reference["wavelength"])]
    restated = float(np.median(closest / new["wavelength"] - 1)) * SPEED_OF_LIGHT
    yield from source.drift_concerns(velocity, drift.velocity_err.value, pixels, restated)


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
