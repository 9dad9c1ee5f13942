"""What a calibration records of a comb, and what suggests that its stated frequencies are wrong."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...frame import Frame
from ..interface import FittedExposure
from ..records import Flag
from .source import Comb
from .survey import unchosen_concerns

#: How far off a solution made with a lamp may be: the larger of a velocity in m/s and a fraction of the FWHM.
_LAMP_ERROR, _LAMP_ERROR_IN_FWHM = 200.0, 0.05


def provenance(comb: Comb, exposure: FittedExposure) -> dict[str, Any]:
    """Return the frequencies, where they came from, and the approximate solution's offset from them."""
    _, offset, _ = _offsets(exposure)
    return {
        "f0_GHz": float(comb.f0.value),
        "fr_GHz": float(comb.fr.value),
        "f0_origin": _f0_origin(comb, exposure.frame),
        "offset_m_s": float(np.median(offset)) if offset.size else 0.0,
    }


def concerns(comb: Comb, exposure: FittedExposure) -> Iterator[str]:
    """Check the comb against the approximate solution, in the calibrated orders and in the others."""
    yield from _offset_concerns(exposure)
    if not any("grating equation" in note for note in exposure.survey.notes):
        found = exposure.survey.detections
        numbered = {
            k: found[k] for k in exposure.fits if k in found and found[k].order.wavelength is not None
        }
        yield from unchosen_concerns(exposure.first, numbered, comb)


def _f0_origin(comb: Comb, frame: Frame) -> str:
    cards = frame.meta.get("comb_origin")
    if comb.estimated:
        return "estimated from the approximate solution"
    if comb is frame.comb:
        return f"read from the header ({cards})" if cards else "given with the frame"
    if cards and frame.comb is not None and frame.comb != comb:
        return f"given by the user, in place of the header's {frame.comb}"
    return "given by the user"


def _offsets(exposure: FittedExposure) -> Array:
    """Return each well fitted line's order, and in m/s its ``approximate_offset`` and the size of a pixel."""
    lines = exposure.lines
    columns = np.array([lines[name] for name in ("order", "approximate_offset", "pixel_velocity")])
    return columns[:, np.isin(lines["flag"], [Flag.OK.label, Flag.OUTLIER.label]) & np.isfinite(columns[1])]


def _offset_concerns(exposure: FittedExposure) -> Iterator[str]:
    """Say if the comb is further from the approximate solution than a lamp's solution would be."""
    order, offset, pixel = _offsets(exposure)
    if not offset.size:
        return
    fwhm = np.median([found.order.fwhm for found in exposure.survey.detections.values()])
    limit = max(_LAMP_ERROR, _LAMP_ERROR_IN_FWHM * fwhm * np.median(np.abs(pixel)))
    typical, by_order = np.median(offset), np.array([np.median(offset[order == k]) for k in np.unique(order)])
    if np.mean(np.abs(by_order - typical) > limit) > 0.25:
        yield (
            f"From order to order, the approximate solution is between {by_order.min():+.0f} and "
            f"{by_order.max():+.0f} m/s from the comb. Unless it is that poor, fr is wrong, and so are the "
            "wavelengths."
        )
    # A lamp's solution may refer to a Gaussian's centre, as the survey does, and not to the profile's.
    if min(abs(typical), abs(exposure.survey.velocity)) > limit:
        yield (
            f"The approximate solution is {typical:+.0f} m/s from the comb, and one made with a lamp should "
            f"be within {limit:.0f} m/s. Unless it is that poor, or the spectrograph has drifted that far, "
            "f0 is wrong, and so is every wavelength."
        )
