"""Whether a frame comes from the detector that a calibration describes."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.errors import CalibrationWarning, InputError
from ..core.robust import median
from ..frame import Frame

#: More than air against vacuum and any barycentric shift together, in m/s.
_OTHER_INSTRUMENT = 150e3
#: At low resolution that is only a pixel or two, and a lamp's approximate solution may be this many off.
_OTHER_SET_UP = 10.0
#: Wavelengths are compared at every so many pixels.
COMPARED_EVERY = 16


def matching_rows(
    frame: Frame, labels: Sequence[int], n_pixels: int, meta: Mapping[str, Any]
) -> dict[int, int]:
    """Return the frame's row for each of a calibration's row labels, or refuse the frame."""
    if not isinstance(frame, Frame):
        raise InputError(
            f"Expected a Frame, not a {type(frame).__name__}: see Frame.read and Frame.from_spectra."
        )
    if frame.shape != (len(labels), n_pixels):
        raise InputError(
            f"The frame has the shape {frame.shape}, but the calibration is for {(len(labels), n_pixels)}."
        )
    if both := disagreement("instrument", frame, meta):
        raise InputError("The frame is from the instrument {}, but the calibration is for {}.".format(*both))
    if both := disagreement("fibre", frame, meta):
        warnings.warn(
            f"The frame is from fibre {both[0]}, but the calibration is for fibre {both[1]}, which has other "
            "wavelengths and a slightly different profile.",
            CalibrationWarning,
            stacklevel=3,
        )
    if set(frame.orders) == set(labels):
        return {label: frame.row(label) for label in labels}
    unlabelled = list(range(len(labels)))
    if unlabelled in (list(frame.orders), list(labels)):
        return {label: row for row, label in enumerate(labels)}
    raise InputError(
        f"The frame has the orders {frame.orders[0]} to {frame.orders[-1]}, but the calibration is for "
        f"{labels[0]} to {labels[-1]}."
    )


def disagreement(fact: str, frame: Frame, meta: Mapping[str, Any]) -> tuple[Any, Any] | None:
    """Return a frame's and a calibration's values of a fact, if both state it and they differ."""
    theirs, ours = frame.meta.get(fact), meta.get(fact)
    return (theirs, ours) if ours and theirs and str(ours).lower() != str(theirs).lower() else None


def blaze_concerns(frame: Frame, meta: Mapping[str, Any]) -> Iterator[str]:
    """Say if only one of a comb frame and a calibration had a blaze, whose slope moves the lines."""
    if meta.get("blaze", frame.blaze is not None) != (frame.blaze is not None):
        made, has = ("with", "no") if frame.blaze is None else ("without", "a")
        yield f"The calibration was made {made} a blaze, but this frame has {has} blaze, so its lines move."


def check_wavelengths(approximate: Array, calibrated: Array) -> None:
    """Refuse a frame whose own wavelengths are nowhere near the calibration's.

    Both have a row for each order, and a column for every `COMPARED_EVERY` pixels.
    """
    distance = np.abs(approximate / calibrated - 1) * SPEED_OF_LIGHT
    distance = distance[np.isfinite(distance)]
    step = np.abs(np.diff(np.log(calibrated)))
    pixel = median(step[np.isfinite(step)]) / COMPARED_EVERY * SPEED_OF_LIGHT
    if distance.size and np.median(distance) > np.fmax(_OTHER_INSTRUMENT, _OTHER_SET_UP * pixel):
        raise InputError(
            f"The frame's own wavelengths are {np.median(distance) / 1000:.0f} km/s from the calibration's, "
            "so it is from another instrument or set-up."
        )
