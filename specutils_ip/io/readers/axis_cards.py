"""Wavelengths that an image's header gives, by the FITS standard's cards or by IRAF's."""

import re

import astropy.units as u
import numpy as np
from astropy.io import fits

from ...core.arrays import Array
from ...core.errors import log
from ..fits_file import card_number, card_text
from ..names import parse_unit, spectral_unit, stated_medium
from .multispec import apertures, attributes, is_multispec
from .options import Fields, Options
from .rows import are_echelle_orders

_SPECTRAL = re.compile(r"awav|wav|lam|freq|ener|angstrom|log")
# The standard's types whose unit is not a length unless one is stated.
_DEFAULT_UNITS = {"freq": u.Hz, "wavn": 1 / u.m, "ener": u.J}
# Without a unit, wavelengths below the first are in metres, and above the second in ångströms.
_MOST_METRES, _LEAST_ANGSTROMS = 1e-3, 100


def header_wavelength(header: fits.Header, shape: tuple[int, ...], options: Options, name: str) -> Fields:
    """Return the ``wavelength`` and ``medium`` of an image, or list its cards as ``unused``, or nothing."""
    if len(shape) not in (1, 2):
        return {}
    try:
        read = _multispec if is_multispec(header) else _regular
        fields = read(header, (1, shape[0]) if len(shape) == 1 else (shape[0], shape[1]), options, name)
    except ValueError as error:
        return {"unused": [f"the header's wavelength cards ({error})"]}
    if not fields:
        return {}
    if any(key.startswith("DOPCOR") for key in header) and not is_multispec(header):
        log.warning("The wavelengths in %s have a Doppler correction (DOPCOR), which is not undone.", name)
    return fields | _medium(header)


def _multispec(header: fits.Header, shape: tuple[int, int], options: Options, name: str) -> Fields:
    rows = apertures(header, shape)
    wavelength = np.array([row.wavelength for row in rows])
    if np.isnan(wavelength).all():
        return {}
    if any(row.doppler for row in rows):
        log.warning("The Doppler correction in %s is left out, to give the spectrograph's wavelengths.", name)
    beams = [row.beam for row in rows]
    return {
        "wavelength": wavelength << (_stated_unit(header, options) or u.AA),
        "mask": ~np.array([row.filled for row in rows], dtype=bool),
        "meta": {"echelle_orders": beams if are_echelle_orders(beams, wavelength) else None},
    }


def _regular(header: fits.Header, shape: tuple[int, int], options: Options, name: str) -> Fields:
    kind, sampling = card_text(header, "CTYPE1").lower(), card_number(header, "DC-FLAG")
    start, step = card_number(header, "CRVAL1"), _step(header)
    stated = parse_unit(card_text(header, "CUNIT1") or kind or "?")
    spectral = bool(_SPECTRAL.match(kind)) or sampling in (0, 1) or _is_spectral(stated)
    counts_pixels = step in (None, 1, -1) and (not spectral or start in (0, 1))
    if start is None or sampling == -1 or counts_pixels or not (spectral or kind in ("", "linear")):
        return {}
    if step is None or step == 0:
        raise ValueError("CRVAL1 has no CDELT1")
    if re.fullmatch(r"\w{4}-(?!log|wav)\w{3}", kind) or card_text(header, "DISPAXIS") == "2":
        raise ValueError(f"CTYPE1 = {kind.upper()!r} is not a regular axis of wavelengths along the rows")
    if shape[0] > 1 and not spectral:
        raise ValueError("nothing says that CRVAL1 is a wavelength in every row")
    reference = card_number(header, "CRPIX1")
    # The standard's default is 0, but those who leave the card out mean the first pixel.
    distance = step * (np.arange(1, shape[1] + 1) - (1 if reference is None else reference))
    with np.errstate(all="ignore"):
        if re.fullmatch(r"\w{4}-log", kind) and sampling != 1:
            values = start * np.exp(distance / start)
        elif sampling == 1:
            values = 10 ** (start + distance)
        elif "log" in kind:
            raise ValueError(f"CTYPE1 = {kind.upper()!r} does not give the base of its logarithm")
        else:
            values = start + distance
    unit = _stated_unit(header, options) or _DEFAULT_UNITS.get(kind[:4])
    unit = unit or (u.one if options.template else _unit_by_size(values))
    return {"wavelength": np.tile(values, (shape[0], 1)) << unit}


def _step(header: fits.Header) -> float | None:
    if (step := card_number(header, "CD1_1")) is not None:
        return step
    step, scale = card_number(header, "CDELT1"), card_number(header, "PC1_1")
    return scale if step is None else step * (1 if scale is None else scale)


def _is_spectral(unit: u.UnitBase | None) -> bool:
    return unit is not None and unit.is_equivalent(u.AA, u.spectral())


def _stated_unit(header: fits.Header, options: Options) -> u.UnitBase | None:
    iraf = re.search(r"units=(\S+)", attributes(header, 1))
    stated = options.wavelength_unit or card_text(header, "CUNIT1") or (iraf and iraf[1])
    if stated:
        return spectral_unit(stated, "the unit")
    named = parse_unit(card_text(header, "CTYPE1"))
    return named if _is_spectral(named) else None


def _unit_by_size(values: Array) -> u.UnitBase:
    if _MOST_METRES <= values.max() < _LEAST_ANGSTROMS:
        raise ValueError(f"they give values near {values.max():.3g} and no unit: give wavelength_unit")
    return u.m if values.max() < _MOST_METRES else u.AA


def _medium(header: fits.Header) -> Fields:
    kind = card_text(header, "CTYPE1").upper()
    if kind.startswith("AWAV"):
        return {"medium": "air"}
    if medium := stated_medium(f"{kind} {card_text(header, 'CUNIT1')} {attributes(header, 1)}"):
        return {"medium": medium}
    if re.fullmatch(r"(WAVE|FREQ|WAVN|ENER)(-\w+)?", kind):
        return {"medium": "vacuum"}
    # The line lists that come with IRAF are in air.
    iraf = is_multispec(header) or "WAT0_001" in header or "DC-FLAG" in header
    return {"medium": "air" if iraf else "vacuum", "medium_assumed": True}
