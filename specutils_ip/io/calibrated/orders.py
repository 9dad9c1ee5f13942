"""What a calibrated file holds for each order."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...core.errors import InputError
from ...frame import Frame
from ...profiles.profile import Profile
from ...profiles.table import ProfileTable
from ...science.rows import DISPERSION_PIXELS, Row, calibrated_rows

if TYPE_CHECKING:
    from specutils import Spectrum

    from ...calibration import Calibration

#: What marks a calibrated file, and its layout. The mark is the name of its format in specutils.
MARK, LAYOUT = "specutils-ip", 1
#: The FITS card of each fact about a file.
CARDS = {
    "name": "FRAME",
    "instrument": "INSTRUME",
    "fibre": "FIBRE",
    "mjd": "MJD-OBS",
    "medium": "MEDIUM",
    "unit_name": "UNITNAME",
    "deblazed": "DEBLAZED",
    "own_wavelengths": "OWNWAVE",
}


@dataclass(frozen=True, eq=False)
class CalibratedOrder:
    """One order of a science frame.

    Attributes
    ----------
    pixels : `~astropy.table.QTable`
        ``wavelength``, ``flux``, ``uncertainty``, ``mask``, ``pixel``, ``wavelength_err`` and ``covered``.
    profiles : `~astropy.table.QTable`
        A row for each node: its ``pixel`` and ``wavelength``, and the arrays ``offset``, ``value`` and
        perhaps ``error``.
    """

    order: int
    pixels: QTable
    profiles: QTable

    def spectrum(self, facts: dict[str, Any]) -> "Spectrum":
        """Return the order for specutils, with the facts about its file and all else in ``meta``."""
        from astropy.nddata import StdDevUncertainty
        from specutils import Spectrum

        pixels, nodes = self.pixels, self.profiles
        errors = nodes["error"] if "error" in nodes.colnames else [None] * len(nodes)
        shapes = zip(nodes["offset"], nodes["value"], errors, strict=True)
        meta: dict[str, Any] = {name: np.array(pixels[name]) for name in ("pixel", "covered")}
        meta |= {"order": self.order, "wavelength_err": pixels["wavelength_err"]}
        meta["ip"] = ProfileTable(nodes["wavelength"], [Profile(*shape).normalized() for shape in shapes])
        return Spectrum(
            flux=u.Quantity(pixels["flux"]),
            spectral_axis=pixels["wavelength"],
            uncertainty=StdDevUncertainty(np.array(pixels["uncertainty"])),
            mask=np.array(pixels["mask"], dtype=bool),
            meta=facts | meta,
        )


def calibrated_orders(
    calibration: "Calibration", frame: Frame, *, deblaze: bool, ascending: bool, own_wavelengths: bool
) -> list[CalibratedOrder]:
    """Return the frame's calibrated orders. See `write_calibrated`."""
    orders = []
    for row in calibrated_rows(calibration, frame, own_wavelengths=own_wavelengths, deblaze=deblaze):
        if row.pixel.size < DISPERSION_PIXELS:
            continue
        (first, last), unknown = calibration.coverage(row.order), row.pixel * np.nan * u.m / u.s
        # The tabular loader of specutils takes the first columns that have suitable units.
        columns = {
            "wavelength": row.wavelength * u.AA,
            "flux": row.flux,
            "uncertainty": row.error * frame.unit,
            "mask": ~row.good,
            "pixel": row.pixel,
            "wavelength_err": unknown if own_wavelengths else calibration.wavelength_error(row.order),
            "covered": (row.pixel >= first) & (row.pixel <= last),
        }
        pixels = QTable(columns)
        if ascending and row.wavelength[0] > row.wavelength[-1]:
            pixels.reverse()
        orders.append(CalibratedOrder(row.order, pixels, _profiles(calibration, row, own_wavelengths)))
    if not orders:
        raise InputError("The frame has no wavelengths in any of the calibrated orders.")
    return orders


def _profiles(calibration: "Calibration", row: Row, own_wavelengths: bool) -> QTable:
    grid = calibration.profiles[row.order]
    if not own_wavelengths:
        solution, kept = calibration.solutions[row.order], np.arange(grid.pixel.size)
        wavelength = solution.wavelength(grid.pixel)
        offset = np.array([solution.offsets(node, grid.offset) for node in grid.pixel])
    else:
        wavelength, kept = np.unique(np.interp(grid.pixel, row.pixel, row.wavelength), return_index=True)
        offset = row.dispersion(grid.pixel[kept])[:, None] * grid.offset
    shapes = {"offset": offset * u.AA, "value": grid.value[kept]}
    if grid.error is not None:
        shapes["error"] = grid.error[kept]
    # Single precision places a profile to a millionth of its width.
    single = {name: values.astype(np.float32) for name, values in shapes.items()}
    return QTable({"pixel": grid.pixel[kept], "wavelength": wavelength * u.AA, **single})
