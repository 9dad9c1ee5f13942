"""What a calibrated file holds for each order."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from ...core.arrays import Array
from ...core.errors import InputError
from ...frame import Frame
from ...profiles.profile import Profile
from ...profiles.table import ProfileTable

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
    "deblazed": "DEBLAZED",
    "own_wavelengths": "OWNWAVE",
}
#: A frame's own dispersion is the median over so many pixels, which steps over a seam.
_DISPERSION_PIXELS = 15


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
    own = frame.vacuum_wavelength if own_wavelengths else None
    if own_wavelengths:
        if own is None:
            raise InputError("The frame has no wavelengths of its own to keep.")
        # The caller has allowed for the other fibre.
        frame = frame.replace(meta={key: value for key, value in frame.meta.items() if key != "fibre"})
    rows, pixel, orders = calibration.rows_of(frame), np.arange(calibration.n_pixels), []
    for order in calibration.orders:
        row, (first, last) = rows[order], calibration.coverage(order)
        wavelength = calibration.solution(order).wavelength(pixel) if own is None else own.value[row]
        if (known := np.flatnonzero(np.isfinite(wavelength))).size < _DISPERSION_PIXELS:
            continue
        blaze: Any = 1.0
        if deblaze and frame.blaze is not None:
            blaze = np.where(frame.blaze[row] > 0, frame.blaze[row], np.nan)
        # The tabular loader of specutils takes the first columns that have suitable units.
        columns = {
            "wavelength": wavelength * u.AA,
            "flux": frame.flux[row] / blaze * frame.unit,
            "uncertainty": frame.uncertainty[row] / blaze * frame.unit,
            "mask": frame.mask[row],
            "pixel": pixel,
            "wavelength_err": calibration.wavelength_error(order)
            if own is None
            else pixel * np.nan * u.m / u.s,
            "covered": (pixel >= first) & (pixel <= last),
        }
        falls = wavelength[known[0]] > wavelength[known[-1]]
        profiles = _profiles(calibration, order, None if own is None else (known, wavelength[known]))
        orders.append(
            CalibratedOrder(order, QTable(columns)[known[:: -1 if ascending and falls else 1]], profiles)
        )
    if not orders:
        raise InputError("The frame has no wavelengths in any of the calibrated orders.")
    return orders


def _profiles(calibration: "Calibration", order: int, own: tuple[Any, Array] | None) -> QTable:
    grid = calibration.profiles[order]
    if own is None:
        solution, kept = calibration.solutions[order], np.arange(grid.pixel.size)
        wavelength = solution.wavelength(grid.pixel)
        offset = np.array([solution.offsets(node, grid.offset) for node in grid.pixel])
    else:
        wavelength, kept = np.unique(np.interp(grid.pixel, *own), return_index=True)
        nearest = np.argsort(np.abs(own[0][1:] - grid.pixel[kept, None]))[:, :_DISPERSION_PIXELS]
        offset = np.median((np.diff(own[1]) / np.diff(own[0]))[nearest], axis=1)[:, None] * grid.offset
    shapes = {"offset": offset * u.AA, "value": grid.value[kept]}
    if grid.error is not None:
        shapes["error"] = grid.error[kept]
    # Single precision places a profile to a millionth of its width.
    single = {name: values.astype(np.float32) for name, values in shapes.items()}
    return QTable({"pixel": grid.pixel[kept], "wavelength": wavelength * u.AA, **single})
