"""S2D files from the ESPRESSO pipeline, which also reduces NIRPS, HARPS and HARPS-N."""

import re

import astropy.units as u
import numpy as np

from ...core.arrays import SPEED_OF_LIGHT, Array, Integers
from ...core.errors import InputError, log
from ..source import Source
from .fibres import check_letter
from .headers import common_meta, eso_comb_cards, header_comb
from .labels import label_rows, orders_from_constant
from .options import Options
from .registry import Fields

# The pipeline's barycentric scale includes the Sun's potential and the Earth's orbital time dilation.
_RELATIVISTIC_FACTOR = 1 + 1.55e-8
# Order times central wavelength, in Å.
_GRATING_CONSTANTS = {"ESPRESSO": 6.122e5, "HARPS": 6.122e5, "HARPN": 6.122e5, "NIRPS": 1.449e6}
# The earliest files name their wavelengths for the fibre, and do not say what they are measured in.
_WAVELENGTHS = {"WAVEDATA_VAC_BARY": "vacuum", "WAVEDATA_AIR_BARY": "air", "WAVEDATA_A": "", "WAVEDATA_B": ""}


def identify(source: Source) -> bool:
    """Return whether the file has the pipeline's three images and its product category."""
    return source.has("SCIDATA", "ERRDATA", "QUALDATA") and (
        "S2D" in source.text(f"{_prefix(source)} PRO CATG") or any(map(source.has, _WAVELENGTHS))
    )


def read(source: Source, options: Options) -> Fields:
    """Read one fibre, with wavelengths in the spectrograph's frame and every flagged pixel masked."""
    prefix = _prefix(source)
    category = source.text(f"{prefix} PRO CATG")
    held = re.search(r"_([AB])$", category) or re.search(r"S2D\w*_([AB])\b", source.name.upper())
    fibre = check_letter(options.fibre, held[1] if held else None, source.name)
    flux = source.image("SCIDATA")
    if flux.ndim != 2:
        raise InputError(f"{source.name} is not an S2D file: its SCIDATA has {flux.ndim} axes, not 2.")
    kilometres = source.number(f"{prefix} QC BERV")
    berv = None if kilometres is None or abs(kilometres) > 100 else kilometres * 1e3
    meta = common_meta(source) | {"fibre": fibre, "berv": berv}
    kind = source.text(f"{prefix} DPR TYPE") or source.text("OBJECT")
    meta["source"] = kind.split(",")[-2:]["AB".index(fibre)] if fibre and "," in kind else kind

    is_calibration = (
        source.text(f"{prefix} DPR CATG") == "CALIB" or kind.startswith("WAVE,") or "LFC" in category
    )
    wavelength = _wavelength(source, berv, is_calibration)
    medium = next((_WAVELENGTHS[name] for name in _WAVELENGTHS if source.has(name)), "")
    constant = _GRATING_CONSTANTS.get(source.text("INSTRUME").upper())
    orders = None if wavelength is None or constant is None else orders_from_constant(wavelength, constant)
    # Only the S2D_BLAZE products still have the blaze in them.
    blaze_name = _blaze_name(source, prefix, fibre) if "BLAZE" in category else ""
    return label_rows(orders) | {
        "flux": flux << u.electron,
        "uncertainty": source.image("ERRDATA"),
        "mask": source.image("QUALDATA") != 0,
        "wavelength": None if wavelength is None else wavelength << u.AA,
        "medium": medium or "vacuum",
        "medium_assumed": wavelength is not None and not medium,
        "blaze": source.neighbour(blaze_name),
        "slices": _slices(source, prefix, orders, len(flux)),
        **header_comb(source.header, *eso_comb_cards(prefix)),
        "meta": meta | {"echelle_orders": orders, "blaze_file": blaze_name},
    }


def _prefix(source: Source) -> str:
    return "TNG" if source.text("TNG PRO CATG") or source.text("TNG QC BERV") else "ESO"


def _wavelength(source: Source, berv: float | None, is_calibration: bool) -> Array | None:
    if (wavelength := source.optional_image(*_WAVELENGTHS)) is None:
        return None
    if berv is not None:
        return wavelength / (_RELATIVISTIC_FACTOR * (1 + berv / SPEED_OF_LIGHT))
    if is_calibration:
        return wavelength
    log.warning("%s has barycentric wavelengths and no usable QC BERV: reading without them.", source.name)
    return None


def _blaze_name(source: Source, prefix: str, fibre: str | None) -> str:
    cards = (f"{prefix} PRO REC1 CAL{number}" for number in range(1, 100))
    return next((source.text(f"{c} NAME") for c in cards if source.text(f"{c} CATG") == f"BLAZE_{fibre}"), "")


def _slices(source: Source, prefix: str, orders: Integers | None, n_rows: int) -> Integers | None:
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
