"""A simulated instrument's exposures, and the truth about them, as FITS."""

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import QTable, vstack

from ..frame import Frame
from ..io.readers.headers import COMB_CARDS
from ..simulate import Instrument

_PROFILES_PER_ORDER = 9
_PROFILE_REACH = 4.0  # in FWHM
_PROFILE_SAMPLES = 281


def frame_hdus(frame: Frame) -> fits.HDUList:
    """Return a plain FITS file that the command reads back as this frame."""
    header = fits.Header({"INSTRUME": frame.meta["instrument"], "OBJECT": frame.meta["name"]})
    if kind := frame.meta.get("source_kind"):
        # Headers also call a flat field a lamp.
        header["IMAGETYP"] = "arc" if kind == "lamp" else kind
    if frame.comb is not None:
        # Readers take an f0 of zero for unknown, and the next mode describes the same comb.
        f0 = frame.comb.f0 if abs(frame.comb.f0) >= 1 * u.MHz else frame.comb.f0 + frame.comb.fr
        for card, value, name in zip(COMB_CARDS, (f0, frame.comb.fr), ("offset", "spacing"), strict=True):
            header[card] = (value.value, f"[GHz] the {name} of the comb's modes")
    images = [
        _image("FLUX", frame.flux << frame.unit),
        _image("UNCERTAINTY", frame.uncertainty << frame.unit),
        _image("WAVELENGTH", frame.vacuum_wavelength),
        fits.ImageHDU(frame.blaze, name="BLAZE"),
        fits.ImageHDU(frame.orders, name="ORDER"),
    ]
    return fits.HDUList([fits.PrimaryHDU(header=header), *images])


def line_list(instrument: Instrument) -> QTable:
    """Return the lamp's list as a user would have it, with its gaps and errors."""
    return QTable(instrument.lamp().lines, meta={"comments": ["Vacuum wavelengths of a simulated lamp"]})


def truth_hdus(instrument: Instrument, drifts: dict[str, u.Quantity], kinds: list[str]) -> fits.HDUList:
    """Return the true wavelengths and profiles, the lines of these sources, and each exposure's drift."""
    pixel = np.arange(instrument.n_pixels)
    wavelength = u.Quantity([instrument.wavelength(order, pixel) for order in instrument.orders])
    tables = {
        "COMB_LINES": vstack(
            [_comb_lines(instrument, *row) for row in zip(instrument.orders, wavelength, strict=True)]
        ),
        "STAR_LINES": instrument.star_lines(),
        "PROFILES": vstack([_profiles(instrument, order) for order in instrument.orders]),
        "DRIFTS": QTable({"name": list(drifts), "drift": u.Quantity(list(drifts.values()))}),
    }
    if "lamp" in kinds:
        tables["LAMP_LINES"] = instrument.lamp_lines()
    if "etalon" in kinds:
        tables["ETALON_PEAKS"] = peaks = instrument.etalon_peaks()
        peaks["gap"], peaks["finesse"] = (
            instrument.gap(peaks["wavelength"]),
            instrument.finesse(peaks["wavelength"]),
        )
    return fits.HDUList(
        [
            fits.PrimaryHDU(),
            _image("WAVELENGTH", wavelength),
            fits.ImageHDU(np.array(instrument.orders), name="ORDER"),
            *(fits.BinTableHDU(table, name=name) for name, table in tables.items()),
        ]
    )


def _image(name: str, values: u.Quantity) -> fits.ImageHDU:
    return fits.ImageHDU(values.value, fits.Header({"BUNIT": values.unit.to_string()}), name)


def _comb_lines(instrument: Instrument, order: int, wavelength: u.Quantity) -> QTable:
    ends = instrument.comb.mode(wavelength[[0, -1]])
    mode = np.arange(int(np.ceil(ends.min())), int(ends.max()) + 1)
    line = instrument.comb.wavelength(mode)
    return QTable(
        {
            "order": np.full(mode.size, order),
            "mode": mode,
            "wavelength": line,
            "pixel": instrument.pixel(order, line),
        }
    )


def _profiles(instrument: Instrument, order: int) -> QTable:
    segment = np.arange(_PROFILES_PER_ORDER)[:, None]
    pixel = segment * (instrument.n_pixels - 1) / (_PROFILES_PER_ORDER - 1)
    offset = np.linspace(-1, 1, _PROFILE_SAMPLES) * _PROFILE_REACH * instrument.fwhm
    columns = np.broadcast_arrays(order, segment, pixel, offset, instrument.profile(order, pixel, offset))
    return QTable(
        [column.ravel() for column in columns], names=("order", "segment", "pixel", "offset", "value")
    )
