"""The products of ESO's data reduction software (DRS).

Version 3 writes e2ds files for HARPS and HARPS-N. The ESPRESSO pipeline, which also reduces NIRPS, HARPS and
HARPS-N, writes S2D files.
"""

import re

import astropy.units as u
import numpy as np
from numpy.polynomial.polynomial import polyval

from ...core.arrays import SPEED_OF_LIGHT, Array, Integers
from ...core.errors import InputError, log
from ..source import Source
from .fibres import check_letter
from .headers import eso_comb_cards, header_comb
from .options import Fields, Options
from .rows import label_rows, orders_from_constant, orders_from_wavelength

# The header's read noise is per CCD pixel, and extraction sums about this many across the order.
_EXTRACTED_PIXELS = 6
# The pipeline's barycentric scale includes the Sun's potential and the Earth's orbital time dilation.
_RELATIVISTIC_FACTOR = 1 + 1.55e-8
# Order times central wavelength, in Å.
_GRATING_CONSTANTS = {"ESPRESSO": 6.122e5, "HARPS": 6.122e5, "HARPN": 6.122e5, "NIRPS": 1.449e6}
# The earliest files name their wavelengths for the fibre, and do not say what they are measured in.
_WAVELENGTHS = {"WAVEDATA_VAC_BARY": "vacuum", "WAVEDATA_AIR_BARY": "air", "WAVEDATA_A": "", "WAVEDATA_B": ""}


def is_e2ds(source: Source) -> bool:
    """Return whether the file is a 2D product of the DRS."""
    return _e2ds_prefix(source) is not None and len(source.hdus[0].shape) == 2


def read_e2ds(source: Source, options: Options) -> Fields:
    """Read the flux, which is in electrons already, and the air wavelengths of the header."""
    prefix = _e2ds_prefix(source) or "ESO"
    flux = source.image(0)
    if flux.ndim != 2:
        raise InputError(f"{source.name} is not an e2ds file: its image has {flux.ndim} axes, not 2.")
    blaze_name = source.text(f"{prefix} DRS BLAZE FILE")
    fibre = check_letter(options.fibre, _e2ds_fibre(blaze_name, source.name), source.name)
    wavelength = _e2ds_wavelength(source, prefix, flux.shape)
    orders = _e2ds_orders(source, prefix, wavelength, len(flux))
    berv = source.number(f"{prefix} DRS BERV")
    meta = {
        "fibre": fibre,
        "source": _e2ds_light(source.text(f"{prefix} DPR TYPE"), fibre),
        "berv": None if berv is None else berv * 1e3,
        "echelle_orders": orders,
        "blaze_file": blaze_name,
    }
    return label_rows(orders) | {
        "flux": flux,
        "wavelength": None if wavelength is None else wavelength << u.AA,
        "medium": "air",
        "blaze": source.neighbour(blaze_name),
        "read_noise": max(source.number(f"{prefix} DRS CCD SIGDET") or 0, 0) * np.sqrt(_EXTRACTED_PIXELS),
        **header_comb(source.header, *eso_comb_cards(prefix)),
        "meta": meta,
    }


def _e2ds_prefix(source: Source) -> str | None:
    keys = ("DRS CAL TH DEG LL", "DRS CCD SIGDET", "DRS VERSION")
    return next((site for site in ("ESO", "TNG") if any(source.text(f"{site} {key}") for key in keys)), None)


def _e2ds_fibre(blaze_name: str, name: str) -> str | None:
    for pattern, text in ((r"(?:e2ds|wave|blaze)_([AB])\b", name), (r"_([AB])\.fits", blaze_name)):
        if match := re.search(pattern, text, re.IGNORECASE):
            return match[1].upper()
    return None


def _e2ds_light(kind: str, fibre: str | None) -> str:
    """Pick a fibre's part of a type such as ``STAR,WAVE,G8V`` or ``WAVE,WAVE,THAR2``."""
    parts = kind.split(",")
    if fibre is None or len(parts) < 2:
        return kind
    light = parts["AB".index(fibre)]
    return ",".join([light, *parts[2:]]) if light == parts[0] else light


def _e2ds_wavelength(source: Source, prefix: str, shape: tuple[int, ...]) -> Array | None:
    # The wave file holds the same polynomials, rounded to 32 bits, which costs 12 m/s.
    degree = source.number(f"{prefix} DRS CAL TH DEG LL")
    if degree is None or degree not in range(1, 20):
        return None
    n_cards = shape[0] * (int(degree) + 1)
    if n_cards > len(source.header):
        return None
    cards = [source.number(f"{prefix} DRS CAL TH COEFF LL{index}") for index in range(n_cards)]
    # An unusable card becomes NaN, and costs only its own order.
    coefficients = np.array(cards, dtype=float).reshape(shape[0], -1)
    return polyval(np.arange(shape[1], dtype=float), coefficients.T)


