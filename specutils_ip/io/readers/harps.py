"""HARPS and HARPS-N e2ds files, from version 3 of their data reduction software (DRS)."""

import re

import astropy.units as u
import numpy as np
from numpy.polynomial.polynomial import polyval

from ...core.arrays import Array, Integers
from ...core.errors import InputError
from ..source import Source
from .fibres import check_letter
from .headers import common_meta, eso_comb_cards, header_comb
from .labels import label_rows, orders_from_wavelength
from .options import Options
from .registry import Fields

# The header's read noise is per CCD pixel, and extraction sums about this many across the order.
_EXTRACTED_PIXELS = 6


def identify(source: Source) -> bool:
    """Return whether the file is a 2D product of the DRS."""
    return _prefix(source) is not None and len(source.hdus[0].shape) == 2


def read(source: Source, options: Options) -> Fields:
    """Read the flux, which is in electrons already, and the air wavelengths of the header."""
    prefix = _prefix(source) or "ESO"
    flux = source.image(0)
    if flux.ndim != 2:
        raise InputError(f"{source.name} is not an e2ds file: its image has {flux.ndim} axes, not 2.")
    blaze_name = source.text(f"{prefix} DRS BLAZE FILE")
    fibre = check_letter(options.fibre, _fibre(blaze_name, source.name), source.name)
    wavelength = _wavelength(source, prefix, flux.shape)
    orders = _orders(source, prefix, wavelength, len(flux))
    berv = source.number(f"{prefix} DRS BERV")
    meta = common_meta(source) | {
        "fibre": fibre,
        "source": _light(source.text(f"{prefix} DPR TYPE"), fibre),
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


def _prefix(source: Source) -> str | None:
    keys = ("DRS CAL TH DEG LL", "DRS CCD SIGDET", "DRS VERSION")
    return next((site for site in ("ESO", "TNG") if any(source.text(f"{site} {key}") for key in keys)), None)


def _fibre(blaze_name: str, name: str) -> str | None:
    for pattern, text in ((r"(?:e2ds|wave|blaze)_([AB])\b", name), (r"_([AB])\.fits", blaze_name)):
        if match := re.search(pattern, text, re.IGNORECASE):
            return match[1].upper()
    return None


def _light(kind: str, fibre: str | None) -> str:
    """Pick a fibre's part of a type such as ``STAR,WAVE,G8V`` or ``WAVE,WAVE,THAR2``."""
    parts = kind.split(",")
    if fibre is None or len(parts) < 2:
        return kind
    light = parts["AB".index(fibre)]
    return ",".join([light, *parts[2:]]) if light == parts[0] else light


def _wavelength(source: Source, prefix: str, shape: tuple[int, ...]) -> Array | None:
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


def _orders(source: Source, prefix: str, wavelength: Array | None, n_rows: int) -> Integers | None:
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
