"""What a header says of the target, the site and the exposure's length, for the barycentric correction."""

import re
from typing import Any

from ..source import Source

#: The cards of right ascension, declination and equinox. The last may be only where the telescope pointed.
_TARGETS = (
    ("ESO TEL TARG ALPHA", "ESO TEL TARG DELTA", "ESO TEL TARG EQUINOX"),
    ("TARGETRA", "TARGETDE", "EQUINOX"),
    ("QRA", "QDEC", "QEQUINOX"),
    ("TARGRA", "TARGDEC", "TARGEQUI"),
    ("RA", "DEC", "EQUINOX"),
)
#: The cards of longitude and latitude. Only the first two are sure to count longitude to the east.
_SITES = (
    ("OBSGEO-L", "OBSGEO-B"),
    ("ESO TEL GEOLON", "ESO TEL GEOLAT"),
    ("LONGITUD", "LATITUDE"),
    ("SITELONG", "SITELAT"),
    ("LONG_OBS", "LAT_OBS"),
)
#: Degrees east and north, and metres. An error of a kilometre changes the correction by 7 cm/s at most.
_OBSERVATORIES = {
    "tls|tautenburg": (11.7112, 50.9801, 341),
    "keck|hires|kpf": (-155.4747, 19.8260, 4145),
    "irtf|ishell": (-155.4720, 19.8262, 4168),
    "apf|lick": (-121.6382, 37.3425, 1280),
    "het|hpf": (-104.0147, 30.6814, 2026),
    "wiyn|neid": (-111.6006, 31.9581, 2096),
    "ctio|chiron": (-70.8063, -30.1690, 2207),
}
_SEXAGESIMAL = r"([-+]?)(\d+)[: ]+(\d+)[: ]+(\d+\.?\d*)"


def pointing(source: Source) -> dict[str, Any]:
    """Return what is plain of ``target`` (degrees), ``equinox``, ``seconds`` and the possible ``sites``."""
    found: dict[str, Any] = {}
    for ra_card, dec_card, equinox_card in _TARGETS:
        ra, dec, equinox = _angle(source, ra_card, True), _angle(source, dec_card), source.text(equinox_card)
        year = float(match[1]) if (match := re.fullmatch(r"[JB]?(\d{4}\.?\d*)", equinox)) else None
        # A telescope's position is often that of the date, and a catalogue's is J2000.
        if ra is not None and dec is not None and abs(dec) <= 90 and (year or ra_card != "RA"):
            found = {"target": [ra, dec], "equinox": year or 2000.0, "cards": f"{ra_card} and {dec_card}"}
            break
    lengths = ("EXPTIME", "EXP_TIME", "EXPOSURE", *["ITIME"] * (source.text("INSTRUME") == "HPF"))
    seconds = next((value for value in map(source.number, lengths) if value is not None), None)
    in_utc = source.text("TIMESYS").upper() in ("", "UTC", "UT")
    return found and found | {"seconds": seconds if in_utc else None, "sites": _sites(source)}


def _sites(source: Source) -> list[list[float]]:
    """Return the site, or two if the longitude may count either way. Height matters by 7 cm/s a kilometre."""
    heights = map(source.number, ("OBSGEO-H", "ESO TEL GEOELEV", "ALTITUDE", "SITEELEV", "ALT_OBS"))
    height, stated = next(filter(None, heights), 0.0), []
    for cards in _SITES:
        east, north = (_angle(source, card) for card in cards)
        if east is not None and north is not None and abs(north) <= 90:
            stated = [[east, north, height], [-east, north, height]]
            if cards in _SITES[:2]:
                return stated[:1]
    names = " ".join(source.text(card) for card in ("OBSERVAT", "TELESCOP", "INSTRUME")).lower()
    known = [list(site) for words, site in _OBSERVATORIES.items() if re.search(rf"\b({words})\b", names)]
    return known[:1] or stated


def _angle(source: Source, card: str, hours: bool = False) -> float | None:
    """Return degrees, or None if the card is absent or could be in either hours or degrees."""
    if not (text := source.text(card)):
        return None
    comment, value = source.header.comments[card].lower(), source.number(card)
    if value is not None and (card.startswith("ESO TEL TARG") or "mmss" in comment):
        text = re.sub(r"(\d\d)(\d\d\.)", r":\1:\2", f"{value:+013.5f}")
    if parts := re.fullmatch(_SEXAGESIMAL, text):
        size = int(parts[2]) + int(parts[3]) / 60 + float(parts[4]) / 3600
        return size * (-1 if parts[1] == "-" else 1) * (15 if hours else 1)
    if value is None or not hours or value > 24 or re.search(r"\bdeg", comment):
        return value
    if re.search(r"\b(hours?|hrs?|h)\b", comment):
        return 15 * value
    # A comment often repeats the value in hours, minutes and seconds.
    if parts := re.search(_SEXAGESIMAL, comment):
        repeated = 15 * (int(parts[2]) + int(parts[3]) / 60)
        return next((each for each in (value, 15 * value) if abs(each - repeated) < 0.5), None)
    return None
