"""Saying so when a frame lacks something that its file seems to hold."""

import re
from collections.abc import Collection, Iterable

from ...core.errors import log
from ..fits_file import column_names
from ..source import Source

_LOOKS = {
    "wavelength": r"wav|lam(?!p)|wvl|(?<![a-z])wl",
    "uncertainty": r"err|sig(?!nal)|(?<![a-z])i?var|variance|unc(?!al)|noise|std|(?<![a-z])stat(?![a-z])",
    "blaze": r"blaz|blz|flat|cont(?!r|ent|am)",
}
# Polynomials or first wavelengths, order by order, as APERO, MIDAS, HIRES's MAKEE and ESO write them.
_WAVELENGTH_CARDS = re.compile(r"WAVE\d{4}|WSTART\d+|WV_\d_\d+|.* COEFF LL\d+")


def contents(source: Source) -> list[str]:
    """Return the names of a FITS file's filled extensions and columns, and of any cards of wavelengths."""
    names = [name for hdu in source.hdus if hdu.size for name in (hdu.name, *column_names(hdu))]
    card = next(filter(_WAVELENGTH_CARDS.fullmatch, source.header), None)
    return names if card is None else [*names, f"wavelength cards such as {card}"]


def report_unused(names: Iterable[str], settled: Collection[str], file: str) -> None:
    """Log the names that look like an array that is neither in the frame nor removed by the user."""
    names = list(dict.fromkeys(names))
    for role, look in _LOOKS.items():
        alike = [name for name in names if re.search(look, name, re.IGNORECASE)]
        if alike and role not in settled:
            log.warning(
                "%s is read with no %s, although it has %s. If that is the %s, give it with the option "
                "columns or %s.",
                *(file, role, ", ".join(alike[:3]), role, role),
            )
