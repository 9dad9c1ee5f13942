"""Writing a calibrated science frame as FITS or ASDF."""

import os
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable

from ...calibration import Calibration
from ...core.checks import check_type
from ...core.errors import InputError
from ...frame import Frame
from ..atomic import atomic_write
from ..table_files import table_hdu
from .orders import CARDS, LAYOUT, MARK, CalibratedOrder, calibrated_orders

SUFFIXES = (".fits", ".fit", ".asdf")


def write_calibrated(
    calibration: Calibration,
    frame: Frame,
    path: str | os.PathLike[str],
    *,
    deblaze: bool = True,
    ascending: bool = True,
    own_wavelengths: bool = False,
    overwrite: bool = False,
) -> list[int]:
    """Write a science frame with its wavelengths, errors, mask and profiles, for ``SpectrumList.read``.

    Parameters
    ----------
    calibration : `~specutils_ip.Calibration`
    frame : `~specutils_ip.Frame`
    path : path
        Its suffix chooses between FITS and ASDF.
    deblaze : bool
        Whether to divide by the frame's blaze, if it has one.
    ascending : bool
        Whether to reverse orders whose wavelengths fall.
    own_wavelengths : bool
        Keep the frame's wavelengths, and take only the profiles from the calibration. This is for another
        fibre than the calibration's.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    list of int
        The orders that were written.
    """
    check_type(calibration, Calibration)
    check_type(frame, Frame)
    if (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"The suffix of {Path(path).name} names no format: choose from .fits and .asdf.")
    facts: dict[str, Any] = {}
    if isinstance(u.Unit(str(frame.unit), parse_strict="silent"), u.UnrecognizedUnit):
        # No reader could open a spectrum in a unit that astropy does not know.
        facts["unit_name"] = str(frame.unit)
        frame = frame.replace(flux=frame.flux << u.one, uncertainty=frame.uncertainty)
    with atomic_write(path, overwrite) as temporary:
        orders = calibrated_orders(
            calibration, frame, deblaze=deblaze, ascending=ascending, own_wavelengths=own_wavelengths
        )
        facts |= {
            name: float(value) if name == "mjd" else str(value)
            for name in ("name", "instrument", "fibre", "mjd")
            if (value := frame.meta.get(name)) is not None and (name != "mjd" or np.isfinite(value))
        }
        facts |= {"medium": "vacuum", "deblazed": deblaze and frame.blaze is not None}
        (_asdf if suffix == ".asdf" else _fits)(
            orders, facts | {"own_wavelengths": own_wavelengths}, temporary
        )
    return [each.order for each in orders]


def _fits(orders: list[CalibratedOrder], facts: dict[str, Any], path: Path) -> None:
    header = fits.Header({"CREATOR": MARK, "LAYOUT": LAYOUT, "NORDERS": len(orders)})
    header["FLUXUNIT"] = orders[0].pixels["flux"].unit.to_string()
    header["COMMENT"] = "In specutils, Spectrum.read(path, hdu=k) reads order k of NORDERS."
    for name, value in facts.items():
        # A header holds only printable ASCII.
        header[CARDS[name]] = value.encode("unicode_escape").decode() if isinstance(value, str) else value
    hdus = [fits.PrimaryHDU(header=header)]
    # The spectra come first, so that extension k is the k-th order.
    hdus += [_extension(_in_counts(each.pixels), "ORDER", each.order) for each in orders]
    hdus += [_extension(each.profiles, "PROFILES", each.order) for each in orders]
    fits.HDUList(hdus).writeto(path)


def _in_counts(pixels: QTable) -> QTable:
    """The tabular loader of specutils finds the flux only by a unit that it knows. See FLUXUNIT for ours."""
    unit, renamed = pixels["flux"].unit, pixels.copy(copy_data=False)
    if u.electron in unit.bases:
        unit *= (u.count / u.electron) ** unit.powers[unit.bases.index(u.electron)]
    if unit not in (u.adu, u.count / u.s) and not unit.is_equivalent(u.Jy, u.spectral_density(1 * u.AA)):
        unit = u.count
    for name in ("flux", "uncertainty"):
        renamed[name] = pixels[name].value * unit
    return renamed


def _extension(table: QTable, name: str, order: int) -> fits.BinTableHDU:
    hdu = table_hdu(table)
    hdu.name, hdu.header["ORDER"] = f"{name}_{order}", order
    return hdu


def _asdf(orders: list[CalibratedOrder], facts: dict[str, Any], path: Path) -> None:
    import asdf
    from specutils import SpectrumList

    # The tag of specutils drops a spectrum's meta, so the rest stands beside it.
    details = [
        {
            "order": each.order,
            "pixels": each.pixels["pixel", "wavelength_err", "covered"],
            "profiles": each.profiles,
        }
        for each in orders
    ]
    spectra = SpectrumList(each.spectrum({}) for each in orders)
    tree = {"creator": MARK, "layout": LAYOUT, "meta": facts, "spectra": spectra, "orders": details}
    asdf.AsdfFile(tree).write_to(path)
