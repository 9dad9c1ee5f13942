"""A frame's calibrated orders as specutils' spectra."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.nddata import StdDevUncertainty
from specutils import Spectrum, SpectrumList

from ..core.errors import CalibrationWarning, InputError
from ..frame import Frame
from .placement import wcs_of

if TYPE_CHECKING:
    from .result import Calibration


def check_flexure(calibration: "Calibration", frame: Frame) -> None:
    """Warn if the frame's pipeline corrected its wavelengths for a flexure that the calibration lacks."""
    if not (flexure := frame.meta.get("flexure")) or frame.vacuum_wavelength is None:
        return
    rows, pixel = calibration.rows_of(frame), np.arange(calibration.n_pixels)
    ours = np.array([calibration.solution(order).wavelength(pixel) for order in calibration.orders])
    own = frame.vacuum_wavelength.value[[rows[order] for order in calibration.orders]]
    # A calibration that was adapted or shifted is nearer to the corrected wavelengths than to the arc's.
    if abs(np.nanmedian((ours - own) / np.gradient(ours, axis=1))) > abs(flexure) / 2:
        warnings.warn(
            f"The frame's pipeline found its lines {flexure:+.3f} pixels from the arc's, and the "
            f"calibration lacks this flexure. Use calibration.shifted({flexure:.3f} * u.pix), adapt the "
            "calibration to the sky lines, or keep the frame's wavelengths with apply --own-wavelengths.",
            CalibrationWarning,
            stacklevel=4,
        )


def calibrated_spectra(
    calibration: "Calibration", frame: Frame, deblaze: bool, ascending: bool | None
) -> SpectrumList:
    """Return one spectrum for each order. See `Calibration.apply`."""
    if ascending not in (None, True, False):
        raise InputError(f"ascending must be True or False, not {ascending!r}.")
    rows, last = calibration.rows_of(frame), calibration.n_pixels - 1
    check_flexure(calibration, frame)
    spectra, falling = SpectrumList(), []
    for order in calibration.orders:
        row, solution, blaze = rows[order], calibration.solution(order), np.ones(last + 1)
        if deblaze and frame.blaze is not None:
            blaze = np.where(frame.blaze[row] > 0, frame.blaze[row], np.nan)
        falls = bool(solution.table[0] > solution.table[-1])
        falling += [order] if falls else []
        turned, (first_line, last_line) = falls and bool(ascending), solution.coverage
        along = slice(None, None, -1 if turned else 1)
        meta = {
            "order": order,
            "coverage": (last - last_line, last - first_line) if turned else (first_line, last_line),
            "medium": "vacuum",
            "deblazed": deblaze and frame.blaze is not None,
            "reversed": turned,
        }
        spectra.append(
            Spectrum(
                flux=(frame.flux[row] / blaze)[along] * frame.unit,
                # The table's nodes are symmetric about the middle of the detector.
                wcs=wcs_of(replace(solution, table=solution.table[along])),
                uncertainty=StdDevUncertainty((frame.uncertainty[row] / blaze)[along]),
                mask=frame.mask[row, along].copy(),
                meta=meta,
            )
        )
    if falling and ascending is None:
        which = f"order {falling[0]}" if len(falling) == 1 else f"{len(falling)} orders"
        warnings.warn(
            f"The wavelengths fall with pixel in {which}, for which specutils gives wrong line fluxes and "
            "resampled spectra. Give ascending=True to reverse them, or ascending=False to keep them.",
            CalibrationWarning,
            stacklevel=3,
        )
    return spectra