def _e2ds_orders(source: Source, prefix: str, wavelength: Array | None, n_rows: int) -> Integers | None:
    start, blue, gap, red = (
        source.number(f"{prefix} DRS CAL TH ORDER {key}") for key in ("START", "NBLUE", "NGAP", "NRED")
    )
    if start is None:
        return None
    if wavelength is not None and (orders := orders_from_wavelength(wavelength, int(start))) is not None:
        return orders
    if blue is None or gap is None or red is None or blue + red != n_rows:
        return None
    rows = np.arange(n_rows)
    return int(start) - rows - int(gap) * (rows >= blue)


def is_s2d(source: Source) -> bool:
    """Return whether the file has the pipeline's three images and its product category."""
    return source.has("SCIDATA", "ERRDATA", "QUALDATA") and (
        "S2D" in source.text(f"{_s2d_prefix(source)} PRO CATG") or any(map(source.has, _WAVELENGTHS))
    )


def read_s2d(source: Source, options: Options) -> Fields:
    """Read one fibre, with wavelengths in the spectrograph's frame and every flagged pixel masked."""
    prefix = _s2d_prefix(source)
    category = source.text(f"{prefix} PRO CATG")
    held = re.search(r"_([AB])$", category) or re.search(r"S2D\w*_([AB])\b", source.name.upper())
    fibre = check_letter(options.fibre, held[1] if held else None, source.name)
    flux = source.image("SCIDATA")
    if flux.ndim != 2:
        raise InputError(f"{source.name} is not an S2D file: its SCIDATA has {flux.ndim} axes, not 2.")
    kilometres = source.number(f"{prefix} QC BERV")
    berv = None if kilometres is None or abs(kilometres) > 100 else kilometres * 1e3
    meta: Fields = {"fibre": fibre, "berv": berv}
    kind = source.text(f"{prefix} DPR TYPE") or source.text("OBJECT")
    meta["source"] = kind.split(",")[-2:]["AB".index(fibre)] if fibre and "," in kind else kind

    is_calibration = (
        source.text(f"{prefix} DPR CATG") == "CALIB" or kind.startswith("WAVE,") or "LFC" in category
    )
    wavelength = _s2d_wavelength(source, berv, is_calibration)
    medium = next((_WAVELENGTHS[name] for name in _WAVELENGTHS if source.has(name)), "")
    constant = _GRATING_CONSTANTS.get(source.text("INSTRUME").upper())
    orders = None if wavelength is None or constant is None else orders_from_constant(wavelength, constant)
    # Only the S2D_BLAZE products still have the blaze in them.
    blaze_name = _s2d_blaze_name(source, prefix, fibre) if "BLAZE" in category else ""
    return label_rows(orders) | {
        "flux": flux << u.electron,
        "uncertainty": source.image("ERRDATA"),
        "mask": source.image("QUALDATA") != 0,
        "wavelength": None if wavelength is None else wavelength << u.AA,
        "medium": medium or "vacuum",
        "medium_assumed": wavelength is not None and not medium,
        "blaze": source.neighbour(blaze_name),
        "slices": _s2d_slices(source, prefix, orders, len(flux)),
        **header_comb(source.header, *eso_comb_cards(prefix)),
        "meta": meta | {"echelle_orders": orders, "blaze_file": blaze_name},
    }


def _s2d_prefix(source: Source) -> str:
    return "TNG" if source.text("TNG PRO CATG") or source.text("TNG QC BERV") else "ESO"


def _s2d_wavelength(source: Source, berv: float | None, is_calibration: bool) -> Array | None:
    if (wavelength := source.optional_image(*_WAVELENGTHS)) is None:
        return None
    if berv is not None:
        return wavelength / (_RELATIVISTIC_FACTOR * (1 + berv / SPEED_OF_LIGHT))
    if is_calibration:
        return wavelength
    log.warning("%s has barycentric wavelengths and no usable QC BERV: reading without them.", source.name)
    return None


def _s2d_blaze_name(source: Source, prefix: str, fibre: str | None) -> str:
    cards = (f"{prefix} PRO REC1 CAL{number}" for number in range(1, 100))
    return next((source.text(f"{c} NAME") for c in cards if source.text(f"{c} CATG") == f"BLAZE_{fibre}"), "")


def _s2d_slices(source: Source, prefix: str, orders: Integers | None, n_rows: int) -> Integers | None:
    """Number the two slices of each order, on each chip, where the mode has them."""
    if source.text("INSTRUME").upper() != "ESPRESSO":
        return None
    if orders is None:
        sliced = n_rows % 2 == 0 and "MR" not in source.text(f"{prefix} INS MODE")
        return np.arange(n_rows) % 2 if sliced else None
    per_order = 2 if np.array_equal(orders[::2], orders[1::2]) else 1
    # The red chip begins with the order that the blue one ends with.
    chip = np.cumsum(np.diff(orders[::per_order], prepend=orders[0] + 1) == 0)
    return np.arange(n_rows) % per_order + per_order * np.repeat(chip, per_order)
