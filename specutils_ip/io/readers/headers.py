"""Facts that many instruments state in their headers in the same way."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import astropy.units as u
from astropy.io import fits

from ...sources.comb.source import Comb
from ..fits_file import card_number
from ..source import Source
from .fibres import source_kind
from .pointing import pointing

#: The cards that hold f0 and fr, in plain files and in NEID's.
COMB_CARDS = ("LFCF0", "LFCFR")
_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_FREQUENCY_UNITS = {unit.name.lower(): unit for unit in (u.Hz, u.kHz, u.MHz, u.GHz, u.THz)}


def common_meta(source: Source) -> dict[str, Any]:
    """Return the instrument, the start time, the object and the pointing, where the header has them."""
    names = [source.text(key) for key in ("OBJECT", "IMAGETYP", "OBSTYPE", "ESO DPR TYPE")]
    light = next(filter(source_kind, names), names[0])
    meta = {"instrument": source.text("INSTRUME"), "mjd": _mjd(source), "source": light}
    facts = meta | {"pointing": pointing(source) or None}
    return {key: value for key, value in facts.items() if value not in (None, "")}


def eso_comb_cards(prefix: str = "ESO") -> list[tuple[str, str]]:
    """Return the cards of f0 and fr that HARPS and ESPRESSO have."""
    return [
        (f"{prefix} INS LFC1 ANCHOR", f"{prefix} INS LFC1 REPRATE"),
        (f"{prefix} INS5 LAMP4 FREQOFFS", f"{prefix} INS5 LAMP4 FREQ"),
    ]


def header_comb(header: fits.Header, *pairs: tuple[str, str]) -> dict[str, Any]:
    """Return ``comb`` and ``comb_origin`` from the first cards of f0 and fr that describe an astrocomb.

    The values are in the unit that each card's comment names, or else in Hz.
    """
    for f0_key, fr_key in pairs:
        f0, fr = _frequency(header, f0_key), _frequency(header, fr_key)
        # Zero and -9999 stand for "unknown". A spacing below 1 GHz is that of the laser before its
        # filter cavities, which no spectrograph resolves.
        if f0 is not None and fr is not None and 1 * u.GHz <= fr <= 1 * u.THz and abs(f0) >= 100 * u.kHz:
            return {"comb": Comb(f0, fr), "comb_origin": f"{f0_key} and {fr_key}"}
    return {}


def _frequency(header: fits.Header, key: str) -> u.Quantity | None:
    value = card_number(header, key)
    if value is None or value in (-999, -9999):
        return None
    named = re.search(r"\b[kmgt]?hz\b", header.comments[key].lower())
    return value * (_FREQUENCY_UNITS[named[0]] if named else u.Hz)


def _mjd(source: Source) -> float | None:
    if (mjd := source.number("MJD-OBS")) is not None:
        return mjd
    # A date without a time is too coarse to order exposures by.
    for stated in (source.text(key) for key in ("DATE-BEG", "DATE-OBS")):
        try:
            start = datetime.fromisoformat(stated)
        except ValueError:
            continue
        if ":" in stated:
            return (start.replace(tzinfo=start.tzinfo or UTC) - _MJD_ZERO) / timedelta(days=1)
    return None
