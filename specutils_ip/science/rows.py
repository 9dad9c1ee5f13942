"""A science frame's rows with their wavelengths, as every use of a calibration starts from them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np

from ..core.arrays import Array, Booleans, Integers
from ..core.errors import InputError
from ..frame import Frame

if TYPE_CHECKING:
    from ..calibration import Calibration

#: A row's own dispersion is the median over so many pixels, which steps over a seam.
DISPERSION_PIXELS = 15


@dataclass(frozen=True, eq=False)
class Row:
    """The pixels of an order or a spectrum that have a wavelength, in observed vacuum ångströms."""

    #: None for a spectrum that does not say.
    order: Any
    pixel: Integers
    wavelength: Array
    flux: u.Quantity
    #: None for a spectrum without an uncertainty.
    error: Any
    good: Booleans
    #: Whether the wavelengths were given in air.
    in_air: bool = False

    def dispersion(self, pixel: Any) -> Array:
        """Return the signed ångströms per pixel at any places."""
        nearest = np.argsort(np.abs(self.pixel[1:] - np.asarray(pixel)[..., None]))[..., :DISPERSION_PIXELS]
        return np.median((np.diff(self.wavelength) / np.diff(self.pixel))[nearest], axis=-1)


def calibrated_rows(
    calibration: "Calibration", frame: Frame, *, own_wavelengths: bool = False, deblaze: bool = True
) -> list[Row]:
    """Return the frame's calibrated orders, with the calibration's wavelengths or with the frame's own."""
    own = getattr(frame, "vacuum_wavelength", None) if own_wavelengths else None
    if own_wavelengths:
        if own is None:
            raise InputError("The frame has no wavelengths of its own to keep, as own_wavelengths asks.")
        # The caller has allowed for the other fibre.
        frame = frame.replace(meta={key: value for key, value in frame.meta.items() if key != "fibre"})
    else:
        from ..calibration.spectra import check_flexure

        check_flexure(calibration, frame)
    places, pixel, rows = calibration.rows_of(frame), np.arange(calibration.n_pixels), []
    for order in calibration.orders:
        k = places[order]
        wavelength = calibration.solution(order).wavelength(pixel) if own is None else own.value[k]
        blaze: Any = 1.0
        if deblaze and frame.blaze is not None:
            blaze = np.where(frame.blaze[k] > 0, frame.blaze[k], np.nan)
        flux, error = frame.flux[k] / blaze << frame.unit, frame.uncertainty[k] / blaze
        if (known := np.flatnonzero(np.isfinite(wavelength))).size > 1:
            rows.append(
                Row(order, known, wavelength[known], flux[known], error[known], ~frame.mask[k, known])
            )
    return rows
