"""Facts that many instruments state in their headers in the same way."""

import re
from datetime import UTC, datetime, timedelta
from typing import Any

import astropy.units as u

from ...sources.comb.source import Comb
from ..source import Source

_MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)
_FREQUENCY_UNITS = {unit.name.lower(): unit for unit in (u.Hz, u.kHz, u.MHz, u.GHz, u.THz)}


def common_meta(source: Source) -> dict[str, Any]:
    """Return the instrument, the start time and the object, where the header has them."""
    meta = {"instrument": source.text("INSTRUME"), "mjd": _mjd(source), "source": source.text("OBJECT")}
    return {key: value for key, value in meta.items() if value not in (None, "")}


def header_comb(source: Source, f0_key: str, fr_key: str) -> Comb | None:
    """Return the comb that two cards describe, or None if they cannot describe an astrocomb.

    The values are in the unit that each card's comment names, or else in Hz.
    """
    f0, fr = _frequency(source, f0_key), _frequency(source, fr_key)
    # Zero and -9999 stand for "unknown". A spacing below 1 GHz is that of the laser before its
    # filter cavities, which no spectrograph resolves.
    if f0 is None or fr is None or not 1 * u.GHz <= fr <= 1 * u.THz or abs(f0) < 100 * u.kHz:
        return None
    return Comb(f0, fr)


def _frequency(source: Source, key: str) -> u.Quantity | None:
    value = source.number(key)
    if value is None or value in (-999, -9999):
        return None
    named = re.search(r"\b[kmgt]?hz\b", source.header.comments[key].lower())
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
